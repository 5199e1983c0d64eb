"""Distributions that can be sampled and evaluated. Readings are rows, with one column a modality."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy  # it loads `special` on first use, which most commands never reach
from numpy.typing import NDArray

Array = NDArray[np.float64]


class ModelError(ValueError):
    """A distribution, or a pair of them, that has no meaning."""


class Distribution(ABC):
    dimension: int
    discrete = False
    # Whether the modalities are known to be independent of each other.
    independent = False
    # Whether a sample's first rows are the same however many follow.
    sequential = False

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int) -> Array: ...

    @abstractmethod
    def log_density(self, readings: Array) -> Array: ...

    def from_white(self, white: Array) -> Array:
        """Turn rows of independent N(0, 1) into draws from this distribution."""
        raise ModelError("correlated noise needs a null that is gaussian, exponential or univariate in scipy")

    def marginal(self, modality: int) -> "Distribution":
        raise ModelError("the marginals of this distribution are not known")

    def raised(self, signal: Array) -> "Distribution":
        """What this noise becomes when a signal raises its mean."""
        return Affine(self, signal, 1.0) if signal.any() else self

    def expose(self, noise: Array, signal: Array) -> Array:
        """Turn draws from this distribution into draws from `raised(signal)`."""
        return noise + signal


class Normal(Distribution):
    sequential = True

    def __init__(self, mean: Array, covariance: Array) -> None:
        self.dimension = len(mean)
        self.mean = mean
        self.covariance = covariance
        self._deviations = np.sqrt(np.diagonal(covariance))
        self.independent = np.count_nonzero(covariance) == self.dimension

    # Independent modalities never reach these two, which keeps LAPACK's buffers out of a sensor's memory.
    @cached_property
    def _root(self) -> Array:
        return np.asarray(np.linalg.cholesky(self.covariance), dtype=float)

    @cached_property
    def _inverse_root(self) -> Array:
        return np.asarray(np.linalg.inv(self._root), dtype=float)

    def whiten(self, offsets: Array) -> Array:
        """Offsets from the mean, in coordinates where the covariance is the identity."""
        if self.independent:
            return offsets / self._deviations
        return _apply(self._inverse_root, offsets)

    def squared_distance(self, readings: Array) -> Array:
        white = self.whiten(readings - self.mean)
        return np.asarray(np.einsum("nj,nj->n", white, white))

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return self.from_white(rng.standard_normal((count, self.dimension)))

    def from_white(self, white: Array) -> Array:
        return self.mean + (white * self._deviations if self.independent else _apply(self._root, white))

    def log_density(self, readings: Array) -> Array:
        spread = self._deviations if self.independent else np.diagonal(self._root)
        constant = float(np.log(spread).sum()) + self.dimension * math.log(2 * math.pi) / 2
        return -self.squared_distance(readings) / 2 - constant

    def marginal(self, modality: int) -> "Normal":
        only = slice(modality, modality + 1)
        return Normal(self.mean[only], self.covariance[only, only])

    def raised(self, signal: Array) -> "Normal":
        return Normal(self.mean + signal, self.covariance)


class Energy(Distribution):
    """Independent exponentials. A signal adds its power to the noise's, so they stay exponential."""

    independent = sequential = True

    def __init__(self, mean: Array) -> None:
        if not (mean > 0).all():
            raise ModelError("an exponential's mean must be above 0")
        self.dimension = len(mean)
        self.mean = mean

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return rng.standard_exponential((count, self.dimension)) * self.mean

    def from_white(self, white: Array) -> Array:
        return np.asarray(-scipy.special.log_ndtr(-white) * self.mean)

    def log_density(self, readings: Array) -> Array:
        inside = -(readings / self.mean + np.log(self.mean)).sum(axis=1)
        return np.where((readings >= 0).all(axis=1), inside, -np.inf)

    def marginal(self, modality: int) -> "Energy":
        return Energy(self.mean[modality : modality + 1])

    def raised(self, signal: Array) -> "Energy":
        if (signal < 0).any():
            raise ModelError("a signal cannot take energy away; to lower a mean, give an alternative")
        return Energy(self.mean + signal)

    def expose(self, noise: Array, signal: Array) -> Array:
        return noise * (1 + signal / self.mean)


class Blend(Distribution):
    """A finite mixture."""

    def __init__(self, parts: Sequence[Distribution], weights: Array) -> None:
        self.dimension, self.discrete = parts[0].dimension, parts[0].discrete
        self._parts = parts
        self._weights = weights / weights.sum()

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        chosen = rng.choice(len(self._parts), size=count, p=self._weights)
        readings = np.empty((count, self.dimension))
        for index, part in enumerate(self._parts):
            rows = np.flatnonzero(chosen == index)
            if len(rows):
                readings[rows] = part.sample(rng, len(rows))
        return readings

    def log_density(self, readings: Array) -> Array:
        total = np.full(len(readings), -np.inf)
        for part, weight in zip(self._parts, self._weights, strict=True):
            total = np.logaddexp(total, part.log_density(readings) + math.log(weight))
        return total

    def marginal(self, modality: int) -> "Blend":
        return Blend([part.marginal(modality) for part in self._parts], self._weights)


class Affine(Distribution):
    """The law of offset + factor · X, for a continuous X."""

    def __init__(self, base: Distribution, offset: Array, factor: float) -> None:
        self.dimension, self.independent = base.dimension, base.independent
        self._base, self._offset, self._factor = base, offset, factor

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return self._offset + self._factor * self._base.sample(rng, count)

    def log_density(self, readings: Array) -> Array:
        original = (readings - self._offset) / self._factor
        return self._base.log_density(original) - self.dimension * math.log(self._factor)

    def marginal(self, modality: int) -> "Affine":
        return Affine(self._base.marginal(modality), self._offset[modality : modality + 1], self._factor)


def _apply(matrix: Array, rows: Array) -> Array:
    # Unlike BLAS, einsum rounds a row the same however many rows come with it.
    return np.asarray(np.einsum("ij,nj->ni", matrix, rows))
