"""What the user says about their data: the flags, and the scenario's [data] table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Literal

import msgspec

from nodes.errors import OptionError, as_field
from nodes.inputs.description import UNNAMED, DecimalMark, Description, Hints
from nodes.options import Option
from nodes.own_code import OwnCode
from nodes.scoring import learning
from nodes.scoring.limits import Limit, is_named
from nodes.text import parse_duration

# For some of PATH_FIELDS, data in memory that takes the place of the file.
Tables = Mapping[str, object]
Layout = Literal["long", "wide"]
Repeats = Literal["refuse", "first", "last", "mean"]
DateOrder = Literal["dmy", "mdy", "ymd"]
if TYPE_CHECKING:
    GivenScore = str | OwnCode
else:
    # A flag or a scenario gives only text. `with_score_loaded` puts a user's own code in its place.
    GivenScore = str

PATH_FIELDS = ("pvalues", "readings", "calibration", "examples", "positions")
NORMAL_FIELDS = ("learn", "calibration", "calibrate")
READINGS_FIELDS = (
    *NORMAL_FIELDS,
    "examples",
    "baseline",
    "score",
    "modalities",
    "variable_column",
    "limit",
    "ignore",
)
COLUMN_FIELDS = ("sensor_column", "epoch_column", "label_column", "variable_column")
# Each of these has the columns guessed anew, as a flag overrides a scenario.
ROLE_FIELDS = (*COLUMN_FIELDS, "p_column", "modalities", "layout")
# A live sensor has no use for these.
REPLAY_FIELDS = (
    "epoch_length",
    "label_column",
    "layout",
    "sheet",
    "date_order",
    "variable_column",
)

# As a path, it stands for standard input.
STDIN = "-"

_FOREVER = "forever"
_LONGEST_EPOCH_US = 366 * 86_400 * 10**6


class DataSpec(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pvalues: Annotated[
        str | None,
        Option("Replay p-values: columns sensor, p and, if several, epoch.", "FILE|DIR", subject="Your data"),
    ] = None
    readings: Annotated[
        str | None, Option("Readings to replay, or mqtt://HOST/TOPIC/+ for live ones.", "FILE|DIR")
    ] = None
    learn: Annotated[
        str | int | None,
        Option(
            "Learn what is normal over this time, or so many epochs.",
            "SPAN",
            "28d, without a calibration",
            subject="What is normal",
        ),
    ] = None
    calibration: Annotated[str | None, Option("Readings taken when nothing was there.", "FILE|DIR")] = None
    calibrate: Annotated[int | None, Option("Calibrate on each sensor's first N readings.", "N")] = None
    examples: Annotated[
        str | None,
        Option("Examples of what to detect, to learn the score from.", "FILE|DIR"),
    ] = None
    baseline: Annotated[int | None, Option("Remove drift: subtract the median of the last N.", "N")] = None
    score: Annotated[
        GivenScore | None,
        Option(
            "How a calibration scores a reading: mahalanobis, extremes, likelihood-ratio, projection, "
            "or your own as FILE.py:CLASS.",
            "NAME",
            "mahalanobis, or likelihood-ratio with --examples",
        ),
    ] = None
    direction: Annotated[
        list[float] | None, Option("For --score projection: how an event moves each modality.", "1,-2")
    ] = None
    modalities: Annotated[
        list[str] | None, Option("The columns to score.", "A,B", "all", subject="Your data")
    ] = None
    limit: Annotated[
        list[str] | None, Option("Always detect while this holds, as in 'humidity>80'. Repeatable.", "RULE")
    ] = None
    ignore: Annotated[list[str] | None, Option("Leave out a device or a quantity. Repeatable.", "NAME")] = (
        None
    )
    hold: Annotated[
        str | None,
        Option(
            "For devices that report on change: reuse a value this long. Files also take 'forever'.",
            "TIME",
            "by the data",
        ),
    ] = None
    positions: Annotated[str | None, Option("Where the sensors are: columns sensor, x, y.", "FILE")] = None
    epoch_length: Annotated[
        str | None, Option("Bin timestamps into epochs of this length.", "30s", subject="How to read a file")
    ] = None
    repeats: Annotated[
        Repeats | None, Option("For two readings of a sensor in one epoch.", default="refuse")
    ] = None
    missing: Annotated[
        list[str] | None, Option("More codes for no reading, or 'none' to guess none.", "A,B")
    ] = None
    sensor_column: Annotated[str | None, Option("The columns that name the sensor, or 'none'.", "A,B")] = None
    epoch_column: Annotated[str | None, Option("The columns of epochs or times, or 'none'.", "A,B")] = None
    variable_column: Annotated[
        str | None, Option("In a tidy table, the column that names the modality, or 'none'.", "NAME")
    ] = None
    p_column: Annotated[str | None, Option("The column of p-values.", "NAME")] = None
    label_column: Annotated[str | None, Option("The column with the truth as 0 or 1, or 'none'.", "NAME")] = (
        None
    )
    layout: Annotated[Layout | None, Option("A row for each reading, or a column for each sensor.")] = None
    sheet: Annotated[str | None, Option("The workbook's sheet to read.", "NAME")] = None
    encoding: Annotated[str | None, Option("The code page of files that are not Unicode.", "NAME")] = None
    decimal: Annotated[DecimalMark | None, Option("The decimal mark, where 1,234 could be either.")] = None
    date_order: Annotated[DateOrder | None, Option("How to read a date such as 01/02/2024.")] = None
    # It has no flag: `hushnet inspect --write` puts it in a scenario.
    description: Description | None = None

    def given(self, *fields: str) -> list[OptionError]:
        """Those of these options that have a value, as parts for a message."""
        return [OptionError(as_field(field)) for field in fields if getattr(self, field) is not None]

    def hints(self) -> Hints:
        return Hints(**{field: getattr(self, field, None) for field in Hints.__struct_fields__})

    def without(self, *fields: str) -> "DataSpec":
        return msgspec.structs.replace(self, **dict.fromkeys(fields))

    def has_limit_on(self, name: str) -> bool:
        """Whether a limit may name this column or series, of whichever sensor."""
        names = (limit.name for limit in map(Limit.parse, self.limit or ()))
        return any(
            is_named(each, name, UNNAMED) or is_named(each.rpartition("/")[2], "", name) for each in names
        )

    @property
    def hold_s(self) -> float | None:
        """How long a value in a file stands, unless that is for ever or was not said."""
        return (
            None if self.hold in (None, _FOREVER) else parse_duration(self.hold or "", OptionError("{hold}"))
        )

    @property
    def holds(self) -> bool | None:
        """Whether values in a file stand at all, if that was said."""
        return None if self.hold is None else self.hold_s != 0

    @property
    def by_extremes(self) -> OptionError | None:
        """The flag that asks for the score `extremes`, if one does."""
        return learning.flag_for(self.learn, self.score)

    @property
    def needs_a_calibration(self) -> OptionError | None:
        """An option that was given, and has a meaning only with a fixed calibration."""
        score = None if self.score in (None, learning.EXTREMES) else OptionError("{score} {}", self.score)
        return next(iter(self.given("baseline", "examples", "direction")), score)

    @property
    def would_learn(self) -> bool:
        """Whether sensors would learn from readings under these options, if only by default."""
        return self.learn is not None or not (self.given(*NORMAL_FIELDS) or self.needs_a_calibration)

    def with_default_learning(self) -> "DataSpec":
        """Readings with no calibration are learnt from."""
        if self.given(*NORMAL_FIELDS) or not (self.readings or self.by_extremes):
            return self
        if option := self.needs_a_calibration:
            raise OptionError(
                "{} needs {calibration} FILE, or {calibrate} N to use each sensor's first N readings. "
                "Without those, sensors learn what is normal and need no such flag",
                option,
            )
        return msgspec.structs.replace(self, learn=learning.DEFAULT_SPAN)

    def with_score_loaded(self, given: object = None) -> "DataSpec":
        """A user's own score becomes its code. A program's class may be `given` in its place."""
        if self.score is None:
            return self
        from nodes.scoring.own import loaded_score  # It brings NumPy.

        return msgspec.structs.replace(self, score=loaded_score(given or self.score))

    def check_values(self) -> None:
        """Raise InputError for what has no meaning, whether the readings are in files or live."""
        if self.calibration is not None and self.calibrate is not None:
            raise OptionError("give {calibration} or {calibrate}, not both")
        others = {"baseline": self.baseline, "events": self.examples, "calibrate": self.calibrate}
        if problem := learning.problem_with(self.learn, self.score, **others):
            raise problem
        if self.baseline is not None and self.baseline < 1:
            raise OptionError("{baseline} must be at least 1, not {}", self.baseline)
        if self.modalities is not None and not (self.modalities and all(map(str.strip, self.modalities))):
            raise OptionError("{modalities} needs column names with commas between them, as in temp,humid")
        if empty := self.given(*(field for field in PATH_FIELDS if getattr(self, field) == "")):
            raise OptionError("{} needs a path, and is empty", empty[0])
        if len(piped := self.given(*(field for field in PATH_FIELDS if getattr(self, field) == STDIN))) > 1:
            raise OptionError("{} and {} cannot both read standard input", *piped)
        try:
            "a".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise OptionError("{encoding} {!r} is unknown; try utf-8 or cp1252", self.encoding) from None
        # Each of these raises if it is no duration.
        _ = self.epoch_microseconds(), self.hold_s
        self._check_limits()
        self._check_scoring()

    def _check_limits(self) -> None:
        if not all(map(str.strip, self.ignore or ())):
            raise OptionError("{ignore} needs the name of a device or a quantity, and is empty")
        for limit in map(Limit.parse, self.limit or ()):
            if any(is_named(name, "", limit.name) for name in self.ignore or ()):
                raise OptionError("{limit} {} would never hold, as {ignore} leaves that out", limit)

    def _check_scoring(self) -> None:
        if not self.given("score", "direction", "calibrate"):
            return
        # These bring NumPy.
        from nodes.scoring.calibration import least_calibration
        from nodes.scoring.scores import score_problem

        if problem := score_problem(self.score, self.examples is not None, self.direction):
            raise problem
        if self.calibrate is not None and self.calibrate < (
            least := least_calibration(self.score, self.baseline)
        ):
            reason = f", since the first {self.baseline} only start the baseline" if self.baseline else ""
            raise OptionError("{calibrate} must be at least {}{}, not {}", least, reason, self.calibrate)

    def epoch_microseconds(self) -> int | None:
        if self.epoch_length is None:
            return None
        length = parse_duration(self.epoch_length, OptionError("{epoch_length}")) * 1e6
        if not 1 <= length <= _LONGEST_EPOCH_US:
            raise OptionError("{epoch_length} must be between 1us and 366d, not {!r}", self.epoch_length)
        return round(length)
