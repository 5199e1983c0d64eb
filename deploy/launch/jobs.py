"""What one process is to do. A job holds all that its part needs, and nothing of any other's."""

import logging
import signal
import socket
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, cast

import msgspec

from coordinator import record
from coordinator.bus.checkpoint import Setup
from coordinator.bus.config import BusConfig, BusStatus
from coordinator.bus.serve import run_bus
from coordinator.monitor import listen_http
from coordinator.monitor.services import urls_of
from coordinator.observer.listening import run_observer
from coordinator.observer.recorder import ObserverStatus
from coordinator.plan import Plan
from coordinator.workload import EpochLabel
from deploy.inputs.share import LiveShare
from nodes.api import stamped
from nodes.live.endpoints import ClosingSink, Endpoint, make_sink
from nodes.live.journal import JOURNAL_FORMAT, Header, Journal
from nodes.live.lines import LineSink
from nodes.live.options import SensorOptions
from nodes.live.source import LiveSource
from nodes.own_code import OwnCode
from nodes.replay import PValueShare, ReadingsShare
from nodes.scoring.memory import Memory
from nodes.source import Source
from nodes.synthetic import FieldShare
from nodes.text import file_stem, printable
from nodes.transport.addresses import Addresses
from nodes.transport.impairment import Impairment, LinkFaults
from nodes.transport.keys import KeyRole, Keys
from nodes.transport.loop import run_sensor
from nodes.wire import DEADLINE_S

CUT_SIGNAL, HEAL_SIGNAL = signal.SIGUSR1, signal.SIGUSR2
_MOST_LIVE_LOG_BYTES = 800_000

AnyShare = PValueShare | ReadingsShare | FieldShare | LiveShare
Status = BusStatus | ObserverStatus
Tell = Callable[[Status], None]


class SensorJob(msgspec.Struct, frozen=True, kw_only=True, tag=True):
    name: str
    share: AnyShare
    addresses: Addresses
    keys: Keys | None
    faults: LinkFaults
    seed: int
    labels: list[EpochLabel] | None
    gaps: dict[int, int]
    # The file for its own log of decisions, or None for none.
    log: str | None
    # Whether its decisions carry the time of day.
    stamps: bool = False
    options: SensorOptions = SensorOptions()
    # A live sensor's state file.
    state: str | None = None
    # For --keep-readings: its folder, and what a replay must know.
    journal: tuple[str, Header] | None = None
    own_rule: OwnCode | None = None
    tells_of_outages: bool = True
    local_replay: bool = False
    deadline_s: float = DEADLINE_S

    def run(self, listeners: list[socket.socket], tell: Tell) -> None:
        impairment = Impairment(self.faults, self.seed, self.name)
        for number in (CUT_SIGNAL, HEAL_SIGNAL):
            signal.signal(number, lambda got, _: setattr(impairment, "cut", got == CUT_SIGNAL))
        if isinstance(self.share, LiveShare) or self.options.publish:
            for number in (signal.SIGTERM, signal.SIGINT):
                signal.signal(number, signal.default_int_handler)
            logging.basicConfig(format=f"sensor {printable(self.name).replace('%', '%%')}: %(message)s")
        with suppress(KeyboardInterrupt), ExitStack() as stack:
            journal = self.journal and stack.enter_context(closing(Journal(*self.journal)))
            source, memory = self._open_source(stack)
            sinks = self._open_sinks(stack, lambda: getattr(source, "condition", ""))
            if isinstance(source, LiveSource):
                source.sinks = sinks
                source.on_epoch = journal.write if journal else source.on_epoch
            batches = run_sensor(
                self.name,
                source,
                self.addresses,
                self.keys,
                impairment,
                memory=memory,
                replay=self.local_replay,
                deadline_s=self.deadline_s,
                own_rule=self.own_rule,
            )
            for decisions in stack.enter_context(closing(batches)):
                shown = stamped(decisions) if self.stamps else decisions
                if self.labels:
                    shown = [msgspec.structs.replace(d, epoch=self.labels[d.epoch - 1]) for d in shown]
                for sink in sinks:
                    sink(shown)

    def _endpoint(self, location: str) -> Endpoint:
        return Endpoint(location, self.name, self.options, self.tells_of_outages)

    def _open_source(self, stack: ExitStack) -> tuple[Source, Memory]:
        if not isinstance(self.share, LiveShare):
            return self.share.open(), Memory(gaps=self.gaps)
        state = Path(self.state) if self.state else None
        return stack.enter_context(self.share.open_live(self._endpoint(self.share.location), state))

    def _open_sinks(self, stack: ExitStack, condition: Callable[[], str]) -> list[ClosingSink]:
        sinks = [make_sink(self._endpoint(self.options.publish), condition)] if self.options.publish else []
        if self.log:
            max_bytes = _MOST_LIVE_LOG_BYTES if isinstance(self.share, LiveShare) else None
            sinks.append(LineSink(self._endpoint(self.log), max_bytes=max_bytes))
        return [stack.enter_context(closing(sink)) for sink in sinks]


class BusJob(msgspec.Struct, frozen=True, kw_only=True, tag=True):
    config: BusConfig
    keys: Keys | None
    # Its file for a later life, or None if it will have none.
    state: str | None
    # Where the launcher puts the next life's `BusConfig`, before it sends SIGHUP.
    next_config: str | None = None

    def run(self, listeners: list[socket.socket], tell: Tell) -> None:
        """`listeners` are the uplink's and the downlink's."""
        state, links = Path(self.state) if self.state else None, (listeners[0], listeners[1])
        reload = self._reload if self.next_config else None
        run_bus(self.config, links, self.keys, state, tell, stay=True, last_life=True, reload=reload)

    def _reload(self) -> Setup:
        with suppress(OSError):
            return Setup(msgspec.json.decode(Path(self.next_config or "").read_bytes(), type=BusConfig))
        return Setup(self.config)


class ObserverJob(msgspec.Struct, frozen=True, kw_only=True, tag=True):
    context: record.Context
    addresses: Addresses
    keys: Keys | None
    deadline_s: float
    folder: str
    http: str | None = None
    # Only a live run's record rotates.
    rotation: record.Rotation | None = None
    # It tells the launcher of each epoch, for --watch.
    watched: bool = False
    notify: list[str] = []
    # The folders in which the bus and the sensors of a live run keep their state.
    states: list[str] = []
    # For --publish.
    options: SensorOptions = SensorOptions()

    def run(self, listeners: list[socket.socket], tell: Tell) -> None:
        """`listeners` holds the audit channel's, and then the live page's if the launcher has bound that."""
        from deploy.launch import observing  # no sensor needs what this imports

        if not self.rotation:
            # The launcher keeps a replay from beginning until the slow imports are done.
            tell(ObserverStatus(0, []))
        audit, *bound = listeners
        page = bound[0] if bound else listen_http(self.http) if self.http else None
        audience = observing.Audience(page, self.notify, self.options, list(map(Path, self.states)))
        with ExitStack() as stack:
            write, on_bus, earlier = (
                observing.live_outputs(stack, Path(self.folder), self.rotation, audience, tell, self.watched)
                if self.rotation
                else observing.replay_outputs(stack, Path(self.folder), audience, tell, self.watched)
            )
            arguments = self.context, self.addresses, audit, self.keys, self.deadline_s
            run_observer(*arguments, write, tell, earlier=earlier, on_bus=on_bus)


Job = SensorJob | BusJob | ObserverJob


class Part(NamedTuple):
    """One process's role in a run. Only a sensor has a name."""

    role: KeyRole
    name: str = ""

    def __str__(self) -> str:
        return f"sensor {self.name}" if self.role == "sensor" else f"the {self.role}"


BUS, OBSERVER = Part("bus"), Part("observer")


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
    sensor_readings: Callable[[str], Path] | None = None
    epochs_played: int = 0
    next_config: Path | None = None

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.plan.workload.roster)}

    @cached_property
    def _sensor_options(self) -> SensorOptions:
        return self.plan.live.for_sensors()

    @cached_property
    def bus_config(self) -> BusConfig:
        config = self.plan.bus_config()
        return msgspec.structs.replace(config, epochs=config.epochs and config.epochs + self.epochs_played)

    def job(self, part: Part) -> Job:
        plan, keys = self.plan, self.keys.get(part)
        is_live = plan.workload.live
        if part == BUS:
            restarts = is_live or any(fault.kind == "restart-bus" for fault in plan.faults)
            return BusJob(
                config=self.bus_config,
                keys=keys,
                state=str(self.bus_state) if restarts else None,
                next_config=str(self.next_config) if self.next_config else None,
            )
        if part == OBSERVER:
            states = [self.bus_state, self.sensor_state("any")] if self.sensor_state else []
            return ObserverJob(
                states=[str(path.parent) for path in states],
                context=plan.context(),
                addresses=self.addresses,
                keys=keys,
                deadline_s=plan.timing.deadline_s,
                folder=str(self.run_folder),
                http=plan.monitor.http,
                notify=urls_of(plan.monitor.notify or ()),
                options=self._sensor_options,
                rotation=record.Rotation(int(plan.live.rotate_mb * 1e6), plan.live.keep) if is_live else None,
            )
        header = Header(JOURNAL_FORMAT, part.name, plan.timing.period_s, plan.live.hold_s)
        return SensorJob(
            journal=(str(self.sensor_readings(part.name)), header) if self.sensor_readings else None,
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
            own_rule=plan.own_rule,
            log=f"{self.sensor_logs}/{file_stem(part.name)}.jsonl" if self.sensor_logs else None,
            stamps=plan.timing.period_s is not None or plan.live.publish is not None,
            options=self._sensor_options,
            state=str(self.sensor_state(part.name)) if self.sensor_state else None,
            tells_of_outages=self._places[part.name] == 0,
        )
