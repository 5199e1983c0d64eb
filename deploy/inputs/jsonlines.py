"""JSON lines, or one JSON array: an object for each row, or bare numbers."""

import json
from collections.abc import Callable, Iterable, Iterator

from deploy.inputs.diagnostics import error_at, quote
from deploy.inputs.headings import UNNAMED
from deploy.inputs.numbers import CellError, Typed
from deploy.inputs.tables import Table
from nodes.errors import InputError


def _unique(pairs: list[tuple[str, object]]) -> dict[str, object]:
    record = dict(pairs)
    if len(record) < len(pairs):
        names = [name for name, _ in pairs]
        raise CellError(f"the key {quote(next(n for n in names if names.count(n) > 1))} comes twice")
    return record


# Numbers stay text, so that a p-value never passes through a float.
_DECODER = json.JSONDecoder(parse_float=Typed, parse_int=str, parse_constant=str, object_pairs_hook=_unique)


def parse_record(line: str) -> dict[str, str]:
    """One line's cells by name. Raises CellError."""
    try:
        return _cells(_DECODER.decode(line))
    except json.JSONDecodeError as error:
        raise CellError(f"this is not JSON: {error.msg} at character {error.pos + 1}") from None
    except RecursionError:
        raise CellError("the JSON is nested too deeply") from None


def read_json(origin: str, lines: Callable[[], Iterator[str]], is_array: bool) -> Table:
    """`lines` starts again at each call: a first pass finds the keys, since any row may add one."""

    def records() -> Iterable[tuple[int, dict[str, str]]]:
        return _array(origin, "".join(lines())) if is_array else _one_a_line(origin, lines())

    names: dict[str, str] = {}
    for _, record in records():
        names.update(record)
    if not names:
        raise InputError(f"{origin}: the file has no rows")
    rows = ((number, [record.get(name, "") for name in names]) for number, record in records() if record)
    return Table(origin=origin, header=list(names), header_line=1, width=len(names), rows=rows)


def _cells(value: object, name: str = "") -> dict[str, str]:
    """Nested values get dotted names: `values.temp`, `values.1`."""
    if not isinstance(value, dict | list):
        return {name or UNNAMED: value if isinstance(value, str) else "" if value is None else str(value)}
    cells: dict[str, str] = {}
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
        path = f"{name}.{key}" if name else str(key)
        if isinstance(inner, str):
            cells[path] = inner
        else:
            cells.update(_cells(inner, path))
    return cells


def _one_a_line(origin: str, lines: Iterator[str]) -> Iterator[tuple[int, dict[str, str]]]:
    for number, line in enumerate(lines, 1):
        if line.strip() and not line.lstrip().startswith(("#", "//")):
            try:
                yield number, parse_record(line)
            except CellError as error:
                raise error_at(origin, number, error) from None


def _array(origin: str, text: str) -> Iterator[tuple[int, dict[str, str]]]:
    position, number, counted = text.index("[") + 1, 1, 0
    while True:
        while text[position : position + 1] in (" ", "\t", "\n", ","):
            position += 1
        number, counted = number + text.count("\n", counted, position), position
        if text.startswith("]", position):
            if text[position + 1 :].strip():
                raise error_at(origin, number, "more follows the array; write one JSON object a line")
            return
        try:
            value, position = _DECODER.raw_decode(text, position)
            yield number, _cells(value)
        except json.JSONDecodeError as error:
            raise error_at(origin, error.lineno, f"this is not JSON: {error.msg}") from None
        except (CellError, RecursionError) as error:
            raise error_at(origin, number, error) from None
