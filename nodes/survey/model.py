"""What every sensor knows before a survey, and how a reading is announced in one."""

import struct
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache
from typing import Literal

import msgspec

from nodes.errors import InputError, refuse_newer

STAGES = 4
# The normal tail beyond this is about the smallest that a float holds.
Z_LIMIT = 37.5
LEVELS_A_DEVIATION = 8
ALPHA_RANGE = (0.5, 20.0)

Sites = Literal["cells", "sensors", "anywhere"]

_NUMBER = struct.Struct("<d")
_TOP_STEP = round(Z_LIMIT * LEVELS_A_DEVIATION)
# Within these, squared ratios of lengths stay finite.
_SMALLEST, _LARGEST = 1e-30, 1e30


class SurveyModel(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, cache_hash=True):
    """An object at distance d adds amplitude / ((d / d_min)^α + 1) to a sensor's z.

    Without α it adds the whole amplitude within d_min, and nothing beyond. Bytes hold `pack`ed numbers.
    """

    # x and y of each place in the roster.
    positions: bytes
    # One for each sensor, or one for all.
    amplitudes: bytes
    # What a sensor's own null has already taken off its z: one for each, one for all, or none.
    offsets: bytes = b""
    # A sensor no further than this from an object is in its range.
    d0: float
    d_min: float
    alpha: float | None = None
    # Where an object may be. Cells are squares of side `spacing`, from the lowest x and y of any sensor.
    sites: Sites = "anywhere"
    spacing: float | None = None
    fit_amplitude: bool = True
    fit_alpha: bool = True
    # An audit repeats the fit, so a change to the fit's results needs a new number, beside the old.
    method: int = 1

    @property
    def sensors(self) -> int:
        return len(self.positions) // (2 * _NUMBER.size)

    def check(self) -> None:
        """Raise InputError for a model that has no meaning."""
        refuse_newer("the survey's", self.method, 1)
        if not self.positions or len(self.positions) % (2 * _NUMBER.size):
            raise InputError("the model's positions must hold an x and a y for each sensor")
        lengths = (_NUMBER.size, _NUMBER.size * self.sensors)
        if len(self.amplitudes) not in lengths or len(self.offsets) not in (0, *lengths):
            raise InputError("the model's amplitudes and offsets must be one number, or one for each sensor")
        if self.sites == "cells" and self.spacing is None:
            raise InputError('the model needs a spacing for its sites to be "cells"')
        _all_within("positions", self.positions, -_LARGEST, _LARGEST)
        _all_within("amplitudes", self.amplitudes, _SMALLEST, _LARGEST)
        _all_within("offsets", self.offsets, -_LARGEST, _LARGEST)
        _within("alpha", [self.alpha], *ALPHA_RANGE)
        for name in ("d0", "d_min", "spacing"):
            _within(name, [getattr(self, name)], _SMALLEST, _LARGEST)


class FoundObject(msgspec.Struct, frozen=True):
    x: float
    y: float
    # The root of the expected squared distance to the true position.
    uncertainty: float


def _within(name: str, numbers: Iterable[float | None], low: float, high: float) -> None:
    for number in numbers:
        if number is not None and not low <= number <= high:
            raise InputError(f"the model's {name} must be between {low:g} and {high:g}, not {number:g}")


# Simulated sensors share a process and check the same model; without this cache their work is quadratic.
@lru_cache(maxsize=3)
def _all_within(name: str, packed: bytes, low: float, high: float) -> None:
    _within(name, unpack(packed), low, high)


def pack(numbers: Iterable[float]) -> bytes:
    """Little-endian doubles."""
    return b"".join(map(_NUMBER.pack, numbers))


def pack_alike(numbers: Iterable[float]) -> bytes:
    """As `pack`, but numbers that are all equal are stored once."""
    listed = list(numbers)
    return pack(listed[:1] if len(set(listed)) == 1 else listed)


def unpack(packed: bytes) -> list[float]:
    return [number for (number,) in _NUMBER.iter_unpack(packed)]


def z_of(p: Decimal) -> float:
    """The normal deviate whose upper tail is p, within ±Z_LIMIT."""
    from statistics import NormalDist  # only a sensor that cancels needs it

    lower = p > Decimal("0.5")
    tail = float(1 - p if lower else p)
    size = min(-NormalDist().inv_cdf(tail), Z_LIMIT) if tail > 0 else Z_LIMIT
    return -size if lower else size


def level_of(z: float) -> int:
    """The word that announces z, to the nearest eighth: 0, −1/8, 1/8, −2/8, … are 0, 1, 2, 3, …"""
    step = round(max(-Z_LIMIT, min(z, Z_LIMIT)) * LEVELS_A_DEVIATION)
    return 2 * step if step >= 0 else -2 * step - 1


def z_at(level: int) -> float:
    """The z that a word announces. Every word has one, within ±Z_LIMIT."""
    size = min((level + 1) // 2, _TOP_STEP) / LEVELS_A_DEVIATION
    return -size if level % 2 else size
