"""From the cells of an epoch column to ordered epochs: counts, seconds or timestamps."""

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from coordinator.workload import EpochLabel
from deploy.inputs.diagnostics import Diagnostics, quote
from deploy.inputs.numbers import CellError, is_missing, plain
from deploy.inputs.spec import DataSpec, DateOrder

_MILLION = 10**6
_ORIGIN = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_DAY = 86_400 * _MILLION
# A spreadsheet counts the years 2000 to 2050 as these days.
_SERIAL_DATES = 36_526, 54_789
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.])(\d{1,2})\2(\d{1,4})(?:[T ,_]+(.+))?")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?", re.IGNORECASE)


@dataclass(frozen=True)
class Timeline:
    # For each cell, a whole number that orders it, and the same for the epoch that it falls in.
    times: NDArray[np.int64]
    stamps: NDArray[np.int64]
    label: Callable[[int], EpochLabel]
    diagnostics: Diagnostics


def read_timeline(cells: Sequence[str], spec: DataSpec) -> Timeline:
    """`cells` are distinct, and numbers among them are plainly spelt. Raises CellError."""
    length = spec.epoch_microseconds()
    label: Callable[[int], EpochLabel]
    diagnostics = Diagnostics()
    if plain(cells[0], "point") is None:
        times, label = _timestamps(cells, spec.date_order)
    else:
        numbers = [_number(cell, index) for index, cell in enumerate(cells)]
        if length is None and all(isinstance(number, int) for number in numbers):
            times, label = list(map(int, numbers)), int
        else:
            unit, scale = _unit(max(numbers)) if length else ("seconds", Decimal(_MILLION))
            times, label = [int(number * scale) for number in numbers], _seconds_label
            if length and min(numbers) > _SERIAL_DATES[0] and max(numbers) < _SERIAL_DATES[1]:
                diagnostics.warnings.append(
                    "the times were read as seconds; if they are a spreadsheet's dates, format them so"
                )
            elif length:
                diagnostics.notes.append(f"the times were read as {unit}")
    for index, time in enumerate(times):
        if abs(time) >= 2**63 - (length or 0):
            raise CellError(f"{quote(cells[index])} is too large for an epoch", index)
    exact = np.array(times, np.int64)
    return Timeline(exact, exact // length * length if length else exact, label, diagnostics)


def _number(cell: str, index: int) -> int | Decimal:
    if cell.isascii() and cell.isdigit() and len(cell) < 20:
        return int(cell)
    if plain(cell, "point") is None:
        raise _not_an_epoch(cell, index, "is not a number, as the epochs before it are")
    number = Decimal(cell)
    if number.adjusted() > 19:
        raise CellError(f"{quote(cell)} is too large for an epoch", index)
    if re.search(r"[eE]\+?\d", cell) and number.adjusted() >= 10 and len(number.as_tuple().digits) <= 6:
        raise CellError(
            f"the epoch {quote(cell)} has lost digits, as spreadsheets do; export it in full", index
        )
    return int(number) if number == number.to_integral_value() else number


def _unit(largest: int | Decimal) -> tuple[str, Decimal]:
    """Unix time's unit shows in its size: 10¹¹ seconds is the year 5138."""
    for unit, least, scale in (("nanoseconds", 17, -3), ("microseconds", 14, 0), ("milliseconds", 11, 3)):
        if largest >= 10**least:
            return unit, Decimal(10) ** scale
    return "seconds", Decimal(_MILLION)


def _seconds_label(microseconds: int) -> EpochLabel:
    seconds, fraction = divmod(microseconds, _MILLION)
    return f"{(Decimal(microseconds) / _MILLION).normalize():f}" if fraction else seconds


def _not_an_epoch(cell: str, index: int, cause: str) -> CellError:
    return CellError(
        "the row has no epoch" if is_missing(cell) else f"the epoch {quote(cell)} {cause}", index
    )


def _timestamps(
    cells: Sequence[str], order: DateOrder | None
) -> tuple[list[int], Callable[[int], EpochLabel]]:
    order = order or _find_date_order(cells)
    dated = not _TIME_OF_DAY.fullmatch(cells[0])
    times, zoned = [], False
    for index, cell in enumerate(cells):
        try:
            moment = _moment(cell if dated else f"1970-01-01 {cell}", order)
            has_zone = moment.tzinfo is not None
            if has_zone:
                moment = moment.astimezone(UTC).replace(tzinfo=None)
        except (ValueError, ArithmeticError):
            cause = "is not a number or a timestamp such as 2024-03-01T12:00:00Z"
            raise _not_an_epoch(cell, index, cause) from None
        if index and has_zone != zoned:
            raise CellError(f"of {quote(cells[0])} and {quote(cell)}, only one has a time zone", index)
        zoned = has_zone
        times.append((moment - _ORIGIN) // _MICROSECOND)

    whole_days = dated and not zoned and not any(time % _DAY for time in times)

    def label(microseconds: int) -> str:
        moment = _ORIGIN + microseconds * _MICROSECOND
        if whole_days and not microseconds % _DAY:
            return moment.date().isoformat()
        return (moment if dated else moment.time()).isoformat() + "Z" * zoned

    return times, label


def _find_date_order(cells: Sequence[str]) -> DateOrder:
    """Day or month first: a day past the 12th anywhere in the column settles it."""
    doubtful = None
    for index, cell in enumerate(cells):
        match = _NUMERIC_DATE.fullmatch(cell)
        if match and len(match[1]) <= 2:
            first, second = int(match[1]), int(match[3])
            if len(match[4]) == 4 or match[2] != "-":
                if first > 12 or match[2] == ".":
                    return "dmy"
                if second > 12:
                    return "mdy"
                if first == second:
                    continue
            doubtful = index if doubtful is None else doubtful
    if doubtful is not None:
        raise CellError(
            f"{quote(cells[doubtful])} can be read as two dates; say which with --date-order dmy or mdy",
            doubtful,
        )
    return "dmy"


def _moment(cell: str, order: DateOrder) -> datetime:
    if match := _NUMERIC_DATE.fullmatch(cell):
        parts = dict(zip("ymd" if len(match[1]) > 2 else order, (match[1], match[3], match[4]), strict=True))
        year = parts["y"] if len(parts["y"]) > 2 else str(datetime.strptime(parts["y"], "%y").year)
        cell = f"{year}-{parts['m']:0>2}-{parts['d']:0>2} {match[5] or '00:00'}"
    elif not re.search(r"[A-Za-z]", cell):
        raise ValueError(cell)
    try:
        return datetime.fromisoformat(cell)
    except ValueError:
        if match:
            datetime.fromisoformat(cell[:10])
        return _written_moment(cell)


def _written_moment(cell: str) -> datetime:
    from dateutil import parser

    # dateutil takes GMT+2 for two hours behind, as POSIX does and people do not.
    cell = re.sub(r"(?:GMT|UTC)(?=[+-]\d)", "", cell)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # It fills in what a date lacks; two different fillings show that something did.
        one, other = (
            parser.parse(cell, default=datetime(year, month, month), tzinfos=_zone)
            for year, month in ((2000, 1), (2004, 3))
        )
    if one != other:
        raise ValueError(cell)
    return one


def _zone(name: str | None, offset: int | None) -> int | None:
    if name and offset is None:
        raise ValueError(f"{name} names different zones in different countries")
    return offset
