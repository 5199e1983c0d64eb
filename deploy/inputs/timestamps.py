"""Dates and times of day as people write them. A cell is parsed whole, or not at all."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone

from deploy.inputs import vocabulary
from deploy.inputs.diagnostics import CellError, quote
from deploy.inputs.spec import DateOrder

COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-4])([0-5]\d){0,2})?")
OFFSET = re.compile(r"(?:GMT|UTC)?[+-]\d\d?(?::?\d\d)?")

_THEN = r"(?:(?:[T ,_@-]+|:)(?:(?:klo|kl\.?|um|at) )?(?P<time>\d.*))?"
_NUMERIC_DATE = re.compile(rf"(\d{{1,4}})([-/._ ]|\. |:(?<=\d{{4}}:))(\d{{1,2}})\2(\d{{1,4}})\.?{_THEN}")
_COMPACT_DATE = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[T _-]?(?P<time>\d.*))?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_NAMED_DATE = re.compile(
    rf"(?P<date>(?:[a-z]+,? )?(?:\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH},?[-/ ]?\d{{1,4}}"
    rf"|{_MONTH}[-/ ]\d\d?(?:st|nd|rd|th)?,?[-/ ]\d{{2,4}})){_THEN}",
    re.IGNORECASE,
)
_CLOCK = re.compile(
    r"(?:(?P<H>\d\d)(?P<M>\d\d)(?P<S>\d\d)?|(?P<h>\d\d?)"
    r"(?:(?P<gap>[-:._h ])(?P<m>\d\d|(?<=:)\d)(?:(?:(?P=gap)|m)(?P<s>\d\d|(?<=:)\d)s?)?)?)"
    r"(?:[.,](?P<fraction>\d+)|(?:[:_]|(?P=gap))(?P<parts>\d{3}|\d{6}|\d{9}))?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|h|uhr)?"
    r" ?(?P<zone>[a-z]{1,5})? ?(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?(?: [a-z]{3,5})?)?"
    r"(?: ?\([^()]*\)|\[[^\[\]]*\])?",
    re.IGNORECASE,
)
_TIME_OF_DAY = re.compile(r"\d\d?(:\d\d?(:\d\d?([.,]\d+)?)?|([-.])\d\d\4\d\d)( ?[ap]m)?", re.IGNORECASE)
_TIME_FIRST = re.compile(r"(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?),? (\d+[-/.]\d+[-/.]\d+)", re.IGNORECASE)
_LOOKS_LIKE = re.compile(
    r"(?:\d{4}([-/._:])\d\d?\1\d\d?|\d\d?([-/]|\. ?)\d\d?\2(?:\d\d|\d{4}))(?!\d|\.\d)"
    r"|\d{8}[T _-]\d{4}|\d{4}年"
    r"|\d\d?:\d\d(?::\d\d)?(?![\w:])"
    rf"|(?:[a-z]+,? )?(?:\d+\.?[-/ ]?{_MONTH},?[-/ ]?\d|{_MONTH} +\d+,? \d)",
    re.IGNORECASE,
)


def looks_like_time(cell: str) -> bool:
    return bool(_LOOKS_LIKE.match(cell.strip()))


def is_time_of_day(cell: str) -> bool:
    return bool(_TIME_OF_DAY.fullmatch(cell.strip()))


def tidy(cell: str) -> str:
    """With single spaces, and the date before the time."""
    cell = " ".join(cell.split())
    if not cell.isascii():
        cell = re.sub(r"(\d+)[年년] ?(\d+)[月월] ?(\d+)[日일] ?", r"\1-\2-\3 ", cell).strip()
    swapped = _TIME_FIRST.fullmatch(cell)
    return f"{swapped[2]} {swapped[1]}" if swapped else cell


def find_date_order(cells: Sequence[str]) -> DateOrder:
    """Day or month first: a day past the 12th anywhere in the column settles it. Raises CellError."""
    dates: dict[tuple[int, str, int, str], int] = {}
    for index, cell in enumerate(cells):
        if (match := _NUMERIC_DATE.fullmatch(cell)) and len(match[1]) <= 2:
            dates.setdefault((int(match[1]), match[2], int(match[3]), match[4]), index)
    # In 24/03/13, 24/03/14, it is the year that stands still.
    if len({first for first, *_ in dates}) < len({last for *_, last in dates if len(last) == 2}) and any(
        first > 12 for first, *_ in dates
    ):
        raise _two_dates(cells, min(dates.values()), "ymd or dmy")
    doubtful = None
    for (first, gap, second, last), index in dates.items():
        if len(last) == 4 or gap != "-":
            if first > 12 or gap[0] == ".":
                return "dmy"
            if second > 12:
                return "mdy"
            if first == second:
                continue
        doubtful = index if doubtful is None else doubtful
    if doubtful is not None:
        raise _two_dates(cells, doubtful, "dmy, mdy or ymd")
    return "dmy"


def unknown_zone(cells: Sequence[str]) -> str:
    """A zone such as CST, which names several. If every cell ends in it, it changes no order."""
    zone = cells[0].rpartition(" ")[2]
    is_unknown = re.fullmatch(r"[A-Z]{2,4}T", zone) and zone not in vocabulary.ZONES
    return f" {zone}" if is_unknown and all(cell.endswith(f" {zone}") for cell in cells) else ""


def parse_moment(cell: str, order: DateOrder) -> datetime:
    """Raises ValueError."""
    if match := _NUMERIC_DATE.fullmatch(cell):
        parts = dict(zip("ymd" if len(match[1]) > 2 else order, (match[1], match[3], match[4]), strict=True))
        if len(parts["y"]) not in (2, 4):
            raise ValueError(cell)
        year = int(parts["y"]) if len(parts["y"]) > 2 else datetime.strptime(parts["y"], "%y").year
        day = date(year, int(parts["m"]), int(parts["d"]))
    elif match := _COMPACT_DATE.fullmatch(cell):
        day = date(int(match[1]), int(match[2]), int(match[3]))
    elif match := re.fullmatch(
        r"([A-Za-z].+) (?P<time>\d\d?:\d\d:\d\d(?: [A-Z]+| [+-]\d{4})?) (\d{4})", cell
    ):
        # As C's ctime and the date command write it.
        day = _written_date(f"{match[1]} {match[3]}")
    elif match := _NAMED_DATE.fullmatch(cell):
        day = _written_date(match["date"])
    elif re.match(r"\d{4}-?W", cell):
        return datetime.fromisoformat(cell)
    else:
        raise ValueError(cell)
    return _at(day, match["time"] or "0")


def _two_dates(cells: Sequence[str], index: int, orders: str) -> CellError:
    return CellError(
        f"{quote(cells[index])} can be read as two dates; say which with --date-order {orders}", index
    )


def _at(day: date, text: str) -> datetime:
    clock = _CLOCK.fullmatch(text)
    if not clock:
        raise ValueError(text)
    hour, minute, second = (int(clock[part] or clock[part.upper()] or 0) for part in "hms")
    fraction = clock["fraction"] or clock["parts"] or ""
    if (fraction and not (clock["s"] or clock["S"])) or (clock["half"] and hour > 12):
        raise ValueError(text)
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].lower() == "p")
    microsecond = int(fraction[:6].ljust(6, "0"))
    # Loggers end a day at 24:00.
    if (hour, minute, second, microsecond) == (24, 0, 0, 0):
        day, hour = day + timedelta(days=1), 0
    return datetime(day.year, day.month, day.day, hour, minute, second, microsecond, _zone(clock))


def _zone(clock: re.Match[str]) -> timezone | None:
    name = (clock["zone"] or "").upper()
    if name and (name not in vocabulary.ZONES or (clock["sign"] and vocabulary.ZONES[name])):
        raise ValueError(f"{name} names different zones in different countries")
    if not clock["sign"]:
        return timezone(timedelta(hours=vocabulary.ZONES[name])) if name else None
    offset = timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
    if offset > timedelta(hours=14) or int(clock["minutes"] or 0) % 15:
        raise ValueError("no zone has this offset")
    return timezone(-offset if clock["sign"] == "-" else offset) if offset else UTC


def _written_date(text: str) -> date:
    from dateutil import parser

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # It fills in what a date lacks; two different fillings show that something did.
        one, other = (parser.parse(text, default=datetime(y, m, m)) for y, m in ((2000, 1), (2004, 3)))
    if one != other:
        raise ValueError(text)
    return one.date()


def joined_times(parts: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """A timestamp from each row of parts. What makes no time is left as it is, for the parser to refuse."""
    cells = [
        dict(zip(parts, (re.sub(r"^(\d+)\.0$", r"\1", c.strip()) for c in row), strict=True)) for row in rows
    ]
    # 30 is half past midnight where others are like 1230.
    digits = max((len(row.get("time", row.get("hour", ""))) for row in cells), default=0)
    times = (row.get("whole") or f"{_day(row)} {_time(row, digits + digits % 2)}".strip() for row in cells)
    return [zoned(time, row.get("zone")) for time, row in zip(times, cells, strict=True)]


def zoned(time: str, zone: str | None) -> str:
    """A timestamp with the zone put after it, unless it has one or is no timestamp."""
    if not zone or ":" not in time or re.search(r"[-+ZT]", time.partition(":")[2]):
        return time
    return f"{time} GMT{zone}" if zone[0] in "+-" else f"{time} {zone}"


def with_sure_zones(cells: list[str]) -> list[str]:
    """CST names several zones, but only one beside CDT."""
    for sure, (doubtful, offset) in vocabulary.ZONE_PAIRS.items():
        if any(cell.endswith(f" {sure}") for cell in cells):
            cells = [cell[:-3] + offset if cell.endswith(f" {doubtful}") else cell for cell in cells]
    return cells


def _day(row: dict[str, str]) -> str:
    if "year" not in row:
        return re.sub(r"[T ]00:00(:00(\.0+)?)?$", "", row.get("date", ""))
    with suppress(ValueError, OverflowError):
        year = (
            int(row["year"]) if len(row["year"]) > 2 else datetime.strptime(row["year"].zfill(2), "%y").year
        )
        if "day of the year" not in row:
            return f"{year:04}-{row['month']}-{row['day']}"
        if (day := date(year, 1, 1) + timedelta(int(row["day of the year"]) - 1)).year == year:
            return day.isoformat()
    return " ".join(row.values()) + "?"


def _time(row: dict[str, str], digits: int) -> str:
    if "minute" in row:
        second, point, fraction = row.get("second", "0").replace(",", ".").partition(".")
        return f"{row['hour']}:{row['minute'].zfill(2)}:{second.zfill(2)}{point}{fraction}"
    time = row.get("time", row.get("hour", ""))
    return time.zfill(digits) if time.isdigit() else time
