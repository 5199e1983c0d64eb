"""A user's own statistic for a synthetic field: the class that they derive from, and its p-values."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from nodes.own_code import OwnCode
from nodes.scoring.own import Theirs
from nodes.statistics.distributions import Array, Distribution
from nodes.statistics.sampling import SampledTail

# How many readings of each law a score is tried on before a run.
_TRIED = 128


class Statistic(ABC):
    """What a synthetic sensor makes of its readings. Derive from this, and write `score`."""

    @abstractmethod
    def score(self, readings: Array) -> ArrayLike:
        """A number for each row of readings × modalities, from that row alone. Higher speaks for an object.

        The p-value is the null's chance of a higher score, so it is uniform whatever the score is.
        """


def own_statistic(code: OwnCode, null: Distribution, alternative: Distribution, seed: int) -> SampledTail:
    """Raises InputError for a mistake in the user's class."""
    theirs, rng = Theirs(code), np.random.default_rng(seed)
    theirs.try_out(np.concatenate([law.sample(rng, _TRIED) for law in (null, alternative)]))
    return SampledTail(null, theirs.keys, [alternative], rng)
