"""What the monitor knows, in memory that does not grow with the run. It has no socket."""

import statistics
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from msgspec.structs import replace

from coordinator import record
from coordinator.audit import AuditStream, EpochAudit, EpochSummary, Subscriber, Summary
from coordinator.audit.health import Conditions
from coordinator.bus.pacing import WINDOWS_TO_REPAIR
from coordinator.observer.recorder import REPORT_GRACE_S
from coordinator.report.collector import Collector, Window
from coordinator.workload import EpochLabel

# The page's charts hold an hour of 6 s epochs, or fewer where there are over 400 sensors.
WINDOW = Window(epochs=600, cells=240_000)
ALARMS_SHOWN = 100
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


class NetworkState(Subscriber):
    """Subscribes to `stream`. Read it under the stream's lock. `clock` is any steady one, in seconds."""

    def __init__(self, stream: AuditStream, clock: Callable[[], float]) -> None:
        self._stream, self._clock = stream, clock
        self._forget()
        # Rises whenever the stream has taken lines.
        self.version = 0
        stream.subscribe(self)

    def _forget(self) -> None:
        self._collector = Collector(WINDOW)
        self._latest: EpochAudit | None = None
        self._announcements = Counter[str]()
        self._intervals_s: deque[float] = deque(maxlen=5)
        self._judged_at = self._window_s = 0.0
        self._ended = False

    def begin(self, stream: AuditStream, header: record.Run) -> None:
        self._forget()
        self._collector.begin(stream, header)

    def note(self, line: record.Event | record.Damage) -> None:
        self._ended = isinstance(line, record.End)
        if isinstance(line, record.Traffic) and line.source == "bus":
            self._window_s = line.window_s

    def add(self, audit: EpochAudit, epoch: EpochSummary) -> None:
        self._collector.add(audit, epoch)
        before, opened = self._latest and self._latest.evidence.opened, audit.evidence.opened
        if before and opened and opened.epoch == before.epoch + 1 and opened.at > before.at:
            self._intervals_s.append(round(opened.at - before.at, 3))
        self._announcements.update(announcement.sensor for announcement in audit.evidence.announcements)
        if len(self._announcements) > len(audit.roster):
            self._announcements = Counter({name: self._announcements[name] for name in audit.roster})
        self._latest, self._judged_at = audit, self._clock()

    def flush(self) -> None:
        self.version += 1

    def problems(self) -> list[str]:
        """Why the network cannot be relied on to detect. A verdict is no such reason."""
        stream, found = self._stream, []
        if not self._is_connected:
            found.append("the bus is lost" if stream.header else "the bus has not been reached yet")
        if stream.header is None or self._latest is None:
            return found or ["no epoch has been judged yet"]
        if self._ended:
            found.append("the run has ended")
        elif self._clock() - self._judged_at > self._patience_s:
            found.append(f"epochs have stopped: none has been judged for over {self._patience_s:,.0f} s")
        return found + list(filter(None, [stream.summarizer.part(Conditions).health.failure()]))

    def snapshot(self) -> Snapshot:
        problems, summary = self.problems(), self._stream.summary()
        if self._stream.header is None:
            return Snapshot(problems=problems, bus_connected=self._is_connected, summary=summary)
        return Snapshot(
            problems=problems,
            bus_connected=self._is_connected,
            summary=replace(summary, alarms=summary.alarms[-ALARMS_SHOWN:]),
            header=self._stream.header,
            latest=self._latest,
            period_s=self._period_s,
            sensors=self._sensors(),
            collector=self._collector.copy(),
        )

    @property
    def _is_connected(self) -> bool:
        said = self._stream.bus_connected
        return self._stream.header is not None if said is None else said

    @property
    def _period_s(self) -> float | None:
        """Measured, since a later life of the bus may have another than the header's."""
        header = self._stream.header
        if header is None or not header.periodic:
            return None
        return statistics.median_low(self._intervals_s) if self._intervals_s else header.period_s

    @property
    def _patience_s(self) -> float:
        period_s = self._period_s
        usual_s = _STALLED_AFTER_S if period_s is None else _PERIODS_MISSED * period_s + REPORT_GRACE_S
        return usual_s + (WINDOWS_TO_REPAIR + 1) * self._window_s

    def _sensors(self) -> list[SensorNow]:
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
            for name, health in self._stream.summarizer.part(Conditions).health.sensors.items()
        ]
