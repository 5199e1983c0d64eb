"""What one process is to do. A job holds all that its part needs, and nothing of any other's."""

import logging
import signal
import socket
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import msgspec

from coordinator import record
from coordinator.bus.config import BusConfig, BusStatus
from coordinator.bus.serve import run_bus
from coordinator.monitor import listen_http
from coordinator.observer.listening import run_observer
from coordinator.observer.recorder import ObserverStatus
from coordinator.workload import EpochLabel
from deploy.live.share import LiveShare
from nodes.addresses import Addresses
from nodes.api import stamped
from nodes.impairment import Impairment, LinkFaults
from nodes.keys import Keys
from nodes.live.endpoints import ClosingSink, Endpoint, make_sink
from nodes.live.lines import LineSink
from nodes.live.options import SensorOptions
from nodes.loop import run_sensor
from nodes.memory import Memory
from nodes.replay import PValueShare, ReadingsShare
from nodes.source import Source
from nodes.synthetic import FieldShare
from nodes.text import printable
from nodes.wire import DEADLINE_S

CUT_SIGNAL, HEAL_SIGNAL = signal.SIGUSR1, signal.SIGUSR2
_MOST_LIVE_LOG_BYTES = 4_000_000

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
    tells_of_outages: bool = True
    local_replay: bool = False
    deadline_s: float = DEADLINE_S

    def run(self, listeners: list[socket.socket], tell: Tell) -> None:
        impairment = Impairment(self.faults, self.seed, self.name)
        for number in (CUT_SIGNAL, HEAL_SIGNAL):
            signal.signal(number, lambda got, _: setattr(impairment, "cut", got == CUT_SIGNAL))
        if isinstance(self.share, LiveShare) or self.options.publish:
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            logging.basicConfig(format=f"sensor {printable(self.name).replace('%', '%%')}: %(message)s")
        with suppress(KeyboardInterrupt), ExitStack() as stack:
            source, memory = self._open_source(stack)
            sinks = self._open_sinks(stack, lambda: getattr(source, "condition", ""))
            batches = run_sensor(
                self.name,
                source,
                self.addresses,
                self.keys,
                impairment,
                memory=memory,
                replay=self.local_replay,
                deadline_s=self.deadline_s,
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

    def run(self, listeners: list[socket.socket], tell: Tell) -> None:
        """`listeners` are the uplink's and the downlink's."""
        state = Path(self.state) if self.state else None
        run_bus(self.config, (listeners[0], listeners[1]), self.keys, state, tell, stay=True, last_life=True)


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

    def run(self, listeners: list[socket.socket], tell: Tell) -> None:
        """`listeners` holds the audit channel's, and then the live page's if the launcher has bound that."""
        from deploy.launch import observing  # no sensor needs what this imports

        if not self.rotation:
            # The launcher keeps a replay from beginning until the slow imports are done.
            tell(ObserverStatus(0, []))
        audit, *bound = listeners
        page = bound[0] if bound else listen_http(self.http) if self.http else None
        with ExitStack() as stack:
            write, on_bus, earlier = (
                observing.live_outputs(stack, Path(self.folder), self.rotation, page, tell, self.watched)
                if self.rotation
                else observing.replay_outputs(stack, Path(self.folder), page, tell, self.watched)
            )
            arguments = self.context, self.addresses, audit, self.keys, self.deadline_s
            run_observer(*arguments, write, tell, earlier=earlier, on_bus=on_bus)


Job = SensorJob | BusJob | ObserverJob
