"""From a table's columns of values to numbers."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from deploy.inputs.spec import DataSpec
from deploy.inputs.table import Table, distinct, text_of
from nodes.errors import OptionError, remark
from nodes.inputs import vocabulary
from nodes.inputs.cells import EITHER_MARK, Numbers, Typed, find_mark, is_quantity, is_switch
from nodes.inputs.description import DecimalMark
from nodes.inputs.wording import CellError, error_at, quote
from nodes.live.reading import MAX_MAGNITUDE
from nodes.scoring.scores import Floats

# A word such as `unavailable` is this number for now, since it ends a hold where a blank does not.
SAID_MISSING = -np.inf
# What a cell is, besides a plain number or no reading, which are 0. Units count up from 1.
BAD_NUMBER, WORD, SWITCH = -1, -2, -3


@dataclass
class Values:
    """Rows × columns. A cell that cannot be read is only marked, as its row may yet be left out."""

    table: Table
    columns: list[int]
    spec: DataSpec
    are_p_values: bool
    numbers: Floats
    # It is None where every cell is a plain number or no reading.
    kinds: NDArray[np.int32] | None = None
    mark: DecimalMark | None = None
    # How often each word for no reading came.
    words: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)

    def refusal(self, row: int, place: int) -> OptionError:
        column, reader = self.columns[place], Numbers(self.spec.missing)
        cell = text_of(self.table.column(column)[row])
        try:
            if self.are_p_values:
                reader.p_value(cell, self.mark, self.table.distinct(column)[1])
            reader.reading(cell, self.mark)
        except CellError as error:
            if str(error).endswith("not a number"):
                error = CellError("{}; if it stands for no reading, name it in {missing}", error)
            heading = self.table.header and self.table.header[column]
            cause = CellError("in the column {}, {}", quote(heading), error) if heading else error
            where = f", column {column + 1}" if not heading and len(self.columns) > 1 else ""
            return error_at(self.table.origin, self.table.lines[row], cause, where)
        raise AssertionError("the cell was marked as unreadable")


def read_values(table: Table, columns: list[int], spec: DataSpec, decimals: list[str] | None) -> Values:
    """Each p-value is added to `decimals`, and its number is its place there."""
    # A wide table is filled, and later read, a column at a time.
    empty = np.zeros((len(table), len(columns)), order="F" if len(columns) > 8 else "C")
    values = Values(table, columns, spec, decimals is not None, empty)
    texts, arrays = [], list(map(table.column, columns))
    for place, array in enumerate(arrays):
        if decimals is None and array.dtype.kind in "if":
            values.numbers[:, place] = array
        else:
            texts.append(place)
    if _is_too_large(values.numbers):
        texts = sorted({*texts, *(place for place, own in enumerate(values.numbers.T) if _is_too_large(own))})
    written = np.array([np.asarray(arrays[place], object) for place in texts], object)
    codes, cells = distinct(written.T.ravel())
    values.mark = spec.decimal or table.mark or find_mark(cells)
    if values.mark is None and (either := _perhaps_thousands(cells)):
        advice = remark("if it is thousands, say {decimal} comma")
        values.warnings.append(f"{quote(either)} was read as a decimal; {advice}")
    numbers, kinds = _read_cells(cells, Numbers(spec.missing), values.mark, decimals)
    values.numbers[:, texts] = numbers[codes].reshape(len(table), -1)
    counts = np.bincount(codes)
    for index in np.flatnonzero(numbers == SAID_MISSING):
        values.words[cells[index].strip()] += int(counts[index])
    if kinds.any():
        values.kinds = np.zeros(values.numbers.shape, np.int32)
        values.kinds[:, texts] = kinds[codes].reshape(len(table), -1)
    return values


def _perhaps_thousands(cells: list[str]) -> str | None:
    """A cell such as 1.234, where others have three whole digits."""
    if not any(len(cell) == 3 and cell.isdigit() for cell in cells):
        return None
    return next((cell for cell in cells if EITHER_MARK.fullmatch(cell) and not isinstance(cell, Typed)), None)


def _is_too_large(numbers: Floats) -> bool:
    return bool(
        np.fmax.reduce(numbers, None) > MAX_MAGNITUDE or np.fmin.reduce(numbers, None) < -MAX_MAGNITUDE
    )


def _read_cells(
    cells: list[str], reader: Numbers, mark: DecimalMark | None, decimals: list[str] | None
) -> tuple[Floats, NDArray[np.int32]]:
    numbers, kinds, units = np.full(len(cells), np.nan), np.zeros(len(cells), np.int32), {"": 0}
    for index, cell in enumerate(cells):
        try:
            if reader.says_no_reading(cell):
                numbers[index] = SAID_MISSING
            elif decimals is None:
                numbers[index], unit = reader.reading(cell, mark)
                kinds[index] = units.setdefault(unit, len(units))
            elif (p := reader.p_value(cell, mark)) is not None:
                numbers[index] = len(decimals)
                decimals.append(p)
        except CellError:
            kinds[index] = BAD_NUMBER if is_quantity(cell) or decimals is not None else WORD
            if decimals is None and is_switch(cell):
                numbers[index], kinds[index] = vocabulary.SWITCHES[cell.strip().lower()], SWITCH
    return numbers, kinds
