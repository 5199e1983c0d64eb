"""JSON: an object on each line, an array of them, or one document with the rows somewhere inside."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice

from deploy.inputs import vocabulary
from deploy.inputs.diagnostics import InMemory, error_at
from deploy.inputs.formats.messages import DECODER, TOO_DEEP, cells_of, parse_record
from deploy.inputs.headings import key as heading_key
from deploy.inputs.housekeeping import is_enveloped
from deploy.inputs.numbers import CellError
from deploy.inputs.tables import Table, table_of_records

Record = tuple[int, dict[str, str]]

_MEMBER = re.compile(r"(.+?)\.(\d+)\.(.+)")
_NAMING = frozenset[str]().union(*vocabulary.SENSOR, *vocabulary.MORE_SENSORS, *vocabulary.VARIABLE)
_SHARED = frozenset[str]().union(*vocabulary.SENSOR, *vocabulary.MORE_SENSORS, *vocabulary.EPOCH[:2])


def read_json(origin: str, lines: Callable[[], Iterator[str]]) -> Table:
    """`lines` starts again at each call."""
    first, *more = islice(filter(_has_content, lines()), 2)
    opening = first.strip()
    if opening.startswith("[") and not (more and opening.endswith("]")):
        return _table(origin, _values(origin, "".join(lines()), in_array=True))
    if more and _is_whole(first):
        cut: list[int] = []
        table = _table(origin, _one_a_line(origin, lines(), cut))
        table.odd_rows = {"dropped, as it seems to be cut short": cut} if cut else {}
        return table
    text = "".join(line if _has_content(line) else "\n" for line in lines())
    with suppress(ValueError, RecursionError):
        if rows := _rows_within(DECODER.decode(text)):
            return _table(InMemory(origin), enumerate(map(cells_of, rows), 1))
    return _table(origin, _values(origin, text, in_array=False))


def with_json_cells_opened(table: Table) -> Table:
    """A log of MQTT messages has each payload in one cell. Its fields become columns."""
    header = table.header or [f"column {column + 1}" for column in range(table.width)]
    if not table.blocks or not any(
        '{"' in cell[:2] for cell in table.blocks[0].texts(range(min(table.width, 50)))[:9999]
    ):
        return table

    records = ((line, cells_of(dict(zip(header, cells, strict=True)))) for line, cells in table.rows())
    opened = _table(table.origin, records)
    opened.header_line, opened.skipped, opened.odd_rows = table.header_line, table.skipped, table.odd_rows
    return opened


def _table(origin: str, records: Iterable[Record]) -> Table:
    return table_of_records(origin, ((line, row) for line, record in records for row in _spread(record)))


def _spread(record: dict[str, str]) -> Iterator[dict[str, str]]:
    """A message with a list of named readings is a row for each: their order in it may change."""
    members = _members(tuple(record))
    if not members:
        yield record
        return
    listed = {name for member in members for name in member.values()}
    shared = {name: cell for name, cell in record.items() if name not in listed}
    for member in members:
        yield shared | {heading: record[name] for heading, name in member.items()}


@lru_cache(256)
def _members(names: tuple[str, ...]) -> list[dict[str, str]]:
    """For each member of the one such list, its fields' names with and without its number."""
    lists: dict[str, dict[str, dict[str, str]]] = {}
    for name in names:
        if (found := _MEMBER.fullmatch(name)) and not is_enveloped(name):
            lists.setdefault(found[1], {}).setdefault(found[2], {})[f"{found[1]}.{found[3]}"] = name
    named = [
        list(members.values())
        for members in lists.values()
        if all(
            any(heading_key(field.rpartition(".")[2]) in _NAMING for field in member)
            for member in members.values()
        )
    ]
    return named[0] if len(named) == 1 else []


def _has_content(line: str) -> bool:
    return bool(line.strip()) and not line.lstrip().startswith(("#", "//", "```"))


def _is_whole(line: str) -> bool:
    return line.rstrip().endswith(("}", "]")) and line.count("{") <= line.count("}")


def _one_a_line(origin: str, lines: Iterable[str], cut: list[int]) -> Iterator[Record]:
    for number, line in enumerate(lines, 1):
        if _has_content(line):
            try:
                yield number, parse_record(line)
            except CellError as error:
                if line.endswith("\n") or _is_whole(line):
                    raise error_at(origin, number, error) from None
                cut.append(number)


def _values(origin: str, text: str, in_array: bool) -> Iterator[Record]:
    """An array's values, or those that follow one another, each with the line that it starts on."""
    position, number, counted = text.index("[") + 1 if in_array else 0, 1, 0
    while True:
        while text[position : position + 1] in (" ", "\t", "\n", ","):
            position += 1
        number, counted = number + text.count("\n", counted, position), position
        if text.startswith("]", position) if in_array else position == len(text):
            if text[position + 1 :].strip():
                raise error_at(origin, number, "more follows the array; write one JSON object a line")
            return
        try:
            value, position = DECODER.raw_decode(text, position)
            # Home Assistant's history has a list for each entity.
            for row in value if _are_objects(value) else [value]:
                yield number, cells_of(row)
        except json.JSONDecodeError as error:
            raise error_at(origin, error.lineno, f"this is not JSON: {error.msg}") from None
        except CellError as error:
            raise error_at(origin, number, error) from None
        except RecursionError:
            raise error_at(origin, number, TOO_DEEP) from None


def _are_objects(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(row, dict) for row in value)


def _rows_within(document: object) -> list[object]:
    """The longest table in a service's reply: a list of objects, rows under `columns`, or a list a column."""
    if isinstance(document, list):
        inner = [_rows_within(each) for each in document] if _are_objects(document) else []
        if inner and all(inner):
            return [row for rows in inner for row in rows]
        return list(document) if inner else []
    if not isinstance(document, dict):
        return []
    names, rows = document.get("columns"), document.get("values", document.get("data"))
    if isinstance(names, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows):
        found: list[object] = [dict(zip(map(str, names), row, strict=False)) for row in rows]
    elif isinstance(labels := document.get("metric"), dict) and isinstance(rows, list):
        # Prometheus gives each series as its labels, and pairs of a time and a value.
        series = ",".join(f"{name}={label}" for name, label in labels.items())
        found = [
            {"sensor": series} | dict(zip(("time", "value"), row, strict=False))
            for row in rows
            if isinstance(row, list)
        ]
    elif (
        len(document) > 1
        and all(map(_are_objects, document.values()))
        and len({frozenset(each[0]) for each in document.values()}) == 1
    ):
        found = [{"series": name} | row for name, each in document.items() for row in each]
    else:
        lists = {
            name: each for name, each in document.items() if isinstance(each, list) and not _are_objects(each)
        }
        is_table = len(lists) > 1 and len(set(map(len, lists.values()))) == 1
        found = (
            [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
            if is_table
            else []
        )
        within = (_rows_within(each) for name, each in document.items() if not is_enveloped(f"{name}."))
        found = max([found, *within], key=len)
    # What stands beside the rows, such as the device's name, holds for each of them.
    shared = {
        name: each
        for name, each in document.items()
        if name == "tags" or (isinstance(each, str) and heading_key(name) in _SHARED)
    }
    return [shared | row if isinstance(row, dict) else row for row in found]
