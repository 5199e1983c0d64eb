"""The fourth stage: from a long, wide or tidy table to one row for each sensor and time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from deploy.inputs import vocabulary
from deploy.inputs.cells import label_of, name_of
from deploy.inputs.diagnostics import error_at, listing, quote
from deploy.inputs.folders import Source
from deploy.inputs.headings import fold, key
from deploy.inputs.numbers import CellError, is_missing, is_quantity
from deploy.inputs.records import Mask, Texts
from deploy.inputs.roles.clock import joined_times, zone_in
from deploy.inputs.roles.roles import EMPTY, TEXT, Roles
from deploy.inputs.tables import Codes, Distinct, Table, check_size, count_within, encode, group, joined_names
from deploy.inputs.timestamps import is_time_of_day
from deploy.inputs.values import NO_READING, UNREADABLE, Values, unreadable
from nodes.scores import Floats

_SUMMARY = "skipped, as it sums up the others"
_NO_READING = "skipped, as it holds no reading"
_FOOT_ROWS = 12


@dataclass(kw_only=True)
class Part:
    """One table's readings. The arrays have an entry for each, and codes are places in the lists."""

    names: list[str]
    sensors: Codes
    modalities: list[str]
    values: Floats
    decimals: Texts | None = None
    times: list[str] = field(default_factory=list)
    epochs: Codes | None
    labels: NDArray[np.int8] | None
    lines: Codes

    def keep(self, rows: Mask | NDArray[np.intp]) -> None:
        for name in ("sensors", "values", "decimals", "epochs", "labels", "lines"):
            if (array := getattr(self, name)) is not None:
                setattr(self, name, array[rows])


def reshape(
    table: Table, roles: Roles, values: Values, source: Source, *, holds: bool, first_row: int
) -> Part:
    """Adds to the table's odd rows and to what the roles leave out.

    Where a value `holds`, a blank is no change and is dropped. A list's rows are numbered from `first_row`.
    """
    part = Part(
        names=[],
        sensors=np.zeros(len(table), np.int32),
        modalities=[series.modality for series in roles.values.values()],
        values=values.numbers,
        decimals=values.decimals,
        epochs=None,
        labels=None,
        lines=table.lines,
    )
    if roles.clock:
        part.epochs, part.times = _times(table, roles, source)
    if roles.sensor:
        part.sensors, part.names = joined_names(table, roles.sensor)
    elif roles.is_list:
        part.sensors = np.arange(len(table), dtype=np.int32)
        part.names = list(map(str, range(first_row, first_row + len(table))))
    else:
        part.names = [source.sensor]
    kept = ~_summaries(table, part)
    modality = _spread_variable(table, roles, values, part, kept) if roles.variable else None
    _check_cells(table, roles, values, part.sensors, modality, kept)
    _skip_rows_of_nothing(table, roles, values, part, kept)
    if roles.label is not None:
        part.labels = _labels(table, roles.label, kept)
    is_said = (
        ~np.isnan(values.numbers)
        if values.kinds is None
        else ~np.isnan(values.numbers) | (values.kinds == NO_READING)
    )
    if holds:
        kept &= is_said.any(axis=1)
    if not kept.all():
        part.keep(kept)
    if roles.is_wide:
        _melt(table, roles, part, is_said[kept] if holds else None)
    elif modality is not None:
        _pivot(table, part, modality[kept])
    if not roles.is_list or roles.sensor:
        _tidy_names(table, part, is_header=not (roles.sensor or roles.variable))
    if part.epochs is not None and not kept.all():
        part.epochs, part.times = _in_use(part.epochs, part.times)
    return part


def _times(table: Table, roles: Roles, source: Source) -> Distinct:
    if "whole" in roles.clock:
        codes, cells = table.distinct(roles.clock["whole"])
    else:
        codes, rows = table.combined(list(roles.clock.values()))
        cells = joined_times(list(roles.clock), rows)
    if (day := source.day) and (source.is_period or source.is_one_sensor) and is_time_of_day(cells[0]):
        cells = [f"{day} {cell}" if cell.strip() else cell for cell in cells]
    zone = zone_in(" ".join(roles.shown(list(roles.clock.values()))))
    if zone and ":" in cells[0] and not any(sign in cells[0].partition(":")[2] for sign in "+-ZT"):
        cells = [cell + zone if cell.strip() else cell for cell in cells]
    return codes, cells


def _summaries(table: Table, part: Part) -> Mask:
    """The last rows, where they have a word such as Total in place of the time."""
    found = np.zeros(len(table), bool)
    if part.epochs is not None:
        for row in reversed(range(max(len(table) - _FOOT_ROWS, 1), len(table))):
            if {
                key(table.cell(row, 0)) if not part.times[part.epochs[row]].strip() else "",
                key(part.times[part.epochs[row]]),
            }.isdisjoint(vocabulary.SUMMARIES):
                break
            found[row] = True
    _count(table, _SUMMARY, found)
    return found


def _count(table: Table, fate: str, rows: Mask) -> None:
    if rows.any():
        table.odd_rows[fate] = table.lines[rows].tolist()


def _spread_variable(table: Table, roles: Roles, values: Values, part: Part, kept: Mask) -> Codes:
    """Each row's modality. The variable may give its sensor too, or leave the row out."""
    codes, variables = joined_names(table, roles.variable)
    has_number = np.bincount(codes, ~np.isnan(values.numbers[:, 0]), len(variables)) > 0
    if values.kinds is not None and has_number.any():
        rows = np.flatnonzero((values.kinds[:, 0] == UNREADABLE) & ~has_number[codes])
        for code, first in zip(*np.unique(codes[rows], return_index=True), strict=True):
            cell = table.cell(rows[first], next(iter(roles.values)))
            if variables[code] in roles.series and not is_quantity(cell):
                del roles.series[variables[code]]
                roles.left_out[variables[code]] = TEXT
    nameless = _where(codes, variables, lambda name: not name) & ~np.isnan(values.numbers[:, 0]) & kept
    if nameless.any():
        row = np.argmax(nameless)
        raise error_at(
            table.origin,
            table.lines[row],
            f"the row has a value, and nothing under {listing(roles.shown(roles.variable))}",
        )
    series = [roles.series.get(name) for name in variables]
    kept &= np.array([each is not None for each in series])[codes]
    modalities: dict[str, int] = {}
    spelling: dict[str, str] = {}
    for each in roles.series.values():
        modalities.setdefault(spelling.setdefault(fold(each.modality), each.modality), len(modalities))
    part.modalities = list(modalities)
    if roles.names_series:
        names: dict[str, int] = {}
        part.sensors = encode([(each and each.sensor) or "" for each in series], names)[codes]
        part.names = list(names)
    return np.array([modalities[spelling[fold(each.modality)]] if each else 0 for each in series], np.int32)[
        codes
    ]


def _check_cells(
    table: Table, roles: Roles, values: Values, sensors: Codes, modality: Codes | None, kept: Mask
) -> None:
    """Refuse text among a series' numbers, and a series whose unit changes."""
    if values.kinds is None:
        return
    columns = list(roles.values)
    bad = (values.kinds == UNREADABLE) & kept[:, None]
    if bad.any() and len(columns) == 1 and roles.sensor and key(roles.header[columns[0]]) in vocabulary.VALUE:
        bad &= ~_leave_out_switches(table, roles, values, sensors, kept)[:, None]
    if bad.any():
        row, place = divmod(int(np.argmax(bad)), len(columns))
        raise unreadable(table, row, columns[place], values.mark)
    for place, column in enumerate(columns if len(values.units) > 1 else ()):
        rows = np.flatnonzero((values.kinds[:, place] > 0) & kept)
        series, firsts = group([sensors[rows]] + ([] if modality is None else [modality[rows]]))
        units = values.kinds[rows, place]
        if (odd := np.flatnonzero(units != units[firsts][series])).size:
            cells = [table.cell(rows[each], column) for each in (odd[0], firsts[series[odd[0]]])]
            cause = f"{quote(cells[0])} is in another unit than {quote(cells[1])} of the same series"
            raise error_at(table.origin, table.lines[rows[odd[0]]], f"{cause}; export the values unformatted")


def _leave_out_switches(table: Table, roles: Roles, values: Values, sensors: Codes, kept: Mask) -> Mask:
    """In a column of states, some sensors have only words, such as on and off. Gives their rows."""
    assert values.kinds is not None
    codes, cells = table.distinct(next(iter(roles.values)))
    is_number = np.array(list(map(is_quantity, cells)))[codes]
    wordy = (np.bincount(sensors, is_number) == 0) & (
        np.bincount(sensors, values.kinds[:, 0] == UNREADABLE) > 0
    )
    if not is_number.any():
        wordy[:] = False
    names = joined_names(table, roles.sensor)[1]
    roles.left_out |= {names[code]: TEXT for code in np.flatnonzero(wordy)}
    kept &= ~wordy[sensors]
    return np.asarray(wordy[sensors])


def _skip_rows_of_nothing(table: Table, roles: Roles, values: Values, part: Part, kept: Mask) -> None:
    """A row with no value may be a logger's event or a gateway's message, and no gap in a series."""
    if not np.isnan(values.numbers.sum()):
        return
    blank = np.isnan(values.numbers).all(axis=1) & kept
    if values.kinds is not None:
        blank &= (values.kinds != NO_READING).all(axis=1)
    if not blank.any() or not (kept & ~blank).any():
        return
    other = _where(part.sensors, part.names, lambda name: not name)
    if part.epochs is not None:
        other |= _where(part.epochs, part.times, is_missing)
        for column, heading in enumerate(roles.header):
            # What fills every row, as a counter does, says nothing of this one.
            if roles.left_out.get(heading, EMPTY) != EMPTY and roles.label is None:
                filled = ~_where(*table.distinct(column), is_missing)
                if not filled.all():
                    other |= filled
    _count(table, _NO_READING, blank & other)
    kept &= ~(blank & other)


def _where(codes: Codes, cells: Sequence[str], test: Callable[[str], bool]) -> Mask:
    return np.array(list(map(test, cells)), bool)[codes]


def _labels(table: Table, column: int, kept: Mask) -> NDArray[np.int8]:
    codes, cells = table.distinct(column)
    labels = np.zeros(len(cells), np.int8)
    for code in np.flatnonzero(np.bincount(codes[kept])):
        try:
            labels[code] = label_of(cells[code])
        except CellError as error:
            raise error_at(table.origin, table.lines[np.argmax((codes == code) & kept)], error) from None
    return labels[codes]


def _melt(table: Table, roles: Roles, part: Part, is_said: Mask | None) -> None:
    """A wide table's rows become one for each sensor."""
    names: dict[str, int] = {}
    modalities: dict[str, int] = {}
    sensor = encode([series.sensor or "" for series in roles.values.values()], names)
    modality = encode(part.modalities, modalities)
    rows, width = len(part.lines), len(names)
    check_size(table.origin, rows * width, rows * width * len(modalities))
    if len(modalities) > 1:
        grid = np.full((rows, width, len(modalities)), np.nan)
        grid[:, sensor, modality] = part.values
        part.values = grid
    part.values = part.values.reshape(-1, len(modalities))
    part.decimals = None if part.decimals is None else part.decimals.reshape(-1, 1)
    part.names, part.modalities = list(names), list(modalities)
    part.sensors = np.tile(np.arange(width, dtype=np.int32), rows)
    part.lines = np.repeat(part.lines, width)
    part.epochs = None if part.epochs is None else np.repeat(part.epochs, width)
    part.labels = None if part.labels is None else np.repeat(part.labels, width)
    if is_said is not None:
        changed = np.zeros((rows, width, len(modalities)), bool)
        changed[:, sensor, modality] = is_said
        part.keep(changed.any(axis=2).ravel())


def _pivot(table: Table, part: Part, modality: Codes) -> None:
    """A tidy table's rows for one sensor and time become one. A variable that comes again starts another."""
    if len(part.modalities) < 2 or not len(modality):
        return
    keys = part.sensors if part.epochs is None else group([part.sensors, part.epochs])[0]
    rows, firsts = group([keys, count_within(group([keys, modality])[0])])
    check_size(table.origin, len(firsts), len(firsts) * len(part.modalities))
    values = np.full((len(firsts), len(part.modalities)), np.nan)
    values[rows, modality] = part.values[:, 0]
    labels = part.labels
    part.keep(firsts)
    part.values = values
    if labels is not None and part.labels is not None:
        np.maximum.at(part.labels, rows, labels)


def _tidy_names(table: Table, part: Part, is_header: bool) -> None:
    if not is_header:
        part.sensors, part.names = _in_use(part.sensors, part.names)
    for code, name in enumerate(part.names):
        try:
            part.names[code] = name_of(name)
        except CellError as error:
            line = table.header_line if is_header else part.lines[np.argmax(part.sensors == code)]
            raise error_at(table.origin, line, error) from None


def _in_use(codes: Codes, cells: list[str]) -> Distinct:
    used = np.bincount(codes, minlength=len(cells)) > 0
    if used.all():
        return codes, list(cells)
    return (np.cumsum(used, dtype=np.int32) - 1)[codes], [cells[code] for code in np.flatnonzero(used)]
