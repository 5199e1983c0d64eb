"""The null's tail beyond any score, by importance sampling.

The reading joins the weighted sample as one more point, and is spread over its own step and that of its
ties (the paper's footnote 2). Over the sample's randomness the result is then exactly uniform under the
null, at any depth, and never 0. Most of the sample lies in the tail, so it is also accurate there.
"""

from collections.abc import Callable, Sequence

import numpy as np

from nodes.statistics.distributions import Affine, Array, Blend, Distribution

Score = Callable[[Array], Array]

DRAWS = 1 << 16
_STRETCHES = (2.0, 4.0)
# Scores that differ only by rounding must tie, or a flat likelihood ratio would be ranked by its noise.
_DECIMALS = 9
_SMALLEST = float(np.finfo(float).tiny)


class WeightedSampler:
    """Draws that reach far into a null's tails, and the weights that undo the bias."""

    def __init__(self, null: Distribution, towards: Sequence[Distribution], rng: np.random.Generator) -> None:
        parts = [null, *towards]
        if not null.discrete:
            centre = np.median(null.sample(rng, 1024), axis=0)
            parts += [Affine(null, centre * (1 - factor), factor) for factor in _STRETCHES]
        self._null = null
        self.proposal = Blend(parts, np.ones(len(parts)))

    def weigh(self, readings: Array) -> Array:
        with np.errstate(all="ignore"):
            ratio = np.exp(self._null.log_density(readings) - self.proposal.log_density(readings))
        return np.nan_to_num(ratio, nan=0.0)


class SampledTail:
    """μ0{score > score(X)}, dithered over ties."""

    def __init__(
        self, null: Distribution, score: Score, towards: Sequence[Distribution], rng: np.random.Generator
    ) -> None:
        self._score = score
        self._sampler = WeightedSampler(null, towards, rng)
        draws = self._sampler.proposal.sample(rng, DRAWS)
        keys = self._keys(draws)
        order = np.argsort(keys, kind="stable")
        self._sorted_keys = keys[order]
        # Summed from the tail inwards, so that the smallest masses keep their precision.
        self._mass = np.concatenate(([0.0], np.cumsum(self._sampler.weigh(draws)[order])))

    def __call__(self, readings: Array, rng: np.random.Generator) -> Array:
        keys, own = self._keys(readings), self._sampler.weigh(readings)
        beyond = self._mass[np.searchsorted(self._sorted_keys, keys, side="left")]
        tied = self._mass[np.searchsorted(self._sorted_keys, keys, side="right")] - beyond
        dither = 1 - rng.random(len(readings))
        p_values: Array = (beyond + dither * (tied + own)) / (self._mass[-1] + own)
        return np.clip(p_values, _SMALLEST, 1.0)

    def _keys(self, readings: Array) -> Array:
        """The most extreme reading sorts first; one that neither law can produce sorts last."""
        with np.errstate(all="ignore"):
            keys = -np.round(self._score(readings), _DECIMALS)
        return np.where(np.isnan(keys), np.inf, keys)
