"""The speaking rules. docs/protocol.md says why each holds."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from nodes.settings import Settings


@lru_cache(maxsize=8192)
def horizon(heard: int, delta: float) -> int:
    """g(n): the smallest mean at which a Poisson count of n or fewer is negligible."""
    from scipy.special import gammainccinv  # the other rules run without SciPy

    return math.ceil(float(gammainccinv(heard + 1, delta / ((heard + 1) * (heard + 2)))))


def reach(settings: Settings, heard: int, place: int, epoch: int) -> int:
    """The highest rung at which a sensor speaks under a monotone rule.

    Places count from 0 and epochs from 1.
    """
    if settings.rule == "horizon":
        limit = horizon(heard, settings.delta)
    elif settings.rule == "exact":
        limit = (place + epoch - 1) % settings.sensors + 1 + heard
    else:
        limit = max(settings.preset, heard + 1)
    return min(limit, settings.sensors)


def paper_stops(settings: Settings, round_: int, new: int, count: int) -> bool:
    """The paper's step 5, after a round in which `new` spoke and took the total to `count`."""
    if round_ >= settings.sensors or (settings.cap is not None and count > settings.cap):
        return True
    if round_ < settings.preset:
        return False
    return new == 0 if settings.stop == "silent" else count < round_


class Tally(NamedTuple):
    last_crossing: int  # the paper's t_max
    rounds: int
    stopped: bool


def paper_tally(settings: Settings, bits: Mapping[int, int], rounds: int) -> Tally:
    """The paper's steps 3 to 5 over at most `rounds` rounds, given the number of bits in each."""
    count = last_crossing = 0
    for round_ in range(1, rounds + 1):
        new = bits.get(round_, 0)
        count += new
        if count >= round_:
            last_crossing = round_
        if paper_stops(settings, round_, new, count):
            return Tally(last_crossing, round_, True)
    return Tally(last_crossing, rounds, False)
