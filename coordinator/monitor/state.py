"""What the monitor knows, in memory that does not grow with the run. It has no clock and no socket."""

import statistics
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from coordinator import record
from coordinator.audit import EpochAudit, Summary
from coordinator.audit.outcomes import Conditions
from coordinator.audit.summary import Summarizer
from coordinator.bus.pacing import WINDOWS_TO_REPAIR
from coordinator.observer.recorder import REPORT_GRACE_S
from coordinator.report.collector import Collector, Window
from coordinator.workload import EpochLabel

# The page's charts hold an hour of 6 s epochs, or fewer where there are over 400 sensors.
WINDOW = Window(epochs=600, cells=240_000)
ALARMS_KEPT = 100
# Epochs have stopped after this many periods, beyond the time that a missing report is awaited.
_PERIODS_MISSED = 3
# Without a period, the bus may wait out several deadlines for one batch.
_STALLED_AFTER_S = 60.0


class SensorNow(NamedTuple):
    """One sensor as of the latest epoch. The counts are over all epochs judged."""

    name: str
    state: str
    since: EpochLabel | None
    since_time: str | None
    detecting: bool
    p: Decimal | None
    statistic: Decimal | None
    announcements: int


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """The network at one moment. Nothing in it changes afterwards."""

    # Why /healthz fails. Empty if it passes.
    problems: list[str]
    bus_connected: bool
    summary: Summary
    header: record.Run | None = None
    latest: EpochAudit | None = None
    period_s: float | None = None
    sensors: list[SensorNow] = field(default_factory=list)
    collector: Collector = field(default_factory=Collector)


class NetworkState:
    """Give it the record's lines and the judged epochs. `now` is any steady clock, in seconds."""

    def __init__(self) -> None:
        self._header: record.Run | None = None
        self._summarizer: Summarizer | None = None
        self._collector = Collector(WINDOW)
        self._latest: EpochAudit | None = None
        self._announcements = Counter[str]()
        self._intervals_s: deque[float] = deque(maxlen=5)
        self._judged_at = self._window_s = 0.0
        self._ended = False
        # None until the observer has said.
        self.bus_connected: bool | None = None
        # Rises with each call of `take`.
        self.version = 0

    def take(self, events: Iterable[record.Event], audits: Iterable[EpochAudit], now: float) -> None:
        for event in events:
            if self._summarizer is None:
                if isinstance(event, record.Run):
                    self._header, self._summarizer = event, Summarizer(event, keep=ALARMS_KEPT)
            elif type(event) is not record.Report:
                self._summarizer.note(event)
                self._ended = isinstance(event, record.End)
                if isinstance(event, record.Traffic) and event.source == "bus":
                    self._window_s = event.window_s
        for audit in audits:
            self._add(audit, now)
        self.version += 1

    def problems(self, now: float) -> list[str]:
        """Why the network cannot be relied on to detect. A verdict is no such reason."""
        found = []
        if not self._is_connected:
            found.append("the bus is lost" if self._header else "the bus has not been reached yet")
        if self._summarizer is None or self._latest is None:
            return found or ["no epoch has been judged yet"]
        if self._ended:
            found.append("the run has ended")
        elif now - self._judged_at > self._patience_s:
            found.append(f"epochs have stopped: none has been judged for over {self._patience_s:,.0f} s")
        return found + list(filter(None, [self._summarizer.part(Conditions).health.failure()]))

    def snapshot(self, now: float) -> Snapshot:
        problems, summarizer = self.problems(now), self._summarizer
        if summarizer is None:
            summary = Summary(verdict="inconclusive", causes=[])
            return Snapshot(problems=problems, bus_connected=self._is_connected, summary=summary)
        return Snapshot(
            problems=problems,
            bus_connected=self._is_connected,
            summary=summarizer.summary([]),
            header=self._header,
            latest=self._latest,
            period_s=self._period_s,
            sensors=self._sensors(summarizer),
            collector=self._collector.copy(),
        )

    @property
    def _is_connected(self) -> bool:
        return self._header is not None if self.bus_connected is None else self.bus_connected

    @property
    def _period_s(self) -> float | None:
        """Measured, since a later life of the bus may have another than the header's."""
        if self._header is None or not self._header.periodic:
            return None
        return statistics.median_low(self._intervals_s) if self._intervals_s else self._header.period_s

    @property
    def _patience_s(self) -> float:
        period_s = self._period_s
        usual_s = _STALLED_AFTER_S if period_s is None else _PERIODS_MISSED * period_s + REPORT_GRACE_S
        return usual_s + (WINDOWS_TO_REPAIR + 1) * self._window_s

    def _add(self, audit: EpochAudit, now: float) -> None:
        assert self._summarizer and self._header, "the header comes before any epoch"
        self._summarizer.add(audit)
        self._collector.add(audit, self._header.context)
        before, opened = self._latest and self._latest.evidence.opened, audit.evidence.opened
        if before and opened and opened.epoch == before.epoch + 1 and opened.at > before.at:
            self._intervals_s.append(round(opened.at - before.at, 3))
        self._announcements.update(announcement.sensor for announcement in audit.evidence.announcements)
        if len(self._announcements) > len(audit.roster):
            self._announcements = Counter({name: self._announcements[name] for name in audit.roster})
        self._latest, self._judged_at = audit, now

    def _sensors(self, summarizer: Summarizer) -> list[SensorNow]:
        if self._latest is None:
            return []
        reports, detected = self._latest.evidence.reports, set(self._latest.detected)
        return [
            SensorNow(
                name,
                health.state,
                health.since,
                health.since_time,
                name in detected,
                reports[name].p if name in reports else None,
                reports[name].tested if name in reports else None,
                self._announcements[name],
            )
            for name, health in summarizer.part(Conditions).health.sensors.items()
        ]
