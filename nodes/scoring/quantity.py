"""What a sensor knows of one of its quantities in one epoch. It needs no NumPy."""

from typing import NamedTuple

import msgspec

from nodes.scoring.why import Why


class Usual(NamedTuple):
    """A usual day's least, median and most."""

    low: float
    median: float
    high: float

    def moved(self, by: float) -> "Usual":
        return Usual(self.low + by, self.median + by, self.high + by)


class Quantity(msgspec.Struct, frozen=True, gc=False):
    # The epoch's plain reading and its extremes, or None if no new reading came.
    value: float | None = None
    least: float | None = None
    most: float | None = None
    # None while the sensor warms up.
    usual: Usual | None = None
    # What was most unusual about this quantity, and the p-value that the sensor would have by it alone.
    why: Why | None = None
    p: float = 1.0
