"""A member's ZeroMQ sockets."""

import zmq

from nodes import wire
from nodes.addresses import Address, Addresses
from nodes.errors import InputError
from nodes.keys import Keys

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]

_QUEUE_FRAMES = 4096
_UPLINK_LINGER_MS = 500
_AUDIT_LINGER_MS = 5000
_KEEPALIVE_S = 10


def new_socket(context: Context, kind: int) -> Socket:
    socket = context.socket(kind)
    socket.setsockopt(zmq.LINGER, 0)
    # ZeroMQ's own heartbeats can abort the process; the kernel finds dead peers instead.
    socket.setsockopt(zmq.TCP_KEEPALIVE, 1)
    socket.setsockopt(zmq.TCP_KEEPALIVE_IDLE, _KEEPALIVE_S)
    socket.setsockopt(zmq.TCP_KEEPALIVE_INTVL, _KEEPALIVE_S)
    return socket


def connect(socket: Socket, address: Address, keys: Keys | None, server_key: str) -> None:
    if keys:
        socket.setsockopt(zmq.CURVE_SERVERKEY, server_key.encode())
        socket.setsockopt(zmq.CURVE_PUBLICKEY, keys.public.encode())
        socket.setsockopt(zmq.CURVE_SECRETKEY, keys.secret.encode())
    if ":" in address.host:
        socket.setsockopt(zmq.IPV6, 1)
    socket.setsockopt(zmq.RECONNECT_IVL_MAX, 1000)
    try:
        socket.connect(address.url)
    except zmq.ZMQError as error:
        raise InputError(f"cannot connect to {address.url}: {error.strerror}") from None


class Link:
    """Publishes to the bus, subscribes to it and, once asked, pushes to the observer."""

    def __init__(self, context: Context, addresses: Addresses, token: bytes, keys: Keys | None) -> None:
        self._context, self._addresses, self._keys = context, addresses, keys
        self._audit: Socket | None = None
        self.downlink = new_socket(context, zmq.SUB)
        self.downlink.subscribe(wire.BROADCAST)
        self.downlink.subscribe(wire.PRIVATE + token)
        # An XPUB shows the bus's subscription arriving. Until then, all that is sent is dropped.
        self.uplink = new_socket(context, zmq.XPUB)
        self.uplink.setsockopt(zmq.SNDHWM, _QUEUE_FRAMES)
        self.uplink.setsockopt(zmq.LINGER, _UPLINK_LINGER_MS)
        connect(self.downlink, addresses.downlink, keys, keys.bus if keys else "")
        connect(self.uplink, addresses.uplink, keys, keys.bus if keys else "")

    def wait_for_bus(self, timeout_s: float) -> bool:
        if not self.uplink.poll(round(timeout_s * 1000)):
            return False
        self.uplink.recv()
        return True

    def open_audit(self) -> Socket:
        if self._audit is None:
            self._audit = new_socket(self._context, zmq.PUSH)
            self._audit.setsockopt(zmq.LINGER, _AUDIT_LINGER_MS)
            connect(self._audit, self._addresses.audit, self._keys, self._keys.observer if self._keys else "")
        return self._audit

    def report(self, frame: wire.Audit) -> None:
        """Never waits: a missing observer must not hold a sensor up."""
        try:
            self.open_audit().send(wire.encode(frame), zmq.DONTWAIT)
        except zmq.Again:
            return

    def close(self, hurried: bool = False) -> None:
        """Unsent reports get a while to reach the observer, and less of one when `hurried`."""
        if hurried and self._audit is not None:
            self._audit.setsockopt(zmq.LINGER, _UPLINK_LINGER_MS)
        for socket in (self._audit, self.uplink, self.downlink):
            if socket is not None:
                socket.close()
