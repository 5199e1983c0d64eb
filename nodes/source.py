"""Where a sensor's statistic comes from."""

import math
from decimal import Decimal
from typing import Protocol

import msgspec

_WRITE_JSON, _READ_DECIMAL = msgspec.json.Encoder().encode, msgspec.json.Decoder(Decimal).decode


class Source(Protocol):
    """Where one sensor's p-values come from."""

    def p_value(self, epoch: int) -> Decimal | None:
        """The statistic for an epoch, counted from 1, or None without a reading.

        Epochs are asked for in rising order, and some may be skipped. A source may also have:

        - `condition`, a word such as "calibrating" or "stuck", and `progress`, which go into its reports;
        - `why()`, which explains the latest p-value;
        - `quantities()`, which describes its latest readings, and a `follower` of them;
        - `begin(settings, period_s)`, which is told of each run that it joins, and may raise InputError.
        """


class Share(msgspec.Struct, frozen=True, tag=True):
    """All that one sensor is handed for a replay: its own data and nobody else's."""

    def open(self) -> Source:
        """Do the slow work, such as calibration. It runs on the sensor, before it joins."""
        raise NotImplementedError


def as_decimal(p: float) -> Decimal:
    """A computed statistic as the shortest decimal that names it, which is what gets compared."""
    # JSON's writer finds the same digits as `repr`, in half the time.
    return _READ_DECIMAL(_WRITE_JSON(p)) if math.isfinite(p := float(p)) else Decimal(p)
