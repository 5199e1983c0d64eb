"""How some data is to be read. `guess/` makes a description from a sample, and the readers only apply it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, get_args

import msgspec

from deploy.inputs.diagnostics import CellError, listing

DESCRIPTION_FORMAT = 1

Format = Literal["delimited", "json", "mqtt-log", "line-protocol", "xlsx", "parquet"]
ValueRole = Literal["modality", "values", "p-values", "sensor's values"]
Role = Literal["sensor", "epoch", "variable", "truth", "left out", "not used"] | ValueRole
VALUE_ROLES = get_args(ValueRole)
TimePart = Literal[
    "whole", "date", "time", "year", "month", "day", "day of the year", "hour", "minute", "second", "zone"
]
# Each column of a clock, by the part of the time that it gives.
Clock = dict[TimePart, int]
LineNumber = Annotated[int, msgspec.Meta(ge=1)]

COLUMN_FLAGS = ("sensor_column", "epoch_column", "label_column", "variable_column")
# Each of these has the columns guessed anew, as a flag overrides a scenario.
ROLE_FLAGS = (*COLUMN_FLAGS, "p_column", "modalities", "layout")
# Reasons for leaving a column out.
TEXT, EMPTY, UNDESCRIBED = "text", "empty", "not in the description"
ONLY_RISES = "it only rises, as a counter does"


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
    """What is None has yet to be guessed."""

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
    # Whether on and off are read as 1 and 0.
    switches: bool | None = None
    # For times that give none: an offset such as +01:00, or a name such as Europe/Berlin.
    time_zone: str | None = None
    # With no zone, the hours that came twice as the clocks went back.
    repeated_hours: list[str] | None = None
    columns: list[Column] | None = None
    series: list[Column] | None = None
    no_reading: list[Code] | None = None
    totals: list[Total] | None = None

    def __post_init__(self) -> None:
        if self.version > DESCRIPTION_FORMAT:
            raise ValueError(f"description format {self.version} needs a newer hushnet")

    def filled_from(self, other: "Description") -> "Description":
        open_keys = (key for key in self.__struct_fields__ if getattr(self, key) is None)
        return msgspec.structs.replace(self, **{key: getattr(other, key) for key in open_keys})


def common_description(each: Sequence[Description]) -> Description:
    """One for a folder's files. It has the columns of them all, and leaves open what they disagree on."""
    keys = {}
    for key in Description.__struct_fields__:
        said = [getattr(description, key) for description in each]
        if key in ("columns", "series"):
            # A column that is empty in one file takes its role from the others.
            columns = dict.fromkeys(column for own in said for column in own or ())
            named = {c.name: c for c in columns if c.reason != EMPTY}
            kept = [c for c in columns if c.number or named.get(c.name, c) == c]
            keys[key] = kept or None
        elif all(own == said[0] for own in said):
            keys[key] = said[0]
    return Description(**keys)  # type: ignore[arg-type]


class Source(NamedTuple):
    """What a file or a stream stands for, where its columns do not say."""

    path: Path
    sensor: str
    # Whether several columns of values are that sensor's modalities, and not a sensor each.
    is_one_sensor: bool = False
    modality: str | None = None
    # The date in the name of a folder's file.
    day: str | None = None


class Series(NamedTuple):
    """No `sensor` means that of the row, or of the file."""

    sensor: str | None
    modality: str


@dataclass
class Roles:
    """A description, matched with the columns of one header."""

    header: list[str]
    sensor: list[int] = field(default_factory=list)
    clock: Clock = field(default_factory=dict)
    label: int | None = None
    # The columns of values, and the series that each one is.
    values: dict[int, Series] = field(default_factory=dict)
    # In a tidy table there is one of those, and these columns say which series each row is of.
    variable: list[int] = field(default_factory=list)
    # By the cells of those columns. A row whose cells are not here is left out.
    series: dict[str, Series] = field(default_factory=dict)
    # Columns and series that hold no measurement, each with what it holds.
    left_out: dict[str, str] = field(default_factory=dict)
    # In a plain list of p-values each row is a sensor; elsewhere rows follow each other in time.
    is_list: bool = False

    @property
    def is_wide(self) -> bool:
        return any(series.sensor is not None for series in self.values.values())

    @property
    def names_series(self) -> bool:
        """Whether the sensors are series with names of their own, any of which may be no measurement."""
        return self.is_wide or any(series.sensor is not None for series in self.series.values())

    def shown(self, columns: Sequence[int]) -> list[str]:
        return [self.header[column] or f"column {column + 1}" for column in columns]


def match_roles(description: Description, header: list[str]) -> Roles:
    """A column that the description lacks is left out. Raises CellError."""
    roles = Roles(header, is_list=description.rows == "sensors")
    free = dict(enumerate(roles.shown(range(len(header)))))
    places = {name: place for place, name in free.items()}
    for column in description.columns or ():
        place = column.number - 1 if column.number else places.get(column.name, -1)
        if free.get(place) == column.name:
            del free[place]
            _give_role(roles, place, column)
    roles.left_out |= dict.fromkeys(free.values(), UNDESCRIBED)
    for each in description.series or ():
        if each.role in ("left out", "not used"):
            roles.left_out[each.name] = each.reason or "by the description"
        else:
            roles.series[each.name] = Series(each.sensor, each.modality or each.name)
    if twins := [series for series, count in Counter(roles.values.values()).items() if count > 1]:
        raise CellError(f"two columns are the same sensor's {listing([twins[0].modality])}")
    return roles


def _give_role(roles: Roles, place: int, column: Column) -> None:
    match column.role:
        case "sensor":
            roles.sensor.append(place)
        case "variable":
            roles.variable.append(place)
        case "epoch":
            roles.clock[column.part] = place
        case "truth":
            roles.label = place
        case "left out":
            roles.left_out[column.name] = column.reason or "by the description"
        case "sensor's values":
            roles.values[place] = Series(column.sensor or column.name, column.modality or "value")
        case "modality" | "values" | "p-values":
            roles.values[place] = Series(column.sensor, column.modality or column.name)
