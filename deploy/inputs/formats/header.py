"""How a table is written: its delimiter, and where its header and its rows are.

The sniffer of pandas fails on loggers' files, which have titles, settings and units above the rows.
"""

import io
import math
import re
from collections import Counter
from functools import lru_cache
from itertools import dropwhile, islice, pairwise, takewhile, zip_longest

from deploy.inputs.diagnostics import NoRowsError
from deploy.inputs.limits import check_shape
from deploy.inputs.table import SAMPLE_ROWS
from nodes.inputs import vocabulary
from nodes.inputs.cells import is_missing, is_number, is_quantity, looks_like_time
from nodes.inputs.description import Description
from nodes.inputs.headings import key
from nodes.inputs.lines import DELIMITERS, extent, fits, split_line

# A line's number, and its cells.
Line = tuple[int, list[str]]
# NUL never occurs in text, so splitting at it gives a single column.
NO_DELIMITER = "\0"
DATE_AND_TIME = r"(?<!\S)(\d+[-/.]\d+[-/.]\d+ +\d\d?:[\d:.,]+(?: [AP]M| UTC)?)(?!\S)"

_FRACTION = re.compile(r"\s*([+-]?\d(,\d+)?([eE][+-]?\d+)?|NA|NaN)\s*")
_MOST_UNIT_ROWS, _MOST_LEVELS, _MOST_SETTINGS = 4, 3, 16
# So many rows make a table, and not a few settings.
_FEWEST_ROWS = 3


def filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


@lru_cache(2**12)
def is_value(cell: str) -> bool:
    return is_quantity(cell.lstrip("<>"), known_unit=True) or looks_like_time(cell)


def has_value(cells: list[str]) -> bool:
    return any(map(is_value, cells))


def is_comment(cells: list[str]) -> bool:
    """`#3` may be a sensor and `#N/A` a value, where the row goes on with numbers."""
    if not cells[0].startswith("#") or re.fullmatch(r"#[A-Z/0]+[!?]|#N/A|#NV", cells[0]):
        return False
    return cells[0][1:2] in ("", " ", "#") or not any(map(is_number, cells))


def is_next_header(cells: list[str], header: list[str]) -> bool:
    """Whether a row among the readings begins a further table."""
    words = list(filter(None, cells))
    if len(words) < 2 or is_comment(cells) or has_value(words) or not _are_names(words):
        return False
    return len(set(words) & set(header)) > 1 or not vocabulary.CLOCKS.isdisjoint(map(key, words))


def head_of(origin: str, content: bytes, first_row: int) -> list[str]:
    """The lines before `first_row`, and a sample of those after it."""
    head, wanted = list[str](), SAMPLE_ROWS
    for line in io.BytesIO(content):
        check_shape(origin, 1, max(len(line.split()), *map(line.count, DELIMITERS.strip(" ").encode())))
        head.append(line.decode().removesuffix("\n"))
        # Long lines count for more, so that a very wide table is judged on fewer.
        if line.strip() and not line.startswith(b"#") and len(head) >= first_row:
            wanted -= min(1 + len(line) // 1000, 20)
        if wanted <= 0 or len(head) > first_row + 100 * SAMPLE_ROWS:
            break
    return head


def guess_dialect(origin: str, head: list[str], usual: frozenset[str], given: Description) -> Description:
    """From a file's first lines. `usual` holds the keys by which a header is recognised."""
    if None not in (given.delimiter, given.header_rows, given.first_row):
        return given
    delimiters = [delimiter for delimiter in DELIMITERS if any(delimiter in line for line in head)]
    if head and (declared := re.fullmatch(r'(?i)"?sep=([^"])"?\s*', head[0])):
        head, delimiters = ["", *head[1:]], [declared[1]]
    # An instrument marks the end of its settings. A mark under many rows belongs to a second table.
    end = 0
    for number, line in enumerate(head[:-2] if given.header_rows is None else (), 1):
        if re.fullmatch(vocabulary.END_OF_SETTINGS, line) and not 0 < end < number - _MOST_SETTINGS:
            end = number
    head = [""] * end + head[end:]
    ways = [Description(delimiter=delimiter) for delimiter in (*delimiters, NO_DELIMITER)]
    ways += [Description(delimiter=" ", whole_times=True)] * (" " in (*delimiters, given.delimiter))
    merits = []
    for way in map(given.filled_from, ways):
        sample = _split(head, way)
        layout = _with_rows_found(head, _first_table(sample), way, usual)
        if merit := _merit(head, sample, layout, usual):
            merits.append((merit, layout))
            if all(merit):
                break
    if not merits or not any(line.strip(DELIMITERS + '"') for line in head):
        raise NoRowsError(f"{origin}: the file has no rows")
    return max(merits, key=lambda each: each[0])[1]


def guess_rows(sample: list[Line], usual: frozenset[str], given: Description) -> Description:
    """Where the header and the first row are, in a sheet."""
    sample = _first_table(sample)
    return _located(sample, _find_header([cells for _, cells in sample], usual), sample, given)


def header_of(
    head: list[str], layout: Description, sample: list[Line] | None = None
) -> tuple[list[str] | None, int]:
    """The headings, and the table's width. `sample` is the head, if that has been split already."""
    sample, delimiter = sample or _split(head, layout), layout.delimiter or ","
    body = _body(sample, layout)
    body = list(takewhile(lambda line: not (layout.header_rows and is_next_header(line[1], [])), body))
    width = _usual_width(body)
    lines = [(head[number - 1], cells) for number, cells in sample if number in (layout.header_rows or ())]
    if not lines:
        return layout.header, len(layout.header or ()) or width
    rows = [_as_header(line, cells, delimiter, width) or cells for line, cells in lines]
    if delimiter == " ":
        rows[:-1] = [_aligned(line, lines[-1][0]) for line, _ in lines[:-1]]
    header = join_header(rows)
    if len(header) == width - 1 and _has_row_names(head, body, delimiter):
        header = ["", *header]
    return header, len(header)


def join_header(rows: list[list[str]]) -> list[str]:
    """Levels, such as a sensor over its quantities, join as `hall/temp`; the words of one name by spaces."""
    columns = [list(column) for column in zip_longest(*rows, fillvalue="")]
    # A merged cell is written only over its first column.
    merged = [list(column) for column in columns]
    for before, column in pairwise(merged[1:]):
        column[0] = column[0] or (before[0] if any(column) else "")
    # The names in each row of levels repeat, and a good share of their combinations occur.
    tall = [column for column in merged[1:] if filled(column) > 1]
    sizes = [len(set(level)) for level in zip(*tall, strict=True)]
    is_full = (3 if merged == columns else 2) * len(tall) > math.prod(sizes)
    if not (is_full and (max(sizes) < len(tall) or min(sizes) == 1)):
        return [" ".join(filter(None, column)) for column in columns]
    # pandas puts the levels' own names over the first column.
    first = list(filter(None, merged[0]))
    merged[0] = [name for name in first if key(name) in vocabulary.EPOCHS][-1:] or first * (len(first) == 1)
    return ["/".join(filter(None, column)) for column in merged]


def _split(head: list[str], layout: Description) -> list[Line]:
    """The lines that are not blank."""
    lines = (re.sub(DATE_AND_TIME, r'"\1"', line) if layout.whole_times else line for line in head)
    split = (split_line(line, layout.delimiter or ",") for line in lines)
    return [(number, cells) for number, cells in enumerate(split, 1) if any(cells)]


def _body(sample: list[Line], layout: Description) -> list[Line]:
    return [line for line in sample if line[0] >= (layout.first_row or 1) and not is_comment(line[1])]


def _usual_width(rows: list[Line]) -> int:
    return Counter(len(cells) for _, cells in reversed(rows)).most_common(1)[0][0] if rows else 0


def _are_names(words: list[str]) -> bool:
    """`hall,unavailable` is a row with no reading. A buoy's month is MM, though."""
    gaps = {word.lower() for word in words if is_missing(word)}
    return not gaps or (len(words) > 2 and gaps <= {"m", "mm", "err", "error"})


def _are_units(cells: list[str]) -> bool:
    """Whether a row gives units or types, or is a rule."""
    words = list(filter(None, cells))
    known = sum(word in vocabulary.UNITS or word.lower() in vocabulary.UNIT_WORDS for word in words)
    marked = sum(bool(re.fullmatch(r"\(.*\)|\[.*\]|[-=+:| ]{3,}", word)) for word in words)
    return 2 * (known + marked) > len(words)


def _as_header(line: str, cells: list[str], delimiter: str, width: int) -> list[str]:
    """A line as a header: NumPy puts # before one, and some loggers space it out above tabs."""
    if cells[0].lower() in vocabulary.ANNOTATIONS:
        return []
    numbers_rows = cells[0] == "#" and (len(cells) == width or (len(cells) > width and delimiter != " "))
    if is_comment(cells) and not numbers_rows:
        cells = split_line(re.sub(r'^("?)[# ]+', r"\1", line), delimiter)
        return cells if len(cells) == width else []
    return line.split() if delimiter == "\t" and len(cells) == 1 and len(line.split()) == width else cells


def _aligned(above: str, header: str) -> list[str]:
    """A line's words, each in the column of the heading that it stands over. Nothing if some stand aside."""
    spans = [word.span() for word in re.finditer(r"\S+", header)]
    cells = [""] * len(spans)
    for phrase in re.finditer(r"\S+(?: \S+)*", above):
        words = []
        for word in re.compile(r"\S+").finditer(above, *phrase.span()):
            overlaps = [min(end, word.end()) - max(start, word.start()) for start, end in spans]
            words.append((word[0], overlaps.index(max(overlaps)), max(overlaps) > 0))
        if not (under := [column for _, column, overlaps_any in words if overlaps_any]):
            return []
        # A word beside its heading, as the first of `Top Gust` is, goes with the rest of its phrase.
        for text, nearest, _ in words:
            column = min(max(nearest, under[0]), under[-1])
            cells[column] = f"{cells[column]} {text}".strip()
    return cells


def _has_row_names(head: list[str], body: list[Line], delimiter: str) -> bool:
    """R's write.table gives the row names no heading. An unquoted decimal comma looks much the same."""
    names, are_quoted = [cells[0] for _, cells in body], all(head[n - 1].startswith('"') for n, _ in body)
    if delimiter == ",":
        return are_quoted and any("." in cell for _, cells in body for cell in cells[1:])
    return len(set(names)) == len(names) and (are_quoted or names == [str(n + 1) for n in range(len(names))])


def _merit(
    head: list[str], sample: list[Line], layout: Description, usual: frozenset[str]
) -> tuple[bool, ...] | None:
    """How well the first lines split at one delimiter, the weightiest sign first."""
    if all(is_comment(cells) for _, cells in sample):
        return None
    (header, width), body = header_of(head, layout, sample), _body(_first_table(sample), layout)
    are_fractions = all(_FRACTION.fullmatch(head[number - 1]) for number, _ in body)
    if layout.delimiter == NO_DELIMITER:
        # Any text fits in one column, so only numbers count.
        fitting = sum(is_number(cells[0]) or is_missing(cells[0]) for _, cells in body)
    elif width < 2 or (layout.delimiter == "," and header is None and are_fractions):
        return None
    else:
        fitting = sum(fits(cells, header or ["?"] * width) for _, cells in body)
    is_regular, is_clean = 2 * fitting >= len(body) > 0, 2 * sum(has_value(c) for _, c in body) >= len(body)
    is_usual = width > 1 and is_clean and not usual.isdisjoint(map(key, header or ()))
    return header is not None and (is_regular or is_usual), is_regular, is_clean, width > 1


def _with_rows_found(
    head: list[str], sample: list[Line], layout: Description, usual: frozenset[str]
) -> Description:
    rows, delimiter = [row for row in sample if not is_comment(row[1])], layout.delimiter or ","
    width = _usual_width(rows)
    names = [(number, _as_header(head[number - 1], cells, delimiter, width)) for number, cells in sample]
    found = _find_header([cells for _, cells in names], usual)
    # A title is far narrower than the rows, and has no usual name.
    if found is None or (len(names[found][1]) < width - 1 and usual.isdisjoint(map(key, names[found][1]))):
        untitled = dropwhile(lambda row: len(row[1]) < width and not is_value(row[1][0]), rows)
        return _located(names, None, list(untitled) or rows, layout)
    if found and delimiter == " ":
        (above, cells), line = names[found - 1], names[found][0]
        names[found - 1] = above, cells and _aligned(head[above - 1], head[line - 1])
    return _located(names, found, rows, layout)


def _located(sample: list[Line], found: int | None, rows: list[Line], given: Description) -> Description:
    """`found` is the header's place in `sample`, and `rows` are the lines that are no comments."""
    given = given.filled_from(Description(header_rows=[] if found is None else _header_rows(sample, found)))
    end = max(given.header_rows or [0])
    below = [row for row in rows if row[0] > end]
    below = below[_count_unit_rows([cells for _, cells in below]) if end else 0 :]
    return given.filled_from(Description(first_row=below[0][0] if below else end + 1))


def _first_table(sample: list[Line]) -> list[Line]:
    """The rows before a second header. A table of settings, which has no times, is not the first."""
    header, rows = list[str](), 0
    for index, (_, cells) in enumerate(sample):
        if has_value(cells):
            has_time = (
                rows or vocabulary.EPOCHS.intersection(map(key, header)) or any(map(looks_like_time, cells))
            )
            rows += len(cells) == len(header) and bool(has_time)
        elif rows >= _FEWEST_ROWS and is_next_header(cells, header):
            return sample[:index]
        elif not (rows or is_comment(cells) or _are_units(cells)):
            header = cells
    return sample


def _find_header(sample: list[list[str]], usual: frozenset[str]) -> int | None:
    """Which of the first rows is the header: by the usual names, or else by standing over numbers."""
    if len(sample) > 1 and sample[0] == ["", "0"]:
        # pandas writes that above a series with no name.
        return 0
    several = 2 * sum(filled(cells) > 1 for cells in sample) > len(sample)
    valued = list(map(has_value, sample))
    rows = (at for at, cells in enumerate(sample) if valued[at] and (filled(cells) > 1 or not several))
    start = next(rows, int(len(sample) == 1))
    merits, over_values = {}, None
    for index, cells in enumerate(sample):
        words, is_under_names = list(filter(None, cells)), index and not (valued[index] or valued[index - 1])
        if _cannot_head(cells, sample[index - 1] if is_under_names else [], several):
            continue
        # A wide table may number its sensors.
        may_head = not valued[index] or key(words[0]) in vocabulary.EPOCHS | vocabulary.SENSOR[0]
        if may_head and (count := len(usual.intersection(map(key, words)))):
            merits[index] = count, not valued[index], len(words)
        if index < start and _are_names(words):
            over_values = index
    return _best_header(sample, merits, over_values)


def _cannot_head(cells: list[str], names_above: list[str], has_columns: bool) -> bool:
    """Whether a row is blank, a title, or the units of the names above it."""
    if not any(cells) or (has_columns and filled(cells) == 1 and cells[0] not in ("", "#")):
        return True
    is_under = len(names_above) == len(cells) and filled(names_above) >= max(2, filled(cells))
    return is_under and _are_units(cells)


def _best_header(
    sample: list[list[str]], merits: dict[int, tuple[int, bool, int]], over_values: int | None
) -> int | None:
    if merits:
        best = max(merits, key=merits.__getitem__)
        # `Sensor,Node7` in a preamble has a usual name too, but is narrower than the table under it.
        return max(best, over_values or 0) if filled(sample[over_values or best]) > merits[best][2] else best
    # Names may stand under narrower rows such as `Serial,4411`, and over rows of values as wide as they are.
    for index, cells in enumerate(sample[1:-1] if over_values is None else (), 1):
        if not has_value(cells) and filled(cells) > max(map(filled, sample[:index])):
            alike = [len(row) == len(cells) and has_value(row) for row in sample[index + 1 :]]
            if _are_names(cells[: extent(cells)]) and 2 * sum(alike) > len(alike):
                return index
    return over_values


def _header_rows(sample: list[Line], found: int) -> list[int]:
    """The header, with the rows next to it where it does not name each column by itself."""
    own = sample[found]

    def may_name(row: Line) -> bool:
        return len(row[1]) == len(own[1]) and all(cell.isdigit() or not is_value(cell) for cell in row[1])

    above = list(takewhile(may_name, reversed(sample[max(found - _MOST_LEVELS, 0) : found])))[::-1]
    below = takewhile(lambda row: may_name(row) and not has_value(row[1]), sample[found + 1 :])
    rows = [row for row in (*above, own, *islice(below, _MOST_LEVELS)) if not _are_units(row[1])] or [own]
    words = own[1][1 : max(extent(cells) for _, cells in rows)]
    if all(words) and len(set(words)) == len(words):
        # Words that stand over some of the columns, and not over the time, begin their names.
        rows = [*(row for row in above[-1:] if row in rows and not row[1][0] and filled(row[1]) > 1), own]
    joined = list(filter(None, join_header([cells for _, cells in rows])))
    return [number for number, _ in rows] if len(set(joined)) == len(joined) else [own[0]]


def _count_unit_rows(below: list[list[str]]) -> int:
    """How many of the rows under a header give units, types or a rule, and not readings."""
    if below and len(below[0]) > 1 and all(re.fullmatch(r"\d+[sdn]", cell) for cell in below[0]):
        # A USGS table gives its columns' widths and types there.
        return 1
    first = next((index for index, cells in enumerate(below) if has_value(cells)), 0)
    for count, cells in enumerate(below[: min(first, _MOST_UNIT_ROWS)]):
        over_values = (cell for cell, value in zip(cells, below[first], strict=False) if is_value(value))
        words = [cell for cell in over_values if not is_missing(cell)]
        if not (len(words) > 1 or _are_units(words) or not "".join(cells).strip("-–—=:")):
            return count
    return min(first, _MOST_UNIT_ROWS)
