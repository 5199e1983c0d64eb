"""One connection to a broker, kept up by a thread of its own. Only that thread touches paho."""

import logging
import math
import random
import secrets
import selectors
import socket
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from paho.mqtt import MQTTException
from paho.mqtt.client import Client, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from nodes.live.mqtt.credentials import Credentials
from nodes.live.mqtt.packets import PacketFilter
from nodes.live.mqtt.topics import Broker
from nodes.text import printable

_log = logging.getLogger("hushnet")
# A broker that falls silent is given up within twice this, and gives up on us within one and a half times.
KEEPALIVE_S = 10
_FIRST_RETRY_S, _LAST_RETRY_S = 0.1, 2.0
# When closing: the wait for a broker that makes no progress, and for one that does.
_PARTING_S, _MOST_PARTING_S = 2.0, 15.0
_READ_BYTES = 1 << 16


class RefusedError(ConnectionError):
    """The broker is there, and waiting will not help: a wrong password or certificate, or no permission."""


class _FilteredClient(Client):
    """paho, reading through a `PacketFilter`."""

    def __init__(self, client_id: str, protocol: MQTTProtocolVersion, admit: Callable[[int], bool]) -> None:
        super().__init__(
            CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False
        )
        self._filter, self._admitted = PacketFilter(admit), bytearray()

    def read_ready(self, stream: socket.socket) -> None:
        """Read what has come, and run its callbacks."""
        try:
            # More than a TLS record, so that nothing stays behind in OpenSSL, unseen by the selector.
            data = stream.recv(_READ_BYTES)
        except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            return
        if not data:
            raise ConnectionError("it closed the connection")
        self._admitted += self._filter.feed(data)
        while self._admitted:
            try:
                if self.loop_read():
                    raise ConnectionError("it does not speak MQTT 3.1.1")
            except MQTTException:
                raise ConnectionError("it sent a malformed packet") from None

    def _sock_recv(self, bufsize: int) -> bytes:
        if not self._admitted:
            raise BlockingIOError
        data = bytes(self._admitted[:bufsize])
        del self._admitted[:bufsize]
        return data


def _on_disconnect(_: Client, __: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
    if flags.is_disconnect_packet_from_server:
        raise ConnectionError(f"it closed the connection: {reason.getName().lower()}")


class _Outages:
    """A sensor that reads from a broker and publishes to it has two connections, and tells of one outage."""

    def __init__(self) -> None:
        self._down: dict[str, set[object]] = {}
        self._lock = threading.Lock()

    def note(self, connection: object, broker: Broker, problem: str | None) -> None:
        with self._lock:
            down = self._down.setdefault(str(broker), set())
            if problem and not down:
                _log.warning("%s; trying again until it answers", printable(problem))
            elif not problem and down == {connection}:
                _log.warning("the MQTT broker at %s is back", broker)
            (down.add if problem else down.discard)(connection)

    def forget(self, connection: object, broker: Broker) -> None:
        with self._lock:
            self._down.get(str(broker), set()).discard(connection)


_OUTAGES = _Outages()


class Connection:
    """Connects and reconnects, without end. Subclasses fill in the hooks, which run on its thread.

    Each attempt has a new client and a clean session, so the broker saves up no old messages for it.
    """

    # The version to try first. A broker that does not take it is spoken to in 3.1.1.
    protocol = MQTTv311

    def __init__(self, broker: Broker, credentials: Credentials, tells_of_outages: bool = True) -> None:
        self.broker = broker
        # At most 23 letters and digits, which every broker must accept.
        self.client_id = f"hushnet{secrets.token_hex(8)}"
        # Why the last attempt failed, unless it is up.
        self.problem: OSError | None = None
        # When the broker last took something, as far as a subclass says.
        self.progress_at = self._closed_at = 0.0
        self._credentials, self._tells_of_outages = credentials, tells_of_outages
        self._settled, self._closing = threading.Event(), threading.Event()
        self._is_up = self._awaited = self._was_answered = False
        # How many unacknowledged messages the broker takes.
        self.receive_maximum = math.inf
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_writer.setblocking(False)
        self._thread = threading.Thread(target=self._stay_connected, name="mqtt", daemon=True)

    def open(self, wait_s: float = 0.0) -> bool:
        """Start, and wait at most so long to be up. A failure in that time is left to the caller to tell.

        A name that cannot be looked up is said and waited for, as the network may still be starting.
        """
        self._awaited = wait_s > 0
        self._thread.start()
        self._settled.wait(wait_s)
        self._awaited = False
        return self._is_up

    def wake(self) -> None:
        """Have `work` called soon. It never waits."""
        with suppress(OSError):
            self._wake_writer.send(b"!")

    def close(self) -> None:
        """Gives the work in hand a little time, and none to a broker that is away."""
        self._closed_at = self.progress_at = time.monotonic()
        self._closing.set()
        self.wake()
        while self._thread.is_alive() and self.problem is None and not self._is_out_of_time():
            self._thread.join(0.05)
        _OUTAGES.forget(self, self.broker)
        self._wake_writer.close()
        if self._thread.ident is None:
            self._wake_reader.close()

    def describe_problem(self) -> str:
        """A line about why it is not up."""
        problem = self.problem
        if isinstance(problem, RefusedError):
            return f"the MQTT broker at {self.broker} {problem}"
        why = "no answer" if problem is None else problem.strerror or str(problem)
        return f"no connection to the MQTT broker at {self.broker} ({why})"

    def prepare(self, client: Client) -> None:
        """Set up a new client, before it connects."""

    def connected(self, client: Client) -> None:
        """The broker has let it in. Call `up`, now or once all else is in place."""
        self.up()

    def admit(self, size: int) -> bool:
        """Whether to read a message that has this many bytes."""
        return False

    def work(self, client: Client, closing: bool) -> bool:
        """Called after every event, and once a second. Returns whether anything is left to do."""
        return False

    def up(self) -> None:
        self._is_up, self.problem = True, None
        self._settled.set()
        _OUTAGES.note(self, self.broker, None)

    def _is_out_of_time(self) -> bool:
        return time.monotonic() > min(self.progress_at + _PARTING_S, self._closed_at + _MOST_PARTING_S)

    def _stay_connected(self) -> None:
        retry_s = _FIRST_RETRY_S
        with self._wake_reader:
            while True:
                began = time.monotonic()
                try:
                    self._attempt()
                    return
                except ssl.SSLCertVerificationError as error:
                    why = f"has a certificate that is not trusted ({error.verify_message}); see --mqtt-ca"
                    self._down(RefusedError(why))
                except OSError as error:
                    self._down(error)
                if time.monotonic() - began > _LAST_RETRY_S:
                    retry_s = _FIRST_RETRY_S
                # Spread out, as all the sensors lost the broker at the same moment.
                if self._closing.wait(retry_s * random.uniform(0.5, 1)):
                    return
                retry_s = min(_LAST_RETRY_S, 2 * retry_s)

    def _down(self, problem: OSError) -> None:
        self._is_up, self.problem = False, problem
        is_lookup = isinstance(problem, socket.gaierror)
        tells = is_lookup if self._awaited else self._tells_of_outages or isinstance(problem, RefusedError)
        if tells and not self._closing.is_set():
            _OUTAGES.note(self, self.broker, self.describe_problem())
        if not is_lookup:
            self._settled.set()

    def _attempt(self) -> None:
        self._was_answered = False
        try:
            self._converse(self.protocol)
        except ConnectionError as error:
            # An older broker refuses the version, or just hangs up.
            if self.protocol == MQTTv311 or self._was_answered or isinstance(error, ConnectionRefusedError):
                raise
            self._converse(MQTTv311)

    def _converse(self, protocol: MQTTProtocolVersion) -> None:
        client = _FilteredClient(self.client_id, protocol, self.admit)
        client.on_connect, client.on_disconnect = self._on_connect, _on_disconnect
        if self.broker.user:
            client.username_pw_set(self.broker.user, self._credentials.password)
        if self._credentials.tls:
            client.tls_set_context(self._credentials.tls)
        self.prepare(client)
        client.connect(self.broker.host, self.broker.port, KEEPALIVE_S)
        stream = client.socket()
        if not isinstance(stream, socket.socket):
            raise ConnectionError("it closed the connection")
        with stream, selectors.DefaultSelector() as selector:
            # Or a detection could wait 40 ms for the acknowledgement of the packet before it.
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            selector.register(self._wake_reader, selectors.EVENT_READ)
            selector.register(stream, selectors.EVENT_READ)
            self._serve(client, stream, selector)

    def _serve(
        self, client: _FilteredClient, stream: socket.socket, selector: selectors.BaseSelector
    ) -> None:
        while True:
            closing = self._closing.is_set()
            busy = not client.is_connected() or self.work(client, closing)
            if closing and (not busy or self._is_out_of_time()):
                # Leaving without a word has the broker publish the last will, as unfinished work should.
                if not busy:
                    client.disconnect()
                return
            if (client.want_write() and client.loop_write()) or client.loop_misc():
                raise ConnectionError("it stopped answering")
            selector.modify(stream, selectors.EVENT_READ | (selectors.EVENT_WRITE * client.want_write()))
            for key, events in selector.select(0.1 if closing else 1.0):
                if key.fileobj is not stream:
                    self._wake_reader.recv(4096)
                elif events & selectors.EVENT_READ:
                    client.read_ready(stream)

    def _on_connect(self, client: Client, _: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        self._was_answered = reason.getName() != "Unsupported protocol version"
        if not reason.is_failure:
            self.receive_maximum = getattr(properties, "ReceiveMaximum", math.inf)
            self.connected(client)
        elif reason.getName() in ("Server unavailable", "Server busy", "Connection rate exceeded"):
            raise ConnectionError("it is not ready")
        else:
            who = f"the user {self.broker.user!r}" if self.broker.user else "a client with no user name"
            raise RefusedError(f"refused {who}: {reason.getName().lower()}")
