"""What the monitor knows, in memory that does not grow with the run. It has no socket."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from msgspec.structs import replace

from coordinator import record
from coordinator.audit import AuditStream, EpochAudit, EpochSummary, Summary
from coordinator.audit.health import Conditions
from coordinator.monitor.outbox import Delivery
from coordinator.monitor.readiness import Problem, Readiness
from coordinator.report.collector import Collector, Window
from coordinator.workload import EpochLabel
from nodes.scoring.learning import Progress

# The page's charts hold an hour of 6 s epochs, or fewer where there are over 400 sensors.
WINDOW = Window(epochs=600, cells=240_000)
ALARMS_SHOWN = 100
# /healthz fails once every service of --notify has been failing for this long.
UNDELIVERED_S = 60.0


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
    progress: Progress | None
    # What a state such as `stuck` is about, if the sensor says.
    modality: str


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """The network at one moment. Nothing in it changes afterwards."""

    # Why /healthz fails. Empty if it passes.
    problems: list[Problem]
    bus_connected: bool
    summary: Summary
    header: record.Run | None
    latest: EpochAudit | None
    period_s: float | None
    sensors: list[SensorNow]
    collector: Collector
    deliveries: Sequence[Delivery]


class NetworkState(Readiness):
    """With all that the page and the metrics show."""

    # Rises whenever the stream has taken lines.
    version = 0

    def __init__(
        self, stream: AuditStream, clock: Callable[[], float], deliveries: Callable[[], list[Delivery]] = list
    ) -> None:
        super().__init__(stream, clock)
        self._deliveries = deliveries

    def _problems(self) -> Iterator[Problem]:
        yield from super()._problems()
        deliveries, long_ago = self._deliveries(), self._clock() - UNDELIVERED_S
        if deliveries and all(
            d.failing_since is not None and d.failing_since <= long_ago for d in deliveries
        ):
            causes = "; ".join(f"--notify {each.service}: {each.failure}" for each in deliveries)
            what = f"no message has been delivered for over {UNDELIVERED_S:g} s ({causes})"
            yield Problem("notify", what, "try the URL with `hushnet notify`")

    def _forget(self) -> None:
        super()._forget()
        self._collector = Collector(WINDOW)
        self._announcements = Counter[str]()

    def begin(self, stream: AuditStream, header: record.Run) -> None:
        super().begin(stream, header)
        self._collector.begin(stream, header)

    def add(self, audit: EpochAudit, epoch: EpochSummary) -> None:
        super().add(audit, epoch)
        self._collector.add(audit, epoch)
        self._announcements.update(announcement.sensor for announcement in audit.evidence.announcements)
        self._announcements.update(audit.unheard)
        if len(self._announcements) > len(audit.roster):
            self._announcements = Counter({name: self._announcements[name] for name in audit.roster})

    def flush(self) -> None:
        self.version += 1

    def snapshot(self) -> Snapshot:
        summary = self._stream.summary()
        return Snapshot(
            problems=list(self._problems()),
            bus_connected=self._is_connected,
            summary=replace(summary, alarms=summary.alarms[-ALARMS_SHOWN:]),
            header=self._stream.header,
            latest=self._latest,
            period_s=self._period_s,
            sensors=self._sensors(),
            collector=self._collector.copy(),
            deliveries=self._deliveries(),
        )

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
                self._latest.evidence.progress.get(name),
                health.modality,
            )
            for name, health in self._stream.summarizer.part(Conditions).health.sensors.items()
        ]
