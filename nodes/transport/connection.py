"""One outgoing connection that is watched, and made again where ZeroMQ would give up or block."""

import fcntl
import logging
import math
import os
import re
import socket as system
import struct
import termios
import threading
import time
from contextlib import suppress

import zmq

from nodes.errors import InputError, RunError
from nodes.transport.addresses import Address

Socket = zmq.Socket[bytes]

_FIRST_RETRY_S = 0.1
_LONGEST_RETRY_S, _LONGEST_RETRY_IF_REFUSED_S = 2.0, 4.0
_LOOK_MS = 10
LOOKUP_PATIENCE_S = 60.0
_FAILURES: dict[int, str] = {
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "it does not accept this key",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: "the handshake fails: only one side has keys, or it is not hushnet",
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: "it hangs up in the handshake: it is stalled or keeps failing",
}
_OR_KEYS = ", or only one side has keys, or they come from different folders"
_EVENTS = zmq.EVENT_CONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | sum(_FAILURES)

_log = logging.getLogger("hushnet")


def dial(socket: Socket, address: Address) -> None:
    """Connect in the background."""
    socket.setsockopt(zmq.IPV6, ":" in address.host)
    try:
        socket.connect(address.url)
    except zmq.ZMQError as error:
        raise InputError(f"cannot connect to {address.url}: {error.strerror}") from None


def look_up(address: Address) -> list[Address]:
    """A host's numeric addresses, IPv4 first. It may block, and raises OSError or UnicodeError."""
    found = system.getaddrinfo(address.host, address.port, type=system.SOCK_STREAM)
    places = [place for *_, place in sorted(found, key=lambda entry: entry[0] != system.AF_INET)]
    # The last part of a link-local IPv6 address names its interface.
    hosts = [str(host) + (f"%{int(more[-1])}" if more[1:] and more[-1] else "") for host, *more in places]
    return [Address(host, address.port) for host in dict.fromkeys(hosts)]


def look_up_patiently(address: Address) -> Address:
    """A host's first numeric address. At boot, a name may be unknown until the network is up."""
    give_up_at, retry_s = time.monotonic() + LOOKUP_PATIENCE_S, _FIRST_RETRY_S
    while True:
        try:
            return look_up(address)[0]
        except UnicodeError:
            raise InputError(f"{address.host!r} is not a host's name or address") from None
        except OSError as error:
            problem = f"cannot look up {address.host} ({error.strerror})"
        if time.monotonic() >= give_up_at:
            # Not bad input, which a service manager would never try again.
            raise RunError(problem)
        if retry_s == _FIRST_RETRY_S:
            _log.warning("%s; trying again for %g s", problem, LOOKUP_PATIENCE_S)
        time.sleep(retry_s)
        retry_s = min(2 * retry_s, _LONGEST_RETRY_S)


def _unacknowledged(descriptor: int) -> int:
    """The bytes written to a TCP connection that its peer has yet to acknowledge."""
    return int(struct.unpack("i", fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)))[0])


class _Lookup(threading.Thread):
    """ZeroMQ would look a name up on its I/O thread, and so stall every other socket."""

    def __init__(self, address: Address, now: float) -> None:
        super().__init__(daemon=True)
        self._address, self.began_at = address, now
        self.found: list[Address] = []
        self.error = ""
        self.start()

    def run(self) -> None:
        try:
            self.found = look_up(self._address)
        except (OSError, UnicodeError) as error:
            self.error = f"its name cannot be looked up ({getattr(error, 'strerror', None) or error})"


class Connection:
    """Call `tend` when `monitor` is readable, and by `wake_at`."""

    def __init__(self, socket: Socket, address: Address, now: float) -> None:
        if not (address.is_numeric or re.fullmatch(r"\w[\w.-]*", address.host)):
            raise InputError(f"cannot connect to {address.url}: that is not a host's name or address")
        self._socket, self._address = socket, address
        self.is_up = False
        # Why it is not up, if more is known than that nobody answers.
        self.problem = ""
        self.wake_at = now
        self._dialled: Address | None = None
        # The URLs that it has left for another of the name's. Their last events may still be on the way.
        self._left: set[bytes] = set()
        self._descriptor = -1
        self._lookup: _Lookup | None = None
        self._lookups = self._failures = 0
        self._retry_s = _FIRST_RETRY_S
        endpoint = f"inproc://monitor-{socket.underlying}"
        socket.monitor(endpoint, _EVENTS)
        self.monitor: Socket = socket.context.socket(zmq.PAIR)
        # A full queue of events would block the I/O thread.
        self.monitor.setsockopt(zmq.RCVHWM, 0)
        self.monitor.connect(endpoint)
        self.tend(now)

    def tend(self, now: float) -> bool:
        """Returns whether a connection that was up has broken, even if it is up again."""
        broke = False
        while self.monitor.poll(0):
            was_up = self.is_up
            head, url = self.monitor.recv_multipart()
            event, value = struct.unpack_from("=Hi", head)
            if self._dialled and url not in self._left:
                self._on_event(event, value, now)
            broke |= was_up and not self.is_up
        if now >= self.wake_at:
            self._try(now)
        return broke

    def drain(self, give_up_at: float) -> bool:
        """Wait until the peer's host has all that was sent. False if the connection breaks first.

        ZeroMQ's linger ends when the kernel has the bytes, even if they never leave it.
        """
        try:
            # A copy outlasts ZeroMQ's, and so tells a peer that read all and left from one that was lost.
            with open(os.dup(self._descriptor), "rb", buffering=0) as copy:  # noqa: PTH123
                while True:
                    has_broken = self.monitor.poll(_LOOK_MS)
                    if not _unacknowledged(copy.fileno()):
                        return True
                    if has_broken or time.monotonic() >= give_up_at:
                        return False
        except OSError:  # the peer has just hung up, or this system cannot tell
            return True

    def close(self) -> None:
        """The socket itself stays open."""
        self._socket.disable_monitor()
        self.monitor.close(linger=0)

    def _on_event(self, event: int, value: int, now: float) -> None:
        if event == zmq.EVENT_CONNECTED:
            self.wake_at, self._lookup, self._descriptor = math.inf, None, value
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.is_up, self.problem, self._failures, self._retry_s = True, "", 0, _FIRST_RETRY_S
        elif event == zmq.EVENT_DISCONNECTED:
            # ZeroMQ tries the same address again by itself. A name may have moved, though.
            self.is_up = False
            self.wake_at = math.inf if self._address.is_numeric else now + _LONGEST_RETRY_S
        else:
            # After a refusal ZeroMQ never tries again (libzmq issue 3519).
            self._failures += 1
            # A peer that dies in the handshake hangs up too, but only once.
            if self._failures > 1 or event != zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
                self.problem = _FAILURES[event]
                if event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL and self._socket.mechanism == zmq.CURVE:
                    self.problem += _OR_KEYS
            self._hang_up()
            self._back_off(now, _LONGEST_RETRY_IF_REFUSED_S)

    def _try(self, now: float) -> None:
        if self._address.is_numeric:
            self._dial(self._address)
            self.wake_at = math.inf
            return
        lookup = self._lookup = self._lookup or _Lookup(self._address, now)
        if lookup.is_alive():
            self.wake_at = now + min(0.5, 0.005 + (now - lookup.began_at) / 4)
            return
        self._lookup = None
        if not self._failures:
            self.problem = lookup.error
        if lookup.found:
            # Each of a name's addresses gets its turn, until one answers.
            self._dial(lookup.found[self._lookups % len(lookup.found)])
            self._lookups += 1
        self._back_off(now, _LONGEST_RETRY_S)

    def _back_off(self, now: float, longest_s: float) -> None:
        self.wake_at = now + min(self._retry_s, longest_s)
        self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_IF_REFUSED_S)

    def _dial(self, address: Address) -> None:
        if address != self._dialled:
            if self._dialled:
                self._left.add(self._dialled.url.encode())
            self._left.discard(address.url.encode())
            self._hang_up()
            dial(self._socket, address)
            self._dialled = address

    def _hang_up(self) -> None:
        if self._dialled:
            with suppress(zmq.ZMQError):  # ZeroMQ may have forgotten it already
                self._socket.disconnect(self._dialled.url)
        self._dialled, self.is_up = None, False
