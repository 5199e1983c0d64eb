"""The rules in which a sensor speaks as soon as its rung is within reach."""

import math
from functools import lru_cache

from nodes.errors import OptionError
from nodes.speaking.rule import MonotoneRule


class Exact(MonotoneRule):
    """Always equal to BH, whatever the p-values, for about γm/2 more messages."""

    def reach(self, heard: int, place: int, epoch: int) -> int:
        # The places rotate each epoch, so that the eager places do not fall on the same batteries.
        return (place + epoch - 1) % self.settings.sensors + 1 + heard


class FirstCrossing(MonotoneRule):
    """The paper's section 5.1, which stops where the sorted p-values first cross BH's line."""

    options = ("preset", "adaptive")

    def check(self) -> None:
        if self.settings.adaptive and self.settings.preset != 1:
            raise OptionError("{adaptive} goes with {rule} first-crossing and {preset} 1 only")

    def reach(self, heard: int, place: int, epoch: int) -> int:
        return max(self.settings.preset, heard + 1)


class Horizon(MonotoneRule):
    """Equal to BH with probability 1 − δ for concave, independent p-values, at a cost close to R."""

    options = ("delta",)

    def check(self) -> None:
        if self.settings.memory:
            raise OptionError(
                "{rule} horizon cannot go with {memory}: it needs statistics of a concave law, and evidence "
                "has none; use {rule} exact"
            )

    def reach(self, heard: int, place: int, epoch: int) -> int:
        return horizon(heard, self.settings.delta)


@lru_cache(maxsize=8192)
def horizon(heard: int, delta: float) -> int:
    """g(n): the smallest mean at which a Poisson count of n or fewer is negligible.

    It is written out so that a sensor needs no SciPy. The log of the tail is concave in the mean, so
    Newton's method converges from above.
    """
    surprise = math.log((heard + 1) * (heard + 2)) - math.log(delta)
    mean = heard + surprise + math.sqrt(2 * heard * surprise)
    for _ in range(100):
        # The tail, in units of its last term.
        tail = term = 1.0
        for count in range(heard, 0, -1):
            term *= count / mean
            tail += term
            if term < 1e-17:
                break
        step = tail * (heard * math.log(mean) - mean - math.lgamma(heard + 1) + math.log(tail) + surprise)
        mean += step
        if abs(step) < 1e-9 * mean:
            break
    return math.ceil(mean)
