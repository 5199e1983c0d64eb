"""A user's own statistic for a synthetic field: the class that they derive from, and its p-values."""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from nodes.errors import InputError
from nodes.own_code import OwnCode, their_mistakes
from nodes.statistics.distributions import Array, Distribution
from nodes.statistics.sampling import SampledTail

# How many readings a score is tried on before a run, together and then alone.
_TOGETHER, _ALONE = 256, 8
# This lifts the logarithm of the smallest float above 0.
_LOG_FLOOR = 750


class Statistic(ABC):
    """What a synthetic sensor makes of its readings. Derive from this, and write `score`."""

    @abstractmethod
    def score(self, readings: Array) -> ArrayLike:
        """A number for each row of readings × modalities, from that row alone. Higher speaks for an object.

        The p-value is the null's chance of a higher score, so it is uniform whatever the score is.
        """


def own_statistic(code: OwnCode, null: Distribution, alternative: Distribution, seed: int) -> SampledTail:
    """Raises InputError for a mistake in the user's class."""
    with their_mistakes(f"{code} cannot be made"):
        theirs = code.load()()
    rng = np.random.default_rng(seed)
    try_out(theirs, code, np.concatenate([law.sample(rng, _TOGETHER // 2) for law in (null, alternative)]))
    return SampledTail(null, lambda rows: _by_magnitude(scores_of(theirs, code, rows)), [alternative], rng)


def scores_of(theirs: Statistic, code: OwnCode, readings: Array) -> Array:
    with their_mistakes(f"{code} failed in score"):
        # They get a copy, as they may change it.
        scores = np.asarray(theirs.score(readings.copy()))
    if scores.shape not in ((len(readings),), (len(readings), 1)) or scores.dtype.kind not in "biuf":
        raise InputError(
            f"{code}: score must give one number for each row, but for readings of shape {readings.shape} "
            f"it gave {scores.dtype} of shape {scores.shape}"
        )
    return scores.astype(float).ravel()


def try_out(theirs: Statistic, code: OwnCode, readings: Array) -> None:
    """Raise InputError for a score that would give no valid p-values."""
    score = partial(scores_of, theirs, code)
    with np.errstate(all="ignore"):
        together = score(readings)
        alone = np.concatenate([score(row[None]) for row in readings[:_ALONE]])
    if (undefined := np.isnan(together)).any():
        raise InputError(f"{code}: score gives NaN for the reading {readings[undefined][0].tolist()}")
    scale = np.abs(together[np.isfinite(together)])
    if not np.allclose(alone, together[:_ALONE], 1e-4, 1e-4 * np.median(scale) if len(scale) else 0):
        raise InputError(
            f"{code}: a row's score must depend on that row alone, and not on others or on chance"
        )


def _by_magnitude(scores: Array) -> Array:
    """The same order on a log scale, so that even tiny scores tie only by their significant digits."""
    return np.where(scores == 0, 0, np.sign(scores) * (np.log(np.abs(scores)) + _LOG_FLOOR))
