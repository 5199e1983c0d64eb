"""A member's ZeroMQ sockets, and what it says about the peers behind them."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import zmq

from nodes import wire
from nodes.transport.addresses import Address, Addresses
from nodes.transport.connection import Connection, dial
from nodes.transport.keys import Keys
from nodes.transport.pulse import PULSE

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]

# Frames of reports kept for an observer that is away. They outlast the epochs that the bus keeps for it.
HELD_REPORTS = 2048
_QUEUE_FRAMES = 4096
_UPLINK_LINGER_MS = 500
_AUDIT_LINGER_MS = 5000
# What was sent this long before a connection's last frame has arrived, or `_PROMPT` would have given up.
_IN_DOUBT_S = 10.0
_CONNECT_TIMEOUT_MS = 2000
_WARN_AFTER_S = 5.0
_LONGEST_WAIT_S = 3600.0

_log = logging.getLogger("hushnet")


class KeepAlive(NamedTuple):
    """How the kernel finds a dead peer. ZeroMQ's own heartbeats can abort the process."""

    idle_s: int
    interval_s: int
    # Drop a connection that has had no answer for this long. With 0, TCP backs off for many minutes.
    give_up_s: int = 0

    def options(self) -> dict[int, int]:
        return {
            zmq.TCP_KEEPALIVE: 1,
            zmq.TCP_KEEPALIVE_IDLE: self.idle_s,
            zmq.TCP_KEEPALIVE_INTVL: self.interval_s,
            zmq.TCP_MAXRT: 1000 * self.give_up_s,
        }


_PATIENT = KeepAlive(10, 10).options()
# TCP sends again after 3 s and 6.2 s, and then not until 12.6 s. A new connection is quicker than that wait.
_PROMPT = KeepAlive(4, 1, give_up_s=7).options() | {zmq.CONNECT_TIMEOUT: _CONNECT_TIMEOUT_MS}


def new_socket(context: Context, kind: int, options: dict[int, int] | None = None) -> Socket:
    """A socket that does not linger, and that notices a dead peer."""
    socket = context.socket(kind)
    for option, value in {zmq.LINGER: 0, **_PATIENT, **(options or {})}.items():
        socket.setsockopt(option, value)
    return socket


def connect(socket: Socket, address: Address, keys: Keys | None, server_key: str) -> None:
    """Connect, and leave the rest to ZeroMQ."""
    _prepare(socket, keys, server_key)
    dial(socket, address)


def timeout_ms(wake_at: float, now: float) -> int:
    """The wait until `wake_at`, for a poll."""
    return max(0, math.ceil(min(wake_at - now, _LONGEST_WAIT_S) * 1000))


def _prepare(socket: Socket, keys: Keys | None, server_key: str) -> None:
    if keys:
        socket.setsockopt(zmq.CURVE_SERVERKEY, server_key.encode())
        socket.setsockopt(zmq.CURVE_PUBLICKEY, keys.public.encode())
        socket.setsockopt(zmq.CURVE_SECRETKEY, keys.secret.encode())
    socket.setsockopt(zmq.RECONNECT_IVL_MAX, 1000)


class _Peer:
    """The bus or the observer. Each change is said once."""

    def __init__(self, title: str, connections: list[Connection], now: float, level: int) -> None:
        self._title, self.connections, self._level = title, connections, level
        self.is_up = self.was_ever_up = False
        self._said: set[str] = set()
        self._warn_at = now + _WARN_AFTER_S

    @property
    def wake_at(self) -> float:
        return min(self._warn_at, *(connection.wake_at for connection in self.connections))

    def tend(self, now: float) -> list[bool]:
        """Returns each value that `is_up` has taken."""
        changes = []
        if sum(connection.tend(now) for connection in self.connections) and self.is_up:
            self.is_up = False
            changes.append(False)
            self._say(f"lost {self._title}; trying again")
        if not all(connection.is_up for connection in self.connections):
            if problem := next(filter(None, (connection.problem for connection in self.connections)), ""):
                self._say(f"cannot reach {self._title}: {problem}; trying again")
            elif now >= self._warn_at:
                self._say(f"no answer from {self._title} yet; trying again")
        elif not self.is_up:
            if self._said:
                self._say(f"{'regained' if self.was_ever_up else 'reached'} {self._title}")
            self.is_up = self.was_ever_up = True
            self._warn_at = math.inf
            self._said.clear()
            changes.append(True)
        return changes

    def _say(self, text: str) -> None:
        self._warn_at = math.inf
        if text not in self._said:
            self._said.add(text)
            _log.log(self._level, "%s", text)


class Link:
    """Publishes to the bus, subscribes to it and, once asked, pushes to the observer.

    Wait in `poll` or `receive`, which look after the connections. `on_bus` is told whenever the bus is
    reached or lost. A `replay` has a launcher that watches over the other parts, and speaks of them.
    """

    def __init__(
        self,
        context: Context,
        addresses: Addresses,
        token: bytes,
        keys: Keys | None,
        on_bus: Callable[[bool], None] = lambda _: None,
        replay: bool = False,
    ) -> None:
        self._context, self._addresses, self._keys = context, addresses, keys
        self._on_bus, self._replay = on_bus, replay
        self._audit: Socket | None = None
        self._held: deque[bytes] = deque(maxlen=HELD_REPORTS)
        # The latest reports that were sent, each with its time.
        self._in_doubt: deque[tuple[float, bytes]] = deque(maxlen=HELD_REPORTS)
        self._observer: _Peer | None = None
        self._peers: list[_Peer] = []
        self._wake_at = math.inf
        # Their descriptors, since a poll spends six system calls on each socket and none on a descriptor.
        self._monitors: set[int] = set()
        self.downlink = new_socket(context, zmq.SUB, _PROMPT)
        self.downlink.subscribe(wire.BROADCAST)
        self.downlink.subscribe(wire.PRIVATE + token)
        # An XPUB shows the bus's subscription arriving. Until then, all that is sent is dropped.
        self.uplink = new_socket(
            context, zmq.XPUB, _PROMPT | {zmq.SNDHWM: _QUEUE_FRAMES, zmq.LINGER: _UPLINK_LINGER_MS}
        )
        self._bus = self._connect(
            f"the bus at {addresses.uplink.url}",
            {self.downlink: addresses.downlink, self.uplink: addresses.uplink},
            keys.bus if keys else "",
        )

    def poll(self, sources: list[Socket | int], wake_at: float) -> list[Socket | int]:
        """Those of `sources` that can be read. It returns by `wake_at`, and sometimes sooner with none."""
        wanted = [(source, zmq.POLLIN) for source in (*sources, *self._monitors)]
        now = time.monotonic()
        ready = dict(zmq.zmq_poll(wanted, timeout_ms(min(wake_at, self._wake_at, now + PULSE.beat()), now)))
        now = time.monotonic()
        if now >= self._wake_at or not self._monitors.isdisjoint(ready):
            self._tend(now)
        return [source for source in sources if source in ready]

    def receive(self, wake_at: float) -> bytes | None:
        """The bus's next frame. It returns by `wake_at`, and sometimes sooner with none."""
        with suppress(zmq.Again):
            if self.poll([self.downlink], wake_at):
                return self.downlink.recv(zmq.DONTWAIT)
        return None

    def has_frame(self) -> bool:
        """Whether a frame from the bus is waiting."""
        return bool(zmq.zmq_poll([(self.downlink, zmq.POLLIN)], 0))

    def wait_for_bus(self, timeout_s: float) -> bool:
        """True once the bus listens to the uplink."""
        give_up_at = time.monotonic() + timeout_s
        while not self.poll([self.uplink], give_up_at):
            if time.monotonic() >= give_up_at:
                return False
        self.uplink.recv()
        return True

    def open_audit(self) -> Socket:
        """Start connecting to the observer, if that has not begun."""
        if self._audit is None:
            # A replay can be far ahead of its observer, and TCP would take that for a dead peer.
            options = {} if self._replay else _PROMPT
            self._audit = new_socket(
                self._context,
                zmq.PUSH,
                options | {zmq.LINGER: _AUDIT_LINGER_MS, zmq.SNDHWM: 2 * HELD_REPORTS},
            )
            address, keys = self._addresses.audit, self._keys
            self._observer = self._connect(
                f"the observer at {address.url}", {self._audit: address}, keys.observer if keys else ""
            )
        return self._audit

    def report(self, frame: wire.Audit) -> None:
        """Never waits: a missing observer must not hold a sensor up."""
        self.open_audit()
        self._held.append(wire.encode(frame))
        self._send_reports()

    def close(self, hurried: bool = False, deadline_s: float = 0.0) -> None:
        """Reports get a while to reach the observer, and less of one when `hurried`.

        An observer that it has met waits `deadline_s` for them, so they get that long.
        """
        linger_ms = _UPLINK_LINGER_MS if hurried else _AUDIT_LINGER_MS
        has_met = self._observer and self._observer.was_ever_up
        give_up_at = time.monotonic() + max(linger_ms / 1000, deadline_s if has_met and not hurried else 0.0)
        try:
            self._forget(self._bus)
            while time.monotonic() < give_up_at and not self._has_delivered(give_up_at):
                self.poll([], give_up_at)
        finally:
            for peer in list(self._peers):
                self._forget(peer)
            if self._audit is not None:
                self._audit.close(linger_ms)
            self.uplink.close()
            self.downlink.close()

    def _has_delivered(self, give_up_at: float) -> bool:
        observer = self._observer
        if self._held or not (observer and self._in_doubt):
            return not self._held
        if not observer.is_up:
            return False
        # Draining looks at the monitor, after which its descriptor no longer shows an event that waits.
        self._wake_at = 0.0
        return observer.connections[0].drain(give_up_at)

    def _connect(self, title: str, sockets: dict[Socket, Address], server_key: str) -> _Peer:
        now = time.monotonic()
        for socket in sockets:
            _prepare(socket, self._keys, server_key)
        connections = [Connection(socket, address, now) for socket, address in sockets.items()]
        peer = _Peer(title, connections, now, logging.DEBUG if self._replay else logging.WARNING)
        self._peers.append(peer)
        self._monitors.update(connection.monitor.fileno() for connection in peer.connections)
        self._wake_at = now
        return peer

    def _forget(self, peer: _Peer) -> None:
        self._peers.remove(peer)
        for connection in peer.connections:
            self._monitors.remove(connection.monitor.fileno())
            connection.close()

    def _tend(self, now: float) -> None:
        for peer in self._peers:
            for is_up in peer.tend(now):
                if peer is self._bus:
                    self._on_bus(is_up)
                elif is_up:
                    self._resend_reports(now)
        self._wake_at = min((peer.wake_at for peer in self._peers), default=math.inf)
        self._send_reports()

    def _send_reports(self) -> None:
        """ZeroMQ's own queue would keep the oldest reports, and lose even those at a refusal."""
        while self._held and self._observer and self._observer.is_up:
            now, data = time.monotonic(), self._held.popleft()
            self._push(data)
            self._in_doubt.append((now, data))
            while self._in_doubt[0][0] < now - _IN_DOUBT_S:
                self._in_doubt.popleft()

    def _resend_reports(self, now: float) -> None:
        """A connection that breaks takes with it whatever was on the way."""
        self._in_doubt = deque(((now, data) for _, data in self._in_doubt), HELD_REPORTS)
        for _, data in self._in_doubt:
            self._push(wire.encode(wire.Resent(data)))

    def _push(self, data: bytes) -> None:
        with suppress(zmq.Again):
            self.open_audit().send(data, zmq.DONTWAIT)
