"""Rungs: the only thing about a statistic that BH depends on."""

import math
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from nodes.speaking.rule import RuleSettings

# Floating point settles a rung unless it lands this close (relatively) to a threshold.
_TOO_CLOSE = 1e-9


@lru_cache(maxsize=16)
def effective_level(settings: RuleSettings) -> Fraction:
    """γ, less what --epsilon and --dependence any take from it."""
    level = Fraction(settings.gamma) / (1 + Fraction(settings.epsilon))
    if settings.dependence == "any":
        level /= Fraction(math.fsum(1 / i for i in range(1, settings.sensors + 1)))
    return level


class Ladder:
    """The m thresholds of a run."""

    def __init__(self, settings: RuleSettings) -> None:
        self._sensors = settings.sensors
        self._adaptive = settings.adaptive
        self._level = effective_level(settings)
        self._rough_level = float(self._level)
        # Most p-values are above this, and need no arithmetic.
        self._above_all = Decimal(1) if settings.adaptive else settings.gamma

    def threshold(self, rung: int) -> Fraction:
        if self._adaptive:
            return rung * self._level / (self._sensors + 1 - rung * (1 - self._level))
        return rung * self._level / self._sensors

    def rung(self, p: Decimal | None) -> int | None:
        """The smallest i with p ≤ threshold(i), compared exactly; None above them all."""
        if p is None or p > self._above_all:
            return None
        rough, level = float(p), self._rough_level
        if self._adaptive:
            position = rough * (self._sensors + 1) / (level + rough * (1 - level))
        else:
            position = rough * self._sensors / level
        if position > self._sensors + 1:
            return None
        nearest = round(position)
        if abs(position - nearest) > _TOO_CLOSE * position:
            rung = math.ceil(position)
        elif nearest > self._sensors:
            return None
        else:
            rung = nearest if p <= self.threshold(nearest) else nearest + 1
        return max(rung, 1) if rung <= self._sensors else None
