"""`--watch`: a run on standard error, as it happens. The run never waits for the display."""

import dataclasses
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

import msgspec
from rich.console import Console
from rich.live import Live

from coordinator import record
from coordinator.audit import AuditStream, EpochAudit, EpochSummary, Subscriber
from coordinator.audit.alarming import Alarms
from coordinator.bus.config import BusStatus
from coordinator.plan import Plan
from coordinator.report.states import cells_of
from deploy.display.console import console
from deploy.display.progress import status_lines
from deploy.display.summary import epoch_line
from deploy.display.watch_view import Frame, View

# A run of at most this many epochs is shown epoch by epoch.
SHORT_RUN = 60
_DWELL_S = 0.35
_REFRESH_S = 0.12


def _is_short(plan: Plan) -> bool:
    return not plan.workload.live and len(plan.workload.epochs) <= SHORT_RUN


def paced(plan: Plan) -> Plan:
    """A short run one epoch at a time. Opened together, its epochs would be over in half a second."""
    timing = plan.timing
    if not _is_short(plan) or timing.period_s or timing.in_flight:
        return plan
    return dataclasses.replace(plan, timing=msgspec.structs.replace(timing, in_flight=1))


class Frames(Subscriber):
    """Sends the judged epochs to `Display.on_frames`, which may be in another process."""

    def __init__(self, send: Callable[[bytes], None]) -> None:
        self._send = send
        self._unsent: list[Frame] = []

    def begin(self, stream: AuditStream, header: record.Run) -> None:
        self._stream, self._roster = stream, list[str]()

    def add(self, audit: EpochAudit, epoch: EpochSummary) -> None:
        if not self._stream.recalling:
            places = {name: place for place, name in enumerate(audit.roster)}
            cells = cells_of(audit, places, audit.settings.sensors)
            tracker = self._stream.summarizer.part(Alarms).tracker
            # Only a run by the clock changes its sensors.
            is_news = audit.roster != self._roster and self._stream.header and self._stream.header.periodic
            if alarm := tracker.current:
                alarm = msgspec.structs.replace(
                    alarm, why=alarm.latest(), developments=[], courses=[], awaited={}
                )
            self._roster, alarms = audit.roster, (tracker.totals.alarms, alarm)
            self._unsent.append(
                Frame(epoch, cells, *alarms, audit.length_s, audit.roster if is_news else None)
            )

    def flush(self) -> None:
        if self._unsent:
            self._send(msgspec.json.encode(self._unsent))
            self._unsent = []


class Display:
    """A line for each epoch. The run gives it news, and another thread shows that."""

    def __init__(self, plan: Plan, errors: Console) -> None:
        self._errors, self._say_joined = errors, status_lines(plan.settings.sensors, None)
        self.waiting: deque[Frame] = deque()

    def on_status(self, status: BusStatus) -> None:
        if not status.closed:
            self._say_joined(status)

    def on_frames(self, frames: bytes) -> None:
        self.waiting += msgspec.json.decode(frames, type=list[Frame])

    def refresh(self) -> None:
        while self.waiting:
            frame = self.waiting.popleft()
            self._errors.print(epoch_line(frame.summary, frame.epoch_s), soft_wrap=True)

    def play_out(self) -> None:
        self.refresh()

    def close(self) -> None:
        pass


@contextmanager
def watching(plan: Plan) -> Iterator[Display]:
    """The field on a terminal, and a line for each epoch anywhere else."""
    errors, stop = console(stderr=True), threading.Event()
    with closing((_Screen if errors.is_interactive else Display)(plan, errors)) as display:

        def refresh() -> None:
            while not stop.wait(_REFRESH_S):
                display.refresh()

        thread = threading.Thread(target=refresh, name="watch", daemon=True)
        thread.start()
        try:
            yield display
        finally:
            stop.set()
            thread.join()
        display.play_out()


class _Screen(Display):
    def __init__(self, plan: Plan, errors: Console) -> None:
        super().__init__(plan, errors)
        self._view = View(plan)
        self._dwell_s = _DWELL_S if _is_short(plan) else 0.0
        self._next_at = 0.0
        self._live = Live(self._view, console=errors, auto_refresh=False, redirect_stdout=False)
        self._live.start(refresh=True)

    def on_status(self, status: BusStatus) -> None:
        self._view.status = status

    def refresh(self) -> None:
        while self.waiting and time.monotonic() >= self._next_at:
            self._view.show(self.waiting.popleft())
            self._next_at = time.monotonic() + self._dwell_s
        self._live.refresh()

    def play_out(self) -> None:
        """A simulation outruns the eye. Ctrl-C here skips to the summary, since the run itself is over."""
        try:
            self.refresh()
            while self.waiting:
                time.sleep(_REFRESH_S)
                self.refresh()
        except KeyboardInterrupt:
            self._dwell_s = self._next_at = 0.0
            self.refresh()

    def close(self) -> None:
        self._live.stop()
        self._live.console.line()
