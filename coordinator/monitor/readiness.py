"""Whether the network could detect something now. Every place that says so asks here."""

import statistics
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

from coordinator import record
from coordinator.alarms.alarm import Alarm
from coordinator.audit import AuditStream, EpochAudit, EpochSummary, Subscriber
from coordinator.audit.alarming import Alarms
from coordinator.audit.health import DENIED, REMEDIES, WARMING_UP, Conditions, Health, Transition
from coordinator.bus.pacing import WINDOWS_TO_REPAIR
from coordinator.observer.recorder import REPORT_GRACE_S
from nodes.settings import Settings
from nodes.text import counted

# Epochs have stopped after this many periods, beyond the time that a missing report is awaited.
_PERIODS_MISSED = 3
# Without a period, the bus may wait out several deadlines for one batch.
_STALLED_AFTER_S = 60.0
# A start is over after this long, even if no epoch has come.
STARTING_S = 60.0

Kind = Literal[
    "waiting", "warming_up", "bus", "epochs", "sensors", "quorum", "reports", "publish", "disk", "notify"
]
# These two pass by themselves, and with these two the sensors still detect.
NO_FAULT, BESIDE_DETECTION = ("waiting", "warming_up"), ("publish", "disk")


class Problem(NamedTuple):
    kind: Kind
    what: str
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.what}. To mend it, {self.remedy}" if self.remedy else self.what


class Status(NamedTuple):
    """What a person may need to be told, at one moment."""

    problems: list[Problem]
    # The observer is starting or stopping, so the problems are no news.
    is_in_between: bool = False
    # Some sensor has had a reading, since the record began.
    has_read: bool = False
    # The sensors that have a fault, by their state.
    faulty: Sequence[Transition] = ()
    run: int | None = None
    # The latest ones, oldest first.
    alarms: Sequence[Alarm] = ()
    epoch_s: float | None = None
    # The last epoch that an earlier observer judged.
    recalled: int = 0

    @property
    def faults(self) -> list[Problem]:
        return [problem for problem in self.problems if problem.kind not in NO_FAULT]

    @property
    def alarm(self) -> Alarm | None:
        return self.alarms[-1] if self.alarms and self.alarms[-1].ongoing else None


class Readiness(Subscriber):
    """Subscribes to `stream`. Read it under the stream's lock. `clock` is any steady one, in seconds."""

    def __init__(self, stream: AuditStream, clock: Callable[[], float]) -> None:
        self._stream, self._clock = stream, clock
        self._forget()
        stream.subscribe(self)

    def _forget(self) -> None:
        self._latest: EpochAudit | None = None
        self._intervals_s: deque[float] = deque(maxlen=5)
        self._began_at = self._judged_at = self._clock()
        self._window_s, self._recalled = 0.0, 0
        self._ended = self._has_read = False

    def begin(self, stream: AuditStream, header: record.Run) -> None:
        self._forget()

    def note(self, line: record.Event | record.Damage) -> None:
        self._ended = isinstance(line, record.End) and not self._stream.recalling
        if isinstance(line, record.Traffic) and line.source == "bus":
            self._window_s = line.window_s

    def add(self, audit: EpochAudit, epoch: EpochSummary) -> None:
        evidence = audit.evidence
        before, opened = self._latest and self._latest.evidence.opened, evidence.opened
        if before and opened and opened.epoch == before.epoch + 1 and opened.at > before.at:
            self._intervals_s.append(round(opened.at - before.at, 3))
        self._has_read = self._has_read or any(
            report.p is not None or (report.progress and report.progress.ready)
            for report in evidence.reports.values()
        )
        if self._stream.recalling:
            self._recalled = evidence.epoch
        self._latest, self._judged_at = audit, self._clock()

    def problems(self) -> list[str]:
        """Why the network cannot be relied on to detect. A verdict is no such reason."""
        return [str(problem) for problem in self._problems()]

    def status(self) -> Status:
        stream, latest = self._stream, self._latest
        is_fresh = latest is not None and latest.evidence.epoch > self._recalled
        is_starting = not is_fresh and self._clock() - self._began_at <= max(STARTING_S, self._patience_s)
        if stream.header is None or latest is None or stream.recalling:
            return Status(list(self._problems()), is_starting or stream.recalling)
        unwell = stream.summarizer.part(Conditions).health.groups()
        return Status(
            list(self._problems()),
            is_starting or self._ended,
            self._has_read or not latest.settings.reports,
            [group for group in unwell if group.state not in (*WARMING_UP, DENIED)],
            stream.header.run,
            stream.summarizer.part(Alarms).tracker.alarms,
            latest.length_s,
            self._recalled,
        )

    def _problems(self) -> Iterator[Problem]:
        stream = self._stream
        if not self._is_connected:
            yield Problem("bus", "the bus is lost" if stream.header else "the bus has not been reached yet")
        if stream.header and self._latest:
            if self._ended:
                yield Problem("epochs", "the run has ended")
            elif self._clock() - self._judged_at > self._patience_s:
                what = f"epochs have stopped: none has been judged for over {self._patience_s:,.0f} s"
                yield Problem("epochs", what, "see what the bus says")
            yield from _of_sensors(self._latest.settings, stream.summarizer.part(Conditions).health)
        elif self._is_connected:
            yield Problem("waiting", "no epoch has been judged yet: the bus waits for sensors to join")
        if stream.storage_fault:
            what = f"detection goes on, but is not recorded ({stream.storage_fault})"
            yield Problem("disk", what, "make room on that disk, or mend it")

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


def _of_sensors(settings: Settings, health: Health) -> Iterator[Problem]:
    """A shortage is a fault only if it would remain once every sensor had warmed up."""
    if not settings.reports:
        what = "reports are off, so the observer sees no alarm and no fault"
        yield Problem("reports", what, "leave out --no-reports")
    unwell, places = {group.state: group for group in health.groups()}, settings.sensors
    if denied := unwell.pop(DENIED, None):
        yield Problem("publish", str(denied), REMEDIES[DENIED])
    able = places - health.vacant - sum(len(group.sensors) for group in unwell.values())
    in_time = able + sum(len(group.sensors) for group in unwell.values() if group.state in WARMING_UP)
    remedies = [REMEDIES[state] for state in unwell if state in REMEDIES]
    causes = list(map(str, unwell.values()))
    causes += [f"{health.vacant:,} never joined"] * bool(health.vacant)
    kind: Kind
    if in_time < settings.quorum and settings.quorum > 1:
        kind, remedies = "quorum", [*remedies, "or lower --quorum" if remedies else "lower --quorum"]
    else:
        kind = "sensors" if 2 * in_time < places else "warming_up"
    if 2 * able < places:
        what = f"{places - able:,} of {counted(places, 'sensor')} cannot detect"
    elif able < settings.quorum:
        what = f"only {able:,} of {counted(places, 'sensor')} can detect"
    else:
        return
    short = f", and the quorum is {settings.quorum:,}" * (settings.quorum > max(able, 1))
    yield Problem(kind, f"{what}{short}: {'; '.join(causes)}", "; ".join(remedies))
