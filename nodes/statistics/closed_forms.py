"""The null's tail beyond a reading, where it has a formula."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaincc, ndtr

from nodes.statistics.distributions import Array, Energy, Normal


@dataclass(frozen=True)
class MeanShift:
    """χ for two Gaussians with one covariance: the matched filter."""

    null: Normal
    # The unit vector towards the alternative's mean, in whitened coordinates.
    direction: Array

    @classmethod
    def between(cls, null: Normal, alternative: Normal) -> "MeanShift":
        offset = null.whiten((alternative.mean - null.mean)[None])[0]
        offset /= np.abs(offset).max()  # so that squaring it cannot underflow
        return cls(null, offset / np.sqrt((offset * offset).sum()))

    def deviate(self, readings: Array) -> Array:
        """The filter's output, which is N(0, 1) under the null."""
        return np.asarray(np.einsum("nj,j->n", self.null.whiten(readings - self.null.mean), self.direction))

    def __call__(self, readings: Array, rng: np.random.Generator) -> Array:
        return np.asarray(ndtr(-self.deviate(readings)))


@dataclass(frozen=True)
class Radius:
    """χ for a Gaussian that only changes scale. Outward, it is also the radial statistic."""

    null: Normal
    outward: bool

    def __call__(self, readings: Array, rng: np.random.Generator) -> Array:
        tail = gammaincc if self.outward else gammainc
        return np.asarray(tail(self.null.dimension / 2, self.null.squared_distance(readings) / 2))


@dataclass(frozen=True)
class TotalEnergy:
    """χ for exponentials of which some change their mean, all by one factor."""

    null: Energy
    modalities: tuple[int, ...]
    rising: bool

    def __call__(self, readings: Array, rng: np.random.Generator) -> Array:
        total = (readings / self.null.mean)[:, self.modalities].sum(axis=1)
        tail = gammaincc if self.rising else gammainc
        return np.asarray(tail(len(self.modalities), np.maximum(total, 0)))
