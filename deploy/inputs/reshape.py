"""From a long, wide or tidy table to rows of one sensor and time, by its description."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from deploy.inputs.folders import Source
from deploy.inputs.limits import check_size
from deploy.inputs.table import SAMPLE_ROWS, Integers, Mask, Table, first_rows, group, text_of
from deploy.inputs.timestamps import OFFSET, TIME_OF_DAY, joined_times, zoned
from deploy.inputs.values import BAD_NUMBER, SAID_MISSING, SWITCH, WORD, Values
from nodes.inputs import headings, vocabulary
from nodes.inputs.cells import is_missing, is_switch, name_of
from nodes.inputs.description import (
    EMPTY,
    MAX_MODALITIES,
    NOT_NAMED,
    TEXT,
    UNDESCRIBED,
    UNNAMED,
    VALUE_ROLES,
    Column,
    Description,
    Role,
)
from nodes.inputs.headings import fold, key, leaf
from nodes.inputs.vocabulary import LABELS, NO_LABEL
from nodes.inputs.wording import CellError, error_at, listing, quote
from nodes.scoring.limits import is_safety_switch
from nodes.scoring.scores import Floats

_FOOT_ROWS = 12


class Roles:
    """A description, matched with the columns of one header. A column that it lacks is left out."""

    def __init__(self, description: Description, table: Table, has_limit: Callable[[str], bool]) -> None:
        header = table.headings
        self.description, self.header = description, [n or f"column {at}" for at, n in enumerate(header, 1)]
        places, self.columns = {name: place for place, name in enumerate(self.header)}, dict[int, Column]()
        for column in description.columns or ():
            place = column.number - 1 if column.number else places.get(column.name, -1)
            if self.header[place : place + 1] == [column.name]:
                self.columns.setdefault(place, column)
        self.sensor, self.clock = self.having("sensor"), self.having("epoch")
        self.variable = self.having("variable")
        # Each column of values, and each name under a tidy table's variable, with its sensor and modality.
        self.values = {place: _series_of(self.columns[place]) for place in self.having(*VALUE_ROLES)}
        self.series = {c.name: _series_of(c) for c in description.series or () if c.role in VALUE_ROLES}
        self.left_out = self._left_out()
        self.is_wide = any(sensor for sensor, _ in self.values.values())
        # Whether the sensors are series with names of their own, any of which may be no measurement.
        self.names_series = self.is_wide or any(sensor for sensor, _ in self.series.values())
        self.is_list, self.has_limit = description.rows == "sensors", has_limit
        if not self.values or (self.variable and len(self.values) > 1):
            raise CellError("the description must name the values among the columns {}", listing(header))
        if len(set(self.values.values())) < len(self.values):
            raise CellError("two columns are the same sensor's same modality")
        self.only_watched = self._take_watched(table)

    def _take_watched(self, table: Table) -> list[tuple[str | None, str]]:
        """What is not scored is read all the same if it is a safety switch, or if a limit names it."""
        places = {self.header[place]: place for place in self.having("left out", "not used")}
        unscored = (
            self.description.series or [] if self.variable else [self.columns[at] for at in places.values()]
        )
        names = [
            each.name
            for each in unscored
            if each.role not in VALUE_ROLES and (self.has_limit(each.name) or self._is_switch(each, table))
        ]
        # Where each series is a sensor, another joins them under the same modality.
        plain = (m for _, m in (self.series or self.values).values() if key(m) in vocabulary.VALUE)
        modality = next(plain, UNNAMED)
        taken = {name: (name, modality) if self.names_series else (None, name) for name in names}
        if self.variable:
            self.series |= taken
        else:
            self.values |= {places[name]: series for name, series in taken.items()}
        self.left_out = {name: why for name, why in self.left_out.items() if name not in taken}
        return list(taken.values())

    def _is_switch(self, unscored: Column, table: Table) -> bool:
        """A switch that the user's own description leaves out stays out."""
        if unscored.reason not in (NOT_NAMED, TEXT) or not is_safety_switch(unscored.name):
            return False
        if not self.variable:
            return bool(table.where(self.header.index(unscored.name), _fits_a_switch).all())
        codes, names = table.names(self.variable)
        return bool(
            table.where(min(self.values), _fits_a_switch)[np.equal(names, unscored.name)[codes]].all()
        )

    def takes_switch(self, name: str) -> bool:
        """Whether on and off are read as 1 and 0 in this column or series."""
        return bool(self.description.switches) or is_safety_switch(name) or self.has_limit(name)

    def _left_out(self) -> dict[str, str]:
        left = [column for column in self.columns.values() if column.role == "left out"]
        left += [each for each in self.description.series or () if each.role not in VALUE_ROLES]
        lacking = {name: UNDESCRIBED for place, name in enumerate(self.header) if place not in self.columns}
        return {column.name: column.reason or "by the description" for column in left} | lacking

    def having(self, *roles: Role) -> list[int]:
        return [place for place, column in self.columns.items() if column.role in roles]

    def shown(self, places: list[int]) -> str:
        return listing([self.header[place] for place in places])


def _fits_a_switch(cell: str) -> bool:
    word = cell.strip().lower()
    return (
        is_switch(cell) or is_missing(cell) or word in ("0", "1", "0.0", "1.0", *vocabulary.NO_READING_WORDS)
    )


def _series_of(column: Column) -> tuple[str | None, str]:
    if column.role == "sensor's values":
        return column.sensor or column.name, column.modality or UNNAMED
    return column.sensor, column.modality or column.name


@dataclass
class Part:
    """One table's readings, by line. In `rows`, `sensor` is a place in `names`, and `when` one in `times`."""

    names: list[str]
    modalities: list[str] = field(default_factory=list)
    times: NDArray[Any] = field(default_factory=lambda: np.empty(0, np.int64))
    rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    values: Floats = field(default_factory=lambda: np.empty((0, 0)))

    def keep(self, rows: Mask) -> None:
        if not rows.all():
            self.rows, self.values = self.rows[rows], self.values[rows]


def reshape(table: Table, roles: Roles, values: Values, source: Source, holds: bool, first_row: int) -> Part:
    """Adds to the table's odd rows, and to what the roles leave out.

    Where a value `holds`, a blank is no change and is dropped. A list's rows are numbered from `first_row`.
    """
    part = Part([source.sensor], [modality for _, modality in roles.values.values()], values=values.numbers)
    rows: dict[str, NDArray[Any]] = {"sensor": np.zeros(len(table), np.int32)}
    if roles.sensor:
        rows["sensor"], part.names = table.names(roles.sensor)
    elif roles.is_list:
        rows["sensor"], part.names = np.arange(len(table)), [str(first_row + n) for n in range(len(table))]
    if roles.clock:
        rows["when"], part.times = _times(table, roles, source.day)
    part.rows, are_in_rows = pd.DataFrame(rows, table.lines, copy=False), bool(roles.sensor or roles.variable)
    kept = ~_summaries(table, part) if roles.clock else np.ones(len(table), bool)
    kept &= _readable_rows(table, roles, values, kept)
    if roles.variable:
        kept &= _spread_variable(table, roles, part, kept)
    kept &= ~_rows_of_nothing(table, roles, part, kept)
    _check_units(table, roles, values, kept)
    for column in roles.having("truth"):
        part.rows["label"] = _labels(table, column, kept)
    part.keep(kept)
    if roles.is_wide:
        _melt(table, roles, part)
    elif roles.variable and len(part.rows):
        _pivot(table, part)
    if holds:
        part.keep(np.asarray(~np.isnan(part.values).all(axis=1)))
    if values.words:
        part.values[part.values == SAID_MISSING] = np.nan
    if holds or not kept.all():
        _drop_unused(part, are_in_rows)
    _check_names(table, part, are_in_rows)
    return part


def _times(table: Table, roles: Roles, day: str | None) -> tuple[Integers, NDArray[Any]]:
    parts, zone = [roles.columns[place].part for place in roles.clock], roles.description.time_zone
    if parts == ["whole"] and (first := table.column(roles.clock[0])).dtype.kind in "if":
        codes, numbers = pd.factorize(first, size_hint=SAMPLE_ROWS, use_na_sentinel=False)
        return codes, numbers
    if parts == ["whole"]:
        codes, cells = table.distinct(roles.clock[0])
    else:
        codes, rows = table.combined(roles.clock)
        cells = joined_times(list(parts), rows)
    if day and TIME_OF_DAY.fullmatch(cells[0]):
        cells = [f"{day} {cell}" if cell.strip() else cell for cell in cells]
    cells = [zoned(cell, zone) for cell in cells] if zone and OFFSET.fullmatch(zone) else cells
    return codes, np.array(cells, object)


def _summaries(table: Table, part: Part) -> Mask:
    """The last rows, where they have a word such as Total in place of the time."""
    found = np.zeros(len(table), bool)
    for row in reversed(range(max(len(table) - _FOOT_ROWS, 1), len(table))):
        word = text_of(part.times[part.rows["when"].iat[row]]).strip() or text_of(table.column(0)[row])
        if key(word) not in vocabulary.SUMMARIES:
            break
        found[row] = True
    table.tell("skipped, as it sums up the others", found)
    return found


def _readable_rows(table: Table, roles: Roles, values: Values, kept: Mask) -> Mask:
    """Refuses text among a series' numbers, and leaves out a series that has only words."""
    if (kinds := values.kinds) is None:
        return kept
    # In one column of states, the series are told apart by other columns.
    is_of_states = len(roles.values) == 1 and key(roles.header[values.columns[0]]) in vocabulary.VALUE
    owners = roles.variable or (roles.sensor if is_of_states else [])
    codes, names = table.names(owners) if owners else (np.zeros(len(table), np.int64), [""])
    by_row = np.array([roles.takes_switch(name) for name in names])[codes, None]
    by_column = np.array([roles.takes_switch(roles.header[column]) for column in values.columns])
    is_word = (kinds == WORD) | ((kinds == SWITCH) & ~(by_row | by_column))
    is_number = (np.isfinite(values.numbers) | (kinds == BAD_NUMBER)) & ~is_word
    if owners and is_number.any():
        is_wordy = (np.bincount(codes, is_word[:, 0]) > 0) & (np.bincount(codes, is_number[:, 0]) == 0)
        for name in np.array(names, object)[is_wordy]:
            roles.series.pop(name, None)
            roles.left_out.setdefault(name, TEXT)
        kept = kept & ~is_wordy[codes]
    if roles.variable:
        # A door that only a limit names is read for that limit alone.
        doors = np.array(names, object)[np.unique(codes[kinds[:, 0] == SWITCH])]
        if not roles.description.switches:
            roles.only_watched += [roles.series[name] for name in doors if name in roles.series]
        kept = kept & np.array([name in roles.series or name not in roles.left_out for name in names])[codes]
    if (is_bad := (is_word | (kinds == BAD_NUMBER)) & kept[:, None]).any():
        raise values.refusal(*divmod(int(is_bad.argmax()), len(values.columns)))
    return kept


def _spread_variable(table: Table, roles: Roles, part: Part, kept: Mask) -> Mask:
    """Gives each row its modality. The variable may give its sensor too, or leave the row out."""
    codes, variables = table.names(roles.variable)
    if (
        "" in variables
        and (nameless := np.equal(variables, "")[codes] & np.isfinite(part.values[:, 0]) & kept).any()
    ):
        cause = f"the row has a value, and nothing under {roles.shown(roles.variable)}"
        raise error_at(table.origin, table.lines[nameless.argmax()], cause)
    roles.left_out = {n: UNDESCRIBED for n in variables if n and n not in roles.series} | roles.left_out
    spellings = headings.spellings([modality for _, modality in roles.series.values()])
    part.modalities, places = list(spellings.values()), {each: at for at, each in enumerate(spellings)}
    series = [roles.series.get(name) for name in variables]
    part.rows["modality"] = np.array([places[fold(s[1])] if s else -1 for s in series], np.int32).take(codes)
    if roles.names_series:
        sensors, names = pd.factorize(np.array([(each and each[0]) or "" for each in series], object))
        part.rows["sensor"], part.names = sensors[codes], list(names)
    return np.asarray(part.rows["modality"] >= 0)


def _rows_of_nothing(table: Table, roles: Roles, part: Part, kept: Mask) -> Mask:
    """A row with no value may be a logger's event or a gateway's message, and no gap in a series."""
    is_blank = reduce(np.logical_and, np.isnan(part.values).T, kept)
    if not is_blank.any() or not (kept & ~is_blank).any():
        return np.zeros(len(table), bool)
    is_other = np.equal(part.names, "")[part.rows["sensor"]]
    if roles.clock:
        is_other |= np.array([is_missing(text_of(cell)) for cell in part.times])[part.rows["when"]]
        for column in roles.having("left out") if not roles.having("truth") else ():
            # What fills every row, as a counter does, says nothing of this one.
            if roles.columns[column].reason != EMPTY and (is_empty := table.where(column, is_missing)).any():
                is_other |= ~is_empty
    table.tell("skipped, as it holds no reading", is_blank & is_other)
    return np.asarray(is_blank & is_other)


def _check_units(table: Table, roles: Roles, values: Values, kept: Mask) -> None:
    """Refuses a series whose cells change their unit, and warns of one whose column of units does."""

    def change(units: NDArray[Any], has_unit: Mask, column: int) -> tuple[int, str, str] | None:
        rows = np.flatnonzero(kept & has_unit)
        series = table.groups(*roles.sensor, *roles.variable)[rows]
        firsts = pd.Series(rows).groupby(series).transform("first")
        for at in np.flatnonzero(units[rows] != units[firsts])[:1]:
            new, old = (quote(text_of(table.column(column)[row])) for row in (rows[at], firsts[at]))
            return int(table.lines[rows[at]]), new, old
        return None

    for column, kinds in zip(values.columns, () if values.kinds is None else values.kinds.T, strict=False):
        if kinds.max() > 1 and (found := change(kinds, kinds > 0, column)):
            cause = "{1} is in another unit than {2} of the same series; export the values unformatted"
            raise error_at(table.origin, found[0], cause.format(*found))
    for column in (column for column, name in enumerate(roles.header) if leaf(name) in vocabulary.UNIT_NAMES):
        if found := change(table.distinct(column)[0], ~table.where(column, is_missing), column):
            effect = "which will be detected as an event; convert the values first"
            values.warnings.append("a unit changes from {2} to {1} on line {0}, ".format(*found) + effect)


def _labels(table: Table, column: int, kept: Mask) -> NDArray[np.int8]:
    codes, cells = table.distinct(column)
    known = (NO_LABEL if is_missing(cell) else LABELS.get(cell.strip().lower(), 2) for cell in cells)
    labels = np.fromiter(known, np.int8)[codes]
    for row in np.flatnonzero((labels > 1) & kept)[:1]:
        cause = "the label {} is not 0 or 1; if the column is not the truth, say {label_column} none"
        raise error_at(table.origin, table.lines[row], CellError(cause, quote(cells[codes[row]])))
    return labels


def check_readings(origin: str, rows: int, modalities: int) -> None:
    if modalities > MAX_MODALITIES:
        cause = "{}: {:,} modalities are over the limit of {}; use {modalities}"
        raise CellError(cause, origin, modalities, MAX_MODALITIES)
    check_size(origin, rows, rows * modalities)


def _melt(table: Table, roles: Roles, part: Part) -> None:
    """A wide table's rows become one for each sensor."""
    series = np.array([(sensor or "", modality) for sensor, modality in roles.values.values()], object)
    (sensor, names), (modality, modalities) = map(pd.factorize, series.T)
    check_readings(table.origin, len(part.rows) * len(names), len(modalities))
    grid = np.full((len(names), len(part.rows), len(modalities)), np.nan)
    grid[sensor, :, modality] = part.values.T
    rows = {
        name: np.tile(pd.to_numeric(column, downcast="integer"), len(names))
        for name, column in part.rows.items()
        if name != "sensor"
    }
    rows["sensor"] = np.arange(len(names), dtype=np.int32).repeat(len(part.rows))
    part.rows = pd.DataFrame(
        rows, pd.Index(np.tile(part.rows.index.astype(np.int32), len(names)), copy=False), copy=False
    )
    part.names, part.modalities = list(names), list(modalities)
    part.values = grid.reshape(-1, len(modalities))


def _pivot(table: Table, part: Part) -> None:
    """A tidy table's rows for one sensor and time become one. A variable that comes again starts another."""
    modality = part.rows.pop("modality").to_numpy()
    rows = group(*(part.rows[name].to_numpy() for name in ("when", "sensor") if name in part.rows))
    check_readings(table.origin, 0, len(part.modalities))
    cells = rows * np.int64(len(part.modalities)) + modality
    if "when" not in part.rows or not pd.Index(cells, copy=False).is_unique:
        rows = group(rows, part.rows.groupby([rows, modality]).cumcount().to_numpy())
    check_readings(table.origin, rows.max() + 1, len(part.modalities))
    values = np.full((rows.max() + 1, len(part.modalities)), np.nan)
    values[rows, modality] = part.values[:, 0]
    labels = {"label": part.rows["label"].groupby(rows).max().to_numpy()} if "label" in part.rows else {}
    part.rows, part.values = part.rows.take(first_rows(rows)).assign(**labels), values


def _drop_unused(part: Part, names_too: bool) -> None:
    """Drops the times, and perhaps the sensors, whose rows have all gone."""
    if "when" in part.rows:
        part.rows["when"], used = pd.factorize(part.rows["when"].to_numpy())
        part.times = part.times[used]
    if names_too:
        is_used = np.bincount(part.rows["sensor"], minlength=len(part.names)) > 0
        part.rows["sensor"] = (np.cumsum(is_used) - 1)[part.rows["sensor"]]
        part.names = list(compress(part.names, is_used))


def _check_names(table: Table, part: Part, are_in_rows: bool) -> None:
    for code, name in enumerate(part.names):
        try:
            part.names[code] = name_of(name)
        except CellError as error:
            line = (part.rows["sensor"] == code).idxmax() if are_in_rows else table.header_line
            raise error_at(table.origin, line, error) from None
