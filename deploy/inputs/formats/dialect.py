"""How a text table is written: its delimiter, and where its header and its rows are."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from deploy.inputs.diagnostics import Line, NoRowsError
from deploy.inputs.formats.preamble import count_unit_rows, extent, filled, find_header, is_value
from deploy.inputs.headings import key
from deploy.inputs.numbers import CellError, is_missing, is_number
from nodes.text import counted

if TYPE_CHECKING:
    from _csv import Reader

# In order of preference. A comma may be a decimal mark, and a space part of a name.
DELIMITERS = "\t;,| "
# NUL never occurs in text, so splitting at it gives a single column.
NO_DELIMITER = "\0"

_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_COMMA_FRACTION = re.compile(r"\s*(?:[+-]?\d(?:,\d+)?(?:[eE][+-]?\d+)?|NA|NaN)\s*")
_DATE_AND_TIME = re.compile(r"(?<!\S)(\d+[-/.]\d+[-/.]\d+) +(\d\d?:[\d:.,]+(?: [AP]M| UTC)?)(?!\S)")


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """How a file's first lines look when they are split at one delimiter."""

    delimiter: str
    header: list[str] | None
    header_line: int
    # The number of lines before the first row.
    start: int
    width: int
    skipped: int
    unit_rows: int
    # Whether most rows have that width, and most cells are one value or one name.
    regular: bool
    clean: bool
    # Whether the header has a usual name in it.
    usual: bool
    # Whether a timestamp is one cell, though spaces part both the cells and its date from its time.
    whole_times: bool = False

    def merit(self) -> tuple[bool, bool, bool, bool]:
        has_header = self.header is not None and (self.width > 1 or self.regular)
        return (
            has_header and (self.regular or (self.clean and self.usual)),
            self.regular,
            self.clean,
            self.width > 1,
        )


def find_dialect(origin: str, head: list[str], known: frozenset[str]) -> Dialect:
    """From a file's first lines. `known` holds the headings by which a header is recognised."""
    candidates = [delimiter for delimiter in DELIMITERS if any(delimiter in line for line in head)]
    if head and (declared := _DECLARED.fullmatch(head[0])) and declared[1] != '"':
        head, candidates = ["\n", *head[1:]], [declared[1]]
    found = [each for delimiter in (*candidates, NO_DELIMITER) if (each := _dialect(head, delimiter, known))]
    if " " in candidates and (spaced := _dialect(head, " ", known, whole_times=True)):
        found.append(spaced)
    if not found or not any(line.strip(DELIMITERS + '"\n') for line in head):
        raise NoRowsError(f"{origin}: the file has no rows")
    return max(found, key=Dialect.merit)


def split_lines(lines: Iterable[str], delimiter: str, whole_times: bool = False) -> "Reader":
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    if whole_times:
        lines = (_DATE_AND_TIME.sub(r'"\1 \2"', line) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def split_line(line: str, delimiter: str, whole_times: bool = False) -> list[str]:
    """One line's cells. Raises csv.Error."""
    return next(split_lines([line], delimiter, whole_times), [])


def cells_or_line(line: str, delimiter: str, whole_times: bool = False) -> list[str]:
    try:
        return split_line(line, delimiter, whole_times)
    except csv.Error:
        return [line]


def fits(cells: list[str], width: int, header: list[str] | None) -> bool:
    """Only empty cells, beyond the last heading, may be lacking or left over."""
    return extent(cells) <= width and len(cells) >= (extent(header) if header else width)


def fit_row(cells: list[str], width: int, header: list[str] | None, delimiter: str) -> list[str]:
    """Exactly `width` cells. Raises CellError."""
    if fits(cells, width, header):
        return (cells + [""] * width)[:width]
    advice = "write NA for a missing value"
    if len(cells) > width:
        advice = (
            f"put quotes around a cell that has {'a comma' if delimiter == ',' else 'the delimiter'} in it"
        )
    raise CellError(
        f"the row has {counted(len(cells), 'cell')}, and the table {counted(width, 'column')}; {advice}"
    )


def is_comment(cells: list[str]) -> bool:
    """`#3` may be a sensor and `#N/A` a value, where the row goes on with numbers."""
    if not cells[0].startswith("#") or re.fullmatch(r"#[A-Z/0]+[!?]|#N/A|#NV", cells[0].strip()):
        return False
    return cells[0][1:2] in ("", " ", "#") or not any(map(is_number, cells))


def _dialect(
    head: list[str], delimiter: str, known: frozenset[str], whole_times: bool = False
) -> Dialect | None:
    split = ((number, cells_or_line(line, delimiter, whole_times)) for number, line in enumerate(head, 1))
    sample = [(number, cells) for number, cells in split if filled(cells)]
    uncommented = [row for row in sample if not is_comment(row[1])]
    if not uncommented:
        return None
    widths = Counter(len(cells) for _, cells in reversed(uncommented))
    width = widths.most_common(1)[0][0]
    candidates = [_as_header(head[number - 1], cells, delimiter, width) for number, cells in sample]
    found = find_header(candidates, known)
    # Far narrower than the rows, and with no usual name, it is a title.
    if (
        found is not None
        and len(words := candidates[found]) < width - 1
        and known.isdisjoint(map(key, words))
    ):
        found = None
    header = None if found is None else candidates[found]
    if found is None:
        # A title has no values, and is narrower than the rows under it.
        start = next((n for n, cells in uncommented if len(cells) >= width or is_value(cells[0])), 1) - 1
    else:
        start = sample[found][0]
    body = [row for row in uncommented if row[0] > start]
    unit_rows = 0 if header is None else count_unit_rows([cells for _, cells in body])
    header_line, skipped = start + (header is None), sum(number <= start for number, _ in sample)
    if unit_rows:
        start, body = body[unit_rows - 1][0], body[unit_rows:]
    if header is not None:
        if len(header) == width - 1 and _has_row_names(head, body, delimiter):
            header = ["", *header]
        width = len(header)
    elif delimiter == "," and all(_COMMA_FRACTION.fullmatch(head[number - 1]) for number, _ in body):
        return None
    if delimiter == NO_DELIMITER:
        # Any text fits in one column, so only numbers count.
        fitting = sum(is_number(cells[0]) or is_missing(cells[0]) for _, cells in body)
    elif width > 1:
        fitting = sum(fits(cells, width, header) for _, cells in body)
    else:
        return None
    return Dialect(
        delimiter=delimiter,
        header=header,
        header_line=header_line,
        start=start,
        width=width,
        skipped=skipped - (header is not None),
        unit_rows=unit_rows,
        regular=fitting * 2 >= len(body) > 0,
        clean=sum(any(map(is_value, cells)) for _, cells in body) * 2 >= len(body),
        usual=not known.isdisjoint(map(key, header or ())),
        whole_times=whole_times,
    )


def _as_header(line: str, cells: list[str], delimiter: str, width: int) -> list[str]:
    """A line as a header: NumPy puts # before one, and some loggers space it out above tabs."""
    numbers_rows = cells[0].strip() == "#" and len(cells) >= width
    if cells[0].strip().lower() in ("#group", "#datatype", "#default"):
        # InfluxDB's annotations.
        return []
    if is_comment(cells) and not (numbers_rows and (delimiter != " " or len(cells) == width)):
        cells = cells_or_line(re.sub(r'^("?)[# ]+', r"\1", line), delimiter)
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
