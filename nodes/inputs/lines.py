"""From one line of JSON or of delimited text to its cells."""

import csv
import json
from contextlib import suppress

from nodes.inputs import vocabulary
from nodes.inputs.cells import Typed
from nodes.inputs.description import UNNAMED
from nodes.inputs.wording import CellError, quote
from nodes.text import counted

# In order of preference. A comma may be a decimal mark, and a space part of a name.
DELIMITERS = "\t;,| "
TOO_DEEP = "the JSON is nested too deeply"


def _unique(pairs: list[tuple[str, object]]) -> dict[str, object]:
    record: dict[str, object] = {}
    for name, value in pairs:
        if name in record:
            raise CellError("the key {} comes twice", quote(name))
        record[name] = value
    return record


# Numbers stay text, so that a p-value never passes through a float.
DECODER = json.JSONDecoder(parse_float=Typed, parse_int=str, parse_constant=str, object_pairs_hook=_unique)


def parse_record(line: str, name: str = "") -> dict[str, str]:
    """A JSON value's cells by name. Raises CellError."""
    try:
        return cells_of(DECODER.decode(line), name)
    except json.JSONDecodeError as error:
        raise CellError("this is not JSON: {} at character {}", error.msg, error.pos + 1) from None
    except RecursionError:
        raise CellError(TOO_DEEP) from None


def cells_of(value: object, name: str = "") -> dict[str, str]:
    """Nested values get dotted names: `values.temp`, `values.1`. So does JSON inside a string."""
    if isinstance(value, str) and value.startswith('{"'):
        with suppress(CellError):
            return parse_record(value, name)
    if not isinstance(value, dict | list):
        return {name or UNNAMED: value if isinstance(value, str) else "" if value is None else str(value)}
    cells: dict[str, str] = {}
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
        cells |= cells_of(inner, f"{name}.{key}" if name else str(key))
    return cells


def split_line(line: str, delimiter: str) -> list[str]:
    """A line's cells, stripped. One that `csv` cannot split is a single cell."""
    line = " ".join(line.split()) if delimiter == " " else line
    try:
        return list(map(str.strip, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))))
    except csv.Error:
        return [line.strip()]


def extent(cells: list[str]) -> int:
    """The number of cells, less the empty ones at the end."""
    return next((place + 1 for place in reversed(range(len(cells))) if cells[place]), 0)


def fits(cells: list[str], header: list[str]) -> bool:
    """Only a last comment, and empty cells beyond the last heading, may be lacking or left over."""
    least = extent(header)
    least -= header[least - 1].lower() in vocabulary.REMARKS
    return extent(cells) <= len(header) and len(cells) >= least


def misfit(cells: list[str], header: list[str]) -> CellError:
    advice = "write NA for a missing value"
    if len(cells) > len(header):
        advice = "put quotes around a cell that has the delimiter in it"
    sizes = counted(len(cells), "cell"), counted(len(header), "column")
    return CellError("the row has {}, and the table {}; {}", *sizes, advice)
