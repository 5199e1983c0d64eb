"""Reads the tables of a file or a folder into `Records`, a block of rows at a time."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from deploy.inputs import limits
from deploy.inputs.cells import label_of, name_of
from deploy.inputs.columns import Chooser, Columns, assign_columns
from deploy.inputs.diagnostics import Diagnostics, error_at, listing, quote
from deploy.inputs.epochs import Timeline, read_timeline
from deploy.inputs.files import list_files, open_table
from deploy.inputs.headings import fold, key
from deploy.inputs.memory import array_records, frame_table, has_columns
from deploy.inputs.numbers import CellError, doubtful_point, find_mark, p_values_of, plain, readings_of
from deploy.inputs.records import NO_LABEL, Integers, Records, pack_places, unpack_place
from deploy.inputs.repeats import settle_repeats
from deploy.inputs.spec import DataSpec, DecimalMark, Kind
from deploy.inputs.tables import Table
from deploy.inputs.vocabulary import P_VALUE, SENSOR
from nodes.errors import InputError
from nodes.text import counted

_BLOCK_CELLS = 2**15

# A block's line numbers, and its cells column by column.
_Block = tuple[Integers, list[Sequence[str]]]


def read_records(
    path: Path,
    kind: Kind,
    spec: DataSpec,
    diagnostics: Diagnostics,
    *,
    training: bool = False,
    owner: str | None = None,
    data: object = None,
) -> Records:
    """Sorted by sensor, then epoch, without repeats.

    A `training` file need not have the columns that the flags name. `owner` is the sensor of a lone
    file that names none.
    """
    if data is not None:
        if not has_columns(data):
            return array_records(data, str(path), kind, spec.modalities)
        table, reader = frame_table(data, str(path), kind), _Reader(path, kind, spec, diagnostics)
        flags = _flags_that_apply(spec, table.header or []) if training else spec
        named = {key(name) for name in table.header or []} & set().union(*SENSOR, *P_VALUE)
        if not (named or flags.given("layout", "sensor_column", "p_column")) and kind == "p-values":
            flags = msgspec.structs.replace(flags, layout="wide")
        reader.add(table, flags, owner or "1", False)
        return settle_repeats(reader.finish(), spec, diagnostics)
    files = list_files(path, spec, diagnostics)
    reader = _Reader(path, kind, spec, diagnostics)
    in_folder = path.is_dir()
    empty = []
    for file, name in files.items():
        with open_table(file, spec, diagnostics) as table:
            header = table.header or []
            # The owner may instead be one column of a wide table.
            owned = not in_folder and owner is not None and owner not in header
            flags = _flags_that_apply(spec, header) if training else spec
            if not reader.add(table, flags, owner if owner and owned else name, in_folder or owned):
                empty.append(file.name)
    if len(empty) == len(files):
        raise InputError(f"{path}: there is a header and no rows")
    if empty:
        diagnostics.warnings.append(f"{path}: there are no rows in {listing(empty)}")
    return settle_repeats(reader.finish(), spec, diagnostics)


def _flags_that_apply(spec: DataSpec, header: list[str]) -> DataSpec:
    named = {field: getattr(spec, field) for field in ("sensor_column", "epoch_column", "label_column")}
    absent = [
        field
        for field, name in named.items()
        if name not in (None, "none") and not Chooser(header).matches(name)
    ]
    return msgspec.structs.replace(spec, **dict.fromkeys(absent))


def _blocks(table: Table) -> Iterator[_Block]:
    while True:
        # One flat list: a list for each row, kept alive, would keep the garbage collector busy.
        lines: list[int] = []
        cells: list[str] = []
        for line, row in islice(table.rows, max(_BLOCK_CELLS // table.width, 16)):
            lines.append(line)
            cells += row
        if not lines:
            return
        yield np.array(lines), [cells[column :: table.width] for column in range(table.width)]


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
    def __init__(self, path: Path, kind: Kind, spec: DataSpec, diagnostics: Diagnostics) -> None:
        self._path, self._kind, self._spec, self._diagnostics = path, kind, spec, diagnostics
        self._files: list[str] = []
        self._names: dict[str, int] = {}
        self._epochs: dict[str, int] = {}
        self._modalities: dict[str, str] = {}
        self._parts: defaultdict[str, list[NDArray[Any]]] = defaultdict(list)
        # For each part of "values", the modalities that it holds.
        self._part_modalities: list[list[str]] = []
        self._rows = 0
        self._first: Columns | None = None
        self._is_list = False
        self._labelled = False
        self._said: set[str] = set()

    def add(self, table: Table, flags: DataSpec, file_sensor: str, one_sensor: bool) -> bool:
        """Read one table. False if it has no rows."""
        self._files.append(table.origin)
        blocks = _blocks(table)
        first = next(blocks, None)
        try:
            sample = first[1] if first else [()] * table.width
            columns = assign_columns(table.header, sample, self._kind, flags, one_sensor=one_sensor)
            # In a plain list of p-values each row is a sensor; elsewhere rows follow each other in time.
            is_list = self._kind == "p-values" and not (
                columns.epoch or columns.is_wide or (one_sensor and columns.sensor is None)
            )
            owners = [self._sensor(name) for name in columns.values if name is not None]
            if not (owners or is_list) and columns.sensor is None:
                owners = [self._sensor(file_sensor)]
            if first is None:
                return False
            self._admit(table, columns, is_list)
        except CellError as error:
            raise error_at(table.origin, table.header_line, error) from None
        mark = flags.decimal
        for lines, cells in chain([first], blocks):
            numbers = list(
                chain.from_iterable(zip(*(cells[column] for column in columns.numeric), strict=True))
            )
            mark = mark or self._find_mark(numbers)
            try:
                self._add_keys(columns, lines, cells, owners, mark)
                self._add_values(columns, numbers, mark)
            except CellError as error:
                raise error_at(table.origin, lines[error.index], error) from None
            if not columns.epoch and (columns.sensor is None) and len(set(np.diff(lines).tolist())) > 1:
                self._say(
                    self._diagnostics.warnings,
                    "blank lines were skipped in numbering the rows; write NA for a gap",
                )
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
            times = timeline.times[codes]
            stamps = times if timeline.stamps is timeline.times else timeline.stamps[codes]
        else:
            times = stamps = np.ones(len(sensors), np.int64) if self._is_list else _count_within(sensors)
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
        return records.take(np.lexsort((times, sensors)))

    def _admit(self, table: Table, columns: Columns, is_list: bool) -> None:
        self._first = self._first or columns
        if bool(columns.epoch) != bool(self._first.epoch):
            raise CellError("only some of the folder's files have an epoch column")
        self._is_list = is_list
        self._labelled |= columns.label is not None
        description = columns.describe(self._kind, "the row's number" if is_list else "the file's name")
        if table.skipped:
            description += f"; skipped {counted(table.skipped, 'line')} above the table"
        self._say(self._diagnostics.notes, description)
        for doubt in columns.warnings:
            self._say(self._diagnostics.warnings, doubt)

    def _say(self, diagnostics: list[str], remark: str) -> None:
        """Once, however many of a folder's files give cause."""
        if remark not in self._said:
            self._said.add(remark)
            in_first_of_folder = len(self._files) == 1 and self._path.is_dir()
            diagnostics.append(f"{self._path if in_first_of_folder else self._files[-1]}: {remark}")

    def _find_mark(self, numbers: list[str]) -> DecimalMark | None:
        mark = find_mark(numbers)
        if mark is None and (cell := doubtful_point(numbers)):
            self._say(
                self._diagnostics.warnings,
                f"{quote(cell)} was read as a decimal; if it is thousands, say --decimal comma",
            )
        return mark

    def _add_keys(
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
        self._rows += len(lines) * groups

    def _add_values(self, columns: Columns, numbers: list[str], mark: DecimalMark | None) -> None:
        try:
            if self._kind == "p-values":
                decimals, values = p_values_of(numbers, mark)
                self._parts["decimals"].append(np.array(decimals, np.dtypes.StringDType()))
            else:
                values = readings_of(numbers, mark)
        except CellError as error:
            row, column = divmod(error.index, len(columns.numeric))
            heading = columns.header[columns.numeric[column]]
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
        self._diagnostics.notes += [f"{self._path}: {note}" for note in timeline.diagnostics.notes]
        self._diagnostics.warnings += [
            f"{self._path}: {warning}" for warning in timeline.diagnostics.warnings
        ]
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
