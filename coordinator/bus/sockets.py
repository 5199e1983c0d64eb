"""Listening sockets for the bus and the observer, behind CURVE and an allow-list when there are keys."""

import ipaddress
import logging
import math
import signal
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, TypeVar

import zmq

from coordinator.bus.members import OBSERVER, REVOKED
from nodes.errors import OptionError, RunError
from nodes.transport.addresses import Address
from nodes.transport.connection import look_up_patiently
from nodes.transport.keys import Keys
from nodes.transport.link import Context, KeepAlive, Socket, new_socket
from nodes.transport.link import timeout_ms as timeout_ms

if TYPE_CHECKING:
    from zmq.auth.thread import ThreadAuthenticator

_Message = TypeVar("_Message")
_BACKLOG = 4096
# A socket's path holds 107 bytes on Linux and 103 on macOS, of which our folder and file take up to 26.
_LONGEST_TMPDIR = 77
# Past this a frame is not read at all: its sender is disconnected.
HARD_FRAME_LIMIT = 4 << 20
_FRAMES_PER_DRAIN = 2048
# Slower than a member's: a server has thousands of connections, and it is the member that makes a new one.
_KEEP_ALIVE = KeepAlive(10, 3, give_up_s=19).options()
_COMPLAIN_EVERY_S = 60.0

_log = logging.getLogger("hushnet")


def listen(address: Address, protected: bool = False) -> socket.socket:
    """Bind before anyone connects. Only a `protected` socket may listen beyond loopback."""
    host = "0.0.0.0" if address.host == "*" else address.host
    host = look_up_patiently(Address(host, address.port)).host
    family, *_, resolved = socket.getaddrinfo(host, address.port, type=socket.SOCK_STREAM)[0]
    if not protected and not ipaddress.ip_address(resolved[0]).is_loopback:
        raise OptionError(
            "{} is beyond loopback: pass {keys} (see `hushnet keys`), or {insecure}", address.url
        )
    try:
        listener = socket.create_server(resolved, family=family, backlog=_BACKLOG)
    except OSError as error:
        raise RunError(f"cannot listen on {address.url}: {error.strerror}") from None
    listener.setblocking(False)
    return listener


@contextmanager
def listen_privately(*names: str) -> Iterator[list[socket.socket]]:
    """A listener for each name, in a temporary folder that no other user can enter."""
    parent = tempfile.gettempdir()
    fits = parent.isascii() and len(parent) <= _LONGEST_TMPDIR
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory("", "hushnet-", parent if fits else "/tmp"))
        yield [
            stack.enter_context(
                socket.create_server(f"{folder}/{name}", family=socket.AF_UNIX, backlog=_BACKLOG)
            )
            for name in names
        ]


def address_of(listener: socket.socket) -> Address:
    name = listener.getsockname()
    return Address(name) if listener.family == socket.AF_UNIX else Address(*name[:2])


class Gate:
    """Makes server sockets, and names the sender of each frame that they receive."""

    def __init__(self, context: Context, keys: Keys | None) -> None:
        self._context, self._keys = context, keys
        self._identities: dict[str, str] = {}
        self._complained_at = -math.inf
        self._authenticator: ThreadAuthenticator | None = None
        if keys:
            # It brings asyncio and ssl, which every forked sensor would inherit.
            from zmq.auth import thread

            self.allow(keys)
            self._authenticator = thread.ThreadAuthenticator(context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback(credentials_provider=self)

    def allow(self, keys: Keys) -> None:
        """Use this allow-list from now on. Frames under any other key are dropped."""
        self._identities = _identities(keys)

    def widen(self, keys: Keys | None) -> bool:
        """Take these keys if they shut nobody out, who could otherwise listen on. Returns whether it did."""
        if keys is None or self._keys is None:
            return keys is self._keys
        if keys.secret != self._keys.secret or not self._identities.items() <= _identities(keys).items():
            return False
        self.allow(keys)
        return True

    def callback(self, domain: str, key: bytes) -> bool:
        """The authenticator's question: is this key on the allow-list?"""
        allowed = key.decode() in self._identities
        if not allowed and time.monotonic() >= self._complained_at + _COMPLAIN_EVERY_S:
            self._complained_at = time.monotonic()
            _log.warning("turned away the public key %s, which is not on the allow-list", key.decode())
        return allowed

    def serve(self, kind: int, listener: socket.socket, options: dict[int, int]) -> Socket:
        """The ZeroMQ socket takes the listener over."""
        server = new_socket(self._context, kind, {**_KEEP_ALIVE, zmq.MAXMSGSIZE: HARD_FRAME_LIMIT, **options})
        if self._keys:
            server.setsockopt(zmq.CURVE_SERVER, 1)
            server.setsockopt(zmq.CURVE_SECRETKEY, self._keys.secret.encode())
        address = address_of(listener)
        if address.is_path:
            # When such a peer hangs up, ZeroMQ drops whatever a full queue has kept it from reading.
            server.setsockopt(zmq.RCVHWM, 0)
        listener.setblocking(False)
        server.setsockopt(zmq.IPV6, listener.family == socket.AF_INET6)
        server.setsockopt(zmq.USE_FD, listener.detach())
        server.bind(address.url)
        return server

    def drain(self, server: Socket) -> Iterator[tuple[bytes, str | None]]:
        """The waiting frames with their senders' identities."""
        if not self._keys:
            return ((data, None) for data in drain(server))
        frames = until_empty(lambda: server.recv(zmq.DONTWAIT, copy=False))
        return ((frame.bytes, self._identities.get(str(frame["User-Id"]), REVOKED)) for frame in frames)

    def close(self) -> None:
        if self._authenticator:
            self._authenticator.stop()


def _identities(keys: Keys) -> dict[str, str]:
    return {key: name for name, key in keys.sensors.items()} | {keys.observer: OBSERVER}


def drain(client: Socket) -> Iterator[bytes]:
    """The frames that are waiting."""
    return until_empty(lambda: client.recv(zmq.DONTWAIT))


def until_empty(receive: Callable[[], _Message]) -> Iterator[_Message]:
    """What is waiting on a socket; only so much, so that a flood stops no clock."""
    for _ in range(_FRAMES_PER_DRAIN):
        try:
            yield receive()
        except zmq.Again:
            return


@contextmanager
def signals_as_bytes(*numbers: signal.Signals) -> Iterator[socket.socket]:
    """A socket from which each of these signals can be read as one byte, so that a poll wakes for it."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    handlers = {number: signal.signal(number, lambda *_: None) for number in numbers}
    previous = signal.set_wakeup_fd(writer.fileno())
    try:
        yield reader
    finally:
        signal.set_wakeup_fd(previous)
        for number, handler in handlers.items():
            signal.signal(number, handler)
        reader.close()
        writer.close()
