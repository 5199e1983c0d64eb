"""How a table is written: its delimiter, and where its header and its rows are."""

import re
from collections.abc import Iterator, Sequence
from itertools import dropwhile, islice, takewhile
from typing import NamedTuple

from deploy.inputs import headings, vocabulary
from deploy.inputs.cells import is_missing, is_number
from deploy.inputs.description import Description, Format
from deploy.inputs.diagnostics import Line, NoRowsError
from deploy.inputs.formats.dialect import (
    DELIMITERS,
    NO_DELIMITER,
    aligned,
    are_names,
    as_header,
    extent,
    filled,
    fits,
    header_of,
    is_comment,
    is_next_header,
    is_row,
    is_value,
    join_header,
    names_units,
    split_head,
    usual_width,
)
from deploy.inputs.formats.keyed import POINT, has_content, logged_message
from deploy.inputs.headings import key
from deploy.inputs.spec import Kind
from deploy.inputs.timestamps import looks_like_time

_MOST_UNIT_ROWS, _MOST_LEVELS, _MOST_SETTINGS = 4, 3, 16
# So many rows make a table, and not a few settings.
_FEWEST_ROWS = 3
_JSON = re.compile(r"\[\s*(\{|\]|\[|(-?[\d.eE+-]+|null)\s*,|[\d.eE+-]+\s*\]\s*$)|(?:(?:#|//|```).*\n\s*)*\{")
_ZIGBEE = re.compile(r"MQTT publish: topic '|\] info: \s*z2m: ")
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_COMMA_FRACTION = re.compile(r"\s*(?:[+-]?\d(?:,\d+)?(?:[eE][+-]?\d+)?|NA|NaN)\s*")


class _Merit(NamedTuple):
    """How well a file's first lines split at one delimiter, the weightiest first."""

    has_header: bool
    # Whether most rows have the table's width, and most have a value.
    regular: bool
    clean: bool
    has_columns: bool


def guess_format(opening: str, kind: Kind) -> Format:
    """From the first few thousand characters of a text."""
    lines = [line for line in opening.split("\n") if has_content(line)]
    if _JSON.match(opening) or 2 * sum(line.startswith('{"') for line in lines) > len(lines):
        return "json"
    logged = [found for line in lines if (found := logged_message(line))]
    # A topic and a number may as well be a name and its p-value, or a row under a header.
    is_bare = kind == "readings" and bool(logged) and logged[0].string == lines[0]
    logged = [found for found in logged if is_bare or found["payload"].startswith("{")]
    if _ZIGBEE.search(opening) or 2 * len(logged) > len(lines):
        return "mqtt-log"
    first = next((line for line in lines if not line.startswith("CREATE DATABASE")), "")
    return "line-protocol" if POINT.fullmatch(first) else "delimited"


def guess_dialect(origin: str, head: list[str], known: frozenset[str], given: Description) -> Description:
    """From a file's first lines. `known` holds the headings by which a header is recognised."""
    if None not in (given.delimiter, given.header_rows, given.first_row):
        return given
    delimiters = [delimiter for delimiter in DELIMITERS if any(delimiter in line for line in head)]
    if head and (declared := _DECLARED.fullmatch(head[0])) and declared[1] != '"':
        head, delimiters = ["\n", *head[1:]], [declared[1]]
    head = _without_settings(head) if given.header_rows is None else head
    ways = [Description(delimiter=delimiter) for delimiter in (*delimiters, NO_DELIMITER)]
    ways += [Description(delimiter=" ", whole_times=True)] * (" " in delimiters or given.delimiter == " ")
    layouts = [_with_rows_found(head, given.filled_from(way), known) for way in ways]
    merits = [(merit, layout) for layout in layouts if (merit := _merit(head, layout, known))]
    if not merits or not any(line.strip(DELIMITERS + '"\n') for line in head):
        raise NoRowsError(f"{origin}: the file has no rows")
    return max(merits, key=lambda each: each[0])[1]


def guess_rows(sample: list[Line], known: frozenset[str], given: Description) -> Description:
    """Where the header and the first row are, in a sheet."""
    sample = _first_table(sample)
    found = _find_header([cells for _, cells in sample], known)
    return _located(sample, found, sample, given)


def _without_settings(head: list[str]) -> list[str]:
    """Blank lines in place of an instrument's settings, where it marks their end."""
    end = 0
    for number, line in enumerate(head[:-2], 1):
        if re.fullmatch(vocabulary.END_OF_SETTINGS, line):
            end = number
        # Further settings, under many rows, are those of a second table.
        elif end and number - end > _MOST_SETTINGS:
            break
    return ["\n"] * end + head[end:]


def _with_rows_found(head: list[str], layout: Description, known: frozenset[str]) -> Description:
    sample = _first_table(split_head(head, layout))
    rows = [row for row in sample if not is_comment(row[1])]
    width, delimiter = usual_width(rows), layout.delimiter or ""
    names = [(number, as_header(head[number - 1], cells, delimiter, width)) for number, cells in sample]
    found = _find_header([cells for _, cells in names], known)
    words = [] if found is None else names[found][1]
    # Far narrower than the rows, and with no usual name, it is a title.
    if len(words) < width - 1 and known.isdisjoint(map(key, words)):
        found = None
    if found is None:
        # A title has no values, and is narrower than the rows under it.
        rows = list(dropwhile(lambda row: len(row[1]) < width and not is_value(row[1][0]), rows)) or rows
    elif found and delimiter == " ":
        (above, cells), line = names[found - 1], names[found][0]
        names[found - 1] = above, cells and aligned(head[above - 1], head[line - 1])
    return _located(names, found, rows, layout)


def _located(sample: list[Line], found: int | None, rows: list[Line], given: Description) -> Description:
    """`found` is the header's place in `sample`, and `rows` the lines that are no comments."""
    header_rows = given.header_rows
    if header_rows is None:
        header_rows = [] if found is None else _header_rows(sample, found)
    end = max(header_rows, default=0)
    below = [row for row in rows if row[0] > end]
    if header_rows:
        below = below[_count_unit_rows([cells for _, cells in below]) :]
    return given.filled_from(
        Description(header_rows=header_rows, first_row=below[0][0] if below else end + 1)
    )


def _merit(head: list[str], layout: Description, known: frozenset[str]) -> _Merit | None:
    if not any(not is_comment(cells) for _, cells in split_head(head, layout)):
        return None
    header, width = header_of(head, layout)
    body = [row for row in _first_table(split_head(head, layout)) if is_row(row, layout)]
    if layout.delimiter == NO_DELIMITER:
        # Any text fits in one column, so only numbers count.
        fitting = sum(is_number(cells[0]) or is_missing(cells[0]) for _, cells in body)
    elif width < 2 or (layout.delimiter == "," and header is None and _are_fractions(head, body)):
        return None
    else:
        fitting = sum(fits(cells, width, header) for _, cells in body)
    regular = fitting * 2 >= len(body) > 0
    clean = sum(any(map(is_value, cells)) for _, cells in body) * 2 >= len(body)
    is_usual = width > 1 and clean and not known.isdisjoint(map(key, header or ()))
    return _Merit(header is not None and (regular or is_usual), regular, clean, width > 1)


def _are_fractions(head: list[str], body: list[Line]) -> bool:
    return all(_COMMA_FRACTION.fullmatch(head[number - 1]) for number, _ in body)


def _first_table(sample: list[Line]) -> list[Line]:
    """The rows before a second header. A table of settings, which has no times, is not the first."""
    header: list[str] = []
    rows = 0
    for index, (_, cells) in enumerate(sample):
        if any(map(is_value, cells)):
            is_timed = not headings.EPOCHS.isdisjoint(map(key, header)) or any(map(looks_like_time, cells))
            rows += len(cells) == len(header) and is_timed
        elif rows >= _FEWEST_ROWS and is_next_header(cells, header):
            return sample[:index]
        elif not (rows or is_comment(cells) or names_units(cells)):
            header = cells
    return sample


def _header_rows(sample: list[Line], found: int) -> list[int]:
    """The header, with the rows next to it where it does not name each column by itself."""
    width = len(own := sample[found][1])

    def names(row: Line) -> bool:
        return len(row[1]) == width and not any(is_value(cell) and not cell.isdigit() for cell in row[1])

    above = list(takewhile(names, reversed(sample[max(found - _MOST_LEVELS, 0) : found])))[::-1]
    below = takewhile(lambda row: names(row) and not any(map(is_value, row[1])), sample[found + 1 :])
    rows = [*above, sample[found], *islice(below, _MOST_LEVELS)]
    rows = [row for row in rows if not (names_units(row[1]) or _is_rule(row[1]))] or [sample[found]]
    words = own[1 : max(extent(cells) for _, cells in rows)]
    if all(words) and len(set(words)) == len(words):
        # Words that stand over some of the columns, and not over the time, begin their names.
        rows = [row for row in above[-1:] if row in rows and not row[1][0] and filled(row[1]) > 1]
        rows.append(sample[found])
    joined = [name for name in join_header([cells for _, cells in rows]) if name]
    return [number for number, _ in rows] if len(set(joined)) == len(joined) else [sample[found][0]]


def _is_rule(cells: Sequence[str]) -> bool:
    return all(re.fullmatch(r"[-=+:| ]{3,}|", cell) for cell in cells)


def _find_header(sample: Sequence[Sequence[str]], known: frozenset[str]) -> int | None:
    """Which of the first rows is the header: by the usual names, or else by standing over numbers."""
    if len(sample) > 1 and [cell.strip() for cell in sample[0]] == ["", "0"]:
        # What pandas writes above a series with no name.
        return 0
    best, best_merit, last_wordy = None, (0, False, 0), None
    for index, words, wordy, is_above in _possible_headers(sample):
        # A wide table may number its sensors.
        if wordy or key(words[0]) in headings.EPOCHS | vocabulary.SENSOR[0]:
            merit = (len(known.intersection(map(key, words))), wordy, len(words))
            if merit[0] and merit > best_merit:
                best, best_merit = index, merit
        if wordy and is_above and are_names(words):
            last_wordy = index
    if best is None:
        return _under_metadata(sample) if last_wordy is None else last_wordy
    # `Sensor,Node7` in a preamble has a usual name too, but is narrower than the table under it.
    is_wider = last_wordy is not None and filled(sample[last_wordy]) > best_merit[2]
    return max(best, last_wordy or 0) if is_wider else best


def _possible_headers(sample: Sequence[Sequence[str]]) -> Iterator[tuple[int, list[str], bool, bool]]:
    """Each one's place, its words, whether none is a value, and whether it stands above the values."""
    several = sum(filled(cells) > 1 for cells in sample) * 2 > len(sample)
    valued = [any(map(is_value, cells)) for cells in sample]
    body = (n for n, cells in enumerate(sample) if valued[n] and (filled(cells) > 1 or not several))
    start = next(body, int(len(sample) == 1))
    for index, cells in enumerate(sample):
        words = [cell for cell in cells if cell.strip()]
        if not words or (several and len(words) == 1 and not headings.is_index(cells[0])):
            continue
        if valued[index] or not (index and names_units(cells) and _may_head(sample[index - 1], cells)):
            yield index, words, not valued[index], index < start


def _count_unit_rows(below: Sequence[Sequence[str]]) -> int:
    """How many of the rows under a header give units, types or a rule, and not readings."""
    if below and len(below[0]) > 1 and all(re.fullmatch(r"\d+[sdn]", cell) for cell in below[0]):
        # The widths and types under the header of a USGS table.
        return 1
    first = next((index for index, cells in enumerate(below) if any(map(is_value, cells))), len(below))
    if first == len(below):
        return 0
    valued = [column for column, cell in enumerate(below[first]) if is_value(cell)]
    for count, cells in enumerate(below[: min(first, _MOST_UNIT_ROWS)]):
        words = [cells[column] for column in valued if column < len(cells) and not is_missing(cells[column])]
        if not (len(words) > 1 or _is_rule(cells) or (words and names_units(words))):
            return count
    return min(first, _MOST_UNIT_ROWS)


def _may_head(above: Sequence[str], cells: Sequence[str]) -> bool:
    return (
        len(above) == len(cells) and filled(above) >= max(2, filled(cells)) and not any(map(is_value, above))
    )


def _under_metadata(sample: Sequence[Sequence[str]]) -> int | None:
    """A row of names under narrower rows such as `Serial,4411`, and over rows of values as wide as it."""
    widest = 0
    for index, cells in enumerate(sample[:-1]):
        if filled(cells) > widest and not any(map(is_value, cells)) and are_names(cells[: extent(cells)]):
            below = sample[index + 1 :]
            if index and 2 * sum(len(row) == len(cells) and any(map(is_value, row)) for row in below) > len(
                below
            ):
                return index
        widest = max(widest, filled(cells))
    return None
