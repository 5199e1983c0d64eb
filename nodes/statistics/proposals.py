"""Where to sample so that a null's far tail is well covered. Any choice is valid; a good one is accurate."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy  # it loads `special` on first use, which most commands never reach

from nodes.statistics.distributions import Affine, Array, Blend, Distribution, Normal

Score = Callable[[Array], Array]

_STRETCH = 3.0
# The tail is followed down through these masses of the null, with one Gaussian fitted at each.
_LEVELS = (3e-2, 1e-3, 3e-5, 1e-6, 3e-8, 1e-9)
_PILOT_DRAWS = 4096
_LEAST_ELITE = 256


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
