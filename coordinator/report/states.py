"""What each sensor did in an epoch, in one byte. The page and the terminal both draw from it."""

from collections.abc import Iterable, Mapping
from enum import IntEnum

from coordinator.audit import EpochAudit


class State(IntEnum):
    """Where several sensors must share one mark, the highest is shown."""

    SILENT = 0
    NO_READING = 1
    ANNOUNCED = 2
    ABSENT = 3
    DETECTED = 4
    MISSED = 5
    OUTSIDE = 6


# A cell whose sensor was not on that epoch's roster. No State has this value.
UNLISTED = 7


class Bit(IntEnum):
    STATE = 7
    NEAR = 8
    CENTRALIZED = 16
    HEARD = 32
    # The sensor says that it announced, but the record of the bus does not.
    UNHEARD = 64
    # It spoke in the survey, and that message stands for its announcement.
    SURVEYED = 128


STATE_LABELS = {
    State.SILENT: "silent",
    State.NO_READING: "no reading",
    State.ANNOUNCED: "announced only",
    State.ABSENT: "absent",
    State.DETECTED: "detected",
    State.MISSED: "only a centre detects",
    State.OUTSIDE: "detected, but not by a centre",
}


def cells_of(audit: EpochAudit, places: Mapping[str, int], width: int) -> bytes:
    """A State and its Bits for each of `width` places. Names that are not on the roster are left out."""
    reports = audit.evidence.reports
    heard = {announcement.sensor for announcement in audit.evidence.announcements}
    surveyed = {message.sensor for message in audit.evidence.survey}
    spoke = {name for name, report in reports.items() if report.announced}
    detected, centralized = set(audit.detected), set(audit.centralized)
    # With gaps in the record, a detection can look outside BH without being so. The audit knows.
    outside = any(finding.topic in ("outside", "liars") for finding in audit.findings)
    groups: dict[State, Iterable[str]] = {
        State.NO_READING: (name for name, report in reports.items() if report.p is None),
        State.ANNOUNCED: heard | spoke | surveyed,
        State.ABSENT: audit.absent,
        State.DETECTED: detected,
        State.MISSED: (centralized & reports.keys()) - detected,
        State.OUTSIDE: detected - centralized if outside else (),
    }
    marks: dict[Bit, Iterable[str]] = {
        Bit.NEAR: audit.near_object or (),
        Bit.CENTRALIZED: centralized,
        Bit.HEARD: heard,
        Bit.UNHEARD: spoke - heard - surveyed,
        Bit.SURVEYED: surveyed,
    }
    cells = bytearray(width)
    for state, names in groups.items():
        for name in filter(places.__contains__, names):
            cells[places[name]] = state
    for bit, names in marks.items():
        for name in filter(places.__contains__, names):
            cells[places[name]] |= bit
    return bytes(cells)
