"""From the cells of an epoch column to ordered epochs: counts, seconds or timestamps."""

import re
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from coordinator.workload import EpochLabel
from deploy.inputs import headings, timestamps, vocabulary
from deploy.inputs.cells import find_mark, is_missing, plain
from deploy.inputs.description import Description
from deploy.inputs.diagnostics import CellError, quote
from deploy.inputs.guess.series import guess_repeated_hours
from deploy.inputs.records import DAY, HOUR, Integers, second_pass
from deploy.inputs.spec import DataSpec, DateOrder, DecimalMark
from deploy.inputs.tables import Codes
from deploy.inputs.timestamps import COMPACT
from nodes.scoring.scores import Floats

_MILLION = 10**6
_ORIGIN = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_EARLIEST, _LATEST = ((each - _ORIGIN) // _MICROSECOND for each in (datetime.min, datetime.max))
# A spreadsheet counts the years 2000 to 2050 as these days.
_SERIAL_DATES = 36_526, 54_789
# Each unit's microseconds, as a power of ten, and the least power of ten of a Unix time in it.
_UNITS = {"nanoseconds": (-3, 17), "microseconds": (0, 14), "milliseconds": (3, 11), "seconds": (6, 9)}
_ISO = r"(?!0000)[0-9]{4}-[0-9][0-9]-[0-9][0-9][T ][0-9][0-9]:[0-9][0-9](?::[0-9][0-9](?:\.[0-9]{1,9})?)?"
_SLICE = 2**16


@dataclass(kw_only=True)
class Timeline:
    # For each row, a whole number that orders it.
    times: Integers
    label: Callable[[int], EpochLabel]
    # The seconds that 1 stands for among those, unless they only count.
    tick_s: float | None = 1e-6
    repeated_hours: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_timeline(
    cells: list[str],
    codes: Codes,
    sensors: Codes,
    values: Floats,
    mark: DecimalMark | None,
    spec: DataSpec,
    description: Description,
) -> Timeline:
    """The times of rows, in the file's order, from their `codes` for distinct `cells`. Raises CellError."""
    heading = " ".join(column.name for column in description.columns or () if column.role == "epoch")
    length = spec.epoch_microseconds()
    if not _are_compact_dates(cells, heading, length) and _plain(cells[0], mark) is not None:
        timeline = _numbers(cells, heading, mark, length)
        timeline.times = timeline.times[codes]
        return timeline
    dated = not timestamps.is_time_of_day(cells[0])
    distinct, zoned = _all_iso(cells) or _one_by_one(cells, spec.date_order, dated)
    times = distinct[codes]
    if not dated:
        return Timeline(times=_across_midnight(times, sensors.astype(np.int64)), label=_time_of_day_label)
    if description.time_zone and not zoned and not timestamps.OFFSET.fullmatch(description.time_zone):
        times, zoned = _in_utc(times, sensors, description.time_zone), True
    label = partial(_label, whole_days=not zoned and not (distinct % DAY).any(), zone="Z" * zoned)
    if zoned or (length or 0) > HOUR:
        return Timeline(times=times, label=label)
    if description.repeated_hours is None:
        hours = guess_repeated_hours(times, sensors, values)
    else:
        hours = (
            _one_by_one(description.repeated_hours, "ymd", True)[0].tolist()
            if description.repeated_hours
            else []
        )
    return _unfolded(times, sensors, sorted(hours), label)


def _numbers(cells: Sequence[str], heading: str, mark: DecimalMark | None, length: int | None) -> Timeline:
    numbers = [_number(cell, mark, index) for index, cell in enumerate(cells)]
    least, most = min(numbers), max(numbers)
    unit = next((unit for unit, (_, size) in _UNITS.items() if most >= 10**size), None) or _unit_in(heading)
    power = _UNITS[unit or "seconds"][0]
    if length is None and all(isinstance(number, int) for number in numbers):
        times = _fitted(list(map(int, numbers)), cells, 0)
        return Timeline(times=times, label=int, tick_s=10.0 ** (power - 6) if unit else None)
    # Numbers that are not binned keep their labels, whatever their unit.
    scale = Decimal(10) ** (power if length else 6)
    timeline = Timeline(
        times=_fitted([int(n * scale) for n in numbers], cells, length or 0), label=_seconds_label
    )
    may_be_days = least > _SERIAL_DATES[0] and most < _SERIAL_DATES[1]
    if not length:
        timeline.tick_s = None if may_be_days else 10.0 ** (power - 12)
    elif may_be_days:
        timeline.warnings.append(
            "the times were read as seconds; if they are a spreadsheet's dates, format them so"
        )
    else:
        timeline.notes.append(f"the times were read as {unit or 'seconds'}")
    return timeline


def _unfolded(times: Integers, sensors: Codes, hours: list[int], label: Callable[[int], str]) -> Timeline:
    """Local times, with an hour added from each second pass through one of `hours` on."""
    unfolded = times
    for hour in hours:
        unfolded = unfolded + HOUR * ((times >= hour + HOUR) | second_pass(times, sensors, hour))
    starts = [hour + HOUR * count for count, hour in enumerate(hours, 1)]

    def local(time: int) -> str:
        count = bisect_right(starts, time)
        return label(time - HOUR * count) + " again" * (count > 0 and time < starts[count - 1] + HOUR)

    shown = list(map(label, hours))
    notes = [
        f"the clocks went back, and the order of the rows tells apart the hours from {each}" for each in shown
    ]
    return Timeline(times=unfolded, label=local, repeated_hours=shown, notes=notes)


def _in_utc(times: Integers, sensors: Codes, name: str) -> Integers:
    try:
        zone = ZoneInfo(name)
        # Every zone changes its clocks at a whole quarter of an hour.
        quarters, places = np.unique(times - times % (HOUR // 4), return_inverse=True)
        moments = [_ORIGIN + quarter * _MICROSECOND for quarter in quarters.tolist()]
        first, second = (
            np.array(
                [(zone.utcoffset(each.replace(fold=fold)) or timedelta()) // _MICROSECOND for each in moments]
            )
            for fold in (0, 1)
        )
    except (KeyError, ValueError, OSError, OverflowError):
        raise CellError(
            f"the time zone {quote(name)} is unknown; write one like Europe/Berlin or +01:00"
        ) from None
    is_second = np.zeros(len(times), bool)
    for hour in np.unique(quarters[first > second] // HOUR).tolist():
        is_second |= second_pass(times, sensors, hour * HOUR)
    return times - np.where(is_second, second[places], first[places])


def _across_midnight(times: Integers, series: Integers) -> Integers:
    """Times of day in the order of the rows, with a day added wherever a series runs past midnight."""
    for order in (np.arange(len(times)), np.argsort(series, kind="stable")):
        steps = np.diff(times[order])
        starts = (
            np.diff(series[order]) != 0 if (np.diff(series[order]) >= 0).all() else np.zeros(len(steps), bool)
        )
        steps[starts] = 0
        turns = np.where(np.abs(steps) > DAY * 3 // 4, -np.sign(steps), 0)
        usual = steps[turns == 0]
        for sign in (1, -1):
            if turns.any() and usual.any() and ((steps + turns * DAY) * sign >= 0).all():
                days = np.append(0, np.cumsum(turns))
                firsts = np.flatnonzero(np.append(True, starts))
                days -= np.repeat(np.minimum.reduceat(days, firsts), np.diff(firsts, append=len(days)))
                times = times.copy()
                times[order] += days * DAY
                return times
    return times


def _are_compact_dates(cells: Sequence[str], heading: str, length: int | None) -> bool:
    """202403011200. A day alone, as 20240301, is in order as a number too, until it must be binned."""
    size = len(cells[0].strip())
    if headings.key(heading) in vocabulary.EPOCH[0] | vocabulary.EPOCH[-1] or (size == 8 and not length):
        return False
    # Ten digits may as well be a Unix time in the 2030s.
    return (size != 10 or len(cells) > 9) and all(
        len(cell.strip()) == size and COMPACT.fullmatch(cell.strip()) for cell in cells
    )


def _unit_in(heading: str) -> str | None:
    last = re.findall(r"[^\W_]+", heading.lower())[-1:]
    return vocabulary.TIME_UNITS.get(last[0]) if last else None


def _plain(cell: str, mark: DecimalMark | None) -> str | None:
    return plain(cell, mark) or plain(cell, find_mark([cell]))


def _number(cell: str, mark: DecimalMark | None, index: int) -> int | Decimal:
    if cell.isascii() and cell.isdigit() and len(cell) < 20:
        return int(cell)
    if (text := _plain(cell, mark)) is None:
        raise _not_an_epoch(cell, index, "is not a number, as the epochs before it are")
    number = Decimal(text)
    if number.adjusted() > 19:
        raise CellError(f"{quote(cell)} is too large for an epoch", index)
    if re.search(r"[eE]\+?\d", text) and number.adjusted() >= 10 and len(number.as_tuple().digits) <= 6:
        raise CellError(
            f"the epoch {quote(cell)} has lost digits, as spreadsheets do; export it in full", index
        )
    return int(number) if number == number.to_integral_value() else number


def _fitted(times: list[int], cells: Sequence[str], room: int) -> Integers:
    if (largest := max(map(abs, times))) >= 2**63 - room:
        index = list(map(abs, times)).index(largest)
        raise CellError(f"{quote(cells[index])} is too large for an epoch", index)
    return np.array(times, np.int64)


def _seconds_label(microseconds: int) -> EpochLabel:
    seconds, fraction = divmod(microseconds, _MILLION)
    return f"{(Decimal(microseconds) / _MILLION).normalize():f}" if fraction else seconds


def _not_an_epoch(cell: str, index: int, cause: str) -> CellError:
    return CellError(
        "the row has no epoch" if is_missing(cell) else f"the epoch {quote(cell)} {cause}", index
    )


def _label(microseconds: int, whole_days: bool, zone: str) -> str:
    moment = _ORIGIN + min(max(microseconds, _EARLIEST), _LATEST) * _MICROSECOND
    return moment.date().isoformat() if whole_days and not microseconds % DAY else moment.isoformat() + zone


def _time_of_day_label(microseconds: int) -> str:
    days, rest = divmod(microseconds, DAY)
    return (_ORIGIN + rest * _MICROSECOND).time().isoformat() + f" +{days}d" * bool(days)


def _all_iso(cells: Sequence[str]) -> tuple[Integers, bool] | None:
    """The usual column, all in UTC or all with no zone, without a Python call for each cell."""
    zone = next((zone for zone in ("Z", "+00:00", " UTC") if cells[0].endswith(zone)), "")
    pattern = re.compile(rf"(?:{_ISO}{re.escape(zone)}\n)*+")
    parts = []
    for start in range(0, len(cells), _SLICE):
        text = "\n".join(cells[start : start + _SLICE]) + "\n"
        if not pattern.fullmatch(text):
            return None
        try:
            parts.append(np.array(text.split(zone + "\n")[:-1], "datetime64[us]").view(np.int64))
        except ValueError:
            return None
    times = np.concatenate(parts)
    return (times, bool(zone)) if len(times) == len(cells) else None


def _one_by_one(written: Sequence[str], order: DateOrder | None, dated: bool) -> tuple[Integers, bool]:
    cells = timestamps.with_sure_zones(list(map(timestamps.tidy, written)))
    order, unknown_zone = order or timestamps.find_date_order(cells), timestamps.unknown_zone(cells)
    times, zoned = np.empty(len(cells), np.int64), False
    for index, cell in enumerate(cells):
        try:
            moment = timestamps.parse_moment(
                ("" if dated else "1970-01-01 ") + cell.removesuffix(unknown_zone), order
            )
            has_zone = moment.tzinfo is not None
            if has_zone:
                moment = moment.astimezone(UTC).replace(tzinfo=None)
        except (ValueError, ArithmeticError):
            cause = "is not a number or a timestamp such as 2024-03-01T12:00:00Z"
            raise _not_an_epoch(cell, index, cause) from None
        if index and has_zone != zoned:
            raise CellError(f"of {quote(cells[0])} and {quote(cell)}, only one has a time zone", index)
        zoned = has_zone
        times[index] = (moment - _ORIGIN) // _MICROSECOND
    return times, zoned
