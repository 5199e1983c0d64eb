"""What every format is reduced to: a DataFrame of cells under a header, indexed by line number."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, time, timedelta
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from deploy.inputs.diagnostics import NoRowsError
from deploy.inputs.limits import check_shape
from nodes.inputs.cells import Typed, joined_name
from nodes.inputs.description import DecimalMark, Description

Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
# For each cell its place among the distinct ones, and those in order of first appearance.
Distinct = tuple[Integers, list[str]]
# A row's line number, and its cells by name.
Record = tuple[int, Mapping[str, str]]
# What was done about rows that did not fit, and their lines.
OddRows = dict[str, list[int]]

# So many rows are looked at to find the header, the delimiter and what a column holds.
SAMPLE_ROWS = 200
CUT = "dropped, as it seems to be cut short"


@dataclass
class Table:
    origin: str
    # The columns are numbered. Each holds text, or numbers that their format or pandas has already read.
    frame: pd.DataFrame
    # It is None for bare values.
    header: list[str] | None
    header_line: int = 0
    # The part of its description that it was read by: the format, and where the header and the rows are.
    layout: Description = field(default_factory=Description)
    # The lines above the first row that are no part of the header: a title, comments or units.
    skipped: int = 0
    odd_rows: OddRows = field(default_factory=dict)
    # The decimal mark by which pandas has read any columns.
    mark: DecimalMark | None = None
    _distinct: dict[int, Distinct] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def headings(self) -> list[str]:
        return self.header or [f"column {column + 1}" for column in range(self.frame.shape[1])]

    @property
    def lines(self) -> pd.Index:
        return self.frame.index

    @cached_property
    def _columns(self) -> list[Any]:
        return [c.array if c.dtype == "category" else c.to_numpy() for _, c in self.frame.items()]

    def column(self, column: int) -> Any:
        """An array of numbers or of text, or categories."""
        return self._columns[column]

    def sample(self, column: int) -> list[str]:
        return list(map(text_of, self.column(column)[:SAMPLE_ROWS].tolist()))

    def distinct(self, column: int) -> Distinct:
        if column not in self._distinct:
            self._distinct[column] = distinct(self.column(column))
        return self._distinct[column]

    def groups(self, *columns: int) -> Integers:
        """Numbers the rows by their cells in these columns, in order of first appearance."""
        return group(*(self.distinct(c)[0] for c in columns)) if columns else np.zeros(len(self), np.int64)

    def count(self, *columns: int) -> int:
        """How many different rows these columns have."""
        return len(self.distinct(*columns)[1]) if len(columns) == 1 else int(self.groups(*columns).max()) + 1

    def combined(self, columns: list[int]) -> tuple[Integers, list[list[str]]]:
        """As `distinct`, for the stripped cells of several columns taken together."""
        parts = [self.distinct(column) for column in columns]
        codes = self.groups(*columns)
        rows = zip(*(own[first_rows(codes)].tolist() for own, _ in parts), strict=True)
        return codes, [[cells[at].strip() for (_, cells), at in zip(parts, row, strict=True)] for row in rows]

    def names(self, columns: list[int]) -> Distinct:
        """The cells of several columns as one name, such as `Acurite-Tower/183`."""
        if len(columns) == 1:
            codes, cells = self.distinct(*columns)
            return codes, list(map(str.strip, cells))
        codes, rows = self.combined(columns)
        if len(set(map(joined_name, rows))) == len(set(map(tuple, rows))):
            return codes, list(map(joined_name, rows))
        # Unless its place shows, an id of 1 with no channel is channel 1 with no id.
        return codes, ["/".join(row) if any(row) else "" for row in rows]

    def where(self, column: int, test: Any) -> Mask:
        """Which rows have a cell in this column that passes the test."""
        codes, cells = self.distinct(column)
        return np.array(list(map(test, cells)), bool)[codes]

    def tell(self, fate: str, rows: Mask) -> None:
        if rows.any():
            self.odd_rows[fate] = self.lines[rows].tolist()


def text_of(value: Any) -> str:
    """A cell as a file would hold it. A float is its shortest decimal, in its own precision."""
    if isinstance(value, str):
        return value
    if isinstance(value, float | np.floating):
        return "" if value != value else Typed(str(value).removesuffix(".0"))
    if isinstance(value, dict | list | np.ndarray) and value is not np.ma.masked:
        return json.dumps(value, default=text_of) if isinstance(value, dict) else "(a list)"
    if value is np.ma.masked or pd.isna(value) is True:
        return ""
    if isinstance(value, timedelta | np.timedelta64):
        return text_of(pd.Timedelta(value).total_seconds())
    if isinstance(value, date | time | np.datetime64):
        return str((pd.Timestamp(value) if isinstance(value, np.datetime64) else value).isoformat())
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def unique(numbers: Integers) -> Integers:
    """In order of first appearance. Names and times come in runs or in rounds, and those need no hashing."""
    again = np.flatnonzero(numbers[1 : 2**16] == numbers[:1])
    lag = again[0] + 1 if len(again) else 1
    rest = np.append(numbers[:lag], numbers[lag:][numbers[lag:] != numbers[:-lag]])
    # Hashing is quickest in pieces that fit the processor's cache.
    return np.asarray(
        pd.unique(np.concatenate(list(map(pd.unique, np.array_split(rest, len(rest) // 2**16 + 1)))))
    )


def distinct(cells: Any) -> Distinct:
    if isinstance(cells, pd.Categorical) and cells.codes.min(initial=0) >= 0:
        # pandas has numbered these already, only in another order.
        used, places = unique(cells.codes), np.zeros(len(cells.categories), np.int32)
        places[used] = np.arange(len(used))
        return places.take(cells.codes), cells.categories[used].tolist()
    codes, found = pd.factorize(cells, size_hint=SAMPLE_ROWS)
    texts = list(map(text_of, found.tolist()))
    if (codes < 0).any():
        # pandas sets NaN apart, and here it is one more blank.
        codes, places = pd.factorize(np.where(codes < 0, texts.index("") if "" in texts else -1, codes))
        texts = [texts[place] if place >= 0 else "" for place in places.tolist()]
    return codes, texts


def group(*keys: Integers) -> Integers:
    """Numbers the combinations of these whole numbers from 0, in order of first appearance."""
    codes = keys[0]
    for key in keys[1:]:
        codes = codes * np.int64(key.max(initial=0) + 1)
        codes += key
        if (size := codes.max(initial=0) + 1) > 2 * len(codes):
            codes = pd.factorize(codes)[0]
        else:
            # Where most combinations occur, a table of them all is far quicker than hashing.
            firsts = np.full(size, len(codes), np.int32)
            np.minimum.at(firsts, codes, np.arange(len(codes), dtype=np.int32))
            numbers = np.empty_like(firsts)
            numbers[firsts.argsort(kind="stable")] = np.arange(size, dtype=np.int32)
            codes = numbers.take(codes)
    return codes


def first_rows(codes: Integers) -> Integers:
    """The first row of each of the numbers that `group` or `distinct` gave."""
    most = np.maximum.accumulate(codes)
    return np.flatnonzero(np.append(len(codes) > 0, most[1:] != most[:-1]))


def table_of_records(origin: str, records: Iterable[Record], odd: OddRows) -> Table:
    """From rows that name their own cells, so that any may add a column. Making them may add to `odd`."""
    frames, names = list[pd.DataFrame](), dict[str, None]()
    records = (record for record in records if record[1])
    while batch := list(islice(records, 5000)):
        own = {name: None for _, record in batch for name in record}
        check_shape(origin, 5000 * len(frames) + len(batch), len(names := names | own))
        rows = [[record.get(name, "") for name in own] for _, record in batch]
        # Equal cells share one string, which saves most of the memory.
        codes, cells = pd.factorize(np.array(rows, object).ravel())
        index = [line for line, _ in batch]
        frames.append(pd.DataFrame(cells[codes].reshape(len(rows), -1), index, list(own), dtype=object))
    if not frames:
        raise NoRowsError(f"{origin}: the file has no rows")
    return replace(joined_tables(origin, frames), odd_rows=odd)


def joined_tables(origin: str, frames: list[pd.DataFrame]) -> Table:
    """Frames with named columns, joined by those names."""
    frame = pd.concat(frames).sort_index(kind="stable")
    header = list(frame.columns)
    return Table(origin, frame.set_axis(range(len(header)), axis=1), header, int(frame.index[0]))
