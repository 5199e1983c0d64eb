"""Listening sockets for the bus and the observer, behind CURVE and an allow-list when there are keys."""

import ipaddress
import random
import signal
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, TypeVar

import zmq

from coordinator.bus.members import OBSERVER
from nodes.addresses import Address
from nodes.errors import InputError, RunError
from nodes.keys import Keys
from nodes.link import Context, Socket, new_socket

if TYPE_CHECKING:
    from zmq.auth.thread import ThreadAuthenticator

_Message = TypeVar("_Message")
_BACKLOG = 4096
# Past this a frame is not read at all: its sender is disconnected.
HARD_FRAME_LIMIT = 4 << 20
_FRAMES_PER_DRAIN = 2048


def listen(address: Address, protected: bool = False) -> socket.socket:
    """Bind before anyone connects. Only a `protected` socket may listen beyond loopback."""
    host = "0.0.0.0" if address.host == "*" else address.host
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        resolved = socket.getaddrinfo(host, address.port, family, socket.SOCK_STREAM)[0][4]
    except (socket.gaierror, UnicodeError) as error:
        raise InputError(f"cannot listen on {address.url}: {error}") from None
    if not protected and not ipaddress.ip_address(resolved[0]).is_loopback:
        raise InputError(f"{address.url} is beyond loopback: pass --keys (see `hushnet keys`), or --insecure")
    try:
        listener = socket.create_server(resolved, family=family, backlog=_BACKLOG)
    except OSError as error:
        raise RunError(f"cannot listen on {address.url}: {error.strerror}") from None
    listener.setblocking(False)
    return listener


def free_bus_address() -> str:
    """Three free ports in a row on loopback, below those that the kernel hands to outgoing connections."""
    for port in random.SystemRandom().sample(range(12_000, 30_000, 3), 100):
        with suppress(RunError):
            for offset in range(3):
                listen(Address("127.0.0.1", port + offset)).close()
            return f"127.0.0.1:{port}"
    raise RunError("found no three free ports in a row")


class Gate:
    """Makes server sockets, and names the sender of each frame that they receive."""

    def __init__(self, context: Context, keys: Keys | None) -> None:
        self._context, self._keys = context, keys
        self._identities: dict[str, str] = {}
        self._authenticator: ThreadAuthenticator | None = None
        if keys:
            # It brings asyncio and ssl, which every forked sensor would inherit.
            from zmq.auth import thread

            self._identities = {key: name for name, key in keys.sensors.items()} | {keys.observer: OBSERVER}
            self._authenticator = thread.ThreadAuthenticator(context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback(credentials_provider=self)

    def callback(self, domain: str, key: bytes) -> bool:
        """The authenticator's question: is this key on the allow-list?"""
        return key.decode() in self._identities

    def serve(self, kind: int, listener: socket.socket, options: dict[int, int]) -> Socket:
        """The ZeroMQ socket takes the listener over."""
        server = new_socket(self._context, kind)
        for option, value in {zmq.MAXMSGSIZE: HARD_FRAME_LIMIT, **options}.items():
            server.setsockopt(option, value)
        if self._keys:
            server.setsockopt(zmq.CURVE_SERVER, 1)
            server.setsockopt(zmq.CURVE_SECRETKEY, self._keys.secret.encode())
        address = Address(*listener.getsockname()[:2])
        server.setsockopt(zmq.IPV6, listener.family == socket.AF_INET6)
        server.setsockopt(zmq.USE_FD, listener.detach())
        server.bind(address.url)
        return server

    def drain(self, server: Socket) -> Iterator[tuple[bytes, str | None]]:
        """The waiting frames with their senders' identities."""
        if not self._keys:
            return ((data, None) for data in drain(server))
        frames = until_empty(lambda: server.recv(zmq.DONTWAIT, copy=False))
        return ((frame.bytes, self._identities[str(frame["User-Id"])]) for frame in frames)

    def close(self) -> None:
        if self._authenticator:
            self._authenticator.stop()


def drain(client: Socket) -> Iterator[bytes]:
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


def timeout_ms(wake_at: float, now: float) -> int:
    return max(0, int(min(wake_at - now, 3600) * 1000 + 0.999))
