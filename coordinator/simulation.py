"""The production sensor, bus and observer on a virtual network and clock. One seed gives one record."""

import heapq
import math
import random
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any, cast

from msgspec.structs import replace

from coordinator import record
from coordinator.bus.bus import Bus
from coordinator.bus.config import BusStatus, Checkpoint
from coordinator.channel.shared import kind_of_bus
from coordinator.faults.injection import FaultSchedule, Order
from coordinator.observer.recorder import ObserverStatus, Recorder
from coordinator.plan import Plan
from nodes import wire
from nodes.errors import RunError
from nodes.pipeline import Decision
from nodes.scoring.memory import Memory
from nodes.sensor import Sensor
from nodes.session import RefusedError
from nodes.transport.impairment import Impairment

# The latency of a link without faults, each way.
HOP_S = 0.001
_RESTART_S = 0.1
# Every part reads the one virtual clock.
_CLOCK_ID = 1
# A run that moves no further for this many of the bus's deadlines has hung.
_HUNG_AFTER_DEADLINES = 1000
# Reports that arrive at one instant are carried and written in chunks, to bound the memory.
_REPORTS_PER_CHUNK = 256

OnStatus = Callable[[BusStatus], None]


def simulate(
    plan: Plan,
    folder: Path,
    on_status: OnStatus | None = None,
    on_lines: Callable[[list[record.Event]], None] | None = None,
) -> None:
    """Play a plan and write its record into an existing folder. `on_lines` is given what is written."""
    with closing(record.RecordWriter(folder)) as writer:
        for events in _World(plan, on_status).play():
            writer.write(events)
            if on_lines:
                on_lines(events)


def simulated_events(plan: Plan) -> Iterator[record.Event]:
    """Play a plan, and give its record without writing it."""
    return chain.from_iterable(_World(plan, None).play())


class _Host:
    """One simulated sensor process."""

    __slots__ = ("alive", "backlog", "impairment", "sensor", "timer_at")

    def __init__(self, sensor: Sensor, impairment: Impairment) -> None:
        self.sensor, self.impairment = sensor, impairment
        self.alive = True
        # Frames that wait while it is paused.
        self.backlog: list[wire.Downlink] | None = None
        self.timer_at = math.inf


class _Crowd:
    """Delivers ticks where no link has a fault. Most sensors need them only as an epoch closes or opens."""

    def __init__(self) -> None:
        # Those that may need a relay, and whether any of them needs the empty ticks too.
        self._awake: list[_Host] = []
        self._needs_all = True
        self._since_mark: list[wire.Entry] = []
        # Every sensor's radio has received all of these.
        self.frames = self.bytes = 0

    def deliver(
        self, tick: wire.Tick, size: int, hosts: Iterable[_Host], flush: Callable[[_Host], None], now: float
    ) -> None:
        self.frames, self.bytes = self.frames + 1, self.bytes + size
        if not (tick.entries or tick.over or self._needs_all):
            return
        # A sensor skips the entries that it has, so one tick serves all, however long each has dozed.
        entries = self._since_mark + tick.entries
        tick = replace(tick, first=tick.first - len(self._since_mark), entries=entries)
        relayed = [entry.count for entry in entries if type(entry) is wire.Packed]
        is_mark, more = tick.over or len(relayed) < len(entries), sum(relayed)
        awake = list(hosts) if is_mark else self._awake
        self._awake, self._needs_all, self._since_mark = [], False, [] if is_mark else entries
        for host in awake:
            sensor = host.sensor
            if is_mark or not sensor.can_doze_through(more):
                sensor.handle(tick, now)
                flush(host)
            if (attention := sensor.attention) != "marks" and host.alive:
                self._awake.append(host)
                self._needs_all |= attention == "all"


class _World:
    def __init__(self, plan: Plan, on_status: OnStatus | None) -> None:
        self._plan, self._on_status = plan, on_status
        self._config = plan.bus_config()
        self._random = random.Random(f"{plan.seed}/world")
        self._now = 0.0
        # What is due at each instant. Whole crowds share one, so the heap of instants stays small.
        self._agenda: dict[float, deque[tuple[Callable[..., None], Any, Any]]] = {}
        self._instants: list[float] = []
        self._saved = Checkpoint(run=self._random.getrandbits(32), sensors=plan.settings.sensors)
        self._bus: Bus | None = None
        self._revive_bus()
        self._status: BusStatus | None = None
        self._recorder = Recorder(plan.context(simulated=True), self._token(), plan.timing.deadline_s)
        self._schedule = FaultSchedule(plan)
        self._hosts: dict[bytes, _Host] = {}
        self._by_name: dict[str, _Host] = {}
        self._crowd = None if plan.faults or plan.has_channel else _Crowd()
        self._pids = 0
        self._lines: deque[list[record.Event]] = deque()
        # The chunk that takes the reports which are sent in this turn.
        self._reports: list[wire.Reports | wire.Farewell] = []

    def play(self) -> Iterator[list[record.Event]]:
        recorder = self._recorder
        recorder.session.say_hello(0.0)
        for place, name in enumerate(self._plan.workload.roster):
            self._start(place, name)
        moved, hung_at = None, math.inf
        while not recorder.done:
            wake_at = self._run_services()
            self._reports = []
            while self._lines:
                yield self._lines.popleft()
            if self._bus and moved != (moved := (self._status, self._bus.log.head)):
                patience_s = _HUNG_AFTER_DEADLINES * self._bus.pacing.deadline_s
                hung_at = self._now + patience_s + (self._plan.timing.period_s or 0)
            self._now = max(self._now, min(wake_at, self._instants[0] if self._instants else math.inf))
            if self._now > hung_at and not recorder.done:
                raise RunError(f"the simulation hung; seed {self._plan.seed} replays it")
            if self._instants and self._instants[0] <= self._now:
                due = self._agenda.pop(heapq.heappop(self._instants))
                while due:
                    action, first, second = due.popleft()
                    action(first, second)
                    while self._lines:
                        yield self._lines.popleft()

    def _token(self) -> bytes:
        return self._random.randbytes(wire.TOKEN_BYTES)

    def _at(self, instant: float, action: Callable[..., None], first: Any, second: Any = None) -> None:
        if (due := self._agenda.get(instant)) is None:
            due = self._agenda[instant] = deque()
            heapq.heappush(self._instants, instant)
        due.append((action, first, second))

    def _run_services(self) -> float:
        """Give the bus, the observer and the faults their turns. Returns when the first wants another."""
        now, bus = self._now, self._bus
        for output in bus.poll(now) if bus else ():
            if isinstance(output, bytes):
                self._at(now + HOP_S, self._downlink, output)
            elif isinstance(output, Checkpoint):
                self._saved = output
            else:
                self._status = output
                self._schedule.on_status(output)
                if self._on_status:
                    self._on_status(output)
        self._run_observer()
        orders = self._schedule.poll(now)
        for order in orders:
            self._obey(order)
        if orders:
            return now
        return min(self._recorder.wake_at, self._schedule.wake_at, bus.wake_at if bus else math.inf)

    def _run_observer(self) -> None:
        for output in self._recorder.poll(self._now):
            if isinstance(output, list):
                self._lines.append(output)
            elif isinstance(output, ObserverStatus):
                self._schedule.on_status(output)
            else:
                self._at(self._now + HOP_S, self._uplink, wire.encode(output))

    def _obey(self, order: Order) -> None:
        if order.action == "release":
            assert self._bus is not None
            self._bus.release()
        elif order.action == "restart-bus":
            self._bus = None
            self._at(self._now + _RESTART_S, self._revive_bus, None)
        elif order.action == "start":
            self._start(self._plan.workload.roster.index(order.sensor), order.sensor)
        else:
            host = self._by_name[order.sensor]
            if order.action == "kill":
                self._exit(host)
            elif order.action == "pause":
                host.backlog = host.backlog or []
            elif order.action == "resume":
                backlog, host.backlog = host.backlog or [], None
                for frame in backlog:
                    self._deliver(host, frame)
                self._wake(host, None)
            else:
                host.impairment.cut = order.action == "cut"

    def _revive_bus(self, *_: None) -> None:
        self._bus = kind_of_bus(self._config)(
            self._config, self._saved, self._now, shared_clock=(_CLOCK_ID, 0)
        )

    def _start(self, place: int, name: str) -> None:
        plan = self._plan
        self._pids += 1
        impairment = Impairment(plan.link_faults(name), plan.seed, name)
        sensor = Sensor(
            name,
            plan.workload.share(place).open(),
            self._token(),
            self._pids,
            Memory(gaps=plan.gaps),
            impairment.clock,
            _CLOCK_ID,
            plan.own_rule,
            impairment.conduct,
        )
        host = _Host(sensor, impairment)
        self._hosts[sensor.session.token] = self._by_name[name] = host
        sensor.session.say_hello(self._now)
        self._flush(host)

    def _exit(self, host: _Host) -> None:
        if host.alive:
            host.alive = False
            del self._hosts[host.sensor.session.token]
            self._at(self._now + HOP_S, self._disconnect, host.sensor.session.token)

    def _disconnect(self, token: bytes, _: None) -> None:
        if self._bus:
            self._bus.unsubscribed(token, self._now)

    def _uplink(self, data: bytes, _: None) -> None:
        if self._bus:
            self._bus.receive(data, None, self._now)

    def _report(self, frame: wire.Reports | wire.Farewell) -> None:
        if not 0 < len(self._reports) < _REPORTS_PER_CHUNK:
            self._reports = []
            self._at(self._now + HOP_S, self._audit, self._reports)
        self._reports.append(frame)

    def _audit(self, frames: list[wire.Reports | wire.Farewell], _: None) -> None:
        take, now = self._recorder.take_report, self._now
        for frame in frames:
            take(frame, len(wire.encode(frame)), now)
        if len(frames) == _REPORTS_PER_CHUNK:
            self._run_observer()

    def _downlink(self, data: bytes, _: None) -> None:
        frame, size = wire.decode_downlink(data), len(data)
        if type(frame) is wire.Welcome and frame.settings == self._config.settings:
            # Every sensor reads these in every epoch, and one copy stays in the processor's cache.
            frame = replace(frame, settings=self._config.settings)
        token = None if data.startswith(wire.BROADCAST) else data[1 : 1 + wire.TOKEN_BYTES]
        if token in (None, self._recorder.session.token):
            self._recorder.handle(frame, self._now)
        if token is None and self._crowd and type(frame) is wire.Tick:
            self._crowd.deliver(frame, size, self._hosts.values(), self._flush, self._now)
            return
        hosts = list(self._hosts.values()) if token is None else filter(None, [self._hosts.get(token)])
        for host in hosts:
            for delay in host.impairment.receiving(size):
                if delay:
                    self._at(self._now + delay, self._deliver, host, frame)
                else:
                    self._deliver(host, frame)

    def _deliver(self, host: _Host, frame: wire.Downlink) -> None:
        if host.backlog is not None:
            host.backlog.append(frame)
        elif host.alive:
            try:
                host.sensor.handle(frame, self._now)
            except RefusedError:
                self._exit(host)
            else:
                self._flush(host)

    def _wake(self, host: _Host, _: None) -> None:
        if host.alive and host.backlog is None:
            self._flush(host)

    def _flush(self, host: _Host) -> None:
        sensor = host.sensor
        for output in sensor.poll(self._now):
            if type(output) is wire.Reports:
                self._report(host.impairment.with_losses(output))
            elif type(output) is not Decision:
                data = wire.encode(frame := cast(wire.Uplink, output))
                for delay in host.impairment.sending(frame, len(data)):
                    self._at(self._now + HOP_S + delay, self._uplink, data)
        if sensor.done:
            session = sensor.session
            if self._crowd:
                host.impairment.count_received(self._crowd.frames, self._crowd.bytes)
            if session.welcome and session.welcome.settings.reports:
                self._report(host.impairment.farewell(session.welcome))
            self._exit(host)
        elif host.timer_at != sensor.wake_at < math.inf:
            host.timer_at = sensor.wake_at
            self._at(sensor.wake_at, self._wake, host)
