"""Text tables: commas, semicolons, tabs, bars or spaces between the cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

from deploy.inputs.diagnostics import error_at
from deploy.inputs.numbers import CellError, is_missing, is_number
from deploy.inputs.tables import SAMPLE_ROWS, Line, Table, extent, filled, find_header
from nodes.errors import InputError
from nodes.text import counted

# In order of preference. A comma may be a decimal mark, and a space part of a name.
DELIMITERS = "\t;,| "
# NUL never occurs in text, so splitting at it gives a single column.
_NO_DELIMITER = "\0"

_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_COMMA_FRACTION = re.compile(r"\s*(?:[+-]?\d(?:,\d+)?(?:[eE][+-]?\d+)?|NA|NaN)\s*")


@dataclass(frozen=True, kw_only=True)
class _Shape:
    """How a file's first lines look when they are split at one delimiter."""

    delimiter: str
    header: list[str] | None
    # The header's line, or without one the line before the first row.
    start: int
    width: int
    skipped: int
    # Whether most rows have that width.
    regular: bool

    def merit(self) -> tuple[bool, bool, bool]:
        return self.header is not None and (self.width > 1 or self.regular), self.regular, self.width > 1


def read_delimited(origin: str, lines: Iterator[str], known: frozenset[str]) -> Table:
    head: list[str] = []
    wanted = SAMPLE_ROWS
    for line in lines:
        head.append(line)
        # Long lines count for more, so that a very wide table is judged on fewer.
        if line.strip() and not line.startswith("#"):
            wanted -= min(1 + len(line) // 1000, 20)
        if wanted <= 0:
            break
    candidates = [delimiter for delimiter in DELIMITERS if any(delimiter in line for line in head)]
    candidates.append(_NO_DELIMITER)
    if head and (declared := _DECLARED.fullmatch(head[0])):
        head[0], candidates = "\n", [declared[1], _NO_DELIMITER]
    if not any(line.strip(DELIMITERS + '"\n') for line in head):
        raise InputError(f"{origin}: the file has no rows")
    shapes = [shape for delimiter in candidates if (shape := _shape(head, delimiter, known))]
    if not shapes:
        raise InputError(f"{origin}: the file has no rows")
    shape = max(shapes, key=_Shape.merit)
    return Table(
        origin=origin,
        header=shape.header,
        header_line=shape.start + (shape.header is None),
        width=shape.width,
        rows=_rows(origin, chain(head[shape.start :], lines), shape),
        skipped=shape.skipped,
    )


def split_line(line: str, delimiter: str) -> list[str]:
    """One line's cells. Raises csv.Error."""
    return next(csv.reader(_tidy([line], delimiter), delimiter=delimiter, skipinitialspace=True), [])


def fit_row(cells: list[str], width: int, header: list[str] | None, delimiter: str) -> list[str]:
    """Exactly `width` cells. Only empty ones, beyond the last heading, may be added or dropped."""
    if _fits(cells, width, header):
        return (cells + [""] * width)[:width]
    advice = "write NA for a missing value"
    if len(cells) > width:
        advice = (
            f"put quotes around a cell that has {'a comma' if delimiter == ',' else 'the delimiter'} in it"
        )
    raise CellError(
        f"the row has {counted(len(cells), 'cell')}, and the table {counted(width, 'column')}; {advice}"
    )


def _fits(cells: list[str], width: int, header: list[str] | None) -> bool:
    return extent(cells) <= width and len(cells) >= (extent(header) if header else width)


def _tidy(lines: Iterable[str], delimiter: str) -> Iterable[str]:
    return (line.replace("\t", " ").strip() + "\n" for line in lines) if delimiter == " " else lines


def _cells_or_line(line: str, delimiter: str) -> list[str]:
    try:
        return split_line(line, delimiter)
    except csv.Error:
        return [line]


def _shape(head: list[str], delimiter: str, known: frozenset[str]) -> _Shape | None:
    split = ((number, _cells_or_line(line, delimiter)) for number, line in enumerate(head, 1))
    sample = [(number, cells) for number, cells in split if filled(cells)]
    uncommented = [row for row in sample if not _is_comment(row[1])]
    if not uncommented:
        return None
    width = Counter(len(cells) for _, cells in reversed(uncommented)).most_common(1)[0][0]
    candidates = [_as_header(head[number - 1], cells, delimiter, width) for number, cells in sample]
    found = find_header(candidates, known)
    header = None if found is None else candidates[found]
    start = uncommented[0][0] - 1 if found is None else sample[found][0]
    body = [row for row in uncommented if row[0] > start]
    if header is not None:
        if len(header) == width - 1 and _has_row_names(head, body, delimiter):
            header = ["", *header]
        width = len(header)
    elif delimiter == "," and all(_COMMA_FRACTION.fullmatch(head[number - 1]) for number, _ in body):
        return None
    if delimiter == _NO_DELIMITER:
        # Any text fits in one column, so only numbers count.
        fitting = sum(is_number(cells[0]) or is_missing(cells[0]) for _, cells in body)
    elif width > 1:
        fitting = sum(_fits(cells, width, header) for _, cells in body)
    else:
        return None
    return _Shape(
        delimiter=delimiter,
        header=header,
        start=start,
        width=width,
        skipped=sum(number <= start for number, _ in sample) - (header is not None),
        regular=fitting * 2 >= len(body) > 0,
    )


def _is_comment(cells: list[str]) -> bool:
    """`#3` may be a sensor and `#N/A` a value, where the row goes on with numbers."""
    if not cells[0].startswith("#") or re.fullmatch(r"#[A-Z/0]+[!?]?", cells[0].strip()):
        return False
    return cells[0][1:2] in ("", " ", "#") or not any(map(is_number, cells))


def _as_header(line: str, cells: list[str], delimiter: str, width: int) -> list[str]:
    """A line as a header: NumPy puts # before one, and some loggers space it out above tabs."""
    numbers_rows = cells[0].strip() == "#" and len(cells) == width
    if _is_comment(cells) and not numbers_rows:
        cells = _cells_or_line(line.lstrip("# "), delimiter)
        if len(cells) != width:
            return []
    if delimiter == "\t" and len(cells) == 1 and len(line.split()) == width:
        return line.split()
    return [cell.strip() for cell in cells]


def _has_row_names(head: list[str], body: list[Line], delimiter: str) -> bool:
    """R's write.table gives the row names no heading. An unquoted decimal comma looks much the same."""
    names = [cells[0] for _, cells in body]
    quoted = all(head[number - 1].startswith('"') for number, _ in body)
    if delimiter == ",":
        return quoted and any("." in cell for _, cells in body for cell in cells[1:])
    return len(set(names)) == len(names) and (quoted or names == [str(n + 1) for n in range(len(names))])


def _rows(origin: str, lines: Iterator[str], shape: _Shape) -> Iterator[Line]:
    reader = csv.reader(_tidy(lines, shape.delimiter), delimiter=shape.delimiter, skipinitialspace=True)
    width, start, header = shape.width, shape.start, shape.header
    last_heading = header[-1] if header else None
    first = last = start
    try:
        for cells in reader:
            first, last = last + 1, start + reader.line_num
            # Nearly every row passes this, and needs none of the slower checks below.
            if len(cells) == width and first == last and cells[0][:1] > "#" and cells[-1] != last_heading:
                yield first, cells
            elif first != last and sum(cell.count(shape.delimiter) for cell in cells) >= width - 1:
                raise CellError("a quotation mark is opened and not closed, so it swallows the next rows")
            elif filled(cells) and not _is_comment(cells) and [cell.strip() for cell in cells] != header:
                yield first, fit_row(cells, width, header, shape.delimiter)
    except CellError as error:
        raise error_at(origin, first, error) from None
    except csv.Error as error:
        raise error_at(origin, last + 1, f"{error}; is a quotation mark left open?") from None
