"""Which sensors can see: the one definition behind the observer's warnings, the summary and the metrics."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from coordinator import record
from coordinator.audit.findings import EpochAudit
from coordinator.audit.parts import SummaryPart
from coordinator.workload import EpochLabel
from nodes.text import listed, named, printable

OK, CALIBRATING, LEARNING, STUCK, BLIND, ABSENT, UNKNOWN, SLOW, DENIED = STATES = (
    "ok",
    "calibrating",
    "learning",
    "stuck",
    "blind",
    "absent",
    "unknown",
    "slow",
    "denied",
)
# Not yet able to detect, which is no fault.
WARMING_UP = CALIBRATING, LEARNING
# A sensor is blind after this many epochs without a reading, and this many of its usual intervals.
BLIND_AFTER_EPOCHS, BLIND_AFTER_INTERVALS = 10, 3
_MEANINGS = {
    OK: "reading again",
    CALIBRATING: "calibrating, and cannot detect yet",
    LEARNING: "learning what is normal, and cannot detect yet",
    STUCK: "stuck on one value",
    BLIND: "blind, with no readings",
    ABSENT: "absent, with no reports",
    SLOW: "unable to gather evidence, as --memory forgets more between readings than one can add",
    DENIED: "denied by the MQTT broker, which drops what is published",
}
REMEDIES = {
    STUCK: "check the stuck devices, or leave a value that rarely changes out of --modalities",
    # mosquitto grants a subscription that its rules deny, so no sensor can tell that this is the cause.
    BLIND: (
        "check the blind sensors' devices, gateway, topics and broker, and that the broker's access rules "
        "let them read those topics; give --ignore for what is gone for good"
    ),
    ABSENT: "start the absent sensors again",
    SLOW: "make --period as long as the devices' interval, calibrate on more readings, or use --learn",
    DENIED: "let the user of --publish write its topics, in the broker's access rules",
}


@dataclass(slots=True)
class SensorHealth:
    """`state` is one of STATES, or another word that the sensor gave as its condition."""

    state: str = UNKNOWN
    # The epoch in which it entered that state, and that epoch's wall-clock time.
    since: EpochLabel | None = None
    since_time: str | None = None
    # A condition such as "stuck: humidity" or "blind: humidity" names one.
    modality: str = ""
    # Epochs in a row that it has reported without a reading.
    unread: int = 0
    # In epochs, between its last four readings. A slow device is not blind between two of them.
    intervals: tuple[int, int, int] = (1, 1, 1)
    # It is well and reads in every epoch, so that one more reading changes nothing.
    is_steady: bool = False

    def state_after(self, report: record.Report) -> str:
        """Take the sensor's next report."""
        condition, _, self.modality = report.condition.partition(": ")
        if condition not in (STUCK, BLIND):
            condition, self.modality = report.condition, ""
        # A sensor that says one of these watches its device's silences itself.
        if condition in (SLOW, STUCK, DENIED) and report.p is None:
            self.unread = 0
        elif report.p is None:
            self.unread += 1
            patience = max(BLIND_AFTER_EPOCHS, BLIND_AFTER_INTERVALS * sorted(self.intervals)[1])
            if self.unread >= patience and report.condition not in WARMING_UP:
                return BLIND
            if report.condition in WARMING_UP:
                self.unread = 0
            elif self.state == BLIND and not report.condition:
                return BLIND
        elif self.unread or self.intervals != (1, 1, 1):
            self.intervals, self.unread = (*self.intervals[1:], self.unread + 1), 0
        return condition or OK


class Transition(NamedTuple):
    """Sensors that entered one state in one epoch."""

    state: str
    sensors: list[str]
    modalities: Sequence[str] = ()

    def __str__(self) -> str:
        verb = "are" if self.sensors[1:] else "is"
        of = f" of {listed(self.modalities)}" if self.modalities else ""
        return f"{named(self.sensors)} {verb} {_MEANINGS.get(self.state) or printable(self.state)}{of}"


class Health:
    """Give it each judged epoch in order. It holds a few numbers for each sensor, however long the run."""

    def __init__(self) -> None:
        # The present roster, in its order.
        self.sensors: dict[str, SensorHealth] = {}
        # Places that nobody has ever taken.
        self.vacant = 0
        # For each state but `ok` and `unknown`: how many epochs each sensor has spent in it.
        self.epochs_in: dict[str, Counter[str]] = {}
        self._roster: list[str] = []

    def add(self, audit: EpochAudit) -> list[Transition]:
        """Returns what changed. That a sensor is well when first seen is no news."""
        if audit.roster != self._roster:
            self._roster = list(audit.roster)
            self.sensors = {name: self.sensors.get(name) or SensorHealth() for name in self._roster}
        self.vacant = audit.settings.sensors - len(self._roster)
        # A report that is missing from an unfinished record says nothing about its sensor.
        absent = set() if audit.verdict == "inconclusive" else set(audit.absent)
        reports, changed = audit.evidence.reports, dict[str, list[str]]()
        for name, sensor in self.sensors.items():
            if report := reports.get(name):
                if sensor.is_steady and report.p is not None and not report.condition:
                    continue
                state = sensor.state_after(report)
            elif name in absent:
                state = ABSENT
            else:
                continue
            if state != OK:
                self.epochs_in.setdefault(state, Counter())[name] += 1
            if state != sensor.state:
                if (sensor.state, state) != (UNKNOWN, OK):
                    changed.setdefault(state, []).append(name)
                sensor.state, sensor.since, sensor.since_time = state, audit.label, audit.time
            sensor.is_steady = (state, sensor.unread, sensor.intervals) == (OK, 0, (1, 1, 1))
        return [self._group(*change) for change in changed.items()]

    def unwell(self) -> dict[str, list[str]]:
        """For each state but `ok` and `unknown`, the sensors that are in it now."""
        groups: dict[str, list[str]] = {}
        for name, sensor in self.sensors.items():
            if sensor.state not in (OK, UNKNOWN):
                groups.setdefault(sensor.state, []).append(name)
        return groups

    def groups(self) -> list[Transition]:
        """`unwell`, for people."""
        return [self._group(*group) for group in self.unwell().items()]

    def warnings(self) -> list[str]:
        return list(map(str, self.groups()))

    def _group(self, state: str, names: list[str]) -> Transition:
        modalities = {self.sensors[name].modality for name in names}
        # A list of quantities would belittle a sensor that is blind to all of its own.
        return Transition(
            state, names, () if state == BLIND and "" in modalities else tuple(sorted(modalities - {""}))
        )


class Conditions(SummaryPart):
    """Which sensors are blind, stuck, warming up or absent."""

    def __init__(self, header: record.Run, keep: int | None = None) -> None:
        super().__init__(header, keep)
        self.health = Health()
        # What the latest epoch changed.
        self.news: list[Transition] = []

    def add(self, audit: EpochAudit) -> None:
        self.news = self.health.add(audit)

    def fields(self) -> dict[str, Any]:
        return {"health": self.health.unwell(), "warnings": self.health.warnings()}
