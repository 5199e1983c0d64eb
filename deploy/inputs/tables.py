"""What every file format is reduced to: a header, and rows of text with their line numbers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from deploy.inputs import headings, vocabulary
from deploy.inputs.numbers import is_number

Line = tuple[int, list[str]]

# How many rows are looked at to find the header and the delimiter.
SAMPLE_ROWS = 200


@dataclass(kw_only=True)
class Table:
    origin: str
    # None for bare values.
    header: list[str] | None
    header_line: int
    width: int
    # Each has `width` cells. Blank rows are gone.
    rows: Iterator[Line]
    # Lines of title or comment above the header.
    skipped: int = 0


def filled(cells: Sequence[str]) -> int:
    return sum(1 for cell in cells if cell.strip())


def extent(cells: Sequence[str]) -> int:
    """The number of cells, less the empty ones at the end."""
    return next((index + 1 for index in reversed(range(len(cells))) if cells[index].strip()), 0)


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
        wordy = not any(map(_is_value, words))
        in_body = in_body or (not wordy and (len(words) > 1 or not several))
        if not words or (several and len(words) == 1 and not headings.is_index(cells[0])):
            continue
        # A wide table may number its sensors.
        if wordy or headings.key(words[0]) in headings.EPOCHS | vocabulary.SENSOR[0]:
            merit = (len(known.intersection(map(headings.key, words))), wordy, len(words))
            if merit[0] and merit > best_merit:
                best, best_merit = index, merit
        if wordy and not in_body and not any(word.strip().lower() in vocabulary.BLANKS for word in words):
            last_wordy = index
    if not in_body and len(sample) > 1:
        last_wordy = None
    # `Sensor,Node7` in a preamble has a usual name too, but is narrower than the table under it.
    if best is not None and last_wordy is not None and filled(sample[last_wordy]) > best_merit[2]:
        return max(best, last_wordy)
    return last_wordy if best is None else best


def _is_value(cell: str) -> bool:
    return is_number(cell.strip().lstrip("<>")) or bool(re.match(r"\s*\d+[-/.:]\d+[-/.:]\d", cell))
