"""A live reading, and what is kept of it."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

import msgspec

from nodes.errors import InputError

# Sums of readings stay finite.
MAX_MAGNITUDE = 1e100


class Reading(NamedTuple):
    """A p-value, or values by modality with NaN for a missing one."""

    p: Decimal | None = None
    values: dict[str, float] | None = None
    # The bus's epoch that it is meant for, if it names one.
    epoch: int | None = None
    # Unix time by the device's clock, if a message gives it.
    taken_at: float | None = None
    # The calibration so far, if it is now read differently: it takes the place of what came before.
    earlier: list[dict[str, float]] | None = None
    # Where it came from, for a message about it.
    origin: str = ""
    line: int = 0
    # The quantities of which it says outright that they have no value, as `null` or `nan` does.
    failed: tuple[str, ...] = ()

    @property
    def is_empty(self) -> bool:
        return self.p is None and all(map(math.isnan, (self.values or {}).values()))


class Entry(msgspec.Struct, omit_defaults=True):
    """What a sensor scored in one epoch, as `--keep-readings` keeps it."""

    epoch: int = 0
    # What it scored since the last, each with the key of its dither. None is a missing value.
    readings: list[tuple[int, Mapping[str, float | None]]] = []
    # The key of the reading that gave the epoch its p-value.
    used: int | None = None
    # For a score that goes by epochs: how many have passed since the last, and whether no value may stand.
    step: int = 1
    offline: bool = False
    # The sensor has forgotten all earlier readings.
    afresh: bool = False
    # These came after that epoch, which was its last before it stopped.
    is_after: bool = False
    # The extremes of all the epoch's readings, where they differ from its value.
    least: dict[str, float] = {}
    most: dict[str, float] = {}
    # Which of the quantities in `readings` are safety switches, and which were read only for a limit.
    switches: list[str] = []
    for_limits: list[str] = []


Parsed = Sequence[Reading | InputError]
