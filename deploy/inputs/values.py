"""From a table's columns of values to numbers."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from deploy.inputs.cells import Declared, doubtful_point, find_mark, quantity_of
from deploy.inputs.diagnostics import CellError, error_at, quote
from deploy.inputs.records import Texts
from deploy.inputs.spec import DataSpec, DecimalMark, Kind
from deploy.inputs.tables import Block, Table, p_values_of
from nodes.errors import InputError
from nodes.scoring.calibration import MAX_MAGNITUDE
from nodes.scoring.scores import Floats

# What a cell is, besides a plain number or a blank, which are 0. Units count up from 1.
NO_READING, UNREADABLE = -1, -2
_MOST_UNITS = 1000


@dataclass(kw_only=True)
class Values:
    """Rows × columns."""

    numbers: Floats
    decimals: Texts | None = None
    # None where every cell is a plain number or a blank.
    kinds: NDArray[np.int16] | None = None
    units: list[str] = field(default_factory=list)
    # How often each word for no reading came.
    words: Counter[str] = field(default_factory=Counter)
    mark: DecimalMark | None = None
    warnings: list[str] = field(default_factory=list)


def parse_values(table: Table, columns: Sequence[int], kind: Kind, spec: DataSpec, switches: bool) -> Values:
    """A p-value that does not parse is refused here. A reading is only marked, as its row may be left out."""
    values = Values(
        numbers=np.empty((len(table), len(columns))), mark="point" if table.typed else spec.decimal
    )
    if kind == "p-values":
        values.decimals = np.empty(values.numbers.shape, np.dtypes.StringDType())
    start = 0
    for block in table.blocks:
        rows, start = slice(start, start + len(block.lines)), start + len(block.lines)
        if was_unknown := values.mark is None:
            cells = [cell for column in columns[:50] for cell in block.head(column)]
            _look_for_mark(values, cells if block is table.blocks[0] else cells[::40])
        if values.decimals is not None:
            _parse_p_values(table, block, columns, spec, values, rows)
            continue
        numbers = block.floats(columns, values.mark)
        if numbers is None or (np.abs(numbers) > MAX_MAGNITUDE).any():
            _parse_cells(block, columns, Declared(spec.missing), switches, values, rows)
        else:
            values.numbers[rows] = numbers.reshape(len(columns), -1).T
        if values.mark == "comma" and was_unknown and rows.start:
            # The rows before had only numbers such as 1.013, which now prove to be thousands.
            return parse_values(table, columns, kind, replace(spec, decimal="comma"), switches)
    return values


def unreadable(table: Table, row: int, column: int, mark: DecimalMark | None) -> InputError:
    """The refusal of a cell that was marked so."""
    cell = table.cell(row, column)
    cause = f"{quote(cell)} is one unit too many"
    try:
        quantity_of(cell, mark)
    except CellError as error:
        cause = str(error)
    if cause.endswith("is not a number"):
        cause += "; if it stands for no reading, name it in --missing"
    return _error(table, int(table.lines[row]), column, cause)


def _error(table: Table, line: int, column: int, cause: object) -> InputError:
    heading = table.header and table.header[column]
    return error_at(table.origin, line, f"in the column {quote(heading)}, {cause}" if heading else cause)


def _look_for_mark(values: Values, cells: list[str]) -> None:
    values.mark = find_mark(cells)
    if values.mark is None and not values.warnings and (cell := doubtful_point(cells)):
        values.warnings.append(
            f"{quote(cell)} was read as a decimal; if it is thousands, say --decimal comma"
        )


def _parse_p_values(
    table: Table, block: Block, columns: Sequence[int], spec: DataSpec, values: Values, rows: slice
) -> None:
    assert values.decimals is not None
    cells = block.texts(columns)
    if values.mark is None:
        values.mark = find_mark(cells)
    if spec.missing or block.floats(columns, values.mark) is None:
        declared = Declared(spec.missing)
        words = {cell for cell in set(cells) if declared.names(cell, values.mark)}
        values.words.update(cell.strip() for cell in cells if cell in words)
        cells = ["" if cell in words else cell for cell in cells]
    try:
        decimals, numbers = p_values_of(cells, values.mark)
    except CellError as error:
        column, row = divmod(error.index, len(block.lines))
        raise _error(table, int(block.lines[row]), columns[column], error) from None
    values.numbers[rows] = numbers.reshape(len(columns), -1).T
    values.decimals[rows] = np.array(decimals, np.dtypes.StringDType()).reshape(len(columns), -1).T


def _parse_cells(
    block: Block, columns: Sequence[int], declared: Declared, switches: bool, values: Values, rows: slice
) -> None:
    """Each distinct cell by itself."""
    codes, cells = block.distinct(columns)
    if values.mark is None:
        values.mark = find_mark(cells)
    counts = np.bincount(codes).tolist()
    numbers, kinds = np.full(len(cells), np.nan), np.zeros(len(cells), np.int16)
    for index, cell in enumerate(cells):
        try:
            read = declared.reading(cell, values.mark, switches)
        except CellError:
            kinds[index] = UNREADABLE
            continue
        if read is None:
            kinds[index] = NO_READING
            values.words[cell.strip()] += counts[index]
            continue
        numbers[index], unit = read
        if unit and unit not in values.units and len(values.units) < _MOST_UNITS:
            values.units.append(unit)
        if unit:
            kinds[index] = values.units.index(unit) + 1 if unit in values.units else UNREADABLE
    values.numbers[rows] = numbers[codes].reshape(len(columns), -1).T
    if kinds.any():
        if values.kinds is None:
            values.kinds = np.zeros(values.numbers.shape, np.int16)
        values.kinds[rows] = kinds[codes].reshape(len(columns), -1).T
