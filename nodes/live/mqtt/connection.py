"""One connection to a broker. paho's thread keeps it up, and a thread of ours runs a subclass's hooks."""

import itertools
import logging
import queue
import secrets
import selectors
import socket
import ssl
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import SimpleNamespace
from typing import Any

import paho.mqtt.client
from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from nodes.errors import InputError, OptionError
from nodes.live.mqtt.credentials import Credentials
from nodes.live.mqtt.topics import Broker
from nodes.text import iso_time, printable

_log = logging.getLogger("hushnet")
# A broker that falls silent is given up within twice this, and gives up on us within one and a half times.
KEEPALIVE_S = 10
_FIRST_RETRY_S, _LAST_RETRY_S = 1, 2
# When closing, these are the waits for a broker that makes no progress, and for one that does.
_PARTING_S, _MOST_PARTING_S = 2.0, 15.0
# Without this, a detection could wait 40 ms for the acknowledgement of the packet before it.
_NO_DELAY = socket.IPPROTO_TCP, socket.TCP_NODELAY, 1
# These are OpenSSL's codes for a certificate that is not yet valid, and for one that has expired.
_OUT_OF_DATE = 9, 10
# A sensor may have two connections to one broker, and tells of their outage once.
_down: defaultdict[str, set["Connection"]] = defaultdict(set)
_down_lock = threading.Lock()


def _poll(readers: list[Any], writers: list[Any], _: list[Any], timeout_s: float) -> list[list[Any]]:
    """As `select.select`, which takes no descriptor above 1,023. An observer has one for each sensor."""
    kinds = {selectors.EVENT_READ: readers, selectors.EVENT_WRITE: writers}
    with selectors.PollSelector() as selector:
        for stream in {*readers, *writers}:
            selector.register(stream, sum(kind for kind in kinds if stream in kinds[kind]))
        ready = selector.select(timeout_s)
    return [[key.fileobj for key, events in ready if events & kind] for kind in kinds] + [[]]


# paho's thread has no other way to be told how to wait.
paho.mqtt.client.select = SimpleNamespace(select=_poll)  # type: ignore[attr-defined, assignment]


class Connection:
    """Each session is clean, so the broker saves up no old messages for it."""

    # Under MQTT 5, the broker discards a larger packet instead of sending it.
    most_packet_bytes = 1 << 20

    def __init__(self, broker: Broker, credentials: Credentials, tells_of_outages: bool = True) -> None:
        self.broker, self._credentials, self._tells_of_outages = broker, credentials, tells_of_outages
        # Every broker must accept an id of 23 letters and digits.
        self.client_id = f"hushnet{secrets.token_hex(8)}"
        # Why it is not up. An InputError is a refusal, such as of a password, that waiting will not mend.
        self.problem: InputError | str | None = None
        # When the broker last took something, as far as a subclass says.
        self.progress_at = self._closed_at = 0.0
        # What the broker said of itself when it last let the client in.
        self.granted: Properties | None = None
        self._settled, self._closing = threading.Event(), threading.Event()
        self._is_connected = self._was_answered = self._is_awaited = self._tries_other_version = False
        self._events: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)

    def open(self, wait_s: float = 0.0) -> bool:
        """Start, and wait at most so long to be up. A failure in that time is left to the caller to tell."""
        self._is_awaited = wait_s > 0
        self._thread.start()
        is_settled, self._is_awaited = self._settled.wait(wait_s), False
        return is_settled and self.problem is None

    def wake(self) -> None:
        """Have `work` called soon. It never waits."""
        self._events.put(lambda: None)

    def close(self) -> None:
        """Gives the work in hand a little time, and none to a broker that is away."""
        self._closed_at = self.progress_at = time.monotonic()
        self._closing.set()
        self.wake()
        while self._thread.is_alive() and self.problem is None and not self._is_out_of_time():
            self._thread.join(0.05)
        with _down_lock:
            _down[str(self.broker)].discard(self)

    def prepare(self, client: Client) -> None:
        """Set up a new client, before it first connects."""

    def connected(self, client: Client) -> None:
        """The broker has let it in, once more. Call `up`, now or once all else is in place."""
        self.up()

    def work(self, client: Client, closing: bool) -> bool:
        """While connected: called after every event, and once a second. Returns whether work is left."""
        return False

    def relayed(self, hook: Callable[..., object]) -> Callable[..., None]:
        """A callback for paho that runs `hook` on our thread, so that no hook needs a lock."""
        return lambda client, _, *arguments: self._events.put(partial(hook, client, *arguments))

    def up(self) -> None:
        self.problem = None
        with _down_lock:
            if _down[str(self.broker)] == {self}:
                _log.warning("the MQTT broker at %s is back", self.broker)
            _down[str(self.broker)].discard(self)
        self._settled.set()

    def down(self, problem: InputError | str, may_pass: bool = False) -> None:
        """A problem that `may_pass` while a machine starts is said at once, and `open` goes on waiting."""
        is_refusal = isinstance(problem, InputError)
        self.problem = (
            problem if is_refusal else f"no connection to the MQTT broker at {self.broker} ({problem})"
        )
        tells = may_pass if self._is_awaited else self._tells_of_outages or is_refusal
        with _down_lock:
            if tells and not self._closing.is_set():
                if not _down[str(self.broker)]:
                    _log.warning("%s; trying again until it answers", printable(str(self.problem)))
                _down[str(self.broker)].add(self)
        if not may_pass:
            self._settled.set()

    def _is_out_of_time(self) -> bool:
        return time.monotonic() > min(self.progress_at + _PARTING_S, self._closed_at + _MOST_PARTING_S)

    def _run(self) -> None:
        """The two versions take turns until the broker accepts one. From then on, paho reconnects."""
        for protocol in itertools.cycle((MQTTv5, MQTTv311)):
            self._events, self._tries_other_version = queue.SimpleQueue(), False
            client = self._new_client(protocol)
            client.loop_start()
            self._serve(client)
            client.disconnect()
            client.loop_stop()
            if not self._tries_other_version or (protocol != MQTTv5 and self._closing.wait(_FIRST_RETRY_S)):
                return

    def _new_client(self, protocol: MQTTProtocolVersion) -> Client:
        client = Client(CallbackAPIVersion.VERSION2, self.client_id, protocol=protocol)
        client.on_connect = self.relayed(self._on_connect)
        client.on_disconnect = self.relayed(self._on_disconnect)
        # paho calls this while it handles the error, and does not pass the error on.
        client.on_connect_fail = lambda *_: self._events.put(
            partial(self._on_failure, client, sys.exception())
        )
        client.on_socket_open = lambda _, __, stream: stream.setsockopt(*_NO_DELAY)  # type: ignore[attr-defined]
        client.reconnect_delay_set(_FIRST_RETRY_S, _LAST_RETRY_S)
        client.username_pw_set(self.broker.user, self._credentials.password)
        if self._credentials.tls:
            client.tls_set_context(self._credentials.tls)
        self.prepare(client)
        wishes = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        wishes.MaximumPacketSize = self.most_packet_bytes
        client.connect_async(self.broker.host, self.broker.port, KEEPALIVE_S, properties=wishes)
        return client

    def _serve(self, client: Client) -> None:
        while not self._tries_other_version:
            closing = self._closing.is_set()
            is_busy = not self._is_connected or self.work(client, closing)
            if closing and not is_busy:
                return
            if closing and (self.problem or self._is_out_of_time()):
                # Leaving without a word has the broker publish the last will, as unfinished work should.
                with suppress(OSError):
                    if isinstance(stream := client.socket(), socket.socket):
                        socket.socket.shutdown(stream, socket.SHUT_RDWR)
                return
            with suppress(queue.Empty):
                self._events.get(timeout=0.1 if closing else 1.0)()

    def _on_connect(self, client: Client, _: Any, reason: ReasonCode, properties: Properties) -> None:
        self._was_answered = reason != "Unsupported protocol version"
        if not reason.is_failure:
            self._is_connected, self.granted = True, properties
            self.connected(client)
        elif reason in ("Server unavailable", "Server busy", "Connection rate exceeded"):
            self.down("it is not ready")
        elif self._was_answered:
            self.down(
                InputError(f"the MQTT broker at {self.broker} refused {self.who}: {str(reason).lower()}")
            )

    def _on_disconnect(self, client: Client, flags: Any, reason: ReasonCode, _: Any) -> None:
        # An older broker refuses MQTT 5, or just hangs up.
        may_be_older = self.granted is None and client.protocol == MQTTv5 and not self._was_answered
        if self._is_connected or not (self._was_answered or may_be_older):
            why = f": {str(reason).lower()}" if flags.is_disconnect_packet_from_server else ""
            self.down(
                "it stopped answering" if reason == "Keep alive timeout" else f"it closed the connection{why}"
            )
        self._tries_other_version = may_be_older or (self.granted is None and client.protocol != MQTTv5)
        self._is_connected = self._was_answered = False

    def _on_failure(self, client: Client, error: BaseException | None) -> None:
        self._tries_other_version = self.granted is None and client.protocol != MQTTv5
        if isinstance(error, ssl.SSLCertVerificationError) and error.verify_code in _OUT_OF_DATE:
            # A machine with no clock of its own is behind until it has reached a time server.
            clock = f"this machine's clock says {iso_time(time.time())}"
            self.down(f"{error.verify_message}, and {clock}", may_pass=True)
        elif isinstance(error, ssl.SSLCertVerificationError):
            template = "the MQTT broker at {} has a certificate that is not trusted ({}); see {mqtt_ca}"
            self.down(OptionError(template, str(self.broker), error.verify_message))
        else:
            self.down(getattr(error, "strerror", None) or str(error), isinstance(error, socket.gaierror))

    @property
    def who(self) -> str:
        return f"the user {self.broker.user!r}" if self.broker.user else "a client with no user name"
