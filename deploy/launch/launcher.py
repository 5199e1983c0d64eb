"""Seeing a plan through: start the parts, inject the faults, notice the end. It detects nothing."""

import math
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import cast

from msgspec.structs import replace

from coordinator.bus.config import BusStatus
from coordinator.bus.serve import RELEASE_SIGNAL
from coordinator.faults.injection import Action, FaultSchedule, Order
from coordinator.plan import Plan
from coordinator.record import Rotation
from deploy.launch.backend import BUS, OBSERVER, Backend, Exit, Part
from deploy.launch.jobs import CUT_SIGNAL, HEAL_SIGNAL, AnyShare, BusJob, Job, ObserverJob, SensorJob
from nodes.addresses import Addresses
from nodes.errors import RunError
from nodes.keys import Keys
from nodes.live.options import SensorOptions
from nodes.text import file_stem

_SIGNALS: dict[Action, int] = {
    "kill": signal.SIGKILL,
    "pause": signal.SIGSTOP,
    "resume": signal.SIGCONT,
    "cut": CUT_SIGNAL,
    "heal": HEAL_SIGNAL,
}
_STARTS_BETWEEN_LOOKS = 32
# For the observer to close its record when the bus has died.
_PARTING_S = 5.0


@dataclass(frozen=True, kw_only=True)
class JobFactory:
    """Makes each part's job. The paths are as that part will see them."""

    plan: Plan
    addresses: Addresses
    run_folder: Path
    bus_state: Path
    sensor_logs: Path | None
    keys: dict[Part, Keys] = field(default_factory=dict)
    on_one_host: bool = False
    # In a live run: each sensor's state file by its name, and the epochs of the earlier runs kept there.
    sensor_state: Callable[[str], Path] | None = None
    epochs_played: int = 0

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.plan.workload.roster)}

    @cached_property
    def _sensor_options(self) -> SensorOptions:
        return self.plan.live.for_sensors()

    def job(self, part: Part) -> Job:
        plan, keys = self.plan, self.keys.get(part)
        is_live = plan.workload.live
        if part == BUS:
            config = plan.bus_config()
            restarts = is_live or any(fault.kind == "restart-bus" for fault in plan.faults)
            return BusJob(
                config=replace(config, epochs=config.epochs and config.epochs + self.epochs_played),
                keys=keys,
                state=str(self.bus_state) if restarts else None,
            )
        if part == OBSERVER:
            return ObserverJob(
                context=plan.context(),
                addresses=self.addresses,
                keys=keys,
                deadline_s=plan.timing.deadline_s,
                folder=str(self.run_folder),
                http=plan.monitor.http,
                rotation=Rotation(int(plan.live.rotate_mb * 1e6), plan.live.keep) if is_live else None,
            )
        return SensorJob(
            name=part.name,
            share=cast(AnyShare, plan.workload.share(self._places[part.name])),
            addresses=self.addresses,
            keys=keys,
            faults=plan.link_faults(part.name),
            seed=plan.seed,
            local_replay=self.on_one_host and not is_live,
            labels=plan.labels,
            deadline_s=plan.timing.deadline_s,
            gaps=plan.gaps,
            log=f"{self.sensor_logs}/{file_stem(part.name)}.jsonl" if self.sensor_logs else None,
            stamps=plan.timing.period_s is not None or plan.live.publish is not None,
            options=self._sensor_options,
            state=str(self.sensor_state(part.name)) if self.sensor_state else None,
            tells_of_outages=self._places[part.name] == 0,
        )


def launch(jobs: JobFactory, backend: Backend, on_status: Callable[[BusStatus], None]) -> None:
    """Returns when the record is as whole as it will get. The caller ends whatever still runs."""
    _Launcher(jobs, backend, on_status).run()


class _Launcher:
    def __init__(self, jobs: JobFactory, backend: Backend, on_status: Callable[[BusStatus], None]) -> None:
        self._jobs, self._backend, self._on_status = jobs, backend, on_status
        self._schedule = FaultSchedule(jobs.plan)
        self._bus: BusStatus | None = None
        self._observing, self._observer_is_up = True, False
        self._alive: set[str] = set()
        self._failure = ""
        self._give_up_at = math.inf

    def run(self) -> None:
        for part in (BUS, OBSERVER):
            self._start(part)
        roster = self._jobs.plan.workload.roster
        for count, name in enumerate(roster, 1):
            if count == len(roster):
                self._wait_for_observer()
            self._start(Part("sensor", name))
            if count % _STARTS_BETWEEN_LOOKS == 0:
                self._listen(0.0)
        while not self._is_over() and time.monotonic() < self._give_up_at:
            self._listen(min(1.0, max(0.0, self._schedule.wake_at - time.monotonic())))
            for order in self._schedule.poll(time.monotonic()):
                self._obey(order)
        if self._failure:
            raise RunError(self._failure)

    def _wait_for_observer(self) -> None:
        """It is slower to start than a sensor, and a short run could be over before it listens."""
        give_up_at = time.monotonic() + 0.8 * self._jobs.plan.timing.join_wait_s
        while not (self._observer_is_up and self._bus) and (left_s := give_up_at - time.monotonic()) > 0:
            if self._failure or not self._observing:
                return
            self._listen(min(1.0, left_s))

    def _is_over(self) -> bool:
        # The bus finishes only when the sensors have left, and they write their logs before they do.
        finished = self._bus is not None and self._bus.phase == "finished"
        # They publish afterwards too. One that is paused or cut off for good never ends.
        publishing = self._jobs.plan.live.publish and self._alive - self._schedule.struck
        return not self._observing and ((finished and not publishing) or bool(self._failure))

    def _start(self, part: Part) -> None:
        self._backend.start(part, self._jobs.job(part))
        if part.role == "sensor":
            self._alive.add(part.name)

    def _listen(self, timeout_s: float) -> None:
        for news in self._backend.news(timeout_s):
            if isinstance(news, Exit):
                self._on_exit(news)
                continue
            self._schedule.on_status(news)
            self._observer_is_up |= not isinstance(news, BusStatus)
            if isinstance(news, BusStatus):
                self._bus = news
                self._on_status(news)
                if news.phase == "finished":
                    self._give_up_at = time.monotonic() + _PARTING_S + 30 * self._jobs.plan.timing.deadline_s

    def _on_exit(self, exit_: Exit) -> None:
        part, code = exit_
        joining = self._bus is None or self._bus.phase == "joining"
        if part == OBSERVER:
            self._observing = False
            self._schedule.observer_died()
        elif part == BUS:
            if self._bus is None or self._bus.phase != "finished":
                self._fail(f"{exit_} before the run was over")
        else:
            self._alive.discard(part.name)
            self._schedule.dead.add(part.name)
            if joining and (code > 0 or not self._alive) and not (self._bus and self._bus.life > 1):
                raise RunError(f"{exit_} before the run began")

    def _fail(self, failure: str) -> None:
        self._failure, self._give_up_at = failure, time.monotonic() + _PARTING_S
        self._backend.signal(OBSERVER, signal.SIGTERM)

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
