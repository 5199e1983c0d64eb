"""Logs of MQTT messages with JSON payloads: Zigbee2MQTT's own, and what `mosquitto_sub -v` prints."""

import re
from collections.abc import Iterable, Iterator

from deploy.inputs.formats.messages import parse_record
from deploy.inputs.numbers import CellError
from deploy.inputs.tables import Table, table_of_records

_TIME = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)?|\d{10}(?:\.\d+)?"
_PUBLISHED = re.compile(
    rf"\D*(?P<time>{_TIME})[^']*MQTT publish: topic '(?P<topic>[^']+)', payload '(?P<payload>\{{.*\}})'\s*"
)
_SUBSCRIBED = re.compile(
    rf"(?:(?P<time>{_TIME}) )?(?P<topic>[^\s\d{{\[#\"][^{{\",;\t]*) (?P<payload>\{{.*\}})\s*"
)
_OF_THE_BRIDGE = re.compile(r"/bridge/|/(availability|set|get|config)$")


def is_mqtt_log(opening: str) -> bool:
    lines = opening.split("\n")
    is_zigbee = bool(re.search(r"MQTT publish: topic '|\] info: \s*z2m: ", opening))
    return is_zigbee or 2 * sum(bool(_SUBSCRIBED.fullmatch(line)) for line in lines) >= len(lines)


def read_mqtt_log(origin: str, lines: Iterable[str]) -> Table:
    others: list[int] = []
    table = table_of_records(origin, _messages(lines, others))
    if others:
        table.odd_rows["skipped, as it is no device's JSON message"] = others
    return table


def _messages(lines: Iterable[str], others: list[int]) -> Iterator[tuple[int, dict[str, str]]]:
    for number, line in enumerate(lines, 1):
        found = _PUBLISHED.fullmatch(line) or _SUBSCRIBED.fullmatch(line)
        try:
            if not found or _OF_THE_BRIDGE.search(found["topic"]):
                raise CellError(line)
            keys = {"topic": found["topic"]} | ({"timestamp": found["time"]} if found["time"] else {})
            yield number, keys | parse_record(found["payload"]) | keys
        except CellError:
            others += [number] * bool(line.strip())
