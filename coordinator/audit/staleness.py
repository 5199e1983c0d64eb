"""Which sensors' null p-values have left the uniform, and since when. docs/methods.md says what it costs."""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal, NamedTuple

import msgspec

from coordinator import record
from coordinator.audit.alarming import has_calibrations
from coordinator.audit.findings import EpochAudit
from coordinator.audit.parts import SummaryPart
from coordinator.workload import EpochLabel
from nodes.text import listed

Drift = Literal["too small", "too large"]

# In nats. Uniform p-values are above the first with a chance below one in a million.
_SIGNIFICANT, _MOST_EVIDENCE = 10.0, 20.0
# The p-values over which a sensor's recent behaviour is averaged.
_RECENT = 30
# This many sensors that detect together may well be seeing something.
_GROUP = 3
_ONE = Decimal(1)
# How many p-values a departure must last: in a short run, in a long one, and while a group detects.
_SHORTEST, _LONG, _LONGER_THAN_AN_EVENT = 10, 200, 1200


class Stale(msgspec.Struct, frozen=True, kw_only=True):
    """A sensor whose p-values are not uniform at the end of the run, and have not been for long."""

    sensor: str
    # Too small means false alarms; too large means that it has become less sensitive.
    p_values: Drift
    since: EpochLabel
    since_time: str | None
    # The share of its p-values since then that were at most 0.05 (too small) or above 0.25 (too large).
    share: float
    # It detected in most of those epochs, so an event that lasts would look the same.
    in_alarm: bool


class _Test(NamedTuple):
    """Page's CUSUM for how often a p-value falls on one side of `cut`: a hit."""

    drift: Drift
    cut: Decimal
    uniform_rate: float
    hit_nats: float
    miss_nats: float


def _test(drift: Drift, cut: str, uniform: float, tolerable: float, stale: float) -> _Test:
    return _Test(
        drift, Decimal(cut), uniform, math.log(stale / tolerable), math.log((1 - stale) / (1 - tolerable))
    )


_TOO_SMALL = _test("too small", "0.05", uniform=0.05, tolerable=0.075, stale=0.2)
_TOO_LARGE = _test("too large", "0.25", uniform=0.75, tolerable=0.85, stale=0.96)


@dataclass(slots=True)
class _Departure:
    """One sensor's p-values since its CUSUM last stood at 0."""

    since: EpochLabel
    since_time: str | None
    nats: float = 0.0
    recent_rate: float = 1.0
    count: int = 0
    hits: int = 0
    detections: int = 0
    # The hits in epochs in which no group detected.
    lone_hits: int = 0


def _count(
    test: _Test, departures: dict[str, _Departure], hits: list[tuple[record.Report, bool]], audit: EpochAudit
) -> None:
    """Take one epoch's p-values into their sensors' CUSUMs."""
    calm, hit_nats, miss_nats = len(audit.detected) < _GROUP, test.hit_nats, test.miss_nats
    time = audit.time
    for report, hit in hits:
        if (departure := departures.get(report.sensor)) is None:
            if not hit:
                continue
            departure = departures[report.sensor] = _Departure(audit.label, time)
        if (nats := departure.nats + (hit_nats if hit else miss_nats)) <= 0:
            del departures[report.sensor]
            continue
        departure.nats = nats if nats < _MOST_EVIDENCE else _MOST_EVIDENCE
        departure.recent_rate += (hit - departure.recent_rate) / _RECENT
        departure.count += 1
        departure.hits += hit
        departure.lone_hits += hit and calm
        departure.detections += report.detected


class Staleness(SummaryPart):
    """Fills `stale`, and warns of it. Epochs that are labelled as an event are left out."""

    def __init__(self, header: record.Run, keep: int | None = None) -> None:
        super().__init__(header, keep)
        self._applies = has_calibrations(header)
        self._event_epochs = frozenset(header.context.event_epochs or ())
        self._departures: dict[_Test, dict[str, _Departure]] = {_TOO_SMALL: {}, _TOO_LARGE: {}}
        self._roster: list[str] = []
        # The sensors whose score is `extremes`, and whether each keeps learning.
        self._learns: dict[str, bool] = {}
        # The epochs with a p-value, and those of them in which no group detected.
        self._epochs = self._calm_epochs = 0

    def add(self, audit: EpochAudit) -> None:
        self._learns |= {n: each.learns for n, each in audit.evidence.progress.items() if each.block_epochs}
        if not self._applies or audit.near_object or audit.evidence.epoch in self._event_epochs:
            return
        self._roster = audit.roster
        small, large = self._departures[_TOO_SMALL], self._departures[_TOO_LARGE]
        low, high, scored = [], [], False
        small_cut, large_cut = _TOO_SMALL.cut, _TOO_LARGE.cut
        for name, report in audit.evidence.reports.items():
            # Neither says anything of a calibration.
            if report.condition and report.condition.startswith(("calibrating", "stuck")):
                small.pop(name, None)
                large.pop(name, None)
                continue
            if (p := report.p) is None:
                continue
            scored, learns = True, self._learns.get(name)
            if not learns and ((hit := p <= small_cut) or name in small):
                low.append((report, hit))
            # Most p-values of `extremes`, and of a modality that never moved, are rightly 1.
            if learns is None and p != _ONE:
                high.append((report, p > large_cut))
        _count(_TOO_SMALL, small, low, audit)
        _count(_TOO_LARGE, large, high, audit)
        self._epochs += scored
        self._calm_epochs += scored and len(audit.detected) < _GROUP

    @property
    def stale(self) -> list[Stale]:
        """The sensors that are stale now, the worst first."""
        found = [
            Stale(
                sensor=name,
                p_values=test.drift,
                since=departure.since,
                since_time=departure.since_time,
                share=round(departure.hits / departure.count, 3),
                in_alarm=2 * departure.detections > departure.count,
            )
            for test, departures in self._departures.items()
            for name in self._roster
            if (departure := departures.get(name)) and self._is_stale(test, departure)
        ]
        return sorted(found, key=lambda stale: (stale.p_values != "too small", -stale.share))

    def fields(self) -> dict[str, Any]:
        stale = self.stale
        return {"stale": stale, "warnings": _warnings(stale, self.header.epochs is None)}

    def _is_stale(self, test: _Test, departure: _Departure) -> bool:
        excess = departure.hits / departure.count - test.uniform_rate
        has_faded = departure.recent_rate - test.uniform_rate < excess / 4
        if departure.nats < _SIGNIFICANT or has_faded:
            return False
        if test is _TOO_LARGE:
            return departure.count >= _LONG
        # If the network has hardly ever been calm, nothing shows that the alarm had a beginning.
        is_its_own = 2 * departure.lone_hits > departure.hits or self._calm_epochs < _SHORTEST / 2
        least = max(_SHORTEST, min(_LONG, self._epochs / 2)) if is_its_own else _LONGER_THAN_AN_EVENT
        return departure.count >= least


_CURE = "let sensors keep learning with --learn 28d, calibrate again, or take out drift with --baseline N"
# By the way in which the p-values are off, and whether the sensors are in alarm.
_SENTENCES = {
    ("too small", False): (
        "stale calibration: the p-values of {} are too small, which brings false alarms; " + _CURE
    ),
    ("too small", True): (
        "{} detected in most epochs. Unless something stayed that long, this means a stale calibration: "
        + _CURE
    ),
    ("too large", False): (
        "stale calibration: the p-values of {} are too large, which costs sensitivity; "
        "the readings vary less than they did, so calibrate again"
    ),
}


def _warnings(stale: list[Stale], by_clock: bool) -> list[str]:
    """A sentence for each way in which these sensors are stale."""
    groups: dict[tuple[str, bool], list[str]] = {}
    for each in stale:
        since = f"since epoch {each.since}" + (f", {each.since_time}" if by_clock and each.since_time else "")
        kind = each.p_values, each.in_alarm and each.p_values == "too small"
        groups.setdefault(kind, []).append(f"{each.sensor} ({since})")
    return [
        _SENTENCES[kind].format(f"{'sensors' if names[1:] else 'sensor'} {listed(names)}")
        for kind, names in groups.items()
    ]
