"""A live sensor's description, and what it makes of each row of named cells.

Each new field's role is guessed from the row that brings it. The description is kept in the statistic,
and so in the sensor's state.
"""

import math
import re
from decimal import Decimal
from typing import Any

import msgspec
from msgspec.structs import replace

from nodes.inputs import headings, vocabulary
from nodes.inputs.cells import Numbers, find_mark, is_missing, is_quantity, is_switch, joined_name, name_of
from nodes.inputs.description import (
    DESCRIPTION_FORMAT,
    EMPTY,
    MAX_MODALITIES,
    TEXT,
    UNDESCRIBED,
    UNNAMED,
    VALUE_ROLES,
    Column,
    DecimalMark,
    Description,
    Hints,
)
from nodes.inputs.headings import key, matching
from nodes.inputs.wording import CellError, listing, quote
from nodes.live.reading import Reading
from nodes.live.roles import guess_fields
from nodes.live.selection import Selection
from nodes.live.statistic import Statistic
from nodes.text import unix_seconds

# A device that invents a key in each message must not fill the memory.
_MOST_REMEMBERED = 4 * MAX_MODALITIES
# So many rows show which fields a device has.
_TELLING_ROWS = 30
# The field of a numbered channel, such as `switch:1.apower`, is not what a plain `apower` once was.
_CHANNEL = re.compile(r"\d\.")


class Fields:
    """What is wrong with one field goes into `errors`, and the row's other fields still count."""

    def __init__(self, hints: Hints, sensor: str, statistic: Statistic) -> None:
        self._hints, self._statistic = hints, statistic
        self._numbers, self._mark = Numbers(hints.missing), hints.decimal
        self.are_readings = statistic.method.calibrates
        given, saved = hints.description or Description(), msgspec.convert(statistic.description, Description)
        # Options may have changed since the state was saved, and they decide.
        names_columns = any((hints.modalities, hints.sensor_column, hints.epoch_column, hints.p_column))
        self._is_described = given.columns is not None and not names_columns
        self._description = given.filled_from(saved)
        kept = () if names_columns else self._description.columns or ()
        self._columns = {c.name: c for c in kept if not (self.are_readings and c.role == "p-values")}
        # It is set once a topic has named a field, as then no message shows all that the device measures.
        self.come_apart = False
        self._selection = Selection(hints, sensor, statistic.limits, statistic.modalities)
        # For each of the statistic's modalities, this is the field that has stood for it.
        self._aliases: dict[str, str] = {}
        self._rows = 0
        self._units: dict[str, str] = {}
        self._notes: dict[str, bool] = {}
        self._left_out: set[str] = set()
        self.errors: list[CellError] = []
        if self.are_readings:
            from nodes.live.corrections import Corrections  # It brings NumPy.

            self._corrections = Corrections(sensor, statistic, hints, saved, self._note)

    @property
    def header(self) -> tuple[list[str], str] | None:
        """The names and the delimiter of rows that do not name their own cells."""
        names = self._description.header
        return (names, self._description.delimiter or ",") if names else None

    def revise(self, **keys: Any) -> None:
        self._description = replace(self._description, **keys)
        said = {name: each for name, each in (self._statistic.description | keys).items() if each is not None}
        self._statistic.description = msgspec.to_builtins(said) | {"version": DESCRIPTION_FORMAT}

    def take_notes(self) -> list[str]:
        """Each note is given once."""
        new = [note for note, is_told in self._notes.items() if not is_told]
        self._notes |= dict.fromkeys(new, True)
        return new

    def sensor_of(self, record: dict[str, str]) -> str | None:
        cells = [record[column.name] for column in self._roles(record) if column.role == "sensor"]
        return name_of(joined_name(cells)) if cells else None

    def read(
        self, record: dict[str, str], is_keyed: bool, is_strict: bool = False, is_message: bool = False
    ) -> Reading | None:
        """None if it holds no measurement. If it `is_strict`, one bad field spoils it. Raises CellError."""
        try:
            return self._read(record, is_keyed, is_strict, is_message)
        except CellError as error:
            if is_strict or not (watched := self._watched_in(record)):
                raise
            # A thermometer that fails in a fire must not hide the smoke.
            self.errors.append(CellError("{}; the row's switches count", error))
            return self._with_watched(Reading(), watched, self._mark, is_keyed)

    def _watched_in(self, record: dict[str, str]) -> dict[str, str]:
        return {name: cell for name, cell in record.items() if name in self._statistic.limits.unlearnt}

    def _read(
        self, record: dict[str, str], is_keyed: bool, is_strict: bool, is_message: bool
    ) -> Reading | None:
        roles = self._roles(record)
        cells = {c.modality or c.name: record[c.name] for c in roles if c.role in VALUE_ROLES}
        labels = (c.name for c in roles if c.role == "variable" and c.name not in self._watched_in(record))
        if variable := joined_name(record[name] for name in labels):
            return self._read_tidy(record, roles, variable, is_message)
        cells, watched, dropped = self._selected(record, cells, is_message)
        if not (cells or watched):
            return Reading(values={}, failed=dropped) if dropped else None
        self._watch_units(record)
        mark = self._mark or find_mark(cells.values())
        row = Reading(epoch=self._epoch(record, roles), taken_at=time_of(record) if is_keyed else None)
        if any(column.role == "p-values" for column in roles):
            p = self._numbers.p_value(next(iter(cells.values())), mark)
            row = row._replace(p=None if p is None else Decimal(p))
        else:
            if cells:
                row = self._with_values(row, cells, mark, is_strict, is_keyed)
            row = self._with_watched(row._replace(failed=row.failed + dropped), watched, mark, is_keyed)
        # A garbled line can pass for a decimal comma, so only a point is remembered.
        self._mark = "point" if mark == "point" else self._mark
        return row

    def read_bare(self, cells: dict[str, str]) -> Reading:
        """Values with no names of their own."""
        first = next(iter(cells.values()))
        mark = self._hints.decimal or ("comma" if first.startswith("0,") else None)
        if not self.are_readings and not abs(self._numbers.reading(first, mark)[0]) > 1:
            p = self._numbers.p_value(first, mark)
            return Reading(p=None if p is None else Decimal(p))
        return self._with_values(Reading(), cells, mark, is_strict=False, is_keyed=False)

    def _read_tidy(
        self, record: dict[str, str], roles: list[Column], variable: str, is_message: bool
    ) -> Reading | None:
        values = [record[c.name] for c in roles if c.role in VALUE_ROLES]
        plain = {variable: values[0]} if values and variable not in record else {}
        plain |= {c.name: record[c.name] for c in roles if c.role == "epoch"} | self._watched_in(record)
        return self.read(plain, True, is_message=is_message)

    def _selected(
        self, record: dict[str, str], cells: dict[str, str], is_message: bool
    ) -> tuple[dict[str, str], dict[str, str], tuple[str, ...]]:
        """The cells to score, those that are only watched, and the names that a state may still hold."""
        if not self.are_readings:
            return cells, {}, ()
        unlearnt, selection = self._statistic.limits.unlearnt, self._selection
        left = {name: why for name in cells if (why := selection.why_not_scored(name, is_message))}
        scored = {name: cell for name, cell in cells.items() if name not in left and name not in unlearnt}
        watched = {n: cell for n, cell in record.items() if n not in scored and selection.is_watched(n, cell)}
        unlearnt.update(watched)
        selection.times_watched.update(list(watched))
        self._rows += 1
        if self._rows == _TELLING_ROWS:
            for option in selection.unmet([*self._columns, *record]):
                self._note(f"{option} names none of its fields so far: {listing(list(self._columns))}")
        self._leave_out(left)
        return scored, watched, tuple(n for n in left if n in self._statistic.modalities and n not in watched)

    def _roles(self, record: dict[str, str]) -> list[Column]:
        if self.are_readings:
            self._selection.find_switches(record)
        if new := [name for name, cell in record.items() if self._is_new(name, cell)]:
            if self._is_described:
                guessed = {name: Column(name, "left out", UNDESCRIBED) for name in new}
            else:
                has_measured = self.come_apart or any(c.role in VALUE_ROLES for c in self._columns.values())
                has_measured |= any(self._selection.is_watched(*field) for field in record.items())
                guessed = guess_fields(
                    record, self._hints, self.are_readings, has_measured, bool(self.header)
                )
            learnt = {name: guessed[name] for name in new[: max(_MOST_REMEMBERED - len(self._columns), 0)]}
            if learnt.items() - self._columns.items():
                self._columns |= learnt
                self.revise(columns=list(self._columns.values()))
        roles = [self._columns[name] for name in record if name in self._columns]
        self._leave_out({c.name: c.reason for c in roles if c.role == "left out" and c.reason != EMPTY})
        return roles

    def _leave_out(self, left: dict[str, str]) -> None:
        known = self._left_out | self._statistic.limits.switches
        if news := {name: why for name, why in left.items() if name not in known}:
            self._left_out.update(news)
            self._note(headings.describe_left_out(news))

    def _is_new(self, name: str, cell: str) -> bool:
        """A field that has only held words or nothing is looked at again once it holds a value."""
        if (known := self._columns.get(name)) is None:
            return True
        is_open = known.reason in (TEXT, EMPTY) and not self._is_described
        return is_open and is_quantity(cell)

    def _epoch(self, record: dict[str, str], roles: list[Column]) -> int | None:
        """Only a column called epoch counts the bus's epochs. A timestamp means now."""
        name = next((column.name for column in roles if column.role == "epoch"), None)
        if name is None or not (self._hints.epoch_column or key(name) in vocabulary.EPOCH[0]):
            return None
        if unix_seconds(cell := record[name].strip()) or is_missing(cell) or re.match(r"\d+[-/:]\d", cell):
            return None
        if match := re.fullmatch(r"([0-9]{1,18})(?:\.0+)?", cell):
            return int(match[1])
        raise CellError("the epoch {} is not a whole number", quote(cell))

    def _with_values(
        self,
        row: Reading,
        cells: dict[str, str],
        mark: DecimalMark | None,
        is_strict: bool,
        is_keyed: bool,
    ) -> Reading:
        if not self.are_readings:
            if all(map(is_missing, cells.values())):
                return row
            raise CellError(
                "this is not a p-value from 0 to 1; for raw readings, give {learn} or {calibrate}"
            )
        absent = [name for name in self._hints.modalities or () if not matching(name, list(cells))]
        values, errors = dict.fromkeys([*cells, *absent], math.nan), []
        for modality, cell in cells.items():
            try:
                values[modality] = self._value(modality, cell, mark)
            except CellError as error:
                is_named = modality != UNNAMED
                errors.append(
                    CellError("in the modality {}, {}", quote(modality), error) if is_named else error
                )
        if errors and (is_strict or all(map(math.isnan, values.values()))):
            raise errors[0]
        self.errors += [CellError("{}; the row's other values count", error) for error in errors]
        failed = _failed(cells, values, is_keyed)
        values, earlier = self._corrections.corrected(values)
        if found := self._corrections.take_found():
            self.revise(**found)
        return self._fitted(row._replace(earlier=earlier), values, failed)

    def _with_watched(
        self, row: Reading, cells: dict[str, str], mark: DecimalMark | None, is_keyed: bool
    ) -> Reading:
        """Switches and what only a limit names are read as they are, with no search for codes or totals."""
        states = {}
        for name, cell in cells.items():
            try:
                is_on = vocabulary.SWITCHES.get(cell.strip().lower())
                states[name] = self._numbers.reading(cell, mark)[0] if is_on is None else is_on
            except CellError as error:
                self.errors.append(CellError("in {}, {}", quote(name), error))
        failed = _failed(cells, states, is_keyed)
        return (
            row._replace(values=(row.values or {}) | states, failed=(*row.failed, *failed)) if cells else row
        )

    def _value(self, modality: str, cell: str, mark: DecimalMark | None) -> float:
        """NaN for no reading. Raises CellError."""
        if (self._hints.modalities or self._description.switches) and is_switch(cell):
            return vocabulary.SWITCHES[cell.strip().lower()]
        value, unit = self._numbers.reading(cell, mark)
        if unit and (first := self._units.setdefault(modality, unit)) != unit:
            raise CellError("{} is in another unit than the {} before it", quote(cell), quote(first))
        if self._numbers.says_no_reading(cell) or self._corrections.is_code(value, modality):
            self._note(f"{quote(cell.strip())} in {quote(modality)} is taken for no reading")
            return math.nan
        return value

    def _fitted(self, row: Reading, given: dict[str, float], failed: list[str]) -> Reading:
        """The row with its values named as the statistic's modalities are."""
        method, known = self._statistic.method, self._statistic.modalities
        names = self._new_names(list(given), known)
        values = {names.get(name, name): value for name, value in given.items()}
        # A row may leave modalities out, or add some. One that does both is more likely misspelt.
        differs = not (values.keys() <= set(known) or values.keys() >= set(known))
        if differs and method.modalities and row.earlier is None:
            cause = "the row has {}, and the calibration {}; give {modalities}"
            raise CellError(cause, listing(list(given)), listing(known))
        earlier = row.earlier and [{names.get(n, n): v for n, v in each.items()} for each in row.earlier]
        return row._replace(values=values, earlier=earlier, failed=tuple(names.get(n, n) for n in failed))

    def _new_names(self, given: list[str], known: list[str]) -> dict[str, str]:
        """Of two fields that end in a modality's name, as two channels' do, only one may stand for it."""
        if set(given) <= set(known):
            return {}
        if len(given) == len(known) == 1 and UNNAMED in (*given, *known):
            return {given[0]: known[0]}
        is_fixed = self._statistic.method.modalities
        free = [name for name in given if name not in known and (is_fixed or not _CHANNEL.search(name))]
        found = {
            name: free[at[0]] for name in known if name not in given and len(at := matching(name, free)) == 1
        }
        return {
            field: name for name, field in found.items() if self._aliases.setdefault(name, field) == field
        }

    def _watch_units(self, record: dict[str, str]) -> None:
        for name in self._left_out.intersection(record):
            if headings.leaf(name) in vocabulary.UNIT_NAMES and (unit := record[name].strip()):
                first = self._units.setdefault(name, unit)
                if first != unit:
                    self._note(f"the unit has changed from {quote(first)} to {quote(unit)}; calibrate afresh")

    def _note(self, note: str) -> None:
        if len(self._notes) < _MOST_REMEMBERED:
            self._notes.setdefault(note, False)


def _failed(cells: dict[str, str], values: dict[str, float], is_keyed: bool) -> list[str]:
    """The fields that say outright that they have no value. Under a header, a blank or NA says nothing."""
    told = (name for name, cell in cells.items() if is_keyed or cell.strip().lower() not in ("", "na"))
    return [name for name in told if math.isnan(values.get(name, math.nan))]


def time_of(record: dict[str, str]) -> float | None:
    """The Unix time that a message gives for itself. A time of day with no zone is not used."""
    cells = {key(name): cell for name, cell in record.items()}
    times = (unix_seconds(cells[name]) for name in vocabulary.MESSAGE_TIMES if name in cells)
    return next(filter(None, times), None)
