"""The thin loop that gives the bus its sockets, its clock and its disk."""

import logging
import math
import signal
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import zmq
from msgspec.structs import replace

from coordinator.bus.bus import Bus
from coordinator.bus.checkpoint import Setup, StateFile, carry_over, describe_change, load_checkpoint
from coordinator.bus.config import BusConfig, BusStatus, Checkpoint
from coordinator.bus.members import Presence
from coordinator.bus.sockets import Gate, drain, signals_as_bytes
from coordinator.channel.shared import kind_of_bus
from nodes import wire
from nodes.errors import InputError
from nodes.text import printable
from nodes.transport.host import monotonic_clock_id
from nodes.transport.keys import Keys
from nodes.transport.link import Context, Socket, timeout_ms
from nodes.transport.pulse import PULSE

_log = logging.getLogger("hushnet")
RELEASE_SIGNAL = signal.SIGUSR1
_STATUS_EVERY_S = 0.1
# A short run can be over before an observer that was started first has connected.
_FIRST_OBSERVER_S = 3.0
# After a reload the members are still connected, so whoever is not back by then is not running.
_REJOIN_S = 1.5
# The wall clock has been stepped when it is this far from where the run's steady clock puts it.
_STEP_S = 0.5
_SUBSCRIBE, _UNSUBSCRIBE = b"\x01" + wire.PRIVATE, b"\x00" + wire.PRIVATE
# Each socket has its own I/O thread. A thread reads nothing while it has broadcasts to write, so on a slow
# machine a shared one would go deaf, and the silence would bring on yet more ticks.
UPLINK_OPTIONS: dict[int, int] = {zmq.AFFINITY: 0b01, zmq.RCVHWM: 256}
DOWNLINK_OPTIONS: dict[int, int] = {
    zmq.AFFINITY: 0b10,
    zmq.MAXMSGSIZE: 4096,
    zmq.LINGER: 1000,
    # Show a member's new connection even while its dead one is still subscribed.
    zmq.XPUB_VERBOSE: 1,
}


def run_bus(
    config: BusConfig,
    listeners: tuple[socket.socket, socket.socket],
    keys: Keys | None,
    state: Path | None,
    on_status: Callable[[BusStatus], None],
    stay: bool = False,
    *,
    last_life: bool = False,
    retired: frozenset[str] = frozenset(),
    reload: Callable[[], Setup] | None = None,
    say: Callable[[str], None] = lambda _: None,
) -> None:
    """Serve a run. SIGTERM or SIGINT ends it after the open epochs; a second one, at once.

    With `stay`, go on answering a late observer after the end, until signalled. SIGHUP calls `reload`, and
    if the answer is news, a new life begins after the open epochs. `say` is told who comes and goes.
    With a `state`, sensors stay on after a signal for the next life, unless this is the `last_life`.
    """
    saved = load_checkpoint(state, config, keys, retired)
    file = StateFile(state) if state else None
    numbers = [signal.SIGTERM, signal.SIGINT, RELEASE_SIGNAL, *([signal.SIGHUP] if reload else [])]
    with listeners[0], listeners[1], signals_as_bytes(*numbers) as signals:
        loop = _Loop(Setup(config, keys, retired), saved, file, signals, on_status, stay, reload, say)
        loop.resumable = state is not None and not last_life
        while not loop.done:
            with _open_sockets(listeners, loop.setup.keys) as sockets:
                loop.serve(sockets)
                while not loop.done and sockets.gate.widen(loop.setup.keys):
                    loop.serve(sockets)
            # Only a new handshake shuts out a key that has been revoked, so everybody makes one.


class _Sockets(NamedTuple):
    gate: Gate
    uplink: Socket
    downlink: Socket


@contextmanager
def _open_sockets(listeners: tuple[socket.socket, socket.socket], keys: Keys | None) -> Iterator[_Sockets]:
    with ExitStack() as stack:
        context = Context(io_threads=2)
        stack.callback(context.destroy)
        gate = Gate(context, keys)
        stack.callback(gate.close)
        uplink = gate.serve(zmq.SUB, listeners[0].dup(), UPLINK_OPTIONS)
        uplink.subscribe(b"")
        yield _Sockets(gate, uplink, gate.serve(zmq.XPUB, listeners[1].dup(), DOWNLINK_OPTIONS))


def _wait_for_observers_s(bus: Bus, deadline_s: float, hurried: bool) -> float:
    """How long after the end of the run to go on serving its record."""
    observers = bus.members.observers.values()
    if not bus.over:
        return 0.0
    if any(observer.is_present for observer in observers):
        return deadline_s
    return 0.0 if observers or hurried else _FIRST_OBSERVER_S


class _Loop:
    def __init__(
        self,
        setup: Setup,
        saved: Checkpoint,
        state: StateFile | None,
        signals: socket.socket,
        on_status: Callable[[BusStatus], None],
        stay: bool,
        reload: Callable[[], Setup] | None,
        say: Callable[[str], None],
    ) -> None:
        self.setup, self._saved, self._state, self._signals = setup, saved, state, signals
        self._on_status, self._stay, self._reload, self._say = on_status, stay, reload, say
        self.done = self.resumable = self._reloaded = False
        self._next_setup: Setup | None = None
        self._stops = 0
        self._offset = max(0.0, time.time() - saved.origin) - time.monotonic()
        self._origin = saved.origin
        self._presence = Presence()

    def serve(self, sockets: _Sockets) -> None:
        """One life. Afterwards either the run is `done` here, or `setup` is that of the next."""
        config = self.setup.config
        if self._reloaded and config.timing.period_s:
            join_wait_s = min(config.timing.join_wait_s, _REJOIN_S)
            config = replace(config, timing=replace(config.timing, join_wait_s=join_wait_s))
        saved, clock_id = replace(self._saved, origin=self._origin), monotonic_clock_id()
        shared_clock = (clock_id, round(self._offset * 1e6)) if clock_id else None
        bus = kind_of_bus(config)(config, saved, self._clock(), self.setup.retired, shared_clock)
        self._live(bus, sockets)
        if self._stops or self._next_setup is None:
            self.done = True
            return
        before = replace(self._saved, names=bus.members.names)
        self._reloaded = True
        try:
            self._saved, self.setup = carry_over(before, self._next_setup), self._next_setup
            self._say(describe_change(before, self._saved) or "reloaded")
        except InputError as error:  # a newcomer took a place while the open epochs finished
            self._saved = before
            _log.warning("nothing was reloaded: %s", printable(str(error)))
        self._next_setup = None

    def _clock(self) -> float:
        return time.monotonic() + self._offset

    def _live(self, bus: Bus, sockets: _Sockets) -> None:
        poller = zmq.Poller()
        for source in (sockets.uplink, sockets.downlink, self._signals.fileno()):
            poller.register(source, zmq.POLLIN)
        told: BusStatus | None = None
        status, deadline_s = bus.status(), self.setup.config.timing.deadline_s
        tell_at, finished_at, leave_at = 0.0, math.inf, math.inf
        while self._stops < 2:
            self._follow_wall_clock(bus)
            for output in bus.poll(self._clock()):
                if isinstance(output, bytes):
                    sockets.downlink.send(output)
                elif isinstance(output, BusStatus):
                    if (output.admissions, output.phase) != (status.admissions, status.phase):
                        self._presence.stir(self._clock())
                    status = output
                else:
                    self._save(output)
            now = self._clock()
            if status != told and (told is None or status.phase != told.phase or now >= tell_at):
                self._on_status(status)
                told, tell_at = status, now + _STATUS_EVERY_S
            if bus.phase == "finished" and (self._stops or self._next_setup or not self._stay):
                finished_at = min(finished_at, now)
                leave_at = finished_at + _wait_for_observers_s(bus, deadline_s, hurried=self._stops > 0)
                if now >= leave_at:
                    return
            wake_at = min(
                bus.wake_at, leave_at, self._tell_presence(bus, now), math.inf if status == told else tell_at
            )
            self._take_input(
                bus, sockets, dict(poller.poll(timeout_ms(min(wake_at, now + PULSE.beat()), now)))
            )

    def _follow_wall_clock(self, bus: Bus) -> None:
        """A host without a battery learns the time after it has started, and a suspended one loses some."""
        # The steady clock is read on both sides, so that a stall in between is not taken for a step.
        before, wall, after = self._clock(), time.time(), self._clock()
        if not before - _STEP_S < wall - self._origin < after + _STEP_S:
            self._say(f"the wall clock has been stepped by {wall - after - self._origin:+,.1f} s")
            self._origin = wall - after
            bus.set_origin(self._origin)

    def _save(self, checkpoint: Checkpoint) -> None:
        self._saved = checkpoint = replace(checkpoint, origin=self._origin)
        if self._state:
            self._state.save(checkpoint)

    def _tell_presence(self, bus: Bus, now: float) -> float:
        """While a life begins or ends, everybody comes and goes."""
        if bus.over or (self._reloaded and bus.phase == "joining"):
            return math.inf
        for line in self._presence.news(bus.members, now):
            self._say(line)
        return self._presence.wake_at

    def _take_input(self, bus: Bus, sockets: _Sockets, ready: dict[object, int]) -> None:
        # Subscriptions are taken first, so that a welcome seldom has to be sent twice.
        for data in drain(sockets.downlink) if sockets.downlink in ready else ():
            self._presence.stir(self._clock())
            if data.startswith(_SUBSCRIBE):
                bus.subscribed(data[2:])
            elif data.startswith(_UNSUBSCRIBE):
                bus.unsubscribed(data[2:], self._clock())
        for data, identity in sockets.gate.drain(sockets.uplink):
            bus.receive(data, identity, self._clock())
        for number in self._signals.recv(64) if self._signals.fileno() in ready else b"":
            if number == RELEASE_SIGNAL:
                bus.release()
            elif number == signal.SIGHUP:
                self._begin_reload(bus)
            else:
                self._stops += 1
                bus.stop(self.resumable)

    def _begin_reload(self, bus: Bus) -> None:
        if self._reload is None or self._stops or bus.over:
            return
        try:
            setup = self._reload()
            carry_over(replace(self._saved, names=bus.members.names), setup)
        except InputError as error:
            _log.warning("nothing was reloaded: %s", printable(str(error)))
            return
        if setup == self.setup and self._next_setup is None:
            self._say("reloaded, and nothing has changed")
            return
        self._next_setup = setup
        bus.stop(resumable=True)
