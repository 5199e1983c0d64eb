"""`--memory`: the evidence that one sensor gathers over epochs. docs/methods.md says why it stays valid."""

import math
from decimal import Decimal
from statistics import fmean
from typing import TYPE_CHECKING, TypeVar

import msgspec

from nodes.rungs import effective_level
from nodes.scoring.why import Why
from nodes.settings import Settings
from nodes.source import as_decimal

if TYPE_CHECKING:
    from nodes.scoring.scores import Floats

# The bet is plain arithmetic, so that `tune` can place it on arrays and a sensor needs no NumPy.
_Number = TypeVar("_Number", float, "Floats")

# Each epoch, a sensor stakes this share of its evidence on its p-value, at odds of POWER · p^(POWER − 1).
STAKE, POWER = 0.25, 0.3
# The gain of an epoch with no reading, in which the stake is lost.
NO_READING = math.log(1 - STAKE)
_LEAST_CAP = 10.0
LEAST_P = 1e-300
_STEPS = 100


def odds(p: _Number) -> _Number:
    """What a stake of 1 returns on a p-value of at least LEAST_P."""
    returned: _Number = POWER * p ** (POWER - 1)
    return returned


def growth(returned: _Number, tolerance: float) -> _Number:
    """The factor by which a bet with these odds multiplies the evidence."""
    return 1 - STAKE + STAKE * returned / (1 + tolerance)


def gain(p: float, tolerance: float) -> float:
    """What one p-value adds to the evidence, in nats."""
    return math.log(growth(odds(max(p, LEAST_P)), tolerance))


def longest_interval(calibration: int, tolerance: float) -> int:
    """The most epochs from one reading to the next at which evidence can grow, or 0 if it never can.

    A reading beyond all of the calibration has a p-value that is uniform below 1/(calibration + 1).
    """
    best = fmean(gain((step + 0.5) / _STEPS / (calibration + 1), tolerance) for step in range(_STEPS))
    return max(0, math.ceil(best / -NO_READING))


def cap(settings: Settings) -> float:
    """The most evidence kept: little, so that an alarm ends soon, but enough for a lone sensor to detect."""
    return max(_LEAST_CAP, math.log(settings.sensors / float(effective_level(settings))) + 1)


class Memory(msgspec.Struct, gc=False):
    """The evidence after `epoch` of `run`. Another run starts from none."""

    run: int = 0
    epoch: int = 0
    evidence: float = 0.0
    # In a replay: before some epochs, how many the user's file lacks altogether.
    gaps: dict[int, int] | None = None
    # Why the evidence last grew, while it is enough to detect on.
    why: Why | None = None

    def statistic(self, settings: Settings, run: int, epoch: int, p: Decimal | None) -> Decimal:
        """Take an epoch's p-value. Each epoch skipped since the last counts as one with no reading."""
        before = self.evidence if run == self.run and epoch > self.epoch else 0.0
        skipped = epoch - self.epoch - 1 + (self.gaps.get(epoch, 0) if self.gaps else 0)
        before = max(0.0, before + max(0, skipped) * NO_READING)
        after = before + (NO_READING if p is None else gain(float(p), settings.tolerance))
        self.run, self.epoch, self.evidence = run, epoch, min(cap(settings), max(0.0, after))
        return as_decimal(math.exp(-self.evidence))
