"""One JSON value as cells by name. Files and live input share this."""

import json
from contextlib import suppress

from deploy.inputs.cells import Typed
from deploy.inputs.diagnostics import CellError, quote
from deploy.inputs.headings import UNNAMED

TOO_DEEP = "the JSON is nested too deeply"


def _unique(pairs: list[tuple[str, object]]) -> dict[str, object]:
    record = dict(pairs)
    if len(record) < len(pairs):
        names = [name for name, _ in pairs]
        raise CellError(f"the key {quote(next(n for n in names if names.count(n) > 1))} comes twice")
    return record


# Numbers stay text, so that a p-value never passes through a float.
DECODER = json.JSONDecoder(parse_float=Typed, parse_int=str, parse_constant=str, object_pairs_hook=_unique)


def parse_record(line: str, name: str = "") -> dict[str, str]:
    """One line's cells by name. Raises CellError."""
    try:
        return cells_of(DECODER.decode(line), name)
    except json.JSONDecodeError as error:
        raise CellError(f"this is not JSON: {error.msg} at character {error.pos + 1}") from None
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
        path = f"{name}.{key}" if name else str(key)
        if isinstance(inner, str) and inner[:1] != "{":
            cells[path] = inner
        else:
            cells.update(cells_of(inner, path))
    return cells
