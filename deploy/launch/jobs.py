"""What one process is to do. A job holds all that its part needs, and nothing of any other's."""

import signal
import socket
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

import msgspec

from coordinator import record
from coordinator.bus.config import BusConfig, BusStatus
from coordinator.bus.loop import run_bus
from coordinator.observer.loop import run_observer
from coordinator.observer.recorder import ObserverStatus
from coordinator.workload import EpochLabel
from nodes.addresses import Addresses
from nodes.impairment import Impairment, LinkFaults
from nodes.jsonl import json_lines
from nodes.keys import Keys
from nodes.loop import run_sensor
from nodes.memory import Memory
from nodes.replay import PValueShare, ReadingsShare
from nodes.synthetic import FieldShare

CUT_SIGNAL, HEAL_SIGNAL = signal.SIGUSR1, signal.SIGUSR2

AnyShare = PValueShare | ReadingsShare | FieldShare
Status = BusStatus | ObserverStatus
Tell = Callable[[Status], None]


class SensorJob(msgspec.Struct, frozen=True, kw_only=True, tag=True):
    name: str
    share: AnyShare
    addresses: Addresses
    keys: Keys | None
    faults: LinkFaults
    seed: int
    epochs: int
    naps: bool
    labels: list[EpochLabel] | None
    gaps: dict[int, int]
    # The file for its own log of decisions, or None for none.
    log: str | None

    def run(self, listeners: list[socket.socket], tell: Tell) -> None:
        impairment = Impairment(self.faults, self.seed, self.name)
        for number in (CUT_SIGNAL, HEAL_SIGNAL):
            signal.signal(number, lambda got, _: setattr(impairment, "cut", got == CUT_SIGNAL))
        source = self.share.open_ahead(self.epochs)
        with ExitStack() as stack:
            log = stack.enter_context(open(self.log, "ab", buffering=0)) if self.log else None  # noqa: PTH123
            batches = stack.enter_context(
                closing(
                    run_sensor(
                        self.name,
                        source,
                        self.addresses,
                        self.keys,
                        impairment,
                        naps=self.naps,
                        memory=Memory(gaps=self.gaps),
                    )
                )
            )
            for decisions in batches:
                if log and self.labels:
                    labelled = [msgspec.structs.replace(d, epoch=self.labels[d.epoch - 1]) for d in decisions]
                    log.write(json_lines(labelled))
                elif log:
                    log.write(json_lines(decisions))


class BusJob(msgspec.Struct, frozen=True, kw_only=True, tag=True):
    config: BusConfig
    keys: Keys | None
    # Its file for a later life, or None if it will have none.
    state: str | None

    def run(self, listeners: list[socket.socket], tell: Tell) -> None:
        """`listeners` are the uplink's and the downlink's."""
        state = Path(self.state) if self.state else None
        run_bus(self.config, (listeners[0], listeners[1]), self.keys, state, tell, stay=True)


class ObserverJob(msgspec.Struct, frozen=True, kw_only=True, tag=True):
    context: record.Context
    addresses: Addresses
    keys: Keys | None
    deadline_s: float
    folder: str

    def run(self, listeners: list[socket.socket], tell: Tell) -> None:
        """`listeners` holds the audit channel's."""
        with closing(record.RecordWriter(Path(self.folder))) as writer:
            run_observer(
                self.context, self.addresses, listeners[0], self.keys, self.deadline_s, writer.write, tell
            )


Job = SensorJob | BusJob | ObserverJob
