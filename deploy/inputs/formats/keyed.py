"""Formats whose rows name their own cells: JSON, logs of MQTT messages, and InfluxDB's line protocol."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from typing import Any

from deploy.inputs import vocabulary
from deploy.inputs.cells import Typed, is_quantity
from deploy.inputs.diagnostics import CellError, InMemory, error_at
from deploy.inputs.formats.messages import DECODER, TOO_DEEP, cells_of, parse_record
from deploy.inputs.headings import CLOCKS, is_enveloped, key
from deploy.inputs.tables import Table, table_of_records

Record = tuple[int, dict[str, str]]

# As `[boot] ready` does not.
_ARRAY = re.compile(r"\[\s*($|[-\d.{\[\]\"]|null)")
_MEMBER = re.compile(r"(.+?)\.(\d+)\.(.+)")
_NAMING = frozenset[str]().union(*vocabulary.SENSOR, *vocabulary.MORE_SENSORS, *vocabulary.VARIABLE)
_SHARED = frozenset[str]().union(*vocabulary.SENSOR, *vocabulary.MORE_SENSORS, *vocabulary.EPOCH[:2])


def _read_json(origin: str, lines: Callable[[], Iterator[str]]) -> Table:
    """`lines` starts again at each call."""
    first, *more = list(islice(filter(has_content, lines()), 2)) or [""]
    opening = first.strip()
    if opening.startswith("[") and not (more and opening.endswith("]")) and _ARRAY.match(opening):
        return _table(origin, _values(origin, "".join(lines()), in_array=True))
    if more and (_is_whole(first) or not opening.startswith("{")):
        odd: defaultdict[str, list[int]] = defaultdict(list)
        table = _table(origin, _one_a_line(origin, lines(), odd))
        table.odd_rows = dict(odd)
        return table
    text = "".join(line if has_content(line) else "\n" for line in lines())
    with suppress(ValueError, RecursionError):
        if rows := _rows_within(DECODER.decode(text)):
            return _table(InMemory(origin), enumerate(map(cells_of, rows), 1))
    return _table(origin, _values(origin, text, in_array=False))


def with_json_cells_opened(table: Table) -> Table:
    """A log of MQTT messages has each payload in one cell. Its fields become columns."""
    if not table.blocks or not any(
        '{"' in cell[:2] for cell in table.blocks[0].texts(range(min(table.width, 50)))[:9999]
    ):
        return table

    records = (
        (line, cells_of(dict(zip(table.headings, cells, strict=True)))) for line, cells in table.rows()
    )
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
            any(key(field.rpartition(".")[2]) in _NAMING for field in member) for member in members.values()
        )
    ]
    return named[0] if len(named) == 1 else []


def has_content(line: str) -> bool:
    return bool(line.strip()) and not line.lstrip().startswith(("#", "//", "```"))


def _is_whole(line: str) -> bool:
    return line.rstrip().endswith(("}", "]")) and line.count("{") <= line.count("}")


def _one_a_line(origin: str, lines: Iterable[str], odd: defaultdict[str, list[int]]) -> Iterator[Record]:
    for number, line in enumerate(lines, 1):
        if has_content(line):
            try:
                yield number, parse_record(line)
            except CellError as error:
                if '":' not in line and "{" not in line:
                    odd["skipped, as it is not JSON"].append(number)
                elif line.endswith("\n") or _is_whole(line):
                    raise error_at(origin, number, error) from None
                else:
                    odd["dropped, as it seems to be cut short"].append(number)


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
    """The longest table in a service's reply, or all of them where they are of one kind."""
    if isinstance(document, list):
        inner = [_rows_within(each) for each in document] if _are_objects(document) else []
        if inner and all(inner):
            return [row for rows in inner for row in rows]
        return list(document) if inner else []
    if not isinstance(document, dict):
        return []
    found = _rows_of_values(document) or _rows_of_series(document)
    if not found:
        within = (_rows_within(each) for name, each in document.items() if not is_enveloped(f"{name}."))
        found = max([_rows_of_lists(document), *within], key=len)
    # What stands beside the rows, such as the device's name, holds for each of them.
    shared = {
        name: each
        for name, each in document.items()
        if name == "tags" or (isinstance(each, str) and key(name) in _SHARED)
    }
    return [shared | row if isinstance(row, dict) else row for row in found]


def _rows_of_values(document: dict[str, Any]) -> list[object]:
    """Lists under `columns`, as InfluxDB and pandas give them, or Prometheus's pairs of time and value."""
    names, rows = document.get("columns"), document.get("values", document.get("data"))
    own = {}
    if isinstance(labels := document.get("metric"), dict):
        names, own = (
            ["time", "value"],
            {"sensor": ",".join(f"{name}={each}" for name, each in labels.items())},
        )
    if not (
        isinstance(names, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows)
    ):
        return []
    return [own | dict(zip(map(str, names), row, strict=False)) for row in rows]


def _rows_of_series(document: dict[str, Any]) -> list[object]:
    """A list of objects under each series' name."""
    if len(document) < 2 or not all(map(_are_objects, document.values())):
        return []
    keys = [frozenset(each[0]) for each in document.values()]
    is_timed = not CLOCKS.isdisjoint(map(key, frozenset.intersection(*keys)))
    if len(set(keys)) > 1 and not is_timed:
        return []
    return [{"series": name} | row for name, each in document.items() for row in each]


def _rows_of_lists(document: dict[str, Any]) -> list[object]:
    """A list for each column."""
    lists = {
        name: each for name, each in document.items() if isinstance(each, list) and not _are_objects(each)
    }
    if len(lists) < 2 or len(set(map(len, lists.values()))) > 1:
        return []
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]


_TIME = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)?|\d{10}(?:\.\d+)?"
_PUBLISHED = re.compile(
    rf"\D*(?P<time>{_TIME})[^']*MQTT publish: topic '(?P<topic>[^']+)', payload '(?P<payload>\{{.*\}})'\s*"
)
_SUBSCRIBED = re.compile(
    rf"(?:(?P<time>{_TIME}) )?(?P<topic>[^\s\d{{\[#\"][^{{\",;\t]*|(?<= )\w*/[^{{\",;\t]*) "
    r"(?P<payload>\{.*\}|[^\s{},;]+)\s*"
)


_LEVELS = re.compile(r"(?=.*/)(?!.*\s[-+]?[\d.]+$)\S.*")


def logged_message(line: str) -> re.Match[str] | None:
    """With the groups time, topic and payload. A bare payload follows a topic of several levels."""
    found = _PUBLISHED.fullmatch(line) or _SUBSCRIBED.fullmatch(line)
    is_bare = found and not found["payload"].startswith("{")
    return None if is_bare and found and not _LEVELS.fullmatch(found["topic"]) else found


def _read_mqtt_log(origin: str, lines: Callable[[], Iterator[str]]) -> Table:
    """Where devices send bare numbers, each quantity has a topic, and so has each field of any JSON."""
    others: list[int] = []
    is_tidy = any(
        is_quantity(record.get("payload", "")) for _, record in islice(_messages(lines(), []), 1000)
    )
    messages = _messages(lines(), others)
    table = table_of_records(origin, _by_topic(messages) if is_tidy else _without_words(messages, others))
    if others:
        table.odd_rows["skipped, as it is no device's message"] = others
    return table


def _messages(lines: Iterable[str], others: list[int]) -> Iterator[Record]:
    for number, line in enumerate(lines, 1):
        try:
            if not (found := logged_message(line)) or re.search(vocabulary.BRIDGE_TOPICS, found["topic"]):
                raise CellError(line)
            keys = {"topic": found["topic"]} | ({"timestamp": found["time"]} if found["time"] else {})
            if found["payload"].startswith("{"):
                yield number, keys | parse_record(found["payload"]) | keys
            elif re.search(vocabulary.STATUS_TOPICS, found["topic"]):
                raise CellError(line)
            else:
                yield number, keys | {"payload": found["payload"]}
        except CellError:
            others += [number] * bool(line.strip())


def _without_words(messages: Iterator[Record], others: list[int]) -> Iterator[Record]:
    for number, record in messages:
        if "payload" in record and not is_quantity(record["payload"]) and len(record) <= 3:
            others.append(number)
        else:
            yield number, record


def _by_topic(messages: Iterator[Record]) -> Iterator[Record]:
    for number, record in messages:
        keys = {name: record.pop(name) for name in ("topic", "timestamp") if name in record}
        for name, cell in record.items():
            level = "" if name == "payload" else f"/{name}"
            yield number, keys | {"topic": keys["topic"] + level, "payload": cell}


_WORD = r'(?:[^\s,="\\]|\\.)+'
_PAIR = rf'({_WORD})=("(?:[^"\\]|\\.)*"|{_WORD})'
POINT = re.compile(
    rf"(?P<name>{_WORD})(?P<tags>(?:,{_PAIR})*) (?P<fields>{_PAIR}(?:,{_PAIR})*) (?P<time>-?\d+)\s*"
)


def _read_line_protocol(origin: str, lines: Callable[[], Iterator[str]]) -> Table:
    return table_of_records(origin, _points(origin, lines()))


def _points(origin: str, lines: Iterable[str]) -> Iterator[tuple[int, dict[str, str]]]:
    for number, line in enumerate(lines, 1):
        if not has_content(line) or line.startswith("CREATE DATABASE"):
            continue
        if not (point := POINT.fullmatch(line)):
            raise error_at(origin, number, "this is not InfluxDB's line protocol, as the first line is")
        record = {"time": point["time"], "_measurement": _unescaped(point["name"])}
        record |= {_unescaped(name): _unescaped(tag) for name, tag in re.findall(_PAIR, point["tags"])}
        for name, value in re.findall(_PAIR, point["fields"]):
            record[_unescaped(name)] = Typed(re.sub(r"(?<=\d)[iu]$", "", value))
        yield number, record


def _unescaped(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text)


KEYED_FORMATS = {"json": _read_json, "mqtt-log": _read_mqtt_log, "line-protocol": _read_line_protocol}
