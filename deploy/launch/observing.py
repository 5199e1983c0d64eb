"""What an observer does with its lines: it writes them, and gives them to the audit stream's subscribers."""

import socket
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

import click

from coordinator import record
from coordinator.audit import AuditStream, EpochAudit, EpochSummary, Subscriber, write_summary
from coordinator.audit.health import Conditions
from coordinator.audit.parts import Changes
from coordinator.audit.tables import tabulating
from coordinator.monitor.outbox import Delivery
from coordinator.monitor.services import services_of
from coordinator.monitor.watchdog import Watchdog
from coordinator.observer.losses import Losses
from coordinator.observer.recorder import ObserverStatus
from coordinator.observer.recording import Recording
from coordinator.observer.transcript import Recorded
from deploy.display.progress import remark
from deploy.display.summary import epoch_line
from nodes.live.endpoints import scheme_of
from nodes.live.options import SensorOptions
from nodes.transport.pulse import PULSE

Tell = Callable[[ObserverStatus], None]


class Outputs(NamedTuple):
    """The arguments of `run_observer` that have these names."""

    write: Callable[[list[record.Event]], None]
    on_bus: Callable[[bool], None] = lambda _: None
    earlier: Recorded | None = None


class Audience(NamedTuple):
    """Who is told of the run as it goes: by --http, --notify and --publish."""

    page: socket.socket | None = None
    notify: Sequence[str] = ()
    options: SensorOptions = SensorOptions()
    # The folders of a live run's state. The audience is told of any damaged file there.
    states: Sequence[Path] = ()

    @property
    def is_sent_to(self) -> bool:
        return bool(self.notify or self.options.publish)


class Commentary(Subscriber):
    """What `hushnet observer` prints: each epoch, and any change of roster, settings or a sensor's state."""

    def __init__(self, epochs_to_stderr: bool) -> None:
        self._epochs_to_stderr = epochs_to_stderr
        # Each epoch's remarks, and its line.
        self._unsaid: list[tuple[list[str], str]] = []

    def begin(self, stream: AuditStream, header: record.Run) -> None:
        self._stream, self._has_spoken = stream, False

    def add(self, audit: EpochAudit, epoch: EpochSummary) -> None:
        if self._stream.recalling:
            return
        conditions, change = (
            self._stream.summarizer.part(Conditions),
            self._stream.summarizer.part(Changes).news,
        )
        news = conditions.news if self._has_spoken else conditions.health.warnings()
        remarks = [str(change)] * bool(change) + [f"epoch {audit.label}: {each}" for each in news]
        self._unsaid.append((remarks, epoch_line(epoch, audit.length_s)))
        self._has_spoken = True

    def flush(self) -> None:
        unsaid, self._unsaid = self._unsaid, []
        for remarks, line in unsaid:
            for text in remarks:
                remark(text)
            click.echo(line, err=self._epochs_to_stderr)


class _Headlines(Subscriber):
    """What a live `hushnet run` prints: each epoch whose verdict or detections differ from the last one's."""

    def __init__(self) -> None:
        self._said: object = ("match", [])
        self._unsaid: list[str] = []

    def begin(self, stream: AuditStream, header: record.Run) -> None:
        self._stream = stream

    def add(self, audit: EpochAudit, epoch: EpochSummary) -> None:
        if not self._stream.recalling and self._said != (epoch.verdict, epoch.detected):
            self._said = epoch.verdict, epoch.detected
            self._unsaid.append(epoch_line(epoch, audit.length_s))

    def flush(self) -> None:
        while self._unsaid:
            remark(self._unsaid.pop(0))


class _Beating(Subscriber):
    """Catching up with a long record keeps an observer from its loop, and must not pass for a hang."""

    def add(self, audit: EpochAudit, epoch: EpochSummary) -> None:
        PULSE.beat()


def open_recording(
    stack: ExitStack,
    folder: Path,
    rotation: record.Rotation,
    audience: Audience,
    *subscribers: Subscriber,
) -> Recording:
    """Go on from what is in `folder`."""
    recording = stack.enter_context(closing(Recording(folder, rotation)))
    recording.stream.set_bus(False)
    _subscribe(stack, recording.stream, folder, audience, subscribers, is_live=True)
    recording.recall()
    return recording


def live_outputs(
    stack: ExitStack,
    folder: Path,
    rotation: record.Rotation,
    audience: Audience,
    tell: Tell,
    watched: bool,
) -> Outputs:
    """The audit keeps up, and is concluded when `stack` closes. It will `tell` when the recording begins."""
    subscribers = _Headlines(), _Beating(), *_watchers(tell, watched)
    recording = open_recording(stack, folder, rotation, audience, *subscribers)
    stack.callback(recording.conclude)
    has_begun = False

    def write(lines: list[record.Event]) -> None:
        nonlocal has_begun
        recording.write(lines)
        if not has_begun:
            has_begun = True
            tell(ObserverStatus(recording.earlier.closed, []))

    return Outputs(write, recording.stream.set_bus, recording.earlier)


def replay_outputs(stack: ExitStack, folder: Path, audience: Audience, tell: Tell, watched: bool) -> Outputs:
    """Unless somebody looks on, the launcher audits afterwards: the sensors need the processors."""
    if (folder / record.RECORD_NAME).exists():
        # Only an observer in a container finds a record in its folder, and it has no audience.
        writer, earlier = stack.enter_context(closing(record.RecordWriter(folder, resume=True))), Recorded()
        for line in writer.earlier():
            earlier.note(line)
        return Outputs(writer.write, earlier=earlier)
    writer = stack.enter_context(closing(record.RecordWriter(folder)))
    if not (audience.page or audience.is_sent_to or watched):
        return Outputs(writer.write)
    stream = stack.enter_context(tabulating(folder, AuditStream()))
    _subscribe(stack, stream, folder, audience, _watchers(tell, watched), is_live=False)

    def write(lines: list[record.Event]) -> None:
        writer.write(lines)
        stream.take_impatiently(lines, time.monotonic())

    @stack.callback
    def conclude() -> None:
        summary = stream.finish()
        if not stream.is_provisional:
            write_summary(folder, summary)

    return Outputs(write, stream.set_bus)


def _subscribe(
    stack: ExitStack,
    stream: AuditStream,
    folder: Path,
    audience: Audience,
    others: Sequence[Subscriber],
    is_live: bool,
) -> None:
    deliveries: Callable[[], list[Delivery]] = list
    if is_live or audience.is_sent_to:
        shows = []
        if (scheme_of(audience.options.publish) or "").startswith("mqtt"):
            from coordinator.monitor.alarm_topic import AlarmTopic

            topic = stack.enter_context(closing(AlarmTopic(audience.options)))
            topic.open()
            shows.append(topic.show)
        losses = Losses(stream, folder, audience.states)
        watchdog = Watchdog(stream, folder, services_of(audience.notify), shows, losses.sentences)
        deliveries = stack.enter_context(closing(watchdog)).deliveries
    if page := audience.page:
        from coordinator.monitor.monitor import Monitor

        stack.enter_context(closing(Monitor(page, folder.name, stream, deliveries, folder)))
    for subscriber in others:
        stream.subscribe(subscriber)


def _watchers(tell: Tell, watched: bool) -> list[Subscriber]:
    if not watched:
        return []
    from deploy.display.watch import Frames

    return [Frames(lambda frames: tell(ObserverStatus(0, [], frames)))]
