"""The thin loop that gives the bus its sockets, its clock and its disk."""

import math
import secrets
import signal
import socket
import time
from collections.abc import Callable
from pathlib import Path

import msgspec
import zmq

from coordinator.bus.bus import Bus
from coordinator.bus.config import CHECKPOINT_FORMAT, BusConfig, BusStatus, Checkpoint
from coordinator.bus.medium import Medium
from coordinator.bus.sockets import Gate, drain, signals_as_bytes, timeout_ms
from nodes import wire
from nodes.errors import InputError
from nodes.keys import Keys
from nodes.link import Context, Socket
from nodes.storage import write_atomically

RELEASE_SIGNAL = signal.SIGUSR1
_STATUS_EVERY_S = 0.1
# A short run can be over before an observer that was started first has connected.
_FIRST_OBSERVER_S = 3.0
_SUBSCRIBE, _UNSUBSCRIBE = b"\x01" + wire.PRIVATE, b"\x00" + wire.PRIVATE
# Each has its own I/O thread. A thread reads nothing while it has broadcasts to write, so on a slow
# machine a shared one would go deaf, and the silence would bring on yet more ticks.
UPLINK_OPTIONS: dict[int, int] = {zmq.AFFINITY: 0b01, zmq.RCVHWM: 256}
DOWNLINK_OPTIONS: dict[int, int] = {zmq.AFFINITY: 0b10, zmq.MAXMSGSIZE: 4096, zmq.LINGER: 1000}


def load_checkpoint(path: Path | None, config: BusConfig) -> Checkpoint:
    """The run that `path` holds, or else a new one."""
    if path is None or not path.exists():
        return Checkpoint(run=secrets.randbits(32), sensors=config.settings.sensors, origin=time.time())
    try:
        saved = msgspec.json.decode(path.read_bytes(), type=Checkpoint)
    except (OSError, msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: not a bus state file ({error})") from None
    if saved.version > CHECKPOINT_FORMAT:
        raise InputError(f"{path}: state format {saved.version} needs a newer hushnet")
    if saved.sensors != config.settings.sensors:
        raise InputError(f"{path}: this run has {saved.sensors} sensors, not {config.settings.sensors}")
    return saved


def run_bus(
    config: BusConfig,
    listeners: tuple[socket.socket, socket.socket],
    keys: Keys | None,
    state: Path | None,
    on_status: Callable[[BusStatus], None],
    stay: bool = False,
) -> None:
    """Serve one life of a run. SIGTERM or SIGINT ends it after the open epochs; a second one, at once.

    With `stay`, go on answering a late observer after the end, until signalled.
    """
    saved = load_checkpoint(state, config)
    offset = time.time() - saved.origin - time.monotonic()
    context = Context(io_threads=2)
    gate = Gate(context, keys)
    try:
        uplink = gate.serve(zmq.SUB, listeners[0], UPLINK_OPTIONS)
        uplink.subscribe(b"")
        downlink = gate.serve(zmq.XPUB, listeners[1], DOWNLINK_OPTIONS)
        with signals_as_bytes(signal.SIGTERM, signal.SIGINT, RELEASE_SIGNAL) as signals:
            loop = _Loop(gate, uplink, downlink, signals, lambda: time.monotonic() + offset)
            loop.serve(Bus(config, saved, loop.clock()), state, on_status, stay)
    finally:
        gate.close()
        context.destroy()


def _wait_for_observers_s(medium: Medium, hurried: bool) -> float:
    """How long after the end of the run to go on serving its record."""
    observers = medium.members.observers.values()
    if not medium.over:
        return 0.0
    if any(observer.is_present for observer in observers):
        return medium.config.timing.deadline_s
    return 0.0 if observers or hurried else _FIRST_OBSERVER_S


class _Loop:
    def __init__(
        self, gate: Gate, uplink: Socket, downlink: Socket, signals: socket.socket, clock: Callable[[], float]
    ) -> None:
        self._gate, self._uplink, self._downlink, self._signals = gate, uplink, downlink, signals
        self.clock = clock
        self._stops = 0
        self._poller = zmq.Poller()
        for source in (uplink, downlink, signals.fileno()):
            self._poller.register(source, zmq.POLLIN)

    def serve(self, bus: Bus, state: Path | None, on_status: Callable[[BusStatus], None], stay: bool) -> None:
        told: BusStatus | None = None
        status = bus.status()
        tell_at, finished_at, leave_at = 0.0, math.inf, math.inf
        while self._stops < 2:
            for output in bus.poll(self.clock()):
                if isinstance(output, bytes):
                    self._downlink.send(output)
                elif isinstance(output, BusStatus):
                    status = output
                elif state:
                    write_atomically(state, msgspec.json.encode(output))
            now = self.clock()
            if status != told and (told is None or status.phase != told.phase or now >= tell_at):
                on_status(status)
                told, tell_at = status, now + _STATUS_EVERY_S
            if bus.phase == "finished" and (self._stops or not stay):
                finished_at = min(finished_at, now)
                leave_at = finished_at + _wait_for_observers_s(bus.medium, hurried=self._stops > 0)
                if now >= leave_at:
                    return
            wake_at = min(bus.wake_at, leave_at, math.inf if status == told else tell_at)
            self._take_input(bus, timeout_ms(wake_at, now), resumable=state is not None)

    def _take_input(self, bus: Bus, timeout: int, resumable: bool) -> None:
        ready = dict(self._poller.poll(timeout))
        # Subscriptions first, so that a welcome seldom has to be sent twice.
        for data in drain(self._downlink) if self._downlink in ready else ():
            if data.startswith(_SUBSCRIBE):
                bus.medium.admission.subscribed(data[2:])
            elif data.startswith(_UNSUBSCRIBE):
                bus.medium.admission.unsubscribed(data[2:], self.clock())
        for data, identity in self._gate.drain(self._uplink):
            bus.medium.receive(data, identity, self.clock())
        for number in self._signals.recv(64) if self._signals.fileno() in ready else b"":
            if number == RELEASE_SIGNAL:
                bus.release()
            else:
                self._stops += 1
                bus.stop(resumable)
