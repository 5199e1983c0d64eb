"""Keeping a live run going: start the parts, restart any that dies, and end them in order."""

import logging
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from msgspec.structs import replace

from coordinator.bus.config import BusStatus
from coordinator.observer.recorder import ObserverStatus
from deploy.launch.backend import BUS, OBSERVER, Backend, Exit, Part
from deploy.launch.launcher import JobFactory
from nodes.errors import RunError
from nodes.text import printable

_log = logging.getLogger("hushnet")
_LOOK_EVERY_S = 0.2
_FIRST_RESTART_S, _LAST_RESTART_S = 0.25, 60.0
# For a part that has been told to end: to save its state, publish what it has, or write its summary.
_PARTING_S = 30.0


def supervise(jobs: JobFactory, backend: Backend, on_status: Callable[[BusStatus], None]) -> None:
    """Returns after the last epoch, or after SIGINT or SIGTERM.

    A second signal raises KeyboardInterrupt, and so does one before the first epoch, which leaves no audit.
    """
    with _stop_requests() as stop:
        _Supervisor(jobs, backend, on_status).run(stop)


@contextmanager
def _stop_requests() -> Iterator[list[int]]:
    """The signals so far. An exception in their place could strike halfway through a message."""
    received: list[int] = []

    def note(number: int, _: object) -> None:
        if received:
            raise KeyboardInterrupt
        received.append(number)

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, note) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


class _Supervisor:
    def __init__(self, jobs: JobFactory, backend: Backend, on_status: Callable[[BusStatus], None]) -> None:
        self._jobs, self._backend, self._on_status = jobs, backend, on_status
        self._started_at: dict[Part, float] = {}
        self._restart_at: dict[Part, float] = {}
        self._backoff_s: dict[Part, float] = {}
        self._bus: BusStatus | None = None
        self._has_begun = self._is_ending = self._is_recording = False

    def run(self, stop: list[int]) -> None:
        sensors = [Part("sensor", name) for name in self._jobs.plan.workload.roster]
        for part in (BUS, OBSERVER, *sensors):
            self._start(part)
        while not (stop or self._is_ending):
            self._listen()
            for part in [part for part, at in self._restart_at.items() if at <= time.monotonic()]:
                del self._restart_at[part]
                self._start(part)
        self._end(sensors)
        if stop and not self._has_begun:
            raise KeyboardInterrupt

    def _end(self, sensors: list[Part]) -> None:
        """The bus finishes its open epochs, and the others leave at its word. A part that lingers is told."""
        patience_s = 2 * self._jobs.plan.timing.deadline_s
        if self._restart_at.pop(OBSERVER, None):
            self._start(OBSERVER)
        if not self._is_ending:
            self._is_ending = True
            # A bus that is told to stop waits for no observer that it has yet to meet.
            if self._has_begun:
                self._wait(
                    lambda: self._is_recording or not {BUS, OBSERVER} <= self._started_at.keys(), patience_s
                )
            self._backend.signal(BUS, signal.SIGTERM)
        self._wait(lambda: BUS not in self._started_at or self._is_finished(), patience_s)
        for parts in (sensors, [OBSERVER]):

            def are_gone(parts: list[Part] = parts) -> bool:
                return self._started_at.keys().isdisjoint(parts)

            if not (self._is_finished() and self._has_begun and self._wait(are_gone, patience_s)):
                for part in parts:
                    self._backend.signal(part, signal.SIGTERM)
                self._wait(are_gone, _PARTING_S)

    def _is_finished(self) -> bool:
        return self._bus is not None and self._bus.phase == "finished"

    def _wait(self, condition: Callable[[], bool], patience_s: float) -> bool:
        give_up_at = time.monotonic() + patience_s
        while not condition() and time.monotonic() < give_up_at:
            self._listen()
        return condition()

    def _start(self, part: Part) -> None:
        self._backend.start(part, self._jobs.job(part))
        self._started_at[part] = time.monotonic()

    def _listen(self) -> None:
        news = self._backend.news(_LOOK_EVERY_S)
        for status in news:
            self._is_recording |= isinstance(status, ObserverStatus)
            if isinstance(status, BusStatus):
                self._bus = status
                self._has_begun |= status.phase == "running" and not self._is_ending
                self._is_ending |= status.phase in ("ending", "finished")
                self._on_status(replace(status, closed=max(0, status.closed - self._jobs.epochs_played)))
        for exit_ in news:
            if isinstance(exit_, Exit):
                self._on_exit(exit_)

    def _on_exit(self, exit_: Exit) -> None:
        part, now = exit_.part, time.monotonic()
        lived_s = now - self._started_at.pop(part, math.inf)
        self._is_recording &= part != OBSERVER
        if self._is_ending:
            return
        if exit_.code > 0 and not self._has_begun:
            raise RunError(f"{exit_} before the run began")
        backoff_s = 0.0 if lived_s > _LAST_RESTART_S else 2 * self._backoff_s.get(part, 0.0)
        self._backoff_s[part] = backoff_s = min(_LAST_RESTART_S, max(_FIRST_RESTART_S, backoff_s))
        self._restart_at[part] = now + backoff_s
        _log.warning("%s; starting it again in %g s", printable(str(exit_)), backoff_s)
