"""`--watch`: a run on standard error, as it happens. The run never waits for the display."""

import dataclasses
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec
from rich.console import Console
from rich.live import Live

from coordinator.bus.config import BusStatus, Timing
from coordinator.plan import Plan
from deploy.display.console import console
from deploy.display.progress import status_lines
from deploy.display.summary import epoch_line
from deploy.display.watch_record import Follower, Frame
from deploy.display.watch_view import View

# A run of at most this many epochs is shown epoch by epoch.
SHORT_RUN = 60
_DWELL_S = 0.35
_REFRESH_S = 0.12
# Bounds the share of a processor that the display can take from the run.
_BYTES_PER_REFRESH = 1 << 20


def _is_short(plan: Plan) -> bool:
    return not plan.workload.live and len(plan.workload.epochs) <= SHORT_RUN


def paced(plan: Plan) -> Plan:
    """A short run one epoch at a time. Opened together, its epochs would be over in half a second."""
    timing = plan.timing
    if not _is_short(plan) or timing.period_s or timing.in_flight != Timing().in_flight:
        return plan
    return dataclasses.replace(plan, timing=msgspec.structs.replace(timing, in_flight=1))


@contextmanager
def watching(plan: Plan, folder: Path) -> Iterator[Callable[[BusStatus], None]]:
    """The field on a terminal, and a line for each epoch anywhere else."""
    errors = console(stderr=True)
    screen = _Screen(plan, errors) if errors.is_interactive else _Lines(plan, errors)
    follower, stop = Follower(folder), threading.Event()

    def follow() -> None:
        while not stop.wait(_REFRESH_S):
            screen.add(follower.poll(time.monotonic(), _BYTES_PER_REFRESH))

    thread = threading.Thread(target=follow, name="watch", daemon=True)
    try:
        thread.start()
        try:
            yield screen.on_status
        finally:
            stop.set()
            thread.join()
        while True:
            # Time stands still: the record is whole now, so no report that it holds can be overdue.
            screen.add(follower.poll(0.0, 4 * _BYTES_PER_REFRESH))
            if follower.caught_up:
                break
        screen.add(follower.finish())
        screen.play_out()
    finally:
        screen.close()


class _Lines:
    def __init__(self, plan: Plan, errors: Console) -> None:
        self._errors, self._say_joined = errors, status_lines(plan.settings.sensors, None)

    def on_status(self, status: BusStatus) -> None:
        if not status.closed:
            self._say_joined(status)

    def add(self, frames: list[Frame]) -> None:
        for frame in frames:
            self._errors.print(epoch_line(frame.summary, frame.epoch_s), soft_wrap=True)

    def play_out(self) -> None:
        pass

    def close(self) -> None:
        pass


class _Screen:
    def __init__(self, plan: Plan, errors: Console) -> None:
        self._view = View(plan)
        self._dwell_s = _DWELL_S if _is_short(plan) else 0.0
        self._waiting: deque[Frame] = deque()
        self._next_at = 0.0
        self._live = Live(self._view, console=errors, auto_refresh=False, redirect_stdout=False)
        self._live.start(refresh=True)

    def on_status(self, status: BusStatus) -> None:
        self._view.status = status

    def add(self, frames: list[Frame]) -> None:
        self._waiting += frames
        while self._waiting and time.monotonic() >= self._next_at:
            self._view.show(self._waiting.popleft())
            self._next_at = time.monotonic() + self._dwell_s
        self._live.refresh()

    def play_out(self) -> None:
        """A simulation outruns the eye. Ctrl-C here skips to the summary, since the run itself is over."""
        try:
            while self._waiting:
                time.sleep(_REFRESH_S)
                self.add([])
        except KeyboardInterrupt:
            self._dwell_s = self._next_at = 0.0
            self.add([])

    def close(self) -> None:
        self._live.stop()
        self._live.console.line()
