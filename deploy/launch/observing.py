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
from coordinator.observer.recording import Judged, Recording
from coordinator.observer.resuming import Recorded
from deploy.display.summary import epoch_line

_log = logging.getLogger("hushnet")
# The summary with only its latest epochs, from the observer to the launcher.
_BRIEF = ".brief.json"


class Outputs(NamedTuple):
    """The arguments of `run_observer` that have these names."""

    write: Callable[[list[record.Event]], None]
    on_bus: Callable[[bool], None]
    earlier: Recorded | None = None


def open_outputs(
    stack: ExitStack,
    folder: Path,
    page: socket.socket | None,
    rotation: record.Rotation | None,
    tell: Callable[[ObserverStatus], None],
) -> Outputs:
    """With a `rotation` the run is live: its audit keeps up, and is concluded when `stack` closes.

    A live run's observer will `tell` when it has begun to record.
    """
    monitor = stack.enter_context(closing(Monitor(page, title=folder.name))) if page else None
    on_bus = monitor.set_bus if monitor else lambda _: None
    if rotation is None:
        writer = stack.enter_context(closing(record.RecordWriter(folder)))

        def write_replay(lines: list[record.Event]) -> None:
            writer.write(lines)
            if monitor:
                monitor.follow(lines)

        return Outputs(write_replay, on_bus)

    def show(lines: list[record.Event], judged: list[Judged]) -> None:
        if monitor:
            monitor.take(lines, [audit for audit, _ in judged])

    said: object = ("match", [])
    has_begun = False

    def write_live(lines: list[record.Event]) -> None:
        nonlocal said, has_begun
        judged = recording.write(lines)
        if not has_begun:
            has_begun = True
            tell(ObserverStatus(recording.earlier.closed, []))
        show(lines, judged)
        for _, epoch in judged:
            if said != (said := (epoch.verdict, epoch.detected)):
                _log.warning("%s", epoch_line(epoch))

    recording = stack.enter_context(closing(Recording(folder, rotation, show)))
    stack.callback(lambda: (folder / _BRIEF).write_bytes(msgspec.json.encode(recording.conclude())))
    return Outputs(write_live, on_bus, recording.earlier)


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
