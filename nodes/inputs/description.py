"""How some data is to be read. It is guessed from a sample, and the readers then only apply it."""

from typing import Annotated, Literal, get_args

import msgspec

from nodes.versions import decode_versioned

DESCRIPTION_FORMAT = 1
MAX_MODALITIES = 256

Kind = Literal["p-values", "readings"]
DecimalMark = Literal["point", "comma"]
Format = Literal["delimited", "json", "mqtt-log", "line-protocol", "name-value", "xlsx", "parquet"]
ValueRole = Literal["modality", "values", "p-values", "sensor's values"]
Role = Literal["sensor", "epoch", "variable", "truth", "left out", "not used"] | ValueRole
VALUE_ROLES = get_args(ValueRole)
TimePart = Literal[
    "whole", "date", "time", "year", "month", "day", "day of the year", "hour", "minute", "second", "zone"
]
LineNumber = Annotated[int, msgspec.Meta(ge=1)]

# The name of a modality that the data leaves unnamed.
UNNAMED = "value"
# Reasons for leaving a column out.
TEXT, EMPTY, UNDESCRIBED = "text", "empty", "not in the description"
NOT_NAMED, ONLY_RISES = "not in --modalities", "it only rises, as a counter does"


class Column(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """A column or, in a tidy table, one of the names under its variable."""

    name: str
    role: Role
    reason: str = ""
    # Whose values these are and of what, unless that is the row's sensor and the name.
    sensor: str | None = None
    modality: str | None = None
    part: TimePart = "whole"
    # Its place in the header, where several have its name.
    number: LineNumber | None = None


class Code(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """A number that stands for no reading: in every modality and at every sensor, unless it names some."""

    value: float
    modality: str | None = None
    sensors: list[str] | None = None


class Total(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """A running total, which is scored by its increments or else left out."""

    modality: str
    scored: bool
    sensors: list[str] | None = None


class Description(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """A key that is None has yet to be guessed."""

    version: int = DESCRIPTION_FORMAT
    format: Format | None = None
    delimiter: Annotated[str, msgspec.Meta(pattern=r'^[^"\r\n]\Z')] | None = None
    header_rows: list[LineNumber] | None = None
    first_row: LineNumber | None = None
    # The names of a stream's cells, so that it can be joined, or go on, after its header has passed.
    header: list[str] | None = None
    # Whether a timestamp is one cell, though spaces part both the cells and its date from its time.
    whole_times: bool | None = None
    # What a row is: a reading, a change that holds until the next, or in a list of p-values a sensor.
    rows: Literal["readings", "changes", "sensors"] | None = None
    # Whether on and off are read as 1 and 0 everywhere, and not only at a safety switch.
    switches: bool | None = None
    # For times that give none: an offset such as +01:00, or a name such as Europe/Berlin.
    time_zone: str | None = None
    # With no zone, the hours that came twice as the clocks went back.
    repeated_hours: list[str] | None = None
    columns: list[Column] | None = None
    series: list[Column] | None = None
    no_reading: list[Code] | None = None
    totals: list[Total] | None = None

    def filled_from(self, other: "Description") -> "Description":
        open_keys = (key for key in self.__struct_fields__ if getattr(self, key) is None)
        return msgspec.structs.replace(self, **{key: getattr(other, key) for key in open_keys})

    def having(self, *roles: Role) -> list[str]:
        """The names of the columns with these roles."""
        return [column.name for column in self.columns or () if column.role in roles]


def stored_description(keys: object, what: str = "description") -> Description:
    return decode_versioned(msgspec.json.encode(keys), Description, what, DESCRIPTION_FORMAT)


class Hints(msgspec.Struct, frozen=True, kw_only=True):
    """Those of the user's options about data that a live sensor's parser obeys."""

    modalities: list[str] | None = None
    missing: list[str] | None = None
    sensor_column: str | None = None
    epoch_column: str | None = None
    p_column: str | None = None
    encoding: str | None = None
    decimal: DecimalMark | None = None
    description: Description | None = None
    ignore: list[str] | None = None
    # Those of `ignore` that are known to name another device.
    other_devices: tuple[str, ...] | None = None
    # These two are no options: Zigbee2MQTT's list gives them.
    unmeasured: tuple[str, ...] | None = None
    switches: tuple[str, ...] | None = None
