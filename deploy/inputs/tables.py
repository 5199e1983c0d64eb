"""What every format is reduced to: a header, and columns of text with each row's line number."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from deploy.inputs import limits, vocabulary
from deploy.inputs.cells import MISSING, Typed, p_value_of
from deploy.inputs.description import Description
from deploy.inputs.diagnostics import CellError, Line, NoRowsError
from deploy.inputs.spec import DecimalMark
from nodes.errors import InputError
from nodes.scoring.scores import Floats

Codes = NDArray[np.int32]
# For each cell its place among the distinct ones, and those in order of first appearance.
Distinct = tuple[Codes, list[str]]

# How many rows are looked at to find the header, the delimiter and what a column holds.
SAMPLE_ROWS = 200
_BLOCK_CELLS = 2**16


class Block(ABC):
    """Some rows of a table. The cells of several columns come one column after another."""

    @property
    @abstractmethod
    def lines(self) -> Codes: ...

    @abstractmethod
    def texts(self, columns: Sequence[int]) -> list[str]: ...

    def head(self, column: int) -> list[str]:
        return self.texts([column])[:SAMPLE_ROWS]

    def distinct(self, columns: Sequence[int]) -> Distinct:
        seen: dict[str, int] = {}
        return encode(self.texts(columns), seen), list(seen)

    def floats(self, columns: Sequence[int], mark: DecimalMark | None) -> Floats | None:
        """With NaN for a blank. None unless every cell is that or a plain number."""
        found = plain_numbers(self.texts(columns), mark)
        return None if found is None else found[1]


class TextBlock(Block):
    """Keeps each column as one string, which takes a tenth of the memory of a list."""

    def __init__(self, lines: Sequence[int], columns: Mapping[int, Sequence[str]]) -> None:
        self._lines = np.array(lines, np.int32)
        self._joined, self._typed = {}, {}
        for column, cells in columns.items():
            joined = "\0".join(cells)
            if joined.count("\0") >= len(cells):
                joined = "\0".join(cell.replace("\0", "\x01") for cell in cells)
            self._joined[column] = joined
            if Typed in map(type, cells):
                self._typed[column] = bytes(type(cell) is Typed for cell in cells)

    @property
    def lines(self) -> Codes:
        return self._lines

    def texts(self, columns: Sequence[int]) -> list[str]:
        texts: list[str] = []
        for column in columns:
            cells = self._joined[column].split("\0") if column in self._joined else [""] * len(self.lines)
            if typed := self._typed.get(column):
                cells = [Typed(cell) if flag else cell for cell, flag in zip(cells, typed, strict=True)]
            texts += cells
        return texts


@dataclass(kw_only=True)
class Table:
    origin: str
    # None for bare values.
    header: list[str] | None
    header_line: int
    width: int
    # None is empty, and none has a blank row.
    blocks: list[Block]
    # The part of its description that it was read by: the format, and where the header and rows are.
    layout: Description = field(default_factory=Description)
    # The lines above the first row that are no part of the header: a title, comments or units.
    skipped: int = 0
    # What was done about rows that did not fit, and their lines.
    odd_rows: dict[str, list[int]] = field(default_factory=dict)
    # Whether the format stores numbers as such, so that no decimal mark applies.
    typed: bool = False
    _distinct: dict[int, Distinct] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_size(self.origin, len(self), len(self) * self.width // limits.MAX_CELLS_FOR_EACH_VALUE)

    @property
    def headings(self) -> list[str]:
        return self.header or [f"column {column + 1}" for column in range(self.width)]

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def lines(self) -> Codes:
        return np.concatenate([np.empty(0, np.int32), *(block.lines for block in self.blocks)])

    def sample(self, column: int) -> list[str]:
        """The column's first cells."""
        cells: list[str] = []
        for block in self.blocks:
            cells += block.head(column)
            if len(cells) >= SAMPLE_ROWS // 10:
                break
        return cells

    def distinct(self, column: int) -> Distinct:
        if column not in self._distinct:
            seen: dict[str, int] = {}
            every, start = np.empty(len(self), np.int32), 0
            for block in self.blocks:
                codes, cells = block.distinct([column])
                every[start : start + len(codes)] = encode(cells, seen)[codes]
                start += len(codes)
            self._distinct[column] = every, list(seen)
        return self._distinct[column]

    def combined(self, columns: Sequence[int]) -> tuple[Codes, list[tuple[str, ...]]]:
        """As `distinct`, for the cells of several columns taken together."""
        parts = [self.distinct(column) for column in columns]
        codes, firsts = group([own for own, _ in parts])
        cells = ([texts[code] for code in own[firsts].tolist()] for own, texts in parts)
        return codes, list(zip(*cells, strict=True))

    def names(self, columns: Sequence[int]) -> Distinct:
        """The cells of several columns as one name, such as `Acurite-Tower/183`."""
        if len(columns) == 1:
            codes, cells = self.distinct(columns[0])
            return codes, [cell.strip() for cell in cells]
        codes, rows = self.combined(columns)
        names = ["/".join(filter(None, map(str.strip, row))) for row in rows]
        if len(set(names)) < len({tuple(map(str.strip, row)) for row in rows}):
            # Unless its place shows, an id of 1 with no channel is channel 1 with no id.
            names = [
                "/".join(map(str.strip, row)) if name else "" for row, name in zip(rows, names, strict=True)
            ]
        return codes, names

    def count(self, *columns: int) -> int:
        """How many different rows these columns have."""
        if len(columns) < 2:
            return len(self.distinct(columns[0])[1]) if columns else 1
        return count_distinct([self.distinct(column)[0] for column in columns])

    def rows(self) -> Iterator[Line]:
        for block in self.blocks:
            columns = [block.texts([column]) for column in range(self.width)]
            for line, *cells in zip(block.lines.tolist(), *columns, strict=True):
                yield line, cells

    def cell(self, row: int, column: int) -> str:
        codes, cells = self.distinct(column)
        return cells[int(codes[row])]


def encode(cells: Sequence[str], seen: dict[str, int]) -> Codes:
    """Each cell's number in `seen`, which gains those that are new."""
    fresh = [cell for cell in dict.fromkeys(cells) if cell not in seen]
    seen.update(zip(fresh, range(len(seen), len(seen) + len(fresh)), strict=True))
    return np.fromiter(map(seen.__getitem__, cells), np.int32, len(cells))


def group(keys: Sequence[Codes]) -> tuple[Codes, NDArray[np.intp]]:
    """Number the rows' combinations of keys in order of first appearance. Also gives each one's first row."""
    _, firsts, codes = np.unique(_combined(keys), return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return np.argsort(order).astype(np.int32)[codes], firsts[order]


def count_distinct(keys: Sequence[Codes]) -> int:
    """How many combinations of keys the rows have."""
    return int(np.count_nonzero(np.diff(np.sort(_combined(keys))))) + 1


def _combined(keys: Sequence[Codes]) -> NDArray[np.int64]:
    codes = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        if codes.max(initial=0) >= 2**31:
            codes = np.unique(codes, return_inverse=True)[1]
        codes = codes * (int(key.max(initial=0)) + 1) + key
    return codes


def count_within(groups: Codes) -> Codes:
    """0 for each group's first row, 1 for its second, and so on."""
    order = np.argsort(groups, kind="stable")
    sizes = np.bincount(groups)
    counts = np.empty(len(groups), np.int32)
    counts[order] = np.arange(len(groups)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return counts


def blocks_of(rows: Iterable[Line], width: int) -> Iterator[Block]:
    """From rows that each have `width` cells."""
    rows = iter(rows)
    while True:
        # One flat list: a list for each row, kept alive, would keep the garbage collector busy.
        lines: list[int] = []
        cells: list[str] = []
        for line, row in islice(rows, max(_BLOCK_CELLS // width, 64)):
            lines.append(line)
            cells += row
        if not lines:
            return
        yield TextBlock(lines, {column: cells[column::width] for column in range(width)})


def table_of_records(origin: str, records: Iterable[tuple[int, Mapping[str, str]]]) -> Table:
    """From rows that name their own cells, so that any of them may add a column."""
    names: dict[str, int] = {}
    blocks: list[Block] = []
    records = (record for record in records if record[1])
    while batch := list(islice(records, SAMPLE_ROWS * 5)):
        own = list(dict.fromkeys(name for _, record in batch for name in record))
        columns = {
            column: [record.get(name, "") for _, record in batch]
            for column, name in zip(encode(own, names).tolist(), own, strict=True)
        }
        blocks.append(TextBlock([line for line, _ in batch], columns))
    if not names:
        raise NoRowsError(f"{origin}: the file has no rows")
    return Table(origin=origin, header=list(names), header_line=1, width=len(names), blocks=blocks)


def check_size(origin: str, readings: int, values: int) -> None:
    if readings > limits.MAX_ROWS or values > limits.MAX_VALUES:
        raise InputError(
            f"{origin}: the data is over the limit of {limits.MAX_ROWS:,} readings "
            f"or {limits.MAX_VALUES:,} values; split it by time"
        )


_NOT_PLAIN = re.compile(r"[^0-9.eE+\-\n]")
_LONG_EXPONENT = re.compile(r"[eE][+-]?[0-9]{7}")


def p_values_of(cells: Sequence[str], mark: DecimalMark | None) -> tuple[list[str], Floats]:
    """A column of p-values, as exact decimals and as floats."""
    quick = plain_numbers(cells, mark)
    if quick is None:
        texts, doubtful = list(cells), list(range(len(cells)))
    else:
        # A float cannot tell 1 from a hair above it.
        texts = quick[0]
        doubtful = np.flatnonzero(np.signbit(quick[1]) | (quick[1] >= 1)).tolist()
    for index in doubtful:
        try:
            texts[index] = p_value_of(cells[index], mark, cells)
        except CellError as error:
            raise CellError(str(error), index) from None
    return texts, np.array(texts, dtype=float) if quick is None else np.abs(quick[1])


def plain_numbers(cells: Sequence[str], mark: DecimalMark | None) -> tuple[list[str], Floats] | None:
    """The usual column, of plain numbers and gaps, without a Python call for each cell."""
    joined = "\n".join(cells)
    if mark == "comma":
        if "." in joined:
            return None
        joined = joined.replace(",", ".")
    texts = joined.split("\n")
    if len(texts) != len(cells) or max(map(len, texts), default=0) > limits.MAX_NUMBER_CHARACTERS:
        return None
    if "" in texts or _NOT_PLAIN.search(joined):
        texts = [MISSING if text.lower() in vocabulary.BLANKS else text for text in map(str.strip, texts)]
        if _NOT_PLAIN.search("\n".join(text for text in texts if text != MISSING)):
            return None
    if ("e" in joined or "E" in joined) and _LONG_EXPONENT.search(joined):
        return None
    try:
        return texts, np.fromiter(map(float, texts), float, len(texts))
    except ValueError:
        return None
