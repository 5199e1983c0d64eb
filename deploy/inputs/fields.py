"""A live sensor's description, and what it makes of each row of named cells.

The description is guessed as a file's is: each new field's role from the row that brings it, and the codes
and totals from the calibration. It is kept in the statistic, and so in the sensor's state.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace as with_flags

from deploy.inputs import limits, vocabulary
from deploy.inputs.cells import (
    CODES,
    MISSING,
    Declared,
    Meter,
    Range,
    ask_about,
    find_mark,
    is_missing,
    is_quantity,
    name_of,
    p_value_of,
)
from deploy.inputs.description import (
    DESCRIPTION_FORMAT,
    EMPTY,
    ONLY_RISES,
    ROLE_FLAGS,
    TEXT,
    UNDESCRIBED,
    VALUE_ROLES,
    Code,
    Column,
    Description,
    Roles,
    Source,
    Total,
)
from deploy.inputs.diagnostics import CellError, listing, quote
from deploy.inputs.guess.columns import Chooser
from deploy.inputs.guess.roles import guess_roles
from deploy.inputs.headings import (
    ANGLE_ADVICE,
    UNNAMED,
    describe_left_out,
    find_housekeeping,
    key,
    names_an_angle,
)
from deploy.inputs.spec import DataSpec, DecimalMark, Kind
from nodes.errors import InputError
from nodes.live.reading import Reading
from nodes.live.statistic import Statistic
from nodes.text import unix_seconds

# A device that invents a key in each message must not fill the memory.
_MOST_REMEMBERED = 4 * limits.MAX_MODALITIES
# So many readings show what a series is.
_TELLING_READINGS = 30
# A sensor that learns has no calibration, and looks at so many of its first readings.
_LEARNING_SAMPLE = 100


class _OneRow:
    """A `Sample` that is no `Table`, as that would bring NumPy."""

    def __init__(self, record: dict[str, str]) -> None:
        self.header: list[str] | None = list(record)
        self.headings, self._cells = list(record), list(record.values())

    def __len__(self) -> int:
        return 1

    def sample(self, column: int) -> list[str]:
        return [self._cells[column]]

    def distinct(self, column: int) -> tuple[Any, list[str]]:
        return None, self.sample(column)

    def names(self, columns: Sequence[int]) -> tuple[Any, list[str]]:
        return None, ["/".join(filter(None, (self._cells[column].strip() for column in columns)))]

    def count(self, *columns: int) -> int:
        return 1


class Fields:
    """What is wrong with one field goes into `errors`, and the row's other fields still count."""

    def __init__(self, spec: DataSpec, sensor: str, statistic: Statistic | None) -> None:
        self._spec, self._sensor, self._statistic = spec, sensor, statistic
        self._declared, self._mark = Declared(spec.missing), spec.decimal
        self.only_readings = bool(spec.given("modalities", "learn", "calibration", "calibrate", "readings"))
        given, saved = spec.description or Description(), saved_description(statistic)
        saved = with_flags(saved, no_reading=None) if "none" in self._declared.words else saved
        self._is_described = given.columns is not None and not spec.given(*ROLE_FLAGS)
        self._description = (given if self._is_described else with_flags(given, columns=None)).filled_from(
            saved
        )
        # Flags may have changed since the state was saved, and they decide.
        kept = () if spec.given(*ROLE_FLAGS) else self._description.columns or ()
        self._columns = {c.name: c for c in kept if not (self.only_readings and c.role == "p-values")}
        # Set once a topic has named a field, as then no message shows all that the device measures.
        self.come_apart = False
        # The calibration as it came, until it has been looked at as a whole.
        is_settled = saved.totals is not None or not (statistic and statistic.method.calibrates)
        self._sample: list[dict[str, float]] | None = None if is_settled else []
        self._ranges: defaultdict[str, Range] = defaultdict(Range)
        self._meters: defaultdict[str, Meter] = defaultdict(Meter)
        self._units: dict[str, str] = {}
        self._notes: dict[str, bool] = {}
        self.left_out: dict[str, str] = {}
        self.errors: list[str] = []

    @property
    def header(self) -> tuple[list[str], str] | None:
        """The names and the delimiter of rows that do not name their own cells."""
        names = self._description.header
        return (names, self._description.delimiter or ",") if names else None

    @header.setter
    def header(self, header: tuple[list[str], str] | None) -> None:
        names, delimiter = header or (None, None)
        self._revise(header=names, delimiter=delimiter)

    def take_notes(self) -> list[str]:
        new = [note for note, is_told in self._notes.items() if not is_told]
        self._notes |= dict.fromkeys(new, True)
        return new

    def sensor_of(self, record: dict[str, str]) -> str | None:
        names = [column.name for column in self._roles(record) if column.role == "sensor"]
        return name_of("/".join(filter(None, (record[name].strip() for name in names)))) if names else None

    def read(self, record: dict[str, str], is_keyed: bool, is_strict: bool = False) -> Reading | None:
        """None if it holds no measurement. If it `is_strict`, one bad field spoils it. Raises CellError."""
        roles = self._roles(record)
        cells = {c.modality or c.name: record[c.name] for c in roles if c.role in VALUE_ROLES}
        if not cells:
            return None
        if variable := "/".join(record[c.name].strip() for c in roles if c.role == "variable"):
            keys = {c.name: record[c.name] for c in roles if c.role == "epoch"}
            return (
                self.read(keys | {variable: next(iter(cells.values()))}, True)
                if variable not in record
                else None
            )
        self._watch_units(record)
        mark, epoch = self._mark or find_mark(cells.values()), self._epoch(record, roles)
        row = Reading(epoch=epoch, taken_at=time_of(record) if is_keyed else None)
        if any(column.role == "p-values" for column in roles):
            row = row._replace(p=self._p_value(next(iter(cells.values())), mark))
        else:
            absent = [
                name
                for name in self._spec.modalities or ()
                if name not in cells and not Chooser(list(cells)).matches(name)
            ]
            row = self._with_values(row, cells | dict.fromkeys(absent, ""), mark, is_strict)
        # A garbled line can pass for a decimal comma, so only a point is remembered.
        self._mark = "point" if mark == "point" else self._mark
        return row

    def read_bare(self, cells: dict[str, str]) -> Reading:
        """Values with no names of their own. A lone one may be both a reading and a p-value."""
        first = next(iter(cells.values()))
        mark = self._spec.decimal or ("comma" if first.startswith("0,") else None)
        row = self._with_values(Reading(), cells, mark, is_strict=False)
        is_p = not self.only_readings and row.values and 0 <= row.values[UNNAMED] <= 1
        return row._replace(p=self._p_value(first, mark)) if is_p else row

    def _roles(self, record: dict[str, str]) -> list[Column]:
        if new := [name for name, cell in record.items() if self._is_new(name, cell)]:
            guessed = self._guess(record)
            room = max(_MOST_REMEMBERED - len(self._columns), 0)
            learnt = {name: guessed[name] for name in new[:room]}
            if learnt.items() - self._columns.items():
                self._columns |= learnt
                self._revise(columns=list(self._columns.values()))
        roles = [self._columns[name] for name in record if name in self._columns]
        self._leave_out({c.name: c.reason for c in roles if c.role == "left out" and c.reason != EMPTY})
        return roles

    def _is_new(self, name: str, cell: str) -> bool:
        """A field that has only held words or nothing is looked at again once it holds a number."""
        known = self._columns.get(name)
        return known is None or (
            known.reason in (TEXT, EMPTY) and not self._is_described and is_quantity(cell)
        )

    def _guess(self, record: dict[str, str]) -> dict[str, Column]:
        if self._is_described:
            return {name: Column(name, "left out", UNDESCRIBED) for name in record}
        flags, kind = self._flags_for(list(record))
        has_measured = self.come_apart or any(column.role in VALUE_ROLES for column in self._columns.values())
        try:
            columns = guess_roles(
                _OneRow(record), kind, flags, Source(Path(), self._sensor, is_one_sensor=True)
            )[0].columns
        except CellError:
            if not has_measured or kind == "p-values":
                raise
            return {name: Column(name, "left out", EMPTY) for name in record}
        places = Roles(list(record)).shown(range(len(record)))
        by_name = {column.name: column for column in columns or ()}
        guessed = {
            name: with_flags(by_name[place], name=name) for name, place in zip(record, places, strict=True)
        }
        if kind == "readings" and not flags.modalities:
            _check_counter(guessed.values(), flags)
            guessed |= _passed_over(guessed, has_measured, self.header is not None)
        return guessed

    def _flags_for(self, header: list[str]) -> tuple[DataSpec, Kind]:
        """One row may lack some modalities, and only a heading can show which cell names its sensor."""
        spec, chooser = self._spec, Chooser(header)
        named = [name for name in spec.modalities or () if chooser.matches(name)] or spec.modalities
        sensor = spec.sensor_column
        if sensor is None:
            found = (chooser.header[column] for tier in vocabulary.SENSOR for column in chooser.called(tier))
            sensor = next((name for name in found if name not in (named or ())), "none")
        flags = with_flags(spec, modalities=named, sensor_column=sensor, layout="long")
        holds_p = not self.only_readings and (spec.p_column or any(map(chooser.called, vocabulary.P_VALUE)))
        return flags, "p-values" if holds_p else "readings"

    def _epoch(self, record: dict[str, str], roles: list[Column]) -> int | None:
        """Only a column called epoch counts the bus's epochs. A timestamp means now."""
        name = next((column.name for column in roles if column.role == "epoch"), None)
        if name is None or not (self._spec.epoch_column or key(name) in vocabulary.EPOCH[0]):
            return None
        if unix_seconds(cell := record[name].strip()) or is_missing(cell) or re.match(r"\d+[-/:]\d", cell):
            return None
        if match := re.fullmatch(r"([0-9]{1,18})(?:\.0+)?", cell):
            return int(match[1])
        raise CellError(f"the epoch {quote(cell)} is not a whole number")

    def _p_value(self, cell: str, mark: DecimalMark | None) -> Decimal | None:
        text = MISSING if self._declared.names(cell, mark) else p_value_of(cell, mark)
        return None if text == MISSING else Decimal(text)

    def _with_values(
        self, row: Reading, cells: dict[str, str], mark: DecimalMark | None, is_strict: bool
    ) -> Reading:
        values, errors = dict.fromkeys(cells, math.nan), []
        for modality, cell in cells.items():
            try:
                values[modality] = self._value(modality, cell, mark)
            except CellError as error:
                errors.append(
                    f"in the modality {quote(modality)}, {error}" if modality != UNNAMED else str(error)
                )
        row = row._replace(values=values)
        if errors and (is_strict or row.is_empty):
            raise CellError(errors[0])
        self.errors += [f"{error}; the row's other values count" for error in errors]
        if self._sample is None:
            return row._replace(values=self._with_totals(values))
        self._sample += [values] * (not row.is_empty)
        return self._looked_over(row, self._sample)

    def _value(self, modality: str, cell: str, mark: DecimalMark | None) -> float:
        """NaN for no reading. Raises CellError."""
        read = self._declared.reading(cell, mark, bool(self._spec.modalities or self._description.switches))
        value, unit = read or (math.nan, "")
        if unit and (first := self._units.setdefault(modality, unit)) != unit:
            raise CellError(f"{quote(cell)} is in another unit than the {quote(first)} before it")
        codes, others = self._description.no_reading or (), self._ranges[modality]
        if read is None or any(code.value == value and self._concerns(code, modality) for code in codes):
            verdict = "no reading"
        else:
            is_guessed = value in self._declared.numbers or not (
                self._spec.description and self._spec.description.no_reading is not None
            )
            verdict = self._declared.judge(value, others, modality) if is_guessed else "reading"
        if verdict == "doubtful":
            raise CellError(ask_about(value, others))
        if verdict == "no reading":
            self._note(f"{quote(cell.strip())} in {quote(modality)} is taken for no reading")
            return math.nan
        if 315 < others.high <= 360 and others.low < 45 and names_an_angle(modality):
            self._note(f"{quote(modality)} {ANGLE_ADVICE}")
        if not math.isnan(value) and value not in CODES:
            self._ranges[modality] = others.including(value)
        return value

    def _concerns(self, rule: Code | Total, modality: str) -> bool:
        is_own = rule.sensors is None or self._sensor in rule.sensors
        return is_own and (
            rule.modality is None
            or UNNAMED in (modality, rule.modality)
            or key(rule.modality) == key(modality)
        )

    def _with_totals(self, values: dict[str, float]) -> dict[str, float]:
        values = dict(values)
        for total in self._description.totals or ():
            for modality in [name for name in values if self._concerns(total, name)]:
                if total.scored:
                    values[modality] = self._meters[modality].increment(values[modality])
                else:
                    del values[modality]
                    self._leave_out({modality: ONLY_RISES})
        return values

    def _looked_over(self, row: Reading, sample: list[dict[str, float]]) -> Reading:
        """Find the calibration's codes and totals. If it has any, the row brings it anew as it now reads."""
        is_ready = self._statistic and self._statistic.is_ready and len(sample) >= _TELLING_READINGS
        if not (is_ready or len(sample) == (self._spec.calibrate or _LEARNING_SAMPLE)):
            return row
        # It brings NumPy, which a sensor that calibrates has anyway.
        from deploy.inputs.corrections import corrected_sample

        found, rows, notes = corrected_sample(sample, self._sensor, self._description, self._spec)
        for note in notes:
            self._note(note)
        has_any = found.no_reading or found.totals
        if not (has_any or is_ready or self._spec.calibrate):
            # A meter may stand still all night, so the search goes on for as long as the warm-up.
            del sample[: _LEARNING_SAMPLE // 2]
            return row
        self._sample = None
        self._revise(no_reading=found.no_reading, totals=found.totals)
        for values in sample:
            self._with_totals(values)
        return row._replace(values=rows[-1], earlier=rows[:-1]) if has_any else row

    def _watch_units(self, record: dict[str, str]) -> None:
        for name in self.left_out.keys() & record.keys():
            if key(name.rpartition(".")[2]) in vocabulary.UNIT_NAMES and (unit := record[name].strip()):
                first = self._units.setdefault(name, unit)
                if first != unit:
                    self._note(f"the unit has changed from {quote(first)} to {quote(unit)}; calibrate afresh")

    def _revise(self, **keys: Any) -> None:
        self._description = with_flags(self._description, **keys)
        if self._statistic:
            # Totals mark a calibration as looked at, so the user's own wait until it has been.
            saved = self._description if self._sample is None else with_flags(self._description, totals=None)
            self._statistic.description = msgspec.to_builtins(saved) | {"version": DESCRIPTION_FORMAT}

    def _leave_out(self, left: dict[str, str]) -> None:
        if news := {name: why for name, why in left.items() if name not in self.left_out}:
            self.left_out |= news
            self._note(describe_left_out(news))

    def _note(self, note: str) -> None:
        if len(self._notes) < _MOST_REMEMBERED:
            self._notes.setdefault(note, False)


def saved_description(statistic: Statistic | None) -> Description:
    """Raises InputError."""
    try:
        return msgspec.convert(statistic.description if statistic else {}, Description)
    except msgspec.ValidationError as error:
        raise InputError(
            f"the state's description cannot be used ({error}); --recalibrate starts afresh"
        ) from None


def _check_counter(columns: Iterable[Column], flags: DataSpec) -> None:
    for column in columns:
        if (
            column.role == "epoch"
            and key(column.name) in vocabulary.EPOCH[-1] - {"seq"}
            and not flags.epoch_column
        ):
            raise CellError(f"is {quote(column.name)} a count or a modality? Say with --modalities")


def _passed_over(guessed: dict[str, Column], has_measured: bool, has_header: bool) -> dict[str, Column]:
    """A table with only housekeeping measures that. A message may just be one of a device's other kinds."""
    values = [name for name, column in guessed.items() if column.role in VALUE_ROLES]
    kinds = find_housekeeping(list(guessed))
    if has_header or not kinds.keys() >= set(values):
        return {}
    if has_measured:
        return {name: Column(name, "left out", kinds[name]) for name in values}
    others = [name for name, column in guessed.items() if column.role == "left out"]
    if others and kinds[values[0]] not in (vocabulary.TOTAL, vocabulary.PRESENCE):
        raise CellError(f"none of {listing(list(guessed))} looks measured; name one with --modalities")
    return {}


def time_of(record: Mapping[str, str]) -> float | None:
    """The Unix time that a message gives for itself. A time of day with no zone is not used."""
    cells = {key(name): cell for name, cell in record.items()}
    return next(
        filter(None, (unix_seconds(cells[name]) for name in vocabulary.MESSAGE_TIMES if name in cells)), None
    )
