"""Seeing a plan through: start the parts, inject the faults, and end the parts in order. It detects nothing.

In a replay, a part that dies stays dead, as that is a fault under study. In a live run it is started again,
as is one that the backend has killed for being frozen.
"""

import logging
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, Protocol

from msgspec.structs import replace

from coordinator.bus.config import BusStatus
from coordinator.bus.serve import RELEASE_SIGNAL
from coordinator.faults.injection import Action, FaultSchedule, Order
from deploy.launch.jobs import BUS, CUT_SIGNAL, HEAL_SIGNAL, OBSERVER, Job, JobFactory, Part, Status
from deploy.launch.roster import Change, Roster
from nodes.errors import RunError
from nodes.text import printable

_log = logging.getLogger("hushnet")
_SIGNALS: dict[Action, int] = {
    "kill": signal.SIGKILL,
    "pause": signal.SIGSTOP,
    "resume": signal.SIGCONT,
    "cut": CUT_SIGNAL,
    "heal": HEAL_SIGNAL,
}
_STARTS_BETWEEN_LOOKS = 32
_LOOK_EVERY_S = 0.2
_FIRST_RESTART_S, _LAST_RESTART_S = 0.25, 60.0
# For a part that has been told to end: to save its state, publish what it has, or close its record.
_PARTING_S = 30.0


class Exit(NamedTuple):
    part: Part
    # Negative for the signal that ended it.
    code: int

    def __str__(self) -> str:
        how = f"was ended by signal {-self.code}" if self.code < 0 else f"exited with code {self.code}"
        return f"{self.part} {how}"


class Return(NamedTuple):
    """The user has started this part's container again, and it has no process yet."""

    part: Part


class Backend(Protocol):
    def start(self, part: Part, job: Job) -> None:
        """Start a process for this part. The end of an earlier one is no longer reported."""

    def signal(self, part: Part, number: int) -> None:
        """Signal the part's process, if it has one, and return once that is done."""

    def news(self, timeout_s: float) -> Sequence[Status | Exit | Return]:
        """Wait at most this long for something to happen."""


def launch(
    jobs: JobFactory,
    backend: Backend,
    on_status: Callable[[BusStatus], None],
    roster: Roster | None = None,
    get_ready: Callable[[Job], None] = lambda _: None,
) -> None:
    """Returns when the record is as whole as it will get. The caller ends whatever still runs.

    SIGINT or SIGTERM ends a live run in order. A second signal raises KeyboardInterrupt, and so does SIGINT
    before the first epoch, which leaves no audit. SIGHUP interrupts a replay, and a live run goes on.
    `get_ready` is shown the job of each sensor that the roster gains, before the bus hears of it.
    """
    with _stop_requests(heeded=jobs.plan.workload.live) as stop:
        _Launcher(jobs, backend, on_status, roster, get_ready).run(stop)


@contextmanager
def _stop_requests(heeded: bool) -> Iterator[list[int]]:
    """The signals so far. An exception in their place could strike halfway through a message."""
    received: list[int] = []

    def note(number: int, _: object) -> None:
        if received:
            raise KeyboardInterrupt
        received.append(number)

    def go_on(number: int, _: object) -> None:
        _log.warning("SIGHUP: a run has nothing to reload, and goes on; SIGTERM ends it")

    handlers: dict[int, Callable[..., object]] = {signal.SIGINT: note, signal.SIGTERM: note} if heeded else {}
    # Under nohup it stays ignored, and a program that has a handler keeps that.
    if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        handlers[signal.SIGHUP] = go_on if heeded else signal.default_int_handler
    can_heed = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, each) for number, each in handlers.items() if can_heed}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


class _Launcher:
    """It looks after whichever parts it has started, so a sensor may be started at any time."""

    def __init__(
        self,
        jobs: JobFactory,
        backend: Backend,
        on_status: Callable[[BusStatus], None],
        roster: Roster | None,
        get_ready: Callable[[Job], None],
    ) -> None:
        self._jobs, self._backend, self._on_status, self._roster = jobs, backend, on_status, roster
        self._get_ready = get_ready
        # While the roster changes: the bus's life that is to end, and the sensors that are to stay down.
        self._old_life = 0
        self._leaving: set[Part] = set()
        self._plan, self._faults = jobs.plan, FaultSchedule(jobs.plan)
        # The parts that are running.
        self._started_at: dict[Part, float] = {}
        self._restart_at: dict[Part, float] = {}
        self._backoff_s: dict[Part, float] = {}
        self._bus: BusStatus | None = None
        self._has_begun = self._is_ending = self._is_recording = False
        self._failure = ""
        self._stop: list[int] = []

    def run(self, stop: list[int]) -> None:
        self._stop = stop
        self._start_all()
        while not (stop or self._bus_is_done()):
            self._look()
            if self._roster and self._bus and self._bus.phase in ("joining", "running") and not stop:
                self._change_roster(self._roster, self._bus.life)
        if not self._is_ending:
            self._stop_the_bus()
        self._see_out()
        if self._failure:
            raise RunError(self._failure)
        if signal.SIGINT in stop and not self._has_begun:
            raise KeyboardInterrupt

    def _start_all(self) -> None:
        for part in (BUS, OBSERVER):
            self._start(part)
        roster = self._plan.workload.roster
        for count, name in enumerate(roster, 1):
            if count == len(roster):
                self._wait_for_observer()
            self._start(Part("sensor", name))
            if count % _STARTS_BETWEEN_LOOKS == 0:
                self._look(0.0)

    def _wait_for_observer(self) -> None:
        """The observer is slow to start, and the last sensor to join opens the first epoch."""
        self._wait(lambda: bool(self._stop) or self._is_observed(), 0.8 * self._plan.timing.join_wait_s)

    def _change_roster(self, roster: Roster, life: int) -> None:
        """The bus finishes its open epochs with the old roster, and begins a life with the new one."""
        if (change := roster.next_change(time.monotonic())) is None:
            return
        is_new, self._jobs = roster.jobs.bus_config != self._jobs.bus_config, roster.jobs
        # The bus's next life waits only briefly for newcomers, so all that is slow comes before it.
        if not self._has_begun:
            self._wait_for_observer()
        for name in change.joining:
            self._get_ready(self._jobs.job(Part("sensor", name)))
        if is_new:
            self._old_life = life
            self._backend.signal(BUS, signal.SIGHUP)
            self._wait_for_bus(lambda bus: bus.life > life or bus.phase in ("ending", "finished"))
        self._see_off(change)
        roster.hand_over(change)
        # The old life would refuse them.
        self._wait_for_bus(lambda bus: bus.life > self._old_life)
        for name in () if self._is_ending else change.joining:
            self._start(Part("sensor", name))
        # A sensor that has yet to join would not hear of the run's end.
        self._wait_for_bus(lambda bus: bus.joined >= len(roster.names) or bus.phase == "running")

    def _see_off(self, change: Change) -> None:
        self._leaving = {Part("sensor", name) for name in change.leaving}
        for part in self._leaving:
            self._restart_at.pop(part, None)
        self._dismiss(list(self._leaving))
        for part in self._leaving & self._started_at.keys():
            self._backend.signal(part, signal.SIGKILL)
        self._wait_out(list(self._leaving), _PARTING_S)
        self._leaving = set()

    def _wait_for_bus(self, condition: Callable[[BusStatus], bool]) -> None:
        self._wait(lambda: self._is_ending or bool(self._bus and condition(self._bus)), self._patience_s())

    def _stop_the_bus(self) -> None:
        """It finishes its open epochs, but waits for no observer that it has yet to meet."""
        self._is_ending = True
        self._restart_what_is_due()
        if self._has_begun:
            self._wait(self._is_observed, self._patience_s())
        self._backend.signal(BUS, signal.SIGTERM)

    def _see_out(self) -> None:
        """The others leave at the bus's word. A part that lingers is told."""
        self._wait(self._bus_is_done, self._patience_s())
        # In a replay, they have written their logs before the bus finishes. A struck one may never end.
        has_more_to_do = self._plan.workload.live or self._plan.live.publish
        struck = self._faults.struck
        sensors = [part for part in self._started_at if part.role == "sensor" and part.name not in struck]
        for parts in (sensors if has_more_to_do else [], [OBSERVER]):
            if not (self._is_finished() and self._has_begun and self._wait_out(parts, self._patience_s())):
                self._dismiss(parts)

    def _dismiss(self, parts: list[Part]) -> None:
        for part in parts:
            self._backend.signal(part, signal.SIGTERM)
        self._wait_out(parts, _PARTING_S)

    def _patience_s(self) -> float:
        """A replay's observer may be many epochs behind."""
        deadline_s = self._plan.timing.deadline_s
        return 2 * deadline_s if self._plan.workload.live else _PARTING_S + 30 * deadline_s

    def _is_observed(self) -> bool:
        """Or it is no use waiting for that."""
        return (self._is_recording and self._bus is not None) or not {
            BUS,
            OBSERVER,
        } <= self._started_at.keys()

    def _is_finished(self) -> bool:
        return self._is_ending and self._bus is not None and self._bus.phase == "finished"

    def _bus_is_done(self) -> bool:
        return self._is_finished() or (self._is_ending and BUS not in self._started_at)

    def _wait_out(self, parts: list[Part], patience_s: float) -> bool:
        return self._wait(lambda: self._started_at.keys().isdisjoint(parts), patience_s)

    def _wait(self, condition: Callable[[], bool], patience_s: float) -> bool:
        give_up_at = time.monotonic() + patience_s
        while not condition() and time.monotonic() < give_up_at:
            self._look()
        return condition()

    def _start(self, part: Part) -> None:
        self._backend.start(part, self._jobs.job(part))
        self._started_at[part] = time.monotonic()
        self._faults.dead.discard(part.name)

    def _look(self, timeout_s: float = _LOOK_EVERY_S) -> None:
        """Take the news, and do what has become due."""
        news = self._backend.news(min(timeout_s, max(0.0, self._faults.wake_at - time.monotonic())))
        # A part's last status explains its exit, so those come first.
        for each in sorted(news, key=lambda each: isinstance(each, Exit | Return)):
            if isinstance(each, Exit):
                self._on_exit(each)
            elif isinstance(each, Return):
                self._restart_at[each.part] = time.monotonic()
            else:
                self._on_news(each)
        for order in self._faults.poll(time.monotonic()):
            self._obey(order)
        self._restart_what_is_due()

    def _restart_what_is_due(self) -> None:
        for part, at in list(self._restart_at.items()):
            # At the end only the observer is still needed, to conclude the record.
            if (part == OBSERVER) if self._is_ending else (at <= time.monotonic()):
                del self._restart_at[part]
                self._start(part)

    def _on_news(self, status: Status) -> None:
        self._faults.on_status(status)
        if not isinstance(status, BusStatus):
            self._is_recording = True
            return
        self._bus = status
        is_last_epoch = self._roster and 0 < (self._jobs.bus_config.epochs or 0) <= status.closed
        if status.life > self._old_life or is_last_epoch:
            self._has_begun |= status.phase not in ("joining", "calling") and not self._is_ending
            self._is_ending |= status.phase in ("ending", "finished")
        self._on_status(replace(status, closed=max(0, status.closed - self._jobs.epochs_played)))

    def _on_exit(self, exit_: Exit) -> None:
        part, is_live = exit_.part, self._plan.workload.live
        lived_s = time.monotonic() - self._started_at.pop(part, math.inf)
        if part in self._leaving:
            return
        if part == BUS and is_live and not self._is_finished():
            self._bus = None
        if part == OBSERVER:
            self._is_recording = False
            self._faults.observer_died()
        elif part != BUS:
            self._faults.dead.add(part.name)
        if part == BUS and not (is_live or self._is_finished()):
            self._failure = f"{exit_} before the run was over"
            self._is_ending = True
        elif not (self._has_begun or self._is_ending) and self._is_hopeless(exit_):
            raise RunError(f"{exit_} before the run began")
        elif is_live and not self._is_ending:
            self._restart_later(exit_, lived_s)

    def _is_hopeless(self, exit_: Exit) -> bool:
        """Whether this exit, before the first epoch, means that the run should not begin."""
        if self._plan.workload.live:
            return exit_.code > 0
        return exit_.part.role == "sensor" and (exit_.code > 0 or self._started_at.keys() <= {BUS, OBSERVER})

    def _restart_later(self, exit_: Exit, lived_s: float) -> None:
        backoff_s = 0.0 if lived_s > _LAST_RESTART_S else 2 * self._backoff_s.get(exit_.part, 0.0)
        self._backoff_s[exit_.part] = backoff_s = min(_LAST_RESTART_S, max(_FIRST_RESTART_S, backoff_s))
        self._restart_at[exit_.part] = time.monotonic() + backoff_s
        _log.warning("%s; starting it again in %g s", printable(str(exit_)), backoff_s)

    def _obey(self, order: Order) -> None:
        if order.action == "release":
            self._backend.signal(BUS, RELEASE_SIGNAL)
        elif order.action == "restart-bus":
            self._backend.signal(BUS, signal.SIGKILL)
            self._start(BUS)
        elif order.action == "start":
            self._start(Part("sensor", order.sensor))
        else:
            self._backend.signal(Part("sensor", order.sensor), _SIGNALS[order.action])
