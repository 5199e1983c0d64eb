"""Which columns give the time."""

import re
from collections.abc import Sequence
from typing import cast

from deploy.inputs import headings, vocabulary
from deploy.inputs.description import Clock, TimePart
from deploy.inputs.guess.columns import BY_NAME, Columns
from deploy.inputs.headings import is_enveloped
from deploy.inputs.timestamps import COMPACT, OFFSET, is_time_of_day, with_sure_zones

_DATE_ONLY = re.compile(r"(?!.*\d:\d)\S+( \S+ \S+)?|.*[T ]00:00(:00)?")
_BARE_TIME = re.compile(r"([01]?\d|2[0-4])([.h]?[0-5]\d){0,2}")
_UNIX = re.compile(r"1\d{9}(\d{3}){0,3}([.,]\d+)?")
_NEEDS = {"month": "year", "day": "month", "day of the year": "year", "minute": "hour", "second": "minute"}
_ZONE = re.compile(r"(?:GMT|UTC) ?([+-]\d\d?(?::?\d\d)?)")


def named_clock(columns: Columns, names: str) -> Clock:
    """The columns that --epoch-column names, from the largest part down."""
    found = columns.all_named(names, "--epoch-column", "epoch")
    if len(found) == 1:
        return {"whole": found[0]}
    if columns.holds(found[0]) == "times" or len(found) == 2:
        if is_time_of_day("".join(columns.cells(found[0])[:1])):
            found.reverse()
        parts: list[TimePart] = ["date", "time"] if len(found) == 2 else ["date", "hour", "minute", "second"]
    else:
        parts = ["year", "month", "day", "hour", "minute", "second"]
        if columns.keys[found[1]] in vocabulary.TIME_PARTS["day of the year"]:
            parts[1:3] = ["day of the year"]
        if columns.holds(found[-1]) == "times":
            parts[len(found) - 1 :] = ["time"]
    return dict(zip(parts, found, strict=False))


def find_clock(columns: Columns, by_content: bool) -> Clock:
    """By the usual names; then, with `by_content`, by rarer ones and by the cells."""
    column, reason = _called(columns, vocabulary.EPOCH[:-1], nested=False), BY_NAME
    if column is None and by_content:
        column = _called(columns, [*vocabulary.EPOCH[1:-1], *vocabulary.MORE_EPOCHS], nested=True)
        if column is None:
            column, reason = _holding_times(columns), "it holds times"
    if column is None:
        clock = _parts(columns, ()) if by_content else {}
    elif columns.keys[column] in vocabulary.EPOCH[0]:
        clock = {"whole": column}
    else:
        clock = _completed(columns, column)
    if clock and (zones := [c for c in columns.called(vocabulary.ZONE_NAMES) if _holds_zones(columns, c)]):
        clock["zone"] = zones[0]
    for part, column in clock.items():
        columns.take(column, "epoch", reason if part == "whole" else f"it gives the {part}")
    return clock


def find_counter(columns: Columns, has_values: bool) -> Clock:
    """`reading` or `t` may as well hold what was measured, so they must count in whole numbers."""
    counters = [
        columns.keys[column]
        for column in columns.called(vocabulary.EPOCH[-1])
        if all(
            re.fullmatch(r"\d+([.,]0+)?|\d+[-/:].*|", cell.strip()) for cell in columns.table.sample(column)
        )
    ]
    others = [
        column
        for column in columns.free
        if not any(columns.keys[column] in tier for tier in vocabulary.SENSOR)
    ]
    if not counters or (len(others) == 1 and not has_values):
        return {}
    column = columns.usual([frozenset(counters)], "--epoch-column", "epoch")
    return {} if column is None else {"whole": column}


def is_unix_time(columns: Columns, column: int) -> bool:
    return columns.holds(column) == "numbers" and all(map(_UNIX.fullmatch, columns.cells(column)))


def zone_in(heading: str) -> str | None:
    """The offset that a heading such as `Date Time, GMT+01:00` gives to all its cells."""
    found = _ZONE.search(heading)
    return found[1] if found else None


def _holds_zones(columns: Columns, column: int) -> bool:
    """Only where the zone changes does it bear on the order of the rows."""
    zones = with_sure_zones([f" {cell.strip()}" for cell in columns.table.distinct(column)[1]])
    return len(zones) > 1 and all(z[1:] in vocabulary.ZONES or OFFSET.fullmatch(z[1:]) for z in zones)


def _called(columns: Columns, tiers: Sequence[frozenset[str]], nested: bool) -> int | None:
    for tier in tiers:
        found = [c for c in columns.called(tier, nested) if not nested or columns.holds(c) != "text"]
        found = [column for column in found if columns.holds(column) != "nothing"] or found * (not nested)
        if found:
            return _finest(columns, found)
    return None


def _holding_times(columns: Columns) -> int | None:
    found = [
        column
        for column in columns.free
        if not is_enveloped(columns.header[column])
        and _tells_time(columns, column)
        and columns.count(column) > 1
    ]
    return _finest(columns, found) if found else None


def _tells_time(columns: Columns, column: int) -> bool:
    if columns.holds(column) == "times":
        return columns.leaves[column] not in vocabulary.VALUE
    words = headings.words(columns.header[column])
    if vocabulary.TIME_WORDS.isdisjoint(words) or columns.holds(column) != "numbers":
        return False
    # `time_ms` or `elapsed_s`, but not `time_of_flight`.
    is_elapsed = words[0] in vocabulary.ELAPSED and vocabulary.TIME_UNITS.keys() >= set(words[1:]) - {"time"}
    return is_elapsed or is_unix_time(columns, column) or all(map(COMPACT.fullmatch, columns.cells(column)))


def _finest(columns: Columns, found: list[int]) -> int:
    """Of several clocks, the first that is never blank and tells nearly as many rows apart as any."""
    if len(found) > 1:
        found = [c for c in found if "" not in columns.table.distinct(c)[1]] or found
        most = max(map(columns.count, found))
        found = [column for column in found if 2 * columns.count(column) > most]
    return found[0]


def _completed(columns: Columns, column: int) -> Clock:
    """A time of day with its date, or a date with its time of day."""
    others = [other for other in columns.free if other != column]
    if _is_date(columns, column):
        times = [other for other in others if _is_time(columns, other)]
        if times:
            return {"date": column, "time": times[0]}
        parts = _parts(columns, ("year", "month", "day", "day of the year"))
        return {"date": column, **parts} if parts else {"whole": column}
    if _is_time(columns, column):
        if dates := [other for other in others if _is_date(columns, other)]:
            return {"date": min(dates, key=lambda other: columns.keys[other] != "date"), "time": column}
        if parts := _parts(columns, ("hour", "minute", "second")):
            return parts | {"time": column}
    return {"whole": column}


def _is_date(columns: Columns, column: int) -> bool:
    cells = columns.cells(column)
    if columns.holds(column) == "times":
        return all(_DATE_ONLY.fullmatch(cell) and not is_time_of_day(cell) for cell in cells)
    is_called_so = columns.keys[column] in vocabulary.DATE_NAMES
    return is_called_so and bool(cells) and all(re.fullmatch(r"\d{8}", cell) for cell in cells)


def _is_time(columns: Columns, column: int) -> bool:
    cells = columns.cells(column)
    is_called_so = columns.keys[column] in vocabulary.TIME_OF_DAY_NAMES
    if cells and all(
        is_time_of_day(c) if not is_called_so else re.match(r"\d\d?:", c) or is_time_of_day(c) for c in cells
    ):
        return is_called_so or not all("." in cell[:3] for cell in cells)
    if not (is_called_so and cells and all(map(_BARE_TIME.fullmatch, cells))):
        return False
    every = [cell.strip() for cell in columns.table.distinct(column)[1]]
    digits = max(map(len, every))
    return all(
        _BARE_TIME.fullmatch(cell.zfill(digits + digits % 2) if cell.isdigit() else cell) for cell in every
    )


def _parts(columns: Columns, known: Sequence[str]) -> Clock:
    """Columns such as year, month and day, less the `known` parts. `MM` is the month, and then the minute."""
    clock: Clock = {}
    for part, names in vocabulary.TIME_PARTS.items():
        if (
            part in known
            or (part in _NEEDS and _NEEDS[part] not in clock)
            or (part == "day of the year" and "day" in clock)
        ):
            continue
        found = [
            c for c in columns.called(names) if c not in clock.values() and columns.holds(c) != "nothing"
        ]
        if found and (part in ("month", "second") or columns.is_whole(found[0])):
            clock[cast(TimePart, part)] = found[0]
    if "day of the year" in clock:
        clock.pop("month", None)
    if "day" in clock or "day of the year" in clock:
        return clock
    return clock if "year" in known else {}
