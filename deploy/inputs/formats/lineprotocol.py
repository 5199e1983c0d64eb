"""InfluxDB's line protocol: `climate,room=hall temp=21.4,humid=40i 1709294400000000000`."""

import re
from collections.abc import Iterable, Iterator

from deploy.inputs.diagnostics import error_at
from deploy.inputs.numbers import Typed
from deploy.inputs.tables import Table, table_of_records

_WORD = r'(?:[^\s,="\\]|\\.)+'
_PAIR = rf'({_WORD})=("(?:[^"\\]|\\.)*"|{_WORD})'
_POINT = re.compile(
    rf"(?P<name>{_WORD})(?P<tags>(?:,{_PAIR})*) (?P<fields>{_PAIR}(?:,{_PAIR})*) (?P<time>-?\d+)\s*"
)


def is_line_protocol(opening: str) -> bool:
    return bool(_POINT.fullmatch(next(filter(_is_point, opening.split("\n")), "")))


def read_line_protocol(origin: str, lines: Iterable[str]) -> Table:
    return table_of_records(origin, _points(origin, lines))


def _is_point(line: str) -> bool:
    return bool(line.strip()) and not line.startswith(("#", "CREATE DATABASE"))


def _points(origin: str, lines: Iterable[str]) -> Iterator[tuple[int, dict[str, str]]]:
    for number, line in enumerate(lines, 1):
        if not _is_point(line):
            continue
        if not (point := _POINT.fullmatch(line)):
            raise error_at(origin, number, "this is not InfluxDB's line protocol, as the first line is")
        record = {"time": point["time"], "_measurement": _unescaped(point["name"])}
        record |= {_unescaped(name): _unescaped(tag) for name, tag in re.findall(_PAIR, point["tags"])}
        for name, value in re.findall(_PAIR, point["fields"]):
            record[_unescaped(name)] = Typed(re.sub(r"(?<=\d)[iu]$", "", value))
        yield number, record


def _unescaped(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text)
