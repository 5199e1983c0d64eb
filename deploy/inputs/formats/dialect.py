"""From a line of delimited text to its cells, and from the rows of a header to headings."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise, takewhile, zip_longest
from typing import TYPE_CHECKING

from deploy.inputs import headings, vocabulary
from deploy.inputs.cells import is_missing, is_number, is_quantity
from deploy.inputs.description import Description
from deploy.inputs.diagnostics import CellError, Line
from deploy.inputs.headings import key
from deploy.inputs.timestamps import looks_like_time
from nodes.text import counted

if TYPE_CHECKING:
    from _csv import Reader

# In order of preference. A comma may be a decimal mark, and a space part of a name.
DELIMITERS = "\t;,| "
# NUL never occurs in text, so splitting at it gives a single column.
NO_DELIMITER = "\0"

_DATE_AND_TIME = re.compile(r"(?<!\S)(\d+[-/.]\d+[-/.]\d+) +(\d\d?:[\d:.,]+(?: [AP]M| UTC)?)(?!\S)")


def filled(cells: Sequence[str]) -> int:
    return sum(1 for cell in cells if cell.strip())


def extent(cells: Sequence[str]) -> int:
    """The number of cells, less the empty ones at the end."""
    return next((index + 1 for index in reversed(range(len(cells))) if cells[index].strip()), 0)


@lru_cache(2**12)
def is_value(cell: str) -> bool:
    return is_quantity(cell.strip().lstrip("<>"), known_unit=True) or looks_like_time(cell)


def are_names(words: Sequence[str]) -> bool:
    """`hall,unavailable` is a row with no reading. A buoy's month is MM, though."""
    gaps = [word.strip().lower() for word in words if is_missing(word)]
    return not gaps or (len(words) > 2 and set(gaps) <= {"m", "mm", "err", "error"})


def names_units(cells: Sequence[str]) -> bool:
    words = [cell.strip() for cell in cells if cell.strip()]
    units = sum(
        word in vocabulary.UNITS
        or word.lower() in vocabulary.UNIT_WORDS
        or word[0] + word[-1] in ("()", "[]")
        for word in words
    )
    return 2 * units > len(words)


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
    """Only a comment, and empty cells beyond the last heading, may be lacking or left over."""
    least = extent(header) if header else width
    if header and least and header[least - 1].lower() in vocabulary.REMARKS:
        least -= 1
    return extent(cells) <= width and len(cells) >= least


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


def split_head(head: list[str], layout: Description) -> list[Line]:
    """Those of a file's first lines that are not blank."""
    split = (cells_or_line(line, layout.delimiter or ",", bool(layout.whole_times)) for line in head)
    return [(number, cells) for number, cells in enumerate(split, 1) if filled(cells)]


def is_row(line: Line, layout: Description) -> bool:
    return line[0] >= (layout.first_row or 1) and not is_comment(line[1])


def usual_width(rows: list[Line]) -> int:
    widths = Counter(len(cells) for _, cells in reversed(rows))
    return widths.most_common(1)[0][0] if rows else 0


def header_of(head: list[str], layout: Description) -> tuple[list[str] | None, int]:
    """The headings, and the table's width, from a file's first lines."""
    sample, delimiter = split_head(head, layout), layout.delimiter or ","
    rows_below = (line for line in sample if is_row(line, layout))
    body = list(takewhile(lambda line: not (layout.header_rows and is_next_header(line[1], [])), rows_below))
    width = usual_width(body)
    lines = [(head[number - 1], cells) for number, cells in sample if number in (layout.header_rows or ())]
    if not lines:
        return layout.header, len(layout.header) if layout.header else width
    rows = [as_header(line, cells, delimiter, width) or cells for line, cells in lines]
    if delimiter == " ":
        rows[:-1] = [aligned(line, lines[-1][0]) for line, _ in lines[:-1]]
    header = join_header(rows)
    if len(header) == width - 1 and _has_row_names(head, body, delimiter):
        header = ["", *header]
    return header, len(header)


def aligned(above: str, header: str) -> list[str]:
    """A line's words, each in the column of the heading that it stands over. Nothing if one stands aside."""
    spans = [word.span() for word in re.finditer(r"\S+", header)]
    cells = [""] * len(spans)
    for word in re.finditer(r"\S+", above):
        overlaps = [min(end, word.end()) - max(start, word.start()) for start, end in spans]
        column = overlaps.index(max(overlaps))
        if overlaps[column] < 1 or cells[column]:
            return []
        cells[column] = word[0]
    return cells


def join_header(rows: list[list[str]]) -> list[str]:
    """Levels, such as a sensor over its quantities, join as `hall/temp`; the words of one name by spaces."""
    columns = [[cell.strip() for cell in column] for column in zip_longest(*rows, fillvalue="")]
    if len(rows) == 1:
        return [name for (name,) in columns]
    # A merged cell is written only over its first column.
    merged = [list(column) for column in columns]
    for before, column in pairwise(merged[1:]):
        if any(column[1:]) and not column[0]:
            column[0] = before[0]
    if not _are_levels([column for column in merged[1:] if filled(column) > 1]):
        return [" ".join(filter(None, column)) for column in columns]
    # pandas puts the levels' own names over the first column.
    first = [name for name in merged[0] if name]
    clocks = [name for name in first if key(name) in headings.EPOCHS]
    merged[0] = clocks[-1:] or first * (len(first) == 1)
    return ["/".join(filter(None, column)) for column in merged]


def _are_levels(columns: list[list[str]]) -> bool:
    """Whether the names in each row repeat, and a good share of their combinations occur."""
    sizes = [len(set(level)) for level in zip(*columns, strict=True)]
    return 3 * len(columns) > math.prod(sizes) and (max(sizes) < len(columns) or min(sizes) == 1)


def is_next_header(cells: list[str], header: list[str]) -> bool:
    """Whether a row among the readings begins a further table."""
    words = [cell.strip() for cell in cells if cell.strip()]
    if len(words) < 2 or is_comment(cells) or any(map(is_value, words)) or not are_names(words):
        return False
    return len(set(words) & set(header)) > 1 or not headings.CLOCKS.isdisjoint(map(key, words))


def as_header(line: str, cells: list[str], delimiter: str, width: int) -> list[str]:
    """A line as a header: NumPy puts # before one, and some loggers space it out above tabs."""
    numbers_rows = cells[0].strip() == "#" and len(cells) >= width
    if cells[0].strip().lower() in vocabulary.ANNOTATIONS:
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
