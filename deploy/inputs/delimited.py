"""Text tables: commas, semicolons, tabs, bars or spaces between the cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

from deploy.inputs.numbers import is_number
from deploy.inputs.remarks import count, error_at
from deploy.inputs.tables import SAMPLE_ROWS, Line, Table, extent, filled, find_header
from nodes.errors import InputError

# In order of preference. A comma may be a decimal mark, and a space part of a name.
DELIMITERS = "\t;,| "

_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_COMMA_FRACTION = re.compile(r"\s*(?:[+-]?\d(?:,\d+)?(?:[eE][+-]?\d+)?|NA|NaN)\s*")


@dataclass(frozen=True)
class _Shape:
    delimiter: str
    header: list[str] | None
    # The header's line; or the line before the first row.
    start: int
    width: int
    skipped: int
    merit: tuple[bool, bool, float]


def read_delimited(origin: str, lines: Iterator[str], known: frozenset[str]) -> Table:
    head: list[str] = []
    wanted = SAMPLE_ROWS
    for line in lines:
        head.append(line)
        wanted -= bool(line.strip()) and not line.startswith("#")
        if not wanted:
            break
    declared = _DECLARED.fullmatch(head[0]) if head else None
    if declared:
        head[0] = "\n"
    # NUL never occurs, so it stands for no delimiter: a single column.
    candidates = declared[1] if declared else DELIMITERS + "\0"
    shapes = [shape for delimiter in candidates if (shape := _try(head, delimiter, known))]
    if not shapes:
        raise InputError(f"{origin}: the file has no rows")
    shape = max(shapes, key=lambda shape: shape.merit)
    return Table(
        origin=origin,
        header=shape.header,
        header_line=max(shape.start, 1),
        width=shape.width,
        rows=_rows(origin, chain(head[shape.start :], lines), shape),
        skipped=shape.skipped,
    )


def split_line(line: str, delimiter: str) -> list[str]:
    """One line's cells. Raises csv.Error."""
    return next(csv.reader(_tidy([line], delimiter), delimiter=delimiter, skipinitialspace=True), [])


def _tidy(lines: Iterable[str], delimiter: str) -> Iterable[str]:
    return (line.replace("\t", " ").strip() + "\n" for line in lines) if delimiter == " " else lines


def _try(head: list[str], delimiter: str, known: frozenset[str]) -> _Shape | None:
    """How the first lines look when split at this delimiter."""
    sample: list[Line] = []
    for number, line in enumerate(head, 1):
        try:
            cells = split_line(line, delimiter)
        except csv.Error:
            cells = [line]
        if filled(cells):
            sample.append((number, cells))
    plain = [row for row in sample if not head[row[0] - 1].startswith("#")] or sample
    if not plain:
        return None
    width = Counter(len(cells) for _, cells in reversed(plain)).most_common(1)[0][0]
    candidates = [(number, _as_header(head[number - 1], cells, delimiter, width)) for number, cells in sample]
    found = find_header([cells for _, cells in candidates], known)
    if found is None:
        start, header = plain[0][0] - 1, None
    else:
        start, header = candidates[found]
    body = [row for row in plain if row[0] > start]
    if header is not None:
        if len(header) == width - 1 and _has_row_names(head, body, delimiter):
            header = ["", *header]
        width = len(header)
    elif delimiter == "," and all(_COMMA_FRACTION.fullmatch(head[number - 1]) for number, _ in body):
        return None
    fitting = sum(
        extent(cells) <= width <= len(cells) or len(cells) == extent(header or []) for _, cells in body
    )
    agreement = fitting / len(body) if body else 1.0
    if width == 1 and delimiter != "\0":
        return (
            None
            if any(delimiter not in line for line in head)
            else _Shape(delimiter, header, start, 1, 0, (False, False, 0))
        )
    if width == 1:
        # Any text fits in one column, so only numbers count.
        agreement = sum(is_number(cells[0]) for _, cells in body) / len(body) if body else 0.5
    skipped = sum(number <= start for number, _ in sample) - (header is not None)
    return _Shape(
        delimiter,
        header,
        start,
        width,
        skipped,
        (header is not None and (width > 1 or agreement > 0.5), agreement > 0.5, width > 1),
    )


def _as_header(line: str, cells: list[str], delimiter: str, width: int) -> list[str]:
    """A line as a header: NumPy puts # before one, and some loggers space it out above tabs."""
    if line.startswith("#") and cells[0].strip() != "#" or (line.startswith("#") and len(cells) == width + 1):
        cells = split_line(line.lstrip("# "), delimiter) if len(line) < csv.field_size_limit() else cells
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
    least = extent(header) if header else width
    heading = header[-1] if header else None
    number = start
    try:
        for cells in reader:
            first, number = number + 1, start + reader.line_num
            if (
                len(cells) == width
                and cells[0]
                and cells[0][0] != "#"
                and cells[-1] != heading
                and first == number
            ):
                yield number, cells
                continue
            if first != number and sum(cell.count(shape.delimiter) for cell in cells) >= width - 1:
                raise error_at(
                    origin, first, "a quotation mark is opened and not closed, so it swallows the next rows"
                )
            if not filled(cells) or [cell.strip() for cell in cells] == header:
                continue
            fits = extent(cells) <= width and len(cells) >= least
            if cells[0].startswith("#") and not (
                fits and any(map(is_number, cells)) and cells[0][1:2] != " "
            ):
                if not (fits and width == 1 and cells[0][1:2].isupper()):
                    continue
            if not fits:
                raise error_at(origin, first, misfit(len(cells), width, shape.delimiter))
            yield first, (cells + [""] * width)[:width]
    except csv.Error as error:
        raise error_at(origin, number + 1, f"{error}; is a quotation mark left open?") from None


def misfit(cells: int, width: int, delimiter: str) -> str:
    cause = f"the row has {count(cells, 'cell')}, and the table has {count(width, 'column')}"
    if cells < width:
        return f"{cause}; write NA for a missing value"
    return f"{cause}; put quotes around a cell that holds {'a decimal comma or other comma' if delimiter == ',' else 'the delimiter'}"
