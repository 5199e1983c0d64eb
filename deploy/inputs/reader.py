"""Reads the tables of a file or a folder into `Records`, a block of rows at a time."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deploy.inputs import limits
from deploy.inputs.cells import label_of, name_of
from deploy.inputs.columns import Columns, Kind, assign_columns
from deploy.inputs.epochs import Timeline, read_timeline
from deploy.inputs.files import list_files, open_table
from deploy.inputs.headings import fold
from deploy.inputs.numbers import CellError, find_mark, p_values_of, plain, readings_of
from deploy.inputs.records import NO_LABEL, Integers, Records, pack_places, unpack_place
from deploy.inputs.remarks import Remarks, count, error_at, listing, quote
from deploy.inputs.repeats import settle_repeats
from deploy.inputs.spec import DataSpec, DecimalMark
from deploy.inputs.tables import Table
from nodes.errors import InputError

_BLOCK_CELLS = 2**16

# A block's line numbers, and its cells column by column.
_Block = tuple[Integers, list[Sequence[str]]]


def read_records(
    path: Path, kind: Kind, spec: DataSpec, remarks: Remarks, sensor: str | None = None
) -> Records:
    """Sorted by sensor, then epoch, without repeats. `sensor` owns a lone file that names none."""
    files = list_files(path, spec, remarks)
    reader = _Reader(path, kind, spec, remarks, sensor)
    empty = []
    for file, name in files.items():
        with open_table(file, spec, remarks) as table:
            if not reader.add(table, sensor if sensor and not path.is_dir() else name):
                empty.append(file.name)
    if len(empty) == len(files):
        raise InputError(f"{path}: there is a header and no rows")
    if empty:
        remarks.warnings.append(f"{path}: there are no rows in {listing(empty)}")
    return reader.finish()


def blocks_of(table: Table) -> Iterator[_Block]:
    while rows := list(islice(table.rows, max(_BLOCK_CELLS // table.width, 16))):
        lines, cells = zip(*rows, strict=True)
        yield np.array(lines), list(zip(*cells, strict=True))


def _encode(cells: Sequence[str], code_of: Callable[[str], int]) -> NDArray[np.int32]:
    """Call `code_of` once for each distinct cell."""
    codes = {}
    for cell in dict.fromkeys(cells):
        try:
            codes[cell] = code_of(cell)
        except CellError as error:
            raise CellError(str(error), cells.index(cell)) from None
    return np.fromiter(map(codes.__getitem__, cells), np.int32, len(cells))


class _Reader:
    def __init__(self, path: Path, kind: Kind, spec: DataSpec, remarks: Remarks, sensor: str | None) -> None:
        self._path, self._kind, self._spec, self._remarks = path, kind, spec, remarks
        self._owner = sensor
        self._one_sensor = path.is_dir() or sensor is not None
        self._files: list[str] = []
        self._names: dict[str, int] = {}
        self._epochs: dict[str, int] = {}
        self._modalities: dict[str, str] = {}
        self._parts: defaultdict[str, list[NDArray[Any]]] = defaultdict(list)
        # For each part of "values", the modalities that it holds.
        self._part_modalities: list[list[str]] = []
        self._rows = 0
        self._first: Columns | None = None
        self._numbered = False
        self._labelled = False
        self._said: set[str] = set()

    def add(self, table: Table, file_sensor: str) -> bool:
        """Read one table. False if it has no rows."""
        self._files.append(table.origin)
        blocks = blocks_of(table)
        first = next(blocks, None)
        if self._owner in (table.header or []) and not self._path.is_dir():
            # It is one column of a wide table, not the owner of the file.
            self._one_sensor = False
        try:
            sample = first[1] if first else [()] * table.width
            columns = assign_columns(
                table.header, sample, self._kind, self._spec, one_sensor=self._one_sensor
            )
            by_row = self._kind == "p-values" and not (columns.epoch or self._one_sensor)
            if first is None:
                if self._one_sensor and columns.sensor is None:
                    self._sensor(file_sensor)
                return False
            self._admit(table, columns, "the row's number" if by_row else "the file's name")
            owners = [self._sensor(name) for name in columns.values if name is not None]
            if not (owners or by_row) and columns.sensor is None:
                owners = [self._sensor(file_sensor)]
        except CellError as error:
            raise error_at(table.origin, table.header_line, error) from None
        numeric = [column for own in columns.values.values() for column in own]
        mark = table.mark or self._spec.decimal
        for lines, cells in chain([first], blocks):
            mark = mark or find_mark(chain.from_iterable(cells[column] for column in numeric))
            try:
                self._add_block(columns, lines, cells, owners, mark)
            except CellError as error:
                raise error_at(table.origin, lines[error.index], error) from None
            if self._rows > limits.MAX_ROWS or self._rows * len(self._modalities) > limits.MAX_VALUES:
                raise InputError(
                    f"{self._path}: the data is over the limit of {limits.MAX_ROWS:,} readings "
                    f"or {limits.MAX_VALUES:,} values; split it by time"
                )
        return True

    def finish(self) -> Records:
        sensors, places = self._joined("sensors"), self._joined("places")
        if self._epochs:
            codes = self._joined("epochs")
            timeline = self._timeline(codes, places)
            times, stamps = timeline.times[codes], timeline.stamps[codes]
        elif self._spec.epoch_length is not None and self._kind == "p-values":
            raise InputError(
                f"{self._path}: --epoch-length needs a column of times; name it with --epoch-column"
            )
        else:
            times = stamps = _count_within(sensors) if self._numbered else np.ones(len(sensors), np.int64)
        labels = self._joined("labels")
        records = Records(
            path=str(self._path),
            names=list(self._names),
            modalities=list(self._modalities.values()),
            files=self._files,
            epoch_label=timeline.label if self._epochs else int,
            has_epochs=bool(self._epochs),
            sensors=sensors,
            times=times,
            stamps=stamps,
            values=self._values(),
            decimals=self._joined("decimals") if self._kind == "p-values" else None,
            labels=labels if self._labelled else None,
            places=places,
        )
        order = np.lexsort((times, sensors))
        del times, stamps, sensors, places
        records = records.take(order)
        return settle_repeats(records, self._spec, self._remarks)

    def _admit(self, table: Table, columns: Columns, unnamed_sensor: str) -> None:
        first = self._first = self._first or columns
        if bool(columns.epoch) != bool(first.epoch):
            raise CellError("only some of the folder's files have an epoch column")
        self._numbered = (
            self._kind == "readings" or columns.is_wide or (self._one_sensor and columns.sensor is None)
        )
        self._labelled |= columns.label is not None
        description = columns.describe(self._kind, unnamed_sensor)
        if table.skipped:
            description += f"; skipped {count(table.skipped, 'line')} above the table"
        where = table.origin if self._said else self._path
        for remarks, remark in [
            (self._remarks.notes, description),
            *((self._remarks.warnings, d) for d in columns.doubts),
        ]:
            if remark not in self._said:
                self._said.add(remark)
                remarks.append(f"{where}: {remark}")

    def _add_block(
        self,
        columns: Columns,
        lines: Integers,
        cells: list[Sequence[str]],
        owners: list[int],
        mark: DecimalMark | None,
    ) -> None:
        parts, groups = self._parts, len(columns.values)
        if owners:
            parts["sensors"].append(np.tile(np.array(owners, np.int32), len(lines)))
        elif columns.sensor is None:
            numbers = range(self._rows + 1, self._rows + len(lines) + 1)
            parts["sensors"].append(np.array([self._sensor(str(number)) for number in numbers], np.int32))
        else:
            parts["sensors"].append(_encode(cells[columns.sensor], self._sensor))
        if columns.epoch:
            epochs = cells[columns.epoch[0]]
            if len(columns.epoch) > 1:
                epochs = [
                    f"{day.removesuffix('T00:00:00')} {time}"
                    for day, time in zip(epochs, cells[columns.epoch[1]], strict=True)
                ]
            parts["epochs"].append(np.repeat(_encode(epochs, lambda cell: self._epoch(cell, mark)), groups))
        if columns.label is None:
            parts["labels"].append(np.full(len(lines) * groups, NO_LABEL, np.int8))
        else:
            parts["labels"].append(_encode(cells[columns.label], label_of).astype(np.int8))
        parts["places"].append(np.repeat(pack_places(len(self._files) - 1, lines), groups))
        self._add_values(columns, cells, mark)
        self._rows += len(lines) * groups

    def _add_values(self, columns: Columns, cells: list[Sequence[str]], mark: DecimalMark | None) -> None:
        numeric = [column for own in columns.values.values() for column in own]
        flat = list(chain.from_iterable(zip(*(cells[column] for column in numeric), strict=True)))
        try:
            if self._kind == "p-values":
                decimals, values = p_values_of(flat, mark)
                self._parts["decimals"].append(np.array(decimals, np.dtypes.StringDType()))
            else:
                values = readings_of(flat, mark)
        except CellError as error:
            row, column = divmod(error.index, len(numeric))
            heading = columns.header[numeric[column]]
            raise CellError(
                f"in the column {quote(heading)}, {error}" if heading else str(error), row
            ) from None
        modalities = ["p"] if self._kind == "p-values" else columns.modalities
        self._parts["values"].append(values.reshape(-1, len(modalities)))
        self._part_modalities.append([fold(name) for name in modalities])
        for name in modalities:
            self._modalities.setdefault(fold(name), name)

    def _sensor(self, cell: str) -> int:
        known = self._names.get(cell)
        return self._names.setdefault(name_of(cell), len(self._names)) if known is None else known

    def _epoch(self, cell: str, mark: DecimalMark | None) -> int:
        if not cell.isdigit():
            cell = plain(cell, mark) or plain(cell, find_mark([cell])) or " ".join(cell.split())
        return self._epochs.setdefault(cell, len(self._epochs))

    def _timeline(self, codes: NDArray[np.int32], places: Integers) -> Timeline:
        try:
            timeline = read_timeline(list(self._epochs), self._spec)
        except CellError as error:
            raise error_at(
                *unpack_place(self._files, places[np.argmax(codes == error.index)]), error
            ) from None
        if timeline.note:
            self._remarks.notes.append(f"{self._path}: {timeline.note}")
        return timeline

    def _joined(self, name: str) -> NDArray[Any]:
        return np.concatenate(self._parts.pop(name))

    def _values(self) -> NDArray[np.float64]:
        """Files may order their modalities differently, or lack some."""
        order = list(self._modalities)
        values = np.full((self._rows, len(order)), np.nan)
        start = 0
        for part, modalities in zip(self._parts.pop("values"), self._part_modalities, strict=True):
            values[start : start + len(part), [order.index(name) for name in modalities]] = part
            start += len(part)
        return values


def _count_within(sensors: NDArray[np.int32]) -> Integers:
    """1 for each sensor's first row, 2 for its second, and so on."""
    order = np.argsort(sensors, kind="stable")
    counts = np.empty(len(sensors), np.int64)
    counts[order] = np.arange(len(sensors)) - sensors[order].searchsorted(sensors[order]) + 1
    return counts
