"""What the user says about their data: the flags, and the scenario's [data] table."""

import codecs
from typing import Literal

import msgspec

from nodes.errors import InputError
from nodes.text import parse_duration

Layout = Literal["long", "wide"]
Repeats = Literal["refuse", "first", "last", "mean"]
DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy", "ymd"]

PATH_FIELDS = ("pvalues", "readings", "calibration", "events", "positions")

_LONGEST_EPOCH_US = 366 * 86_400 * 10**6


class DataSpec(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pvalues: str | None = None
    readings: str | None = None
    calibration: str | None = None
    calibrate: int | None = None
    events: str | None = None
    baseline: int | None = None
    modalities: list[str] | None = None
    positions: str | None = None
    epoch_length: str | None = None
    repeats: Repeats | None = None
    sensor_column: str | None = None
    epoch_column: str | None = None
    p_column: str | None = None
    label_column: str | None = None
    layout: Layout | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None

    def given(self, *fields: str) -> list[str]:
        """The flags, among those for these fields, that have a value."""
        return ["--" + field.replace("_", "-") for field in fields if getattr(self, field) is not None]

    def check_values(self) -> None:
        """Raise InputError for what has no meaning, whether the readings are in files or live."""
        if self.calibration is not None and self.calibrate is not None:
            raise InputError("give --calibration or --calibrate, not both")
        if self.baseline is not None and self.baseline < 1:
            raise InputError(f"--baseline must be at least 1, not {self.baseline}")
        if self.modalities is not None and not (self.modalities and all(map(str.strip, self.modalities))):
            raise InputError("--modalities needs column names with commas between them, as in temp,humid")
        for field in PATH_FIELDS:
            if getattr(self, field) == "":
                raise InputError(f"--{field} needs a path, and is empty")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
                codecs.getincrementaldecoder(self.encoding)
            except (LookupError, ValueError):
                raise InputError(f"--encoding {self.encoding!r} is unknown; try utf-8 or cp1252") from None
        self.epoch_microseconds()

    def epoch_microseconds(self) -> int | None:
        if self.epoch_length is None:
            return None
        length = parse_duration(self.epoch_length, "--epoch-length") * 1e6
        if not 1 <= length <= _LONGEST_EPOCH_US:
            raise InputError(f"--epoch-length must be between 1us and 366d, not {self.epoch_length!r}")
        return round(length)
