"""JSON: a value on each line, an array, or a service's reply with a table somewhere inside it."""

import io
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from typing import Any

from deploy.inputs.table import CUT, OddRows, Record, Table, table_of_records, text_of
from nodes.inputs import vocabulary
from nodes.inputs.headings import is_enveloped, key, leaf
from nodes.inputs.lines import DECODER, TOO_DEEP, cells_of, parse_record
from nodes.inputs.wording import CellError, InMemory, error_at

_SENSORS = frozenset[str]().union(*vocabulary.SENSOR, *vocabulary.MORE_SENSORS)
_NO_DATA = re.compile(r"\s*(#|//|```|\Z)")
_NAMING, _SHARED = _SENSORS.union(*vocabulary.VARIABLE), _SENSORS.union(*vocabulary.EPOCH[:2])


def lines_of(content: bytes) -> Iterator[tuple[int, str]]:
    """The lines that are neither blank nor comments, with their numbers and their ends."""
    lines = enumerate(map(bytes.decode, io.BytesIO(content)), 1)
    return ((n, line) for n, line in lines if not _NO_DATA.match(line))


def read_json(origin: str, content: bytes) -> Table:
    first, *more = [line.strip() for _, line in islice(lines_of(content), 2)] or [""]
    odd = OddRows()
    # `[boot] ready` begins no array.
    is_array = re.match(r'\[\s*($|[-\d.{\[\]"]|null)', first) and not (more and first.endswith("]"))
    if more and not is_array and (_is_whole(first) or not first.startswith("{")):
        return _table(origin, _one_a_line(origin, content, odd), odd)
    text = re.sub(r"(?m)^[ \t]*(#|//|```).*", "", content.decode())
    with suppress(ValueError, RecursionError, CellError):
        if not is_array and (rows := _rows_within(DECODER.decode(text))):
            return _table(InMemory(origin), enumerate(map(cells_of, rows), 1), odd)
    return _table(origin, _values(origin, text, bool(is_array)), odd)


def with_json_cells_opened(table: Table) -> Table:
    """A log of MQTT messages has each payload in one cell. Its fields become columns."""
    texts = table.frame.iloc[:1000, :50].select_dtypes(exclude="number").to_numpy().ravel()
    if not any(str(cell).startswith('{"') for cell in texts):
        return table
    rows = (dict(zip(table.headings, map(text_of, row), strict=True)) for row in table.frame.to_numpy(object))
    opened = _table(table.origin, zip(table.lines.tolist(), map(cells_of, rows), strict=True), table.odd_rows)
    return replace(opened, header_line=table.header_line, skipped=table.skipped)


def _table(origin: str, records: Iterable[Record], odd: OddRows) -> Table:
    return table_of_records(origin, ((line, row) for line, record in records for row in _spread(record)), odd)


def _spread(record: Mapping[str, str]) -> list[Mapping[str, str]]:
    """A message with a list of named readings is a row for each, as their order in it may change."""
    if not (members := _members(tuple(record))):
        return [record]
    shared = {name: cell for name, cell in record.items() if not any(name in member for member in members)}
    return [shared | {heading: record[name] for name, heading in member.items()} for member in members]


@lru_cache(256)
def _members(names: tuple[str, ...]) -> list[dict[str, str]]:
    """For each member of the one such list, its fields' names with and without its number."""
    lists: dict[str, dict[str, dict[str, str]]] = {}
    for name in names:
        if (found := re.fullmatch(r"(.+?)\.(\d+)\.(.+)", name)) and not is_enveloped(name):
            lists.setdefault(found[1], {}).setdefault(found[2], {})[name] = f"{found[1]}.{found[3]}"
    named = [own for own in lists.values() if all(_NAMING & {*map(leaf, each)} for each in own.values())]
    return list(named[0].values()) if len(named) == 1 else []


def _is_whole(line: str) -> bool:
    return line.rstrip().endswith(("}", "]")) and line.count("{") <= line.count("}")


def _one_a_line(origin: str, content: bytes, odd: OddRows) -> Iterator[Record]:
    for number, line in lines_of(content):
        try:
            yield number, parse_record(line)
        except CellError as error:
            is_json = '":' in line or "{" in line
            if is_json and (line.endswith("\n") or _is_whole(line)):
                raise error_at(origin, number, error) from None
            odd.setdefault(CUT if is_json else "skipped, as it is not JSON", []).append(number)


def _values(origin: str, text: str, in_array: bool) -> Iterator[Record]:
    """An array's values, or those that follow one another, each with the line that it starts on."""
    position, number, counted = text.index("[") + 1 if in_array else 0, 1, 0
    while found := re.compile(r"[^\s,]").search(text, position):
        number, counted = number + text.count("\n", counted, found.start()), found.start()
        if in_array and found[0] == "]":
            if text[found.end() :].strip():
                raise error_at(origin, number, "more follows the array; write one JSON object a line")
            return
        try:
            value, position = DECODER.raw_decode(text, found.start())
            # Home Assistant's history has a list for each entity.
            yield from ((number, cells_of(row)) for row in (value if _are_objects(value) else [value]))
        except json.JSONDecodeError as error:
            raise error_at(origin, error.lineno, f"this is not JSON: {error.msg}") from None
        except (CellError, RecursionError) as error:
            raise error_at(origin, number, error if isinstance(error, CellError) else TOO_DEEP) from None
    if in_array:
        raise error_at(origin, number, "this is not JSON: the array is never closed")


def _are_objects(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(row, dict) for row in value)


def _rows_within(document: Any) -> list[dict[str, Any]]:
    """The longest table in a service's reply, or all of them where they are of one kind."""
    if _are_objects(document):
        inner = list(map(_rows_within, document))
        return [row for rows in inner for row in rows] if all(inner) else list(document)
    if not isinstance(document, dict):
        return []
    within = (_rows_within(each) for name, each in document.items() if not is_enveloped(f"{name}."))
    rows = _rows_of_values(document) or _rows_of_series(document)
    rows = rows or max([_rows_of_lists(document), *within], key=len)
    # What stands beside the rows, such as the device's name, holds for each of them.
    shared = {n: v for n, v in document.items() if n == "tags" or (isinstance(v, str) and key(n) in _SHARED)}
    return [shared | row for row in rows]


def _rows_of_values(document: dict[str, Any]) -> list[dict[str, Any]]:
    """Lists under `columns`, as InfluxDB and pandas give them, or Prometheus's pairs of time and value."""
    names, rows, own = document.get("columns"), document.get("values", document.get("data")), {}
    if isinstance(labels := document.get("metric"), dict):
        names, own = ["time", "value"], {"sensor": ",".join(f"{n}={each}" for n, each in labels.items())}
    if isinstance(names, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows):
        return [own | dict(zip(map(str, names), row, strict=False)) for row in rows]
    return []


def _rows_of_series(document: dict[str, Any]) -> list[dict[str, Any]]:
    """A list of objects under each series' name."""
    if len(document) < 2 or not all(map(_are_objects, document.values())):
        return []
    keys = {frozenset(each[0]) for each in document.values()}
    are_alike = len(keys) == 1 or vocabulary.CLOCKS.intersection(map(key, frozenset.intersection(*keys)))
    return [{"series": name} | row for name, each in document.items() for row in each if are_alike]


def _rows_of_lists(document: dict[str, Any]) -> list[dict[str, Any]]:
    """A list for each column."""
    lists = {name: own for name, own in document.items() if isinstance(own, list) and not _are_objects(own)}
    if len(lists) < 2 or len(set(map(len, lists.values()))) > 1:
        return []
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
