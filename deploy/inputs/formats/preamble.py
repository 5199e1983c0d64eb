"""What stands above a table's rows: a title, the header, and rows of units."""

import re
from collections.abc import Sequence

from deploy.inputs import headings, vocabulary
from deploy.inputs.numbers import is_missing, is_quantity
from deploy.inputs.timestamps import looks_like_time

_MOST_UNIT_ROWS = 4


def filled(cells: Sequence[str]) -> int:
    return sum(1 for cell in cells if cell.strip())


def extent(cells: Sequence[str]) -> int:
    """The number of cells, less the empty ones at the end."""
    return next((index + 1 for index in reversed(range(len(cells))) if cells[index].strip()), 0)


def is_value(cell: str) -> bool:
    return is_quantity(cell.strip().lstrip("<>"), known_unit=True) or looks_like_time(cell)


def find_header(sample: Sequence[Sequence[str]], known: frozenset[str]) -> int | None:
    """Which of the first rows is the header: by the usual names, or else by standing over numbers."""
    if len(sample) > 1 and [cell.strip() for cell in sample[0]] == ["", "0"]:
        # What pandas writes above a series with no name.
        return 0
    several = sum(filled(cells) > 1 for cells in sample) * 2 > len(sample)
    best, best_merit = None, (0, False, 0)
    last_wordy, in_body = None, False
    for index, cells in enumerate(sample):
        words = [cell for cell in cells if cell.strip()]
        wordy = not any(map(is_value, words))
        in_body = in_body or (not wordy and (len(words) > 1 or not several))
        if not words or (several and len(words) == 1 and not headings.is_index(cells[0])):
            continue
        if wordy and index and _names_units(cells) and _may_head(sample[index - 1], cells):
            continue
        # A wide table may number its sensors.
        if wordy or headings.key(words[0]) in headings.EPOCHS | vocabulary.SENSOR[0]:
            merit = (len(known.intersection(map(headings.key, words))), wordy, len(words))
            if merit[0] and merit > best_merit:
                best, best_merit = index, merit
        if wordy and not in_body and _are_names(words):
            last_wordy = index
    if not in_body and len(sample) > 1:
        last_wordy = None
    # `Sensor,Node7` in a preamble has a usual name too, but is narrower than the table under it.
    if best is not None and last_wordy is not None and filled(sample[last_wordy]) > best_merit[2]:
        return max(best, last_wordy)
    if best is None and last_wordy is None:
        return _under_metadata(sample)
    return last_wordy if best is None else best


def count_unit_rows(below: Sequence[Sequence[str]]) -> int:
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
        is_rule = all(re.fullmatch(r"[-=+:| ]{3,}|", cell) for cell in cells)
        if not (len(words) > 1 or is_rule or (words and _names_units(words))):
            return count
    return min(first, _MOST_UNIT_ROWS)


def _names_units(cells: Sequence[str]) -> bool:
    words = [cell.strip() for cell in cells if cell.strip()]
    units = sum(
        word in vocabulary.UNITS
        or word.lower() in vocabulary.UNIT_WORDS
        or word[0] + word[-1] in ("()", "[]")
        for word in words
    )
    return 2 * units > len(words)


def _may_head(above: Sequence[str], cells: Sequence[str]) -> bool:
    return (
        len(above) == len(cells) and filled(above) >= max(2, filled(cells)) and not any(map(is_value, above))
    )


def _are_names(words: Sequence[str]) -> bool:
    """`hall,unavailable` is a row with no reading. A buoy's month is MM, though."""
    gaps = [word.strip().lower() for word in words if is_missing(word)]
    return not gaps or (len(words) > 2 and set(gaps) <= {"m", "mm", "err", "error"})


def _under_metadata(sample: Sequence[Sequence[str]]) -> int | None:
    """A row of names under narrower rows such as `Serial,4411`, and over rows of values as wide as it."""
    widest = 0
    for index, cells in enumerate(sample[:-1]):
        if filled(cells) > widest and not any(map(is_value, cells)) and _are_names(cells[: extent(cells)]):
            below = sample[index + 1 :]
            if index and 2 * sum(len(row) == len(cells) and any(map(is_value, row)) for row in below) > len(
                below
            ):
                return index
        widest = max(widest, filled(cells))
    return None
