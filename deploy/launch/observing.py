"""What a run's observer does with its lines, beyond writing them: the live page, and a live run's audit."""

import logging
import socket
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

import msgspec

from coordinator import record
from coordinator.audit import Summary
from coordinator.monitor import Monitor
from coordinator.observer.recorder import ObserverStatus
from coordinator.observer.recording import Judged, OnLines, Recording
from coordinator.observer.resuming import Recorded
from deploy.display.summary import epoch_line
from nodes.text import printable

_log = logging.getLogger("hushnet")
# The summary with only its latest epochs, from the observer to the launcher.
_BRIEF = ".brief.json"


class Outputs(NamedTuple):
    """The arguments of `run_observer` that have these names."""

    write: Callable[[list[record.Event]], None]
    on_bus: Callable[[bool], None]
    earlier: Recorded | None = None


class ServedRecording:
    """A `Recording` that is also shown on the live page, if there is one. The bus may begin another run."""

    def __init__(
        self,
        folder: Path,
        rotation: record.Rotation,
        page: socket.socket | None,
        on_earlier: OnLines = lambda lines, judged: None,
    ) -> None:
        def recall(lines: list[record.Event], judged: list[Judged]) -> None:
            on_earlier(lines, judged)
            self._show(lines, judged)

        self._title, self._page = folder.name, page
        self._monitor: Monitor | None = None
        self._serve_afresh()
        self.set_bus(False)
        try:
            self.recording = Recording(folder, rotation, recall)
        except BaseException:
            self._stop_serving()
            raise

    def write(self, lines: list[record.Event]) -> list[Judged]:
        """As `Recording.write`."""
        if self.recording.earlier.header and any(isinstance(line, record.Run) for line in lines):
            aside = printable(str(self.recording.set_aside()))
            _log.warning("the bus has another run now, so the earlier one has moved to %s", aside)
            self._serve_afresh()
            self.set_bus(True)
        judged = self.recording.write(lines)
        self._show(lines, judged)
        return judged

    def set_bus(self, connected: bool) -> None:
        if self._monitor:
            self._monitor.set_bus(connected)

    def close(self) -> None:
        try:
            self.recording.close()
        finally:
            self._stop_serving()

    def _show(self, lines: list[record.Event], judged: list[Judged]) -> None:
        if self._monitor:
            self._monitor.take(lines, [audit for audit, _ in judged])

    def _serve_afresh(self) -> None:
        """A monitor shows one run. The port stays open between two."""
        self._stop_serving()
        self._monitor = Monitor(self._page.dup(), title=self._title) if self._page else None

    def _stop_serving(self) -> None:
        if self._monitor:
            self._monitor.close()


def replay_outputs(stack: ExitStack, folder: Path, page: socket.socket | None) -> Outputs:
    """The record is audited afterwards, by the launcher."""
    monitor = stack.enter_context(closing(Monitor(page, title=folder.name))) if page else None
    writer = stack.enter_context(closing(record.RecordWriter(folder)))

    def write(lines: list[record.Event]) -> None:
        writer.write(lines)
        if monitor:
            monitor.follow(lines)

    return Outputs(write, monitor.set_bus if monitor else lambda _: None)


def live_outputs(
    stack: ExitStack,
    folder: Path,
    page: socket.socket | None,
    rotation: record.Rotation,
    tell: Callable[[ObserverStatus], None],
) -> Outputs:
    """The audit keeps up, and is concluded when `stack` closes. It will `tell` when the recording begins."""
    served = stack.enter_context(closing(ServedRecording(folder, rotation, page)))
    (folder / _BRIEF).unlink(missing_ok=True)
    stack.callback(lambda: (folder / _BRIEF).write_bytes(msgspec.json.encode(served.recording.conclude())))
    said: object = ("match", [])
    has_begun = False

    def write(lines: list[record.Event]) -> None:
        nonlocal said, has_begun
        for audit, epoch in served.write(lines):
            if said != (said := (epoch.verdict, epoch.detected)):
                _log.warning("%s", epoch_line(epoch, audit.length_s))
        if not has_begun:
            has_begun = True
            tell(ObserverStatus(served.recording.earlier.closed, []))

    return Outputs(write, served.set_bus, served.recording.earlier)


def take_live_summary(folder: Path, whole: bool = False) -> Summary | None:
    """What a live run's observer concluded, if it lived to. Only the `whole` lists the older epochs."""
    path = folder / _BRIEF
    try:
        chosen = folder / "summary.json" if whole and path.exists() else path
        return msgspec.json.decode(chosen.read_bytes(), type=Summary)
    except (OSError, msgspec.DecodeError):
        return None
    finally:
        path.unlink(missing_ok=True)
