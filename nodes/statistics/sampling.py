"""The null's tail beyond any score, by importance sampling.

The reading joins the weighted sample as one more point, and is spread over its own step and that of its
ties (the paper's footnote 2). Over the sample's randomness the result is then exactly uniform under the
null, at any depth, and never 0. Most of the sample lies in the tail, so it is also accurate there.
Any choice of where to sample is valid, and `covering` makes a good one.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy  # it loads `special` on first use, which most commands never reach

from nodes.statistics.distributions import Affine, Array, Blend, Distribution, Normal

DRAWS = 1 << 16
# Scores that differ only by rounding must tie, or a flat likelihood ratio would be ranked by its noise.
_DECIMALS = 9
_SMALLEST = float(np.finfo(float).tiny)
Score = Callable[[Array], Array]

_STRETCH = 3.0
# The tail is followed down through these masses of the null, with one Gaussian fitted at each.
_LEVELS = (3e-2, 1e-3, 3e-5, 1e-6, 3e-8, 1e-9)
_PILOT_DRAWS = 4096
_LEAST_ELITE = 256


class SampledTail:
    """μ0{score > score(X)}, dithered over ties."""

    def __init__(
        self, null: Distribution, score: Score, towards: Sequence[Distribution], rng: np.random.Generator
    ) -> None:
        self._null, self._score = null, score
        self._proposal = covering(null, score, towards, rng)
        draws = self._proposal.sample(rng, DRAWS)
        keys = self._keys(draws)
        order = np.argsort(keys, kind="stable")
        self._sorted_keys = keys[order]
        # Summed from the tail inwards, so that the smallest masses keep their precision.
        self._mass = np.concatenate(([0.0], np.cumsum(self._weigh(draws)[order])))

    def __call__(self, readings: Array, rng: np.random.Generator) -> Array:
        keys, own = self._keys(readings), self._weigh(readings)
        beyond = self._mass[np.searchsorted(self._sorted_keys, keys, side="left")]
        tied = self._mass[np.searchsorted(self._sorted_keys, keys, side="right")] - beyond
        dither = 1 - rng.random(len(readings))
        p_values: Array = (beyond + dither * (tied + own)) / (self._mass[-1] + own)
        return np.clip(p_values, _SMALLEST, 1.0)

    def _weigh(self, readings: Array) -> Array:
        return density_ratio(self._null, self._proposal, readings)

    def _keys(self, readings: Array) -> Array:
        """The most extreme reading sorts first; one that neither law can produce sorts last."""
        with np.errstate(all="ignore"):
            keys = -np.round(self._score(readings), _DECIMALS)
        return np.where(np.isnan(keys), np.inf, keys)


def covering(
    null: Distribution, score: Score, towards: Sequence[Distribution], rng: np.random.Generator
) -> Distribution:
    """A mixture of the null, the laws it is told of, and guides fitted by the cross-entropy method."""
    parts = [null, *towards]
    if not null.discrete:
        centre = np.median(null.sample(rng, _PILOT_DRAWS), axis=0)
        parts.append(Affine(null, centre * (1 - _STRETCH), _STRETCH))
    pilot: Distribution = Blend(parts.copy(), np.ones(len(parts)))
    for level in _LEVELS:
        guide = _fit_tail(null, score, pilot, level, rng)
        if guide is None:
            break
        parts.append(pilot := guide)
    return Blend(parts, np.ones(len(parts)))


def density_ratio(target: Distribution, proposal: Distribution, readings: Array) -> Array:
    with np.errstate(all="ignore"):
        ratio = np.exp(target.log_density(readings) - proposal.log_density(readings))
    return np.nan_to_num(ratio, nan=0.0, posinf=0.0)


def _fit_tail(
    null: Distribution, score: Score, pilot: Distribution, level: float, rng: np.random.Generator
) -> Distribution | None:
    """A Gaussian like the null's part beyond the level, or None if the pilot shows too little of that."""
    draws = pilot.sample(rng, _PILOT_DRAWS)
    weights = density_ratio(null, pilot, draws) / _PILOT_DRAWS
    draws, weights = draws[weights > 0], weights[weights > 0]
    if len(draws) < _LEAST_ELITE:
        return None
    with np.errstate(all="ignore"):
        order = np.argsort(-score(draws), kind="stable")
        elite = order[: max(int(np.searchsorted(np.cumsum(weights[order]), level)), _LEAST_ELITE)]
        # Capped, so that a few heavy draws cannot collapse the fit.
        shares = np.minimum(weights[elite], np.quantile(weights[elite], 0.9))
        mean = np.average(draws[elite], axis=0, weights=shares)
        offsets = draws[elite] - mean
        covariance = np.einsum("n,ni,nj->ij", shares / shares.sum(), offsets, offsets)
    variances = np.diagonal(covariance)
    if not np.isfinite(covariance).all():
        return None
    if null.discrete:
        return _RoundedNormal(mean, np.sqrt(2 * variances + 1))
    if not (variances > 0).all():
        return None
    # Wider than the fit, and less so in many dimensions, where width is paid for in each.
    return Normal(mean, covariance + np.diag(variances) / (1 + math.sqrt(null.dimension)))


class _RoundedNormal(Distribution):
    discrete = True

    def __init__(self, mean: Array, deviations: Array) -> None:
        self.dimension = len(mean)
        self._mean, self._deviations = mean, deviations

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return np.rint(rng.normal(self._mean, self._deviations, (count, self.dimension)))

    def log_density(self, readings: Array) -> Array:
        below = -np.abs(readings - self._mean)
        mass = scipy.special.ndtr((below + 0.5) / self._deviations) - scipy.special.ndtr(
            (below - 0.5) / self._deviations
        )
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(mass * (readings == np.rint(readings))).sum(axis=1))
