"""The null's tail beyond any score, by importance sampling.

The reading joins the weighted sample as one more point, and is spread over its own step and that of its
ties (the paper's footnote 2). Over the sample's randomness the result is then exactly uniform under the
null, at any depth, and never 0. Most of the sample lies in the tail, so it is also accurate there.
"""

from collections.abc import Sequence

import numpy as np

from nodes.statistics.distributions import Array, Distribution
from nodes.statistics.proposals import Score, covering, density_ratio

DRAWS = 1 << 16
# Scores that differ only by rounding must tie, or a flat likelihood ratio would be ranked by its noise.
_DECIMALS = 9
_SMALLEST = float(np.finfo(float).tiny)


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
