"""χ (the paper's equation 2) and its two rivals, each by a closed form where there is one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy  # it loads `special` on first use, which most commands never reach

from nodes.statistics.distributions import Array, Distribution, Energy, Normal
from nodes.statistics.laws import StatisticName as StatisticName
from nodes.statistics.sampling import SampledTail

# From rows of readings to p-values. The generator is for the dither, where one is needed.
Statistic = Callable[[Array, np.random.Generator], Array]

_ROUNDING = 1e-12


def log_ratio(null: Distribution, alternative: Distribution, readings: Array) -> Array:
    return alternative.log_density(readings) - null.log_density(readings)


def chi(null: Distribution, alternative: Distribution, seed: int = 0) -> Statistic:
    """The null's mass where the likelihood ratio is higher than at the reading."""
    score = partial(log_ratio, null, alternative)
    return _closed_chi(null, alternative) or SampledTail(
        null, score, [alternative], np.random.default_rng(seed)
    )


def radial(null: Distribution, alternative: Distribution, seed: int = 0) -> Statistic:
    """The null's mass where its own density is lower than at the reading."""
    if isinstance(null, Normal):
        return Radius(null, outward=True)
    if isinstance(null, Energy):
        return TotalEnergy(null, tuple(range(null.dimension)), rising=True)
    return SampledTail(null, lambda x: -null.log_density(x), [alternative], np.random.default_rng(seed))


def per_dimension(null: Distribution, alternative: Distribution, seed: int = 0) -> Statistic:
    """The least of the modalities' own χ, corrected for their number.

    The correction is Šidák's, which is exact, for independent modalities, and otherwise Bonferroni's.
    """
    count = null.dimension
    marginals = [chi(null.marginal(j), alternative.marginal(j), seed) for j in range(count)]

    def statistic(readings: Array, rng: np.random.Generator) -> Array:
        # A generator each, so that a row's dither does not depend on how many rows there are.
        dithers = map(np.random.default_rng, rng.integers(2**63, size=count))
        parts = zip(marginals, np.split(readings, count, axis=1), dithers, strict=True)
        least = np.minimum.reduce([marginal(column, own) for marginal, column, own in parts])
        if not null.independent:
            return np.asarray(np.minimum(count * least, 1.0))
        with np.errstate(divide="ignore"):
            return np.asarray(-np.expm1(count * np.log1p(-least)))

    return statistic


STATISTICS: dict[StatisticName, Callable[[Distribution, Distribution, int], Statistic]] = {
    "chi": chi,
    "radial": radial,
    "per-dimension": per_dimension,
}


def _closed_chi(null: Distribution, alternative: Distribution) -> Statistic | None:
    if isinstance(null, Normal) and isinstance(alternative, Normal):
        moved = not np.array_equal(null.mean, alternative.mean)
        if np.array_equal(null.covariance, alternative.covariance):
            return MeanShift.between(null, alternative) if moved else _dither_alone
        factor = float(alternative.covariance[0, 0] / null.covariance[0, 0])
        if not moved and np.allclose(alternative.covariance, factor * null.covariance, _ROUNDING, 0):
            return Radius(null, outward=factor > 1)
    if isinstance(null, Energy) and isinstance(alternative, Energy):
        changed = np.flatnonzero(null.mean != alternative.mean)
        if not len(changed):
            return _dither_alone
        factors = (alternative.mean / null.mean)[changed]
        if np.allclose(factors, factors[0], _ROUNDING, 0):
            return TotalEnergy(null, tuple(changed.tolist()), rising=bool(factors[0] > 1))
    return None


def _dither_alone(readings: Array, rng: np.random.Generator) -> Array:
    """The likelihood ratio is flat everywhere."""
    return 1 - rng.random(len(readings))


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
