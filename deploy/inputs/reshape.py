"""From long, wide or tidy tables to `Records`, with one row for each sensor and time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deploy.inputs import vocabulary
from deploy.inputs.cells import NO_LABEL, is_missing, is_quantity, label_of, name_of
from deploy.inputs.description import EMPTY, TEXT, UNDESCRIBED, Description, Roles, Source
from deploy.inputs.diagnostics import CellError, Diagnostics, error_at, listing, quote
from deploy.inputs.epochs import Timeline, read_timeline
from deploy.inputs.headings import fold, key
from deploy.inputs.records import Integers, Mask, Records, Texts, pack_places, unpack_place
from deploy.inputs.spec import DataSpec, DecimalMark
from deploy.inputs.tables import Codes, Distinct, Table, check_size, count_within, encode, group
from deploy.inputs.timestamps import OFFSET, is_time_of_day, joined_times, zoned
from deploy.inputs.values import NO_READING, UNREADABLE, Values, unreadable
from nodes.scoring.scores import Floats

_SUMMARY = "skipped, as it sums up the others"
_NO_READING = "skipped, as it holds no reading"
_FOOT_ROWS = 12


@dataclass(kw_only=True)
class Part:
    """One table's readings. The arrays have an entry for each, and codes are places in the lists."""

    names: list[str]
    sensors: Codes = field(default_factory=lambda: np.empty(0, np.int32))
    modalities: list[str] = field(default_factory=list)
    values: Floats = field(default_factory=lambda: np.empty((0, 0)))
    decimals: Texts | None = None
    times: list[str] = field(default_factory=list)
    epochs: Codes | None = None
    labels: NDArray[np.int8] | None = None
    lines: Codes = field(default_factory=lambda: np.empty(0, np.int32))

    def keep(self, rows: Mask | NDArray[np.intp]) -> None:
        for name in ("sensors", "values", "decimals", "epochs", "labels", "lines"):
            if (array := getattr(self, name)) is not None:
                setattr(self, name, array[rows])


def reshape(
    table: Table,
    roles: Roles,
    values: Values,
    source: Source,
    zone: str | None,
    *,
    holds: bool,
    first_row: int,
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
        lines=table.lines,
    )
    if roles.clock:
        part.epochs, part.times = _times(table, roles, source.day, zone)
    if roles.sensor:
        part.sensors, part.names = table.names(roles.sensor)
    elif roles.is_list:
        part.sensors = np.arange(len(table), dtype=np.int32)
        part.names = list(map(str, range(first_row, first_row + len(table))))
    else:
        part.names = [source.sensor]
    kept = ~_summaries(table, part)
    modality = _spread_variable(table, roles, values, part, kept) if roles.variable else None
    _check_cells(table, roles, values, part.sensors, modality, kept)
    _skip_rows_of_nothing(table, roles, values, part, kept)
    values.warnings += _changes_of_unit(table, roles, part.sensors, modality, kept)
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


def _times(table: Table, roles: Roles, day: str | None, zone: str | None) -> Distinct:
    if list(roles.clock) == ["whole"]:
        codes, cells = table.distinct(roles.clock["whole"])
    else:
        codes, rows = table.combined(list(roles.clock.values()))
        cells = joined_times(list(roles.clock), rows)
    if day and is_time_of_day(cells[0]):
        cells = [f"{day} {cell}" if cell.strip() else cell for cell in cells]
    return codes, [zoned(cell, zone) for cell in cells] if zone and OFFSET.fullmatch(zone) else cells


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
    codes, variables = table.names(roles.variable)
    _leave_out_words(table, roles, values, codes, variables)
    nameless = _where(codes, variables, lambda name: not name) & ~np.isnan(values.numbers[:, 0]) & kept
    if nameless.any():
        row = np.argmax(nameless)
        raise error_at(
            table.origin,
            table.lines[row],
            f"the row has a value, and nothing under {listing(roles.shown(roles.variable))}",
        )
    series = [roles.series.get(name) for name in variables]
    roles.left_out = {
        name: UNDESCRIBED for name in variables if name and name not in roles.series
    } | roles.left_out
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


def _leave_out_words(table: Table, roles: Roles, values: Values, codes: Codes, variables: list[str]) -> None:
    """Some of a tidy table's variables have only words, such as on and off."""
    has_number = np.bincount(codes, ~np.isnan(values.numbers[:, 0]), len(variables)) > 0
    if values.kinds is not None and has_number.any():
        rows = np.flatnonzero((values.kinds[:, 0] == UNREADABLE) & ~has_number[codes])
        for code, first in zip(*np.unique(codes[rows], return_index=True), strict=True):
            cell = table.cell(rows[first], next(iter(roles.values)))
            if variables[code] in roles.series and not is_quantity(cell):
                del roles.series[variables[code]]
                roles.left_out[variables[code]] = TEXT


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
        if change := _first_change(values.kinds[:, place], rows, sensors, modality):
            new, old = (quote(table.cell(row, column)) for row in change)
            cause = f"{new} is in another unit than {old} of the same series; export the values unformatted"
            raise error_at(table.origin, table.lines[change[0]], cause)


def _changes_of_unit(
    table: Table, roles: Roles, sensors: Codes, modality: Codes | None, kept: Mask
) -> Iterator[str]:
    for column, heading in enumerate(roles.header):
        if key(heading.rpartition(".")[2]) in vocabulary.UNIT_NAMES:
            codes, cells = table.distinct(column)
            rows = np.flatnonzero(kept & ~_where(codes, cells, is_missing))
            if change := _first_change(codes, rows, sensors, modality):
                new, old = (quote(table.cell(row, column)) for row in change)
                yield (
                    f"a series' unit changes from {old} to {new} on line {table.lines[change[0]]}, "
                    "which will be detected as an event; convert the values first"
                )


def _first_change(
    units: NDArray[Any], rows: NDArray[np.intp], sensors: Codes, modality: Codes | None
) -> tuple[int, int] | None:
    """The first of the rows whose unit is not that of its series' first, and that first."""
    series, firsts = group([sensors[rows]] + ([] if modality is None else [modality[rows]]))
    odd = np.flatnonzero(units[rows] != units[rows[firsts]][series])
    return (rows[odd[0]], rows[firsts[series[odd[0]]]]) if odd.size else None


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
    names = table.names(roles.sensor)[1]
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


def join_parts(
    path: str,
    parts: list[Part],
    files: list[str],
    spec: DataSpec,
    description: Description,
    diagnostics: Diagnostics,
    mark: DecimalMark | None,
) -> Records:
    """Sorted by sensor, then time, then place. The parts are used up."""
    sensors, names = _recoded([(part.sensors, part.names) for part in parts])
    places = _joined([pack_places(file, part.lines.astype(np.int64)) for file, part in enumerate(parts)])
    values, modalities = _values(path, parts)
    decimals = [part.decimals[:, 0] for part in parts if part.decimals is not None]
    labels = _joined_labels(parts)
    epochs = [(part.epochs, part.times) for part in parts if part.epochs is not None and len(part.epochs)]
    parts.clear()
    if has_epochs := bool(epochs):
        codes, cells = _recoded(epochs)
        epochs.clear()
        try:
            timeline = read_timeline(cells, codes, sensors, values, mark, spec, description)
        except CellError as error:
            raise error_at(*unpack_place(files, places[np.argmax(codes == error.index)]), error) from None
        del codes, cells
    else:
        counts = np.zeros(len(sensors)) if description.rows == "sensors" else count_within(sensors)
        timeline = Timeline(times=counts.astype(np.int64) + 1, label=int, tick_s=None)
    diagnostics.notes += [f"{path}: {note}" for note in timeline.notes]
    diagnostics.warnings += [f"{path}: {warning}" for warning in timeline.warnings]
    # One array at a time, so that no more than one is held twice.
    order = _order(sensors, timeline.times, len(names))
    sensors = sensors[order]
    times = timeline.times = timeline.times[order]
    places = places[order]
    values = values.take(order, axis=0)
    length = has_epochs and spec.epoch_microseconds()
    return Records(
        path=path,
        names=names,
        modalities=modalities,
        files=files,
        description=description.filled_from(Description(repeated_hours=timeline.repeated_hours or None)),
        epoch_label=timeline.label,
        has_epochs=has_epochs,
        tick_s=timeline.tick_s,
        sensors=sensors,
        times=times,
        stamps=times - times % length if length else times,
        values=values,
        decimals=_joined(decimals)[order] if decimals else None,
        labels=None if labels is None else labels[order],
        places=places,
    )


def _joined_labels(parts: list[Part]) -> NDArray[np.int8] | None:
    if all(part.labels is None for part in parts):
        return None
    return _joined(
        [np.full(len(p.lines), NO_LABEL, np.int8) if p.labels is None else p.labels for p in parts]
    )


def _joined(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _recoded(parts: Sequence[tuple[Codes, list[str]]]) -> tuple[Codes, list[str]]:
    if len(parts) == 1 and len(set(parts[0][1])) == len(parts[0][1]):
        return parts[0]
    seen: dict[str, int] = {}
    return _joined([encode(cells, seen)[codes] for codes, cells in parts]), list(seen)


def _values(path: str, parts: list[Part]) -> tuple[Floats, list[str]]:
    """Files may order their modalities differently, or lack some."""
    if len(parts) == 1:
        return parts[0].values, parts[0].modalities
    spelling: dict[str, str] = {}
    for name in (name for part in parts for name in part.modalities):
        spelling.setdefault(fold(name), name)
    order, rows = list(spelling), sum(len(part.lines) for part in parts)
    check_size(path, rows, rows * len(order))
    values, start = np.full((rows, len(order)), np.nan), 0
    for part in parts:
        values[start : start + len(part.lines), [order.index(fold(name)) for name in part.modalities]] = (
            part.values
        )
        start += len(part.lines)
    return values, list(spelling.values())


def _order(sensors: Codes, times: Integers, count: int) -> NDArray[np.intp]:
    # NumPy sorts 16-bit keys by radix, in linear time.
    keys = sensors.astype(np.uint16) if count <= 2**16 else sensors
    if (times[1:] >= times[:-1]).all():
        return np.argsort(keys, kind="stable")
    order = np.argsort(times, kind="stable")
    return order[np.argsort(keys[order], kind="stable")]
