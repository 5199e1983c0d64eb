"""Lines that name their own cells: logs of MQTT messages, InfluxDB's line protocol, and `name=value`."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from deploy.inputs.formats.documents import lines_of
from deploy.inputs.table import CUT, OddRows, Record, Table, table_of_records
from nodes.inputs import vocabulary
from nodes.inputs.cells import Typed, is_number, is_quantity
from nodes.inputs.lines import parse_record
from nodes.inputs.wording import CellError, error_at

_TIME = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)?|\d{10}(?:\.\d+)?"
_PUBLISHED = re.compile(
    rf"\D*(?P<time>{_TIME})[^']*MQTT publish: topic '(?P<topic>[^']+)', payload '(?P<payload>\{{.*\}})'\s*"
)
_SUBSCRIBED = re.compile(
    rf"(?:(?P<time>{_TIME}) )?(?P<topic>[^\s\d{{\[#\"][^{{\",;\t]*|(?<= )\w*/[^{{\",;\t]*) "
    r"(?P<payload>\{.*\}|[^\s{},;]+)\s*"
)
_WORD = r'(?:[^\s,="\\]|\\.)+'
_PAIR = rf'({_WORD})=("(?:[^"\\]|\\.)*"|{_WORD})'
POINT = re.compile(
    rf"(?P<name>{_WORD})(?P<tags>(?:,{_PAIR})*) (?P<fields>{_PAIR}(?:,{_PAIR})*) (?P<time>-?\d+)\s*"
)
# A line may open with its time, as in `[2024-03-01 12:00:00] temp=21.4` or `12:00:00.123 -> Temp: 21.4 °C`.
_OPENING = re.compile(
    r'[\["]?(\d[-\d/.:]*(?:[T ]\d\d?:[\d:.]+(?:,\d{3}(?= ))?(?: ?[AP]M)?(?:Z|[+-]\d\d:?\d\d)?)?)[\]"]?[\s,;|]'
)
_NAME = re.compile(r"(?<![^\s,;|])([^\W\d][\w.]*)(?: ?= ?|: ?(?!\w\w:))")


def logged_message(line: str) -> re.Match[str] | None:
    """With the groups time, topic and payload. A bare payload follows a topic of several levels."""
    found = _PUBLISHED.fullmatch(line) or _SUBSCRIBED.fullmatch(line)
    if found and (found["payload"][0] == "{" or re.match(r"(?=.*/)(?!.*\s[-+]?[\d.]+$)", found["topic"])):
        return found
    return None


def read_mqtt_log(origin: str, content: bytes) -> Table:
    """Where devices send bare numbers, each quantity has a topic, and so has each field of any JSON."""
    first = (_message(line) or ({}, {}) for _, line in islice(lines_of(content), 1000))
    is_tidy, odd = any(is_quantity(fields.get("", "")) for _, fields in first), OddRows()

    def records() -> Iterator[Record]:
        for number, line in lines_of(content):
            keys, fields = _message(line) or ({}, {})
            if not keys or not (is_tidy or is_quantity(fields.get("", "0"))):
                odd.setdefault("skipped, as it is no device's message", []).append(number)
            elif is_tidy:
                for name, cell in fields.items():
                    yield number, keys | {"topic": keys["topic"] + (name and f"/{name}"), "payload": cell}
            else:
                yield number, keys | {name or "payload": cell for name, cell in fields.items()} | keys

    return table_of_records(origin, records(), odd)


def _message(line: str) -> tuple[dict[str, str], dict[str, str]] | None:
    """Its topic and time, and its fields. A bare payload is a field with no name."""
    if (found := logged_message(line)) and not re.search(vocabulary.BRIDGE_TOPICS, found["topic"]):
        keys = {"topic": found["topic"]} | ({"timestamp": found["time"]} if found["time"] else {})
        if found["payload"].startswith("{"):
            with suppress(CellError):
                return keys, parse_record(found["payload"])
        elif not re.search(vocabulary.STATUS_TOPICS, found["topic"]):
            return keys, {"": found["payload"]}
    return None


def read_line_protocol(origin: str, content: bytes) -> Table:
    def record(number: int, line: str) -> Record:
        if not (point := POINT.fullmatch(line)):
            raise error_at(origin, number, "this is not InfluxDB's line protocol, as the first line is")
        tags = [("time", point["time"]), ("_measurement", point["name"]), *re.findall(_PAIR, point["tags"])]
        cells = {_unescaped(name): _unescaped(tag) for name, tag in tags}
        fields = re.findall(_PAIR, point["fields"])
        return number, cells | {_unescaped(n): Typed(re.sub(r"(?<=\d)[iu]$", "", v)) for n, v in fields}

    points = (line for line in lines_of(content) if not line[1].startswith("CREATE DATABASE"))
    return table_of_records(origin, (record(*line) for line in points), {})


def _unescaped(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text)


def named_values(line: str) -> dict[str, str] | None:
    """A line's cells, if it has numbers and each of them follows its name."""
    rest = line[time.end() :] if (time := _OPENING.match(line)) else line
    if "=" not in rest and ":" not in rest:
        return None
    before, *parts = _NAME.split(rest)
    cells = {name: cell.strip(' \t\n,;|"') for name, cell in zip(parts[::2], parts[1::2], strict=True)}
    has_bare = any(map(is_number, re.split(r"[\s,;|]+", before))) or 2 * len(cells) < len(parts)
    if has_bare or not any(map(is_quantity, cells.values())):
        return None
    source = before.strip(" \t,;|:->[]")
    return ({"timestamp": time[1]} if time else {}) | ({"source": source} if source else {}) | cells


def read_named_values(origin: str, content: bytes) -> Table:
    odd = OddRows()

    def records() -> Iterator[Record]:
        last = ""
        for number, line in lines_of(content):
            # A last line with no end is cut if it is shorter than the one before it.
            is_cut, last = not line.endswith("\n") and len(line) < len(last) - 1, line
            if (cells := named_values(line)) and not is_cut:
                yield number, cells
            else:
                odd.setdefault(CUT if is_cut else "skipped, as it has no name=value", []).append(number)

    return table_of_records(origin, records(), odd)
