"""Users' text, made harmless for where it is going."""

import hashlib
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from urllib.parse import quote

from nodes.errors import InputError

_MAX_STEM = 100
# From 2001 to 2286. An earlier time is an uptime, or comes from a clock that was never set.
_LEAST_UNIX_S, _MOST_UNIX_S = 1e9, 1e10
_UNITS_S = {"us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}
_DURATION = re.compile(r"\s*(\d+\.?\d*(?:e-?\d+)?|\.\d+)\s*([a-zµ]*)\s*", re.IGNORECASE)


def printable(text: str) -> str:
    """Spell out control characters, so that text cannot drive a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def file_stem(name: str) -> str:
    """A name as one path component, different for different names."""
    stem = quote(name, safe="").replace(".", "%2E")
    if len(stem) > _MAX_STEM:
        stem = f"{stem[:_MAX_STEM]}~{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return stem


def spreadsheet_text(text: str) -> str:
    """Keep a spreadsheet from reading a cell as a formula."""
    return f"'{text}" if text.lstrip()[:1] in tuple("=+-@") or text[:1] in tuple("\t\r\n") else text


def listed(names: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(printable(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def named(sensors: Sequence[str]) -> str:
    return f"{'sensors' if sensors[1:] else 'sensor'} {listed(sensors)}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def natural_key(name: str) -> tuple[list[int | str], str]:
    """A key that sorts s2 before s10."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], name


def iso_time(unix_s: float) -> str:
    """As in 2024-03-01T12:05:15.250Z."""
    return datetime.fromtimestamp(unix_s, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def unix_seconds(cell: str) -> float | None:
    """From a Unix time in any unit, or from ISO 8601 with a zone."""
    with suppress(ValueError):
        scaled = [float(cell) / 1000**power for power in range(4)]
        return next((seconds for seconds in scaled if _LEAST_UNIX_S <= seconds < _MOST_UNIX_S), None)
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(cell)
        return moment.timestamp() if moment.tzinfo and moment.timestamp() >= _LEAST_UNIX_S else None
    return None


def shown_label(label: int | str) -> str:
    """An epoch's label for a person to read. A Unix time becomes a date."""
    unix_s = isinstance(label, int) and unix_seconds(str(label))
    return iso_time(unix_s).replace(".000Z", "Z") if unix_s else printable(str(label))


def spoken_duration(seconds: float) -> str:
    """As in 40 min or 2.7 h: in the largest unit of which there are two or more."""
    unit = next((unit for unit in ("d", "h", "min", "s") if seconds >= 2 * _UNITS_S[unit]), "ms")
    if seconds in (_UNITS_S["s"], _UNITS_S["min"], _UNITS_S["h"]):
        unit = next(unit for unit in ("s", "min", "h") if seconds == _UNITS_S[unit])
    return f"{round(seconds / _UNITS_S[unit], 1):,g} {'days' if unit == 'd' else unit}"


def parse_duration(text: str, where: str) -> float:
    """Seconds, from text such as 50ms, 2s or 1.5min. Only zero may go without a unit."""
    if match := _DURATION.fullmatch(text):
        number, unit = float(match[1]), match[2].lower()
        if math.isfinite(number) and (unit in _UNITS_S or (number == 0 and not unit)):
            return number * _UNITS_S.get(unit, 0.0)
    raise InputError(f"{where}: {text!r} is not a duration; write a number and a unit, such as 50ms or 2s")
