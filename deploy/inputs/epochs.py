"""From the cells of an epoch column to ordered epochs: counts, seconds or timestamps."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np

from coordinator.workload import EpochLabel
from deploy.inputs import headings, timestamps, vocabulary
from deploy.inputs.diagnostics import Diagnostics, quote
from deploy.inputs.numbers import CellError, find_mark, is_missing, plain
from deploy.inputs.records import Integers
from deploy.inputs.spec import DataSpec, DateOrder, DecimalMark

_MILLION = 10**6
_ORIGIN = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_EARLIEST = (datetime.min - _ORIGIN) // _MICROSECOND
DAY = 86_400 * _MILLION
# A spreadsheet counts the years 2000 to 2050 as these days.
_SERIAL_DATES = 36_526, 54_789
# Each unit's microseconds, as a power of ten, and the least power of ten of a Unix time in it.
_UNITS = {"nanoseconds": (-3, 17), "microseconds": (0, 14), "milliseconds": (3, 11), "seconds": (6, 9)}
_ISO = r"(?!0000)[0-9]{4}-[0-9][0-9]-[0-9][0-9][T ][0-9][0-9]:[0-9][0-9](?::[0-9][0-9](?:\.[0-9]{1,9})?)?"
COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-4])([0-5]\d){0,2})?")
_SLICE = 2**16


@dataclass(frozen=True, kw_only=True)
class Timeline:
    # For each cell, a whole number that orders it.
    times: Integers
    label: Callable[[int], EpochLabel]
    # The seconds that 1 stands for among those, unless they only count.
    tick_s: float | None = 1e-6
    # Whether they are times of day with no date.
    is_undated: bool = False
    diagnostics: Diagnostics = field(default_factory=Diagnostics)


def read_timeline(cells: Sequence[str], heading: str, mark: DecimalMark | None, spec: DataSpec) -> Timeline:
    """`cells` are distinct. Raises CellError."""
    length = spec.epoch_microseconds()
    if _are_compact_dates(cells, heading, length) or _plain(cells[0], mark) is None:
        return _timestamps(cells, spec.date_order)
    numbers = [_number(cell, mark, index) for index, cell in enumerate(cells)]
    least, most = min(numbers), max(numbers)
    unit = next((unit for unit, (_, size) in _UNITS.items() if most >= 10**size), None) or _unit_in(heading)
    if length is None and all(isinstance(number, int) for number in numbers):
        tick_s = unit and 10.0 ** (_UNITS[unit][0] - 6)
        return Timeline(times=_fitted(list(map(int, numbers)), cells, 0), label=int, tick_s=tick_s or None)
    # Numbers that are not binned keep their labels, whatever their unit.
    tick_s = 1e-6 if length or not unit else 10.0 ** (_UNITS[unit][0] - 12)
    unit = (length and unit) or "seconds"
    scale = Decimal(10) ** _UNITS[unit][0]
    diagnostics = Diagnostics()
    may_be_days = least > _SERIAL_DATES[0] and most < _SERIAL_DATES[1]
    if length and may_be_days:
        diagnostics.warnings.append(
            "the times were read as seconds; if they are a spreadsheet's dates, format them so"
        )
    elif length:
        diagnostics.notes.append(f"the times were read as {unit}")
    times = _fitted([int(number * scale) for number in numbers], cells, length or 0)
    return Timeline(
        times=times,
        label=_seconds_label,
        tick_s=None if may_be_days and not length else tick_s,
        diagnostics=diagnostics,
    )


def across_midnight(times: Integers, series: Integers) -> Integers:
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


def _timestamps(cells: Sequence[str], order: DateOrder | None) -> Timeline:
    dated = not timestamps.is_time_of_day(cells[0])
    times, zoned = _all_iso(cells) or _one_by_one(cells, order, dated)
    whole_days = dated and not zoned and not (times % DAY).any()

    def label(microseconds: int) -> str:
        moment = _ORIGIN + microseconds * _MICROSECOND if microseconds > _EARLIEST else datetime.min
        if whole_days and not microseconds % DAY:
            return moment.date().isoformat()
        if not dated:
            return moment.time().isoformat() + (f" +{days}d" if (days := microseconds // DAY) else "")
        return moment.isoformat() + "Z" * zoned

    return Timeline(times=times, label=label, is_undated=not dated)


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
    cells = list(map(timestamps.tidy, written))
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
