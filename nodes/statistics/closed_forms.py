"""The null's tail beyond a reading, where it has a formula."""

from dataclasses import dataclass

import numpy as np
import scipy  # it loads `special` on first use, which most commands never reach

from nodes.statistics.distributions import Array, Energy, Normal


@dataclass(frozen=True)
class MeanShift:
    """χ for two Gaussians with one covariance: the matched filter."""

    weights: Array
    offset: float

    @classmethod
    def between(cls, null: Normal, alternative: Normal) -> "MeanShift":
        direction = null.whiten((alternative.mean - null.mean)[None])[0]
        direction /= np.abs(direction).max()  # so that squaring it cannot underflow
        direction /= np.sqrt((direction * direction).sum())
        weights = (null.whiten(np.eye(null.dimension)) * direction).sum(axis=1)
        return cls(weights, float((weights * null.mean).sum()))

    def deviate(self, readings: Array) -> Array:
        """The filter's output, which is N(0, 1) under the null."""
        return np.asarray(np.einsum("nj,j->n", readings, self.weights) - self.offset)

    def __call__(self, readings: Array, rng: np.random.Generator) -> Array:
        return np.asarray(scipy.special.ndtr(-self.deviate(readings)))


@dataclass(frozen=True)
class Radius:
    """χ for a Gaussian that only changes scale. Outward, it is also the radial statistic."""

    null: Normal
    outward: bool

    def __call__(self, readings: Array, rng: np.random.Generator) -> Array:
        tail = scipy.special.gammaincc if self.outward else scipy.special.gammainc
        return np.asarray(tail(self.null.dimension / 2, self.null.squared_distance(readings) / 2))


@dataclass(frozen=True)
class TotalEnergy:
    """χ for exponentials of which some change their mean, all by one factor."""

    null: Energy
    modalities: tuple[int, ...]
    rising: bool

    def __call__(self, readings: Array, rng: np.random.Generator) -> Array:
        total = (readings / self.null.mean)[:, self.modalities].sum(axis=1)
        tail = scipy.special.gammaincc if self.rising else scipy.special.gammainc
        return np.asarray(tail(len(self.modalities), np.maximum(total, 0)))
