"""Dates and times of day as people write them. A cell is read whole, or not at all.

Left to itself, `to_datetime` takes the end of `23-05-15` for a zone, and swaps day and month from row to row.
"""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from deploy.inputs.spec import DateOrder
from deploy.inputs.table import Integers
from nodes.inputs import vocabulary
from nodes.inputs.cells import MONTH, is_missing
from nodes.inputs.wording import CellError, quote

# Times are kept in microseconds.
SECOND, HOUR, DAY = 10**6, 3600 * 10**6, 86_400 * 10**6
COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-4])([0-5]\d){0,2})?")
OFFSET = re.compile(r"(?:GMT|UTC)?[+-]\d\d?(?::?\d\d)?")
TIME_OF_DAY = re.compile(r"(?i)\s*\d\d?(:\d\d?(:\d\d?([.,]\d+)?)?|([-.])\d\d\4\d\d)( ?[ap]m)?\s*")
# A spreadsheet counts the years 2000 to 2050 as these days, and 1970 as that one.
SERIAL_DATES, SERIAL_1970 = (36_526, 54_789), 25_569

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)?")
_STAMP = re.compile(
    r"(?i)^(?:(?P<date>\d{1,4}(?P<dash>[-/._ ]|\. |:(?<=\d{4}:))\d\d?(?P=dash)\d{1,4}(?!\d)\.?|\d{8}"
    rf"|\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?{MONTH},?[-/ ]?\d{{1,4}}(?!\d)"
    rf"|{MONTH}[-/ ]\d\d?(?:st|nd|rd|th)?,?[-/ ]\d{{2,4}}(?!\d)))"
    r"(?:(?:[T ,_@-]*|:)(?:(?:klo|kl\.?|um|at) )?"
    r"(?P<hour>\d\d?)(?:(?P<gap>[-:._h ]?)(?P<minute>\d\d|(?<=:)\d)"
    r"(?:(?:(?P=gap)|m)(?P<second>\d\d|(?<=:)\d)s?(?:(?:[.,]|[-:_](?=(?:\d{3})+$))(?P<fraction>\d+))?)?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|h|uhr)? ?(?P<zone>[a-z]{0,5} ?(?:[+-]\d\d?(?::?\d\d)?)?)"
    r"(?:(?<=\d) [a-z]{3,5})?(?: ?\([^()]*\)|\[[^\[\]]*\])?)?$"
)
# Each brings a rarer way of writing into the order of that pattern.
_REWRITES = {
    r"\s+": " ",
    r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ": "",
    r"(\d+)[年년] ?(\d+)[月월] ?(\d+)[日일] ?(?=\d|$)": r"\1-\2-\3 ",
    r"(?i)^(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?),? (\d+[-/.]\d+[-/.]\d+)$": r"\2 \1",
    r"^([A-Za-z]+ \d\d?) (\d\d?:\d\d:\d\d(?: [A-Z]+| [+-]\d{4})?) (\d{4})$": r"\1 \3 \2",
}
_ZONE = re.compile(r"([A-Z]*) ?([+-]?)(\d\d?(?=:|\d\d|$))?:?(\d\d)?")
_NAMED_FORMATS = ("%d-%b-%Y", "%b-%d-%Y", "%Y-%b-%d", "%d-%b-%y", "%b-%d-%y")


class TimeError(CellError):
    """`index` is the bad cell's place among those that were given."""

    index = 0

    def at(self, index: Any) -> "TimeError":
        self.index = int(index)
        return self


def no_epoch(cell: str, cause: str) -> TimeError:
    if is_missing(cell):
        return TimeError("the row has no epoch")
    return TimeError("the epoch {} {}", quote(cell), cause)


def is_serial_date(cell: str) -> bool:
    found = re.fullmatch(r"(\d{5})([.,]\d+)?", cell.strip())
    return bool(found and SERIAL_DATES[0] < int(found[1]) < SERIAL_DATES[1])


def read_timestamps(written: list[str], order: DateOrder | None) -> tuple[Integers, bool]:
    """Each cell's time, and whether they have zones and so are in UTC. Raises TimeError."""
    if _ISO.fullmatch(written[0]) and min(map(len, written)) >= len("2024-03-01 12:00:00"):
        with suppress(ValueError):
            moments = pd.to_datetime(np.array(written, object), format="ISO8601")
            if not moments.hasnans:
                return moments.as_unit("us").asi8, moments.tz is not None
    cells = pd.Series(written, dtype=object).str.strip()
    for pattern, replacement in _REWRITES.items():
        cells = cells.str.replace(pattern, replacement, regex=True)
    cells = pd.Series(with_sure_zones(cells.str.strip().tolist()), dtype=object)
    parts = cells.str.extract(_STAMP).fillna("")
    days, clocks = _days(parts.date, written, order), _clocks(parts)
    # A zone such as CST names several. If every cell has it, it changes no order.
    first, *others = parts.zone.unique()
    if not others and re.fullmatch(r"[A-Z]{2,4}T", first) and first not in vocabulary.ZONES:
        parts["zone"] = ""
    offsets = parts.zone.map({zone: _offset(zone) for zone in parts.zone.unique()})
    is_zoned = parts.zone.to_numpy() != ""
    if (is_bad := (days + clocks - offsets).isna().to_numpy()).any():
        cause = "is not a number or a timestamp such as 2024-03-01T12:00:00Z"
        raise no_epoch(written[is_bad.argmax()], cause).at(is_bad.argmax())
    if other := (is_zoned != is_zoned[0]).argmax():
        cause = "of {} and {}, only one has a time zone"
        raise TimeError(cause, quote(written[0]), quote(written[other])).at(other)
    return days.to_numpy(np.int64) * DAY + (clocks - offsets).to_numpy(np.int64), bool(is_zoned[0])


def _days(dates: pd.Series, written: list[str], order: DateOrder | None) -> pd.Series:
    """Days since 1970, or NaN."""
    codes, found = pd.factorize(dates)
    # Three letters are enough of a month's name.
    words = [re.findall(r"\d+|(?<![a-z])[a-z]{3}", date.lower()) for date in found]
    texts = pd.Series(["-".join(each) for each in words], dtype=object)
    if order is None:
        short = texts.index[texts.str.fullmatch(r"\d\d?-\d+-\d+")]
        order, doubtful = _date_order({place: (*words[place], found[place]) for place in short})
        if doubtful is not None:
            index = np.argmax(codes == doubtful)
            cause = "{} can be read as two dates; say which with {date_order} dmy, mdy or ymd"
            raise TimeError(cause, quote(written[index])).at(index)
    own, days = "-".join(f"%{part}" for part in order), pd.Series(np.nan, texts.index)
    for form in ("%Y-%m-%d", "%Y%m%d", own.replace("y", "Y"), own, *_NAMED_FORMATS):
        if days.hasnans:
            moments = pd.to_datetime(texts, format=form, errors="coerce").dt.as_unit("s")
            days = days.fillna((moments - pd.Timestamp(0).as_unit("s")).dt.days)
    return pd.Series(days.to_numpy()[codes])


def _date_order(dates: dict[int, tuple[str, ...]]) -> tuple[DateOrder, int | None]:
    """A day past the 12th settles the order. Without one, this also gives the first date that is in doubt."""
    firsts, years = {int(own[0]) for own in dates.values()}, {o[2] for o in dates.values() if len(o[2]) == 2}
    # In 24/03/13, 24/03/14, it is the year that stands still.
    if len(firsts) < len(years) and max(firsts) > 12:
        return "dmy", min(dates)
    doubtful = []
    for place, (first, second, last, text) in dates.items():
        may_start_with_year = len(last) < 4 and "-" in text
        if not may_start_with_year and (int(first) > 12 or "." in text or int(second) > 12):
            return "dmy" if int(first) > 12 or "." in text else "mdy", None
        doubtful += [place] if may_start_with_year or int(first) != int(second) else []
    return "dmy", min(doubtful, default=None)


def _clocks(parts: pd.DataFrame) -> pd.Series:
    """Microseconds since midnight, or NaN."""
    hour, minute, second = (parts[part].replace("", "0").astype(int) for part in ("hour", "minute", "second"))
    half = parts.half.str.lower()
    hours = hour.where(half == "", hour % 12 + 12 * (half == "p"))
    fraction = parts.fraction.str[:6].str.ljust(6, "0").astype(int)
    clocks = ((hours * 60 + minute) * 60 + second) * SECOND + fraction
    # Loggers end a day at 24:00.
    return clocks.where((minute < 60) & (second < 60) & (clocks <= DAY) & ((half == "") | (hour <= 12)))


def _offset(zone: str) -> float:
    """Microseconds ahead of UTC, or NaN for what is no zone."""
    name, sign, hours, minutes = _ZONE.findall(zone.upper())[0]
    known, ahead = vocabulary.ZONES.get(name or "UTC", np.nan), int(hours or 0) + int(minutes or 0) / 60
    if sign and (known != 0 or ahead > 14 or ahead % 0.25):
        return np.nan
    return (known + (-ahead if sign == "-" else ahead)) * HOUR


def with_sure_zones(cells: list[str]) -> list[str]:
    """CST names several zones, but only one beside CDT."""
    for sure, (doubtful, offset) in vocabulary.ZONE_PAIRS.items():
        if any(cell.endswith(f" {sure}") for cell in cells):
            cells = [cell[:-3] + offset if cell.endswith(f" {doubtful}") else cell for cell in cells]
    return cells


def joined_times(parts: list[str], rows: list[list[str]]) -> list[str]:
    """A timestamp from each row of parts. What makes no time is left as it is, to be refused later."""
    cells = [dict(zip(parts, (re.sub(r"^(\d+)\.0$", r"\1", c) for c in row), strict=True)) for row in rows]
    # 30 is half past midnight where others are like 1230.
    digits = max(len(row.get("time", row.get("hour", ""))) for row in cells)
    return [zoned(row.get("whole") or _joined(row, digits + digits % 2), row.get("zone")) for row in cells]


def _joined(row: dict[str, str], digits: int) -> str:
    day = re.sub(r"[T ]00:00(:00(\.0+)?)?$", "", row.get("date", ""))
    time = row.get("time", row.get("hour", ""))
    if day.isdigit() and is_serial_date(day) and re.fullmatch(r"0([.,]\d+)?", time):
        return day + time[1:]
    if "year" in row:
        if len(year := row["year"].zfill(2)) == 2:
            year = ("19" if year > "68" else "20") + year
        day = f"{year}-{row.get('month')}-{row.get('day')}"
        with suppress(KeyError, ValueError, OverflowError):
            counted = str(np.datetime64(year, "D") + int(row["day of the year"]) - 1)
            day = counted if counted.startswith(year) else day
    if "minute" in row:
        time = f"{time}:{row['minute']}:{row.get('second', 0)}"
    return f"{day} {time.zfill(digits) if time.isdigit() else time}".strip()


def zoned(time: str, zone: str | None) -> str:
    """A timestamp with the zone put after it, unless it has one or is no timestamp."""
    if not zone or ":" not in time or re.search(r"[-+ZT]", time.partition(":")[2]):
        return time
    return f"{time} GMT{zone}" if zone[0] in "+-" else f"{time} {zone}"
