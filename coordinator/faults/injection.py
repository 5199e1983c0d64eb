"""When to strike: turns a run's faults into orders, for real processes and for the simulator alike."""

import math
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Literal, NamedTuple

from coordinator.bus.config import BusStatus
from coordinator.bus.pacing import WINDOWS_TO_REPAIR
from coordinator.faults import Fault, in_order
from coordinator.observer.recorder import ObserverStatus
from coordinator.plan import Plan

Action = Literal["kill", "start", "pause", "resume", "cut", "heal", "restart-bus", "release"]
_BEGIN: dict[str, Action] = {"pause": "pause", "partition": "cut"}
_UNDO: dict[Action, Action] = {"pause": "resume", "cut": "heal"}

# A condition, and how long to wait for it.
_Wait = tuple[Callable[[], bool], float]


class Order(NamedTuple):
    """Something that the launcher or the simulator must do now, to inject a fault."""

    action: Action
    sensor: str = ""


class FaultSchedule:
    """Carry out the orders from `poll` one after the other, each before the next."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._bus = BusStatus("joining", 0, 0, 0, 0, 0)
        self._recorded = 0
        self._reported: dict[int, set[str]] = {}
        self._observer_alive = True
        self.dead: set[str] = set()
        # Pauses and cuts in force, and when each ends.
        self._until: dict[Order, float] = {}
        self._orders: list[Order] = []
        self._now = 0.0
        self._script = self._barriers()
        self._condition: Callable[[], bool] = lambda: True
        self._give_up_at = math.inf

    @property
    def wake_at(self) -> float:
        return min([self._give_up_at, *self._until.values()])

    @property
    def struck(self) -> set[str]:
        """Sensors that are dead, paused or cut off."""
        return self.dead | {order.sensor for order in self._until}

    def on_status(self, status: BusStatus | ObserverStatus) -> None:
        if isinstance(status, BusStatus):
            if status.life >= self._bus.life:
                self._bus = status
            return
        self._recorded, self._observer_alive = status.closed, True
        for epoch, name in status.reported:
            self._reported.setdefault(epoch, set()).add(name)

    def observer_died(self) -> None:
        self._observer_alive = False

    def poll(self, now: float) -> list[Order]:
        self._now = now
        # What outlasts the run is lifted at its end, so that the sensor can say what it missed.
        ended = self._bus.phase in ("ending", "finished")
        for order, until in list(self._until.items()):
            if until <= now or (ended and until < math.inf):
                del self._until[order]
                self._orders.append(Order(_UNDO[order.action], order.sensor))
        while now >= self._give_up_at or self._condition():
            self._condition, patience_s = next(self._script, (lambda: False, math.inf))
            self._give_up_at = now + patience_s
        orders, self._orders = self._orders, []
        # A channel cuts its own links.
        return [
            order for order in orders if order.action not in ("cut", "heal") or not self._plan.has_channel
        ]

    def _barriers(self) -> Iterator[_Wait]:
        for epoch, faults in groupby(in_order(self._plan.faults), lambda fault: fault.epoch):
            if epoch:
                yield from self._barrier(epoch, list(faults))

    def _barrier(self, epoch: int, faults: list[Fault]) -> Iterator[_Wait]:
        timing = self._plan.timing

        def holding(life: int) -> bool:
            return self._bus.phase == "holding" and self._bus.closed == epoch - 1 and self._bus.life >= life

        yield lambda: holding(1), math.inf
        if epoch > 1 and self._plan.settings.reports:
            expected = set(self._plan.workload.roster) - self.struck
            reported = self._reported.setdefault(epoch - 1, set())
            yield (
                lambda: not self._observer_alive or (self._recorded >= epoch - 1 and expected <= reported),
                timing.deadline_s + WINDOWS_TO_REPAIR * self._bus.window_s,
            )
        elif epoch > 1:
            yield lambda: False, self._bus.window_s
        if any(fault.kind == "restart-bus" for fault in faults):
            next_life = self._bus.life + 1
            self._orders.append(Order("restart-bus"))
            yield lambda: holding(next_life), math.inf
        returning = self._end_and_begin_lives(faults)
        admissions = self._bus.admissions + len(returning)
        yield lambda: self._bus.admissions >= admissions, timing.join_wait_s
        self._begin_outages(faults)
        self._orders.append(Order("release"))

    def _end_and_begin_lives(self, faults: list[Fault]) -> list[str]:
        last_word = {
            name: fault.kind
            for fault in faults
            if fault.kind in ("crash", "restart")
            for name in fault.sensors or ()
        }
        self._orders += [Order("kill", name) for name in last_word if name not in self.dead]
        self._until = {order: until for order, until in self._until.items() if order.sensor not in last_word}
        returning = [name for name, kind in last_word.items() if kind == "restart"]
        self.dead = self.dead.union(last_word).difference(returning)
        self._orders += [Order("start", name) for name in returning]
        return returning

    def _begin_outages(self, faults: list[Fault]) -> None:
        for fault in faults:
            until = math.inf if fault.duration_s is None else self._now + fault.duration_s
            for name in fault.sensors or ():
                if fault.kind in _BEGIN and name not in self.dead:
                    order = Order(_BEGIN[fault.kind], name)
                    self._orders.append(order)
                    self._until[order] = max(until, self._until.get(order, 0.0))
