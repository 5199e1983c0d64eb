"""Which columns give the time."""

import re
from collections.abc import Sequence
from typing import cast

from deploy.inputs.guess.columns import BY_NAME, Columns
from deploy.inputs.timestamps import COMPACT, OFFSET, TIME_OF_DAY, is_serial_date, with_sure_zones
from nodes.inputs import headings, vocabulary
from nodes.inputs.cells import UNIX_TIME
from nodes.inputs.description import TimePart

# Each column of a clock, by the part of the time that it gives.
Clock = dict[TimePart, int]

_DATE_ONLY = re.compile(r"(?!.*\d:\d)\S+( \S+ \S+)?|.*[T ]00:00(:00)?")
_BARE_TIME = re.compile(r"([01]?\d|2[0-4])([.h]?[0-5]\d){0,2}|0([.,]\d+)?")
_NEEDS = {"month": "year", "day": "month", "day of the year": "year", "minute": "hour", "second": "minute"}
_DAYS, _HOURS = ("year", "month", "day", "day of the year"), ("hour", "minute", "second")


def take_named_clock(columns: Columns) -> None:
    """The columns that --epoch-column names, from the largest part down."""
    if len(found := columns.all_named("epoch_column", "epoch")) < 2:
        return
    parts: list[TimePart] = ["year", "month", "day", "hour", "minute", "second"]
    if columns.holds(found[0]) == "times" or len(found) == 2:
        found = found[::-1] if TIME_OF_DAY.fullmatch("".join(columns.cells(found[0])[:1])) else found
        parts = ["date", "time"] if len(found) == 2 else ["date", *parts[3:]]
    else:
        if columns.keys[found[1]] in vocabulary.TIME_PARTS["day of the year"]:
            parts[1:3] = ["day of the year"]
        if columns.holds(found[-1]) == "times":
            parts[len(found) - 1 :] = ["time"]
    for part, column in zip(parts, found, strict=False):
        columns.take(column, "epoch", columns.taken[column].reason, part=part)


def take_clock(columns: Columns, by_content: bool) -> bool:
    """By the usual names; then, `by_content`, by rarer ones and by the cells. Says whether it found one."""
    column, reason = _called(columns, vocabulary.EPOCH[:-1], nested=False), BY_NAME
    if column is None and by_content:
        column = _called(columns, [*vocabulary.EPOCH[1:-1], *vocabulary.MORE_EPOCHS], nested=True)
    if column is None and by_content:
        timed = [c for c in columns.free if _tells_time(columns, c) and columns.count(c) > 1]
        column, reason = _finest(columns, timed), "it holds times"
    clock = _completed(columns, column) if column is not None else _parts(columns, ()) if by_content else {}
    if clock and (zones := [c for c in columns.called(vocabulary.ZONE_NAMES) if _holds_zones(columns, c)]):
        clock["zone"] = zones[0]
    for part, column in clock.items():
        columns.take(column, "epoch", reason if part == "whole" else f"it gives the {part}", part=part)
    return bool(clock)


def take_counter(columns: Columns, has_values: bool) -> None:
    """`reading` or `t` may as well hold what was measured, so they must count in whole numbers."""
    counts = re.compile(r"\s*(\d+([.,]0+)?|\d+[-/:].*|)\s*").fullmatch
    counters = [c for c in columns.called(vocabulary.EPOCH[-1]) if all(map(counts, columns.table.sample(c)))]
    others = [c for c in columns.free if not any(columns.keys[c] in tier for tier in vocabulary.SENSOR)]
    if has_values or len(others) > 1:
        columns.usual([frozenset(columns.keys[column] for column in counters)], "epoch_column", "epoch")


def is_unix_time(columns: Columns, column: int) -> bool:
    return columns.holds(column) == "numbers" and all(map(UNIX_TIME.fullmatch, columns.cells(column)))


def _holds_zones(columns: Columns, column: int) -> bool:
    """Only where the zone changes does it bear on the order of the rows."""
    zones = with_sure_zones([f" {cell.strip()}" for cell in columns.table.distinct(column)[1]])
    return len(zones) > 1 and all(z[1:] in vocabulary.ZONES or OFFSET.fullmatch(z[1:]) for z in zones)


def _called(columns: Columns, tiers: Sequence[frozenset[str]], nested: bool) -> int | None:
    for tier in tiers:
        found = [c for c in columns.called(tier, nested) if not nested or columns.holds(c) != "text"]
        if found := [c for c in found if columns.holds(c) != "nothing"] or ([] if nested else found):
            return _finest(columns, found)
    return None


def _tells_time(columns: Columns, column: int) -> bool:
    if headings.is_enveloped(columns.header[column]):
        return False
    if columns.holds(column) == "times":
        return columns.leaves[column] not in vocabulary.VALUE
    words = headings.words(columns.header[column])
    if vocabulary.TIME_WORDS.isdisjoint(words) or columns.holds(column) != "numbers":
        return False
    # `time_ms` or `elapsed_s`, but not `time_of_flight`.
    is_elapsed = words[0] in vocabulary.ELAPSED and vocabulary.TIME_UNITS.keys() >= set(words[1:]) - {"time"}
    tests = UNIX_TIME.fullmatch, COMPACT.fullmatch, is_serial_date
    return is_elapsed or any(all(map(test, columns.cells(column))) for test in tests)


def _finest(columns: Columns, found: list[int]) -> int | None:
    """Of several clocks, the first that is never blank and tells nearly as many rows apart as any."""
    if len(found) > 1:
        found = [column for column in found if "" not in columns.table.distinct(column)[1]] or found
        found = [column for column in found if 2 * columns.count(column) > max(map(columns.count, found))]
    return found[0] if found else None


def _completed(columns: Columns, column: int) -> Clock:
    """A time of day with its date, or a date with its time of day."""
    others = [] if columns.keys[column] in vocabulary.EPOCH[0] else [c for c in columns.free if c != column]
    if others and _is_date(columns, column):
        if times := [other for other in others if _is_time(columns, other)]:
            return {"date": column, "time": times[0]}
        if parts := _parts(columns, _DAYS):
            return {"date": column, **parts}
    elif others and _is_time(columns, column):
        if dates := [other for other in others if _is_date(columns, other)]:
            return {"date": min(dates, key=lambda other: columns.keys[other] != "date"), "time": column}
        if parts := _parts(columns, _HOURS):
            return parts | {"time": column}
    return {"whole": column}


def _is_date(columns: Columns, column: int) -> bool:
    if columns.holds(column) == "times":
        return all(_DATE_ONLY.fullmatch(c) and not TIME_OF_DAY.fullmatch(c) for c in columns.cells(column))
    cells = columns.cells(column) if columns.keys[column] in vocabulary.DATE_NAMES else []
    return bool(cells) and all(cell.isdigit() and (len(cell) == 8 or is_serial_date(cell)) for cell in cells)


def _is_time(columns: Columns, column: int) -> bool:
    if not (cells := columns.cells(column)):
        return False
    if columns.keys[column] not in vocabulary.TIME_OF_DAY_NAMES:
        return all(map(TIME_OF_DAY.fullmatch, cells)) and not all("." in cell[:3] for cell in cells)
    if all(re.match(r"\d\d?:", cell) or TIME_OF_DAY.fullmatch(cell) for cell in cells):
        return True
    if not all(map(_BARE_TIME.fullmatch, cells)):
        return False
    every = [cell.strip() for cell in columns.table.distinct(column)[1]]
    digits = max((len(cell) + len(cell) % 2 for cell in every if cell.isdigit()), default=0)
    return all(_BARE_TIME.fullmatch(cell.zfill(digits) if cell.isdigit() else cell) for cell in every)


def _parts(columns: Columns, known: Sequence[str]) -> Clock:
    """Columns such as year, month and day, less the `known` parts. `MM` is the month, and then the minute."""
    clock: Clock = {}
    for part, names in vocabulary.TIME_PARTS.items():
        is_wanted = part not in known and (part not in _NEEDS or _NEEDS[part] in clock)
        found = [c for c in columns.called(names) if c not in clock.values() and columns.cells(c)]
        if is_wanted and found and (part in ("month", "second") or columns.is_whole(found[0])):
            clock[cast(TimePart, part)] = found[0]
    if "day of the year" in clock:
        clock.pop("day of the year" if "day" in clock else "month", None)
    return clock if "year" in known or "day" in clock or "day of the year" in clock else {}
