"""From the cells of an epoch column to ordered times: counts, seconds or timestamps."""

import re
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from coordinator.workload import EpochLabel
from deploy.inputs import timestamps
from deploy.inputs.spec import DataSpec
from deploy.inputs.table import Integers, Mask, text_of
from deploy.inputs.timestamps import COMPACT, DAY, HOUR, SECOND, TimeError, no_epoch, read_timestamps
from nodes.inputs import headings, vocabulary
from nodes.inputs.cells import find_mark, plain
from nodes.inputs.description import DecimalMark, Description
from nodes.inputs.wording import quote
from nodes.scoring.scores import Floats

_ORIGIN, _MICROSECOND = datetime(1970, 1, 1), timedelta(microseconds=1)
_EARLIEST, _LATEST = ((each - _ORIGIN) // _MICROSECOND for each in (datetime.min, datetime.max))
# Each unit's microseconds, as a power of ten, and the least power of ten of a Unix time in it.
_UNITS = {"nanoseconds": (-3, 17), "microseconds": (0, 14), "milliseconds": (3, 11), "seconds": (6, 9)}


@dataclass
class Timeline:
    # For each row, a whole number that orders it.
    times: Integers
    label: Callable[[int], EpochLabel] = int
    # The seconds that 1 stands for among those, unless they only count.
    tick_s: float | None = 1e-6
    repeated_hours: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass
class Clocked:
    """Rows in the order of their files. Each has a code for one of the distinct `cells`."""

    cells: NDArray[Any]
    codes: Integers
    sensors: Integers
    values: Floats


def read_timeline(
    rows: Clocked, mark: DecimalMark | None, spec: DataSpec, description: Description
) -> Timeline:
    """Raises TimeError."""
    heading, length = " ".join(description.having("epoch")), spec.epoch_microseconds()
    first, notes = text_of(rows.cells[0]), []
    if _number(first, mark) is None or _are_compact_dates(rows.cells, heading, length):
        cells = list(map(text_of, rows.cells.tolist()))
        if timestamps.TIME_OF_DAY.fullmatch(first):
            times = read_timestamps([f"1970-01-01 {cell}" if cell.strip() else "" for cell in cells], None)[0]
            return Timeline(_across_midnight(times[rows.codes], rows.sensors), _time_of_day_label)
        distinct, is_zoned = read_timestamps(cells, spec.date_order)
    elif _are_serial_dates(numbers := _numbers(rows.cells, mark), heading):
        distinct, is_zoned = _from_serial(numbers), False
        notes.append("the times were read as a spreadsheet's dates")
    else:
        return _counted(numbers, rows, heading, length)
    times = distinct.take(rows.codes)
    if description.time_zone and not is_zoned and not timestamps.OFFSET.fullmatch(description.time_zone):
        times, is_zoned = _in_utc(times, rows.sensors, description.time_zone), True
    label = partial(_label, whole_days=not is_zoned and not (distinct % DAY).any(), zone="Z" * is_zoned)
    if is_zoned or (length or 0) > HOUR or description.repeated_hours == []:
        return Timeline(times, label, notes=notes)
    if description.repeated_hours:
        hours = sorted(read_timestamps(description.repeated_hours, "ymd")[0])
    else:
        hours = _repeated_hours(times, distinct, rows)
    return _unfolded(times, rows.sensors, hours, label, notes)


def _number(cell: str, mark: DecimalMark | None) -> str | None:
    return plain(cell, mark) or plain(cell, find_mark([cell]))


def _numbers(cells: NDArray[Any], mark: DecimalMark | None) -> NDArray[Any]:
    """As whole numbers if they all are, since a float cannot hold nanoseconds since 1970."""
    if cells.dtype == object or np.isnan(cells).any():
        found: list[int | float] = []
        for index, cell in enumerate(map(text_of, cells.tolist())):
            if (text := _number(cell, mark)) is None:
                raise no_epoch(cell, "is not a number, as the epochs before it are").at(index)
            if abs(number := float(text)) >= 2**62:
                raise TimeError("{} is too large for an epoch", quote(cell)).at(index)
            if number >= 1e10 and re.fullmatch(r"\d(\.\d{1,5})?[eE]\+?\d+", text):
                raise no_epoch(cell, "has lost digits, as spreadsheets do; export it in full").at(index)
            found.append(int(Decimal(text)) if number.is_integer() else number)
        cells = np.array(found)
    return cells if (cells % 1).any() else cells.astype(np.int64)


def _are_compact_dates(cells: NDArray[Any], heading: str, length: int | None) -> bool:
    """202403011200. A day alone, as 20240301, is in order as a number too, until it must be binned."""
    size = len(text_of(cells[0]).strip())
    if headings.key(heading) in vocabulary.EPOCH[0] | vocabulary.EPOCH[-1] or (size == 8 and not length):
        return False
    # Ten digits may as well be a Unix time in the 2030s.
    texts = (text_of(cell).strip() for cell in cells)
    return (size != 10 or len(cells) > 9) and all(len(t) == size and COMPACT.fullmatch(t) for t in texts)


def _unit_in(heading: str) -> str | None:
    return vocabulary.TIME_UNITS.get("".join(re.findall(r"[^\W_]+", heading.lower())[-1:]))


def _are_serial_dates(numbers: NDArray[Any], heading: str) -> bool:
    """Seconds may be as large, but then they have a unit, or come whole seconds apart."""
    words, (least, most) = set(headings.words(heading)), timestamps.SERIAL_DATES
    if numbers.min() <= least or numbers.max() >= most or _unit_in(heading) or "elapsed" in words:
        return False
    is_finer = numbers.dtype.kind == "f" and (len(numbers) < 2 or np.median(np.diff(np.sort(numbers))) < 0.9)
    return is_finer or not words.isdisjoint(vocabulary.DATE_NAMES | {"datetime"})


def _from_serial(days: NDArray[Any]) -> Integers:
    """A day's fraction is never exact, so it is rounded to seconds, unless that would merge times."""
    seconds = (days - timestamps.SERIAL_1970) * 86_400.0
    digits = 0 if len(np.unique(seconds.round())) == len(np.unique(seconds.round(3))) else 3
    return np.asarray((seconds.round(digits) * SECOND).round(), np.int64)


def _counted(numbers: NDArray[Any], rows: Clocked, heading: str, length: int | None) -> Timeline:
    unit = next((unit for unit, (_, size) in _UNITS.items() if numbers.max() >= 10**size), _unit_in(heading))
    power = _UNITS[unit or "seconds"][0]
    if length is None and numbers.dtype.kind == "i":
        return Timeline(numbers.take(rows.codes), tick_s=10.0 ** (power - 6) if unit else None)
    # Numbers that are not binned keep their labels, whatever their unit.
    shift, largest = power if length else 6, np.abs(numbers).argmax()
    if abs(float(numbers[largest])) * 10**shift >= 2**62:
        raise TimeError("{} is too large for an epoch", quote(text_of(rows.cells[largest]))).at(largest)
    whole, fraction = (numbers // 1).astype(np.int64), (numbers % 1 * 10**shift).round().astype(np.int64)
    times = (whole * 10**shift + fraction if shift >= 0 else whole // 10**-shift)[rows.codes]
    if length:
        return Timeline(times, _seconds_label, notes=[f"the times were read as {unit or 'seconds'}"])
    return Timeline(times, _seconds_label, 10.0 ** (power - 12))


def _seconds_label(time: int) -> EpochLabel:
    return f"{(Decimal(time) / SECOND).normalize():f}" if time % SECOND else time // SECOND


def _label(time: int, whole_days: bool, zone: str) -> str:
    moment = _ORIGIN + min(max(int(time), _EARLIEST), _LATEST) * _MICROSECOND
    return moment.date().isoformat() if whole_days and not time % DAY else moment.isoformat() + zone


def _time_of_day_label(time: int) -> str:
    days, rest = divmod(time, DAY)
    return (_ORIGIN + rest * _MICROSECOND).time().isoformat() + (f" +{days}d" if days else "")


def _across_midnight(times: Integers, sensors: Integers) -> Integers:
    """Times of day, with a day added wherever all the rows, or each sensor's, run on past midnight."""
    for series in (np.zeros_like(sensors), sensors):
        steps = pd.Series(times).groupby(series).diff().fillna(0)
        turns = -np.sign(steps).where(steps.abs() > DAY * 3 // 4, 0)
        onward = steps + turns * DAY
        # Where the rows are sorted by sensor, the step from one sensor to the next is no midnight.
        if series is not sensors and np.count_nonzero(np.diff(sensors)) <= np.count_nonzero(turns):
            continue
        if turns.any() and steps[turns == 0].any() and (onward.min() >= 0 or onward.max() <= 0):
            days = turns.groupby(series).cumsum()
            return times + np.asarray(days - days.groupby(series).transform("min"), np.int64) * DAY
    return times


def _second_pass(times: Integers, sensors: Integers, hour: int) -> Mask:
    """Which rows are of the second pass through an hour that came twice, by their order in the file."""
    second, near = np.zeros(len(times), bool), np.flatnonzero(np.abs(times - hour) <= 3 * HOUR)
    for own in pd.Series(near).groupby(sensors[near]).indices.values():
        rows = near[own][:: -1 if np.sign(np.diff(times[near[own]])).sum() < 0 else 1]
        rows = rows[(times[rows] >= hour) & (times[rows] < hour + HOUR)]
        steps = np.diff(times[rows])
        # Where the rows were sorted by local time, each time comes twice in a row.
        second[rows[1:]] = np.cumsum(steps < 0) > 0 if (steps < 0).any() else steps == 0
    return second


def _in_utc(times: Integers, sensors: Integers, name: str) -> Integers:
    try:
        zone, local = ZoneInfo(name), pd.DatetimeIndex(times.view("datetime64[us]"))
    except (KeyError, ValueError, OSError):
        advice = "write one like Europe/Berlin or +01:00"
        raise TimeError("the time zone {} is unknown; {}", quote(name), advice) from None
    is_first, forward = np.ones(len(times), bool), pd.Timedelta(hours=1)
    is_twice = local.tz_localize(zone, ambiguous="NaT", nonexistent=forward).isna()
    for hour in np.unique(times[is_twice] // HOUR):
        is_first &= ~_second_pass(times, sensors, hour * HOUR)
    return np.asarray(local.tz_localize(zone, ambiguous=is_first, nonexistent=forward).as_unit("us").asi8)


def _unfolded(
    times: Integers, sensors: Integers, hours: list[int], label: Callable[[int], str], notes: list[str]
) -> Timeline:
    """Local times, with an hour added from each second pass through one of `hours` on."""
    added = sum(HOUR * ((times >= hour + HOUR) | _second_pass(times, sensors, hour)) for hour in hours)
    starts, shown = [hour + HOUR * count for count, hour in enumerate(hours, 1)], list(map(label, hours))

    def local(time: int) -> str:
        count = bisect_right(starts, time)
        return label(time - HOUR * count) + (" again" if count and time < starts[count - 1] + HOUR else "")

    notes += [f"the clocks went back, and the rows' order tells apart the hours from {h}" for h in shown]
    return Timeline(times + added if hours else times, local, repeated_hours=shown, notes=notes)


def _repeated_hours(times: Integers, distinct: Integers, rows: Clocked) -> list[int]:
    """The hours of a night in which most sensors' local times go back, or come twice, with new readings."""
    counts, found = pd.Series(np.bincount(rows.codes)).groupby(distinct // HOUR).sum(), []
    around = np.maximum(*(counts.reindex(counts.index + step, fill_value=0).to_numpy() for step in (-1, 1)))
    # A message that came late adds no row to its hour, and one that came twice adds few.
    crowded = counts.index[(counts >= np.maximum(1.5 * around, 2)) & ((counts.index + 1) % 24 < 5)]
    for hour in _unordered_hours(times, rows.sensors).intersection(crowded) * HOUR if len(crowded) else ():
        within, second = (times >= hour) & (times < hour + HOUR), _second_pass(times, rows.sensors, hour)
        if 2 * len(np.unique(rows.sensors[second])) > len(np.unique(rows.sensors[within])):
            readings = pd.DataFrame(rows.values[within], [rows.sensors[within], times[within]]).reset_index()
            is_new = len(readings.drop_duplicates()) > np.count_nonzero(within & ~second)
            day = pd.Timestamp(hour + HOUR, unit="us")
            is_season = day.weekday() == 6 and day.month in (3, 4, 9, 10, 11)
            found += [hour] if is_season or (is_new and np.ptp(times[second]) >= HOUR // 2) else []
    return sorted(found)


def _unordered_hours(times: Integers, sensors: Integers) -> pd.Index:
    """Those around midnight in which some sensor's times do not run on, if they do so at other hours."""
    is_night = (times + 2 * HOUR) % DAY < 7 * HOUR
    night, series = pd.Series(times[is_night]), sensors[is_night]
    steps, stays = night.groupby(series).diff(), (night // HOUR).groupby(series).diff() == 0
    steps *= -1 if (steps < 0).sum() > (steps > 0).sum() else 1
    odd = pd.Index((night // HOUR)[stays & (steps <= 0)].unique())
    # The clocks go back once a year, and never in the hour after one in which they did.
    is_rare = len(odd) <= 2 + int(np.ptp(times)) // (100 * DAY)
    return odd[~odd.isin(odd + 1) & ~odd.isin(odd - 1) & is_rare]
