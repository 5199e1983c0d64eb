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
from coordinator.observer.recorder import ObserverStatus
from coordinator.observer.recording import Recording
from coordinator.observer.transcript import Recorded
from deploy.display.progress import remark
from deploy.display.summary import epoch_line

Tell = Callable[[ObserverStatus], None]


class Outputs(NamedTuple):
    """The arguments of `run_observer` that have these names."""

    write: Callable[[list[record.Event]], None]
    on_bus: Callable[[bool], None] = lambda _: None
    earlier: Recorded | None = None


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


def open_recording(
    stack: ExitStack,
    folder: Path,
    rotation: record.Rotation,
    page: socket.socket | None,
    *subscribers: Subscriber,
) -> Recording:
    """Go on from what is in `folder`, with the live page if there is a listener for it."""
    recording = stack.enter_context(closing(Recording(folder, rotation)))
    recording.stream.set_bus(False)
    _subscribe(stack, recording.stream, folder, page, subscribers)
    recording.recall()
    return recording


def live_outputs(
    stack: ExitStack,
    folder: Path,
    rotation: record.Rotation,
    page: socket.socket | None,
    tell: Tell,
    watched: bool,
) -> Outputs:
    """The audit keeps up, and is concluded when `stack` closes. It will `tell` when the recording begins."""
    recording = open_recording(stack, folder, rotation, page, _Headlines(), *_watchers(tell, watched))
    stack.callback(recording.conclude)
    has_begun = False

    def write(lines: list[record.Event]) -> None:
        nonlocal has_begun
        recording.write(lines)
        if not has_begun:
            has_begun = True
            tell(ObserverStatus(recording.earlier.closed, []))

    return Outputs(write, recording.stream.set_bus, recording.earlier)


def replay_outputs(
    stack: ExitStack, folder: Path, page: socket.socket | None, tell: Tell, watched: bool
) -> Outputs:
    """Unless somebody looks on, the launcher audits afterwards: the sensors need the processors."""
    writer = stack.enter_context(closing(record.RecordWriter(folder)))
    if not (page or watched):
        return Outputs(writer.write)
    stream = stack.enter_context(tabulating(folder, AuditStream()))
    _subscribe(stack, stream, folder, page, _watchers(tell, watched))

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
    page: socket.socket | None,
    others: Sequence[Subscriber],
) -> None:
    if page:
        from coordinator.monitor.monitor import Monitor

        stack.enter_context(closing(Monitor(page, folder.name, stream)))
    for subscriber in others:
        stream.subscribe(subscriber)


def _watchers(tell: Tell, watched: bool) -> list[Subscriber]:
    if not watched:
        return []
    from deploy.display.watch import Frames

    return [Frames(lambda frames: tell(ObserverStatus(0, [], frames)))]
