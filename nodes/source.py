"""Where a sensor's statistic comes from."""

import math
from array import array
from decimal import Decimal
from typing import Protocol

import msgspec


class Source(Protocol):
    """Where one sensor's p-values come from."""

    def p_value(self, epoch: int) -> Decimal | None:
        """The statistic for an epoch, counted from 1, or None without a reading.

        Epochs are asked for in rising order, and some may be skipped. A source may also have:

        - `condition`, a word such as "calibrating" or "stuck", and `progress`, which go into its reports;
        - `why()`, which explains the latest p-value;
        - `begin(settings, period_s)`, which is told of each run that it joins, and may raise InputError.
        """


class Share(msgspec.Struct, frozen=True, tag=True):
    """All that one sensor is handed for a replay: its own data and nobody else's."""

    def open(self) -> Source:
        """Do the slow work, such as calibration. It runs on the sensor, before it joins."""
        raise NotImplementedError

    def open_ahead(self, epochs: int) -> Source:
        """Like `open`, for a real process, which must be quick in each of these epochs."""
        return self.open()


def as_decimal(p: float) -> Decimal:
    """A computed statistic as the shortest decimal that names it, which is what gets compared."""
    return Decimal(repr(float(p)))


class Prepared:
    """A computed statistic, worked out for every epoch of a replay before the sensor joins.

    Otherwise a batch of epochs would keep every sensor busy at once, and that would pass for silence.
    """

    def __init__(self, source: Source, epochs: int) -> None:
        p_values = map(source.p_value, range(1, epochs + 1))
        self._p_values = array("d", (math.nan if p is None else float(p) for p in p_values))

    def p_value(self, epoch: int) -> Decimal | None:
        p = self._p_values[epoch - 1]
        return None if math.isnan(p) else as_decimal(p)
