"""`--publish`: a sensor's decisions, its availability and its condition, sent to an MQTT broker."""

import hashlib
import logging
import math
import time
from collections.abc import Callable, Sequence

from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.reasoncodes import ReasonCode

from nodes.jsonl import json_lines
from nodes.live.endpoints import Endpoint
from nodes.live.mqtt.backlog import MOST_WAITING, Backlog
from nodes.live.mqtt.connection import Connection
from nodes.live.mqtt.credentials import load_credentials
from nodes.live.mqtt.home_assistant import Detection, detection_topic, discovery_messages
from nodes.live.mqtt.topics import decision_topic, parse_url, prefix_of
from nodes.live.tally import Tally
from nodes.pipeline import Decision
from nodes.text import counted, printable

_log = logging.getLogger("hushnet")
ONLINE, OFFLINE = b"online", b"offline"
# A sensor that has made no decision for this long, and for five of its usual gaps, has lost its bus.
LEAST_SILENCE_S = 30.0
_SILENT_GAPS = 5
_AT_LEAST_ONCE = 1
_MOST_IN_FLIGHT = 16
DENIED = "denied"
# Access rules can be mended while the broker runs.
RETRY_DENIED_S = 5.0
# Under MQTT 3.1.1, the wait for an acknowledged decision to come back.
ECHO_S = 5.0
_MOST_ECHO_BYTES = 1 << 16


class Publisher(Connection):
    """mqtt://HOST:PORT/PREFIX. The sensor only adds to a backlog, so no broker can delay it.

    It connects at the first decision. Only then is the name sure to be this process's: a duplicate that the
    bus refuses must not tell everyone that the true sensor is offline.
    """

    # Only under MQTT 5 does a broker say that it has denied a message.
    protocol = MQTTv5

    def __init__(self, endpoint: Endpoint, condition: Callable[[], str] = str) -> None:
        options = endpoint.options
        broker, topic = parse_url(endpoint.location)
        self._prefix = prefix_of(topic, "--publish")
        self._discovery_prefix = (
            prefix_of(options.discovery_prefix, "--discovery-prefix") if options.home_assistant else None
        )
        credentials = load_credentials(broker, options, options.publish_password_file)
        super().__init__(broker, credentials, endpoint.tells_of_outages)
        self._condition = condition
        self._backlog, self._tally = Backlog(), Tally()
        self._topic = self._availability_topic = self._condition_topic = ""
        self._discovery: dict[str, bytes] = {}
        self._detection = Detection()
        # By message id: a decision, or the topic of a retained message.
        self._in_flight: dict[int, Decision | str] = {}
        self._retained: dict[str, bytes] = {}
        self._decided_at, self._gap_s = 0.0, 0.0
        self._denied: set[str] = set()
        self._retry_at = 0.0
        self._has_asked_for_echo = self._awaits_echo = False
        self._echo_by = math.inf

    @property
    def condition(self) -> str:
        """`DENIED` while the broker turns any of its topics away, and otherwise empty."""
        return DENIED if self._denied else ""

    def __call__(self, decisions: Sequence[Decision], /) -> None:
        now = time.monotonic()
        for decision in decisions:
            self._detection.note(decision, now)
        # The longest recent gap, as an epoch's decision comes early or late with what it is.
        self._gap_s = max(0.9 * self._gap_s, now - self._decided_at) if self._topic else 0.0
        self._decided_at = now
        for decision in decisions:
            if not self._backlog.add(decision):
                line = f"{MOST_WAITING:,} decisions wait for the broker; dropping the oldest, detections last"
                self._tally.add("unpublished decisions", line)
        if decisions and not self._topic:
            self._begin(decisions[0].sensor)
        self.wake()

    def close(self) -> None:
        super().close()
        self._tally.poll(final=True)
        if left := len(self._backlog) + len(self._unacknowledged()):
            _log.warning("%s did not reach the MQTT broker", counted(left, "decision"))

    def prepare(self, client: Client) -> None:
        self._backlog.give_back(self._unacknowledged())
        self._in_flight, self._retained = {}, {}
        self._awaits_echo, self._echo_by = False, math.inf
        client.on_publish = lambda _, __, mid, reason, *rest: self._acknowledged(mid, reason)
        client.on_message = lambda *_: self._echoed(client)
        client.will_set(self._availability_topic, OFFLINE, _AT_LEAST_ONCE, retain=True)

    def connected(self, client: Client) -> None:
        # An older broker acknowledges what it denies, so only a decision that comes back proves anything.
        # Some hang up on a subscription that they deny, so it does not ask at every connection.
        if client.protocol != MQTTv5 and (self._denied or not self._has_asked_for_echo):
            self._has_asked_for_echo = self._awaits_echo = True
            client.subscribe(self._topic)
        self.up()

    def admit(self, size: int) -> bool:
        return self._awaits_echo and size <= _MOST_ECHO_BYTES

    def work(self, client: Client, closing: bool) -> bool:
        now, room = time.monotonic(), min(_MOST_IN_FLIGHT, self.receive_maximum)
        if now >= self._echo_by:
            self._deny(self._topic, "acknowledges and does not pass on", "read and write")
        if self._denied and now >= self._retry_at:
            self._retry_at = now + RETRY_DENIED_S
            self._retained = {
                topic: sent for topic, sent in self._retained.items() if topic not in self._denied
            }
        for topic, payload in self._states(now, closing).items():
            if self._retained.get(topic) != payload and len(self._in_flight) < room:
                self._retained[topic] = payload
                self._in_flight[client.publish(topic, payload, _AT_LEAST_ONCE, retain=True).mid] = topic
        while len(self._in_flight) < room and (decision := self._backlog.take()):
            payload = json_lines([decision]).rstrip()
            self._in_flight[client.publish(self._topic, payload, _AT_LEAST_ONCE).mid] = decision
        return bool(self._in_flight)

    def _states(self, now: float, closing: bool) -> dict[str, bytes]:
        """What the broker should retain. Availability is last, so that no older state is taken for news."""
        is_silent = now - self._decided_at > max(LEAST_SILENCE_S, _SILENT_GAPS * self._gap_s)
        is_over = closing and not self._backlog and bool(self._retained)
        states, condition = dict(self._discovery), self._condition()
        if self._discovery:
            states[detection_topic(self._topic)] = self._detection.show(condition, now)
        return states | {
            self._condition_topic: (condition or "ok").encode(),
            self._availability_topic: OFFLINE if is_silent or is_over else ONLINE,
        }

    def _begin(self, name: str) -> None:
        self._topic = topic = decision_topic(self._prefix, name)
        self._availability_topic, self._condition_topic = f"{topic}/availability", f"{topic}/condition"
        if self._discovery_prefix:
            self._discovery = discovery_messages(
                self._discovery_prefix, name, topic, self._availability_topic, self._condition_topic
            )
        # The same after a restart, so that the broker ends the old connection first. Otherwise its last
        # will could come after the new process has said that it is online.
        self.client_id = f"hushnet{hashlib.sha256(topic.encode()).hexdigest()[:16]}"
        self.open()

    def _unacknowledged(self) -> list[Decision]:
        return [sent for sent in list(self._in_flight.values()) if isinstance(sent, Decision)]

    def _acknowledged(self, mid: int, reason: ReasonCode) -> None:
        sent = self._in_flight.pop(mid, "")
        topic = sent if isinstance(sent, str) else self._topic
        self.progress_at = time.monotonic()
        if reason.is_failure:
            self._deny(topic, f"turns away ({reason.getName().lower()})", "write")
            if isinstance(sent, Decision):
                self._tally.add("denied decisions", "", said_in_full=0)
        elif not self._awaits_echo:
            self._allow(topic)
        elif isinstance(sent, Decision):
            self._echo_by = min(self._echo_by, self.progress_at + ECHO_S)

    def _echoed(self, client: Client) -> None:
        self._awaits_echo, self._echo_by = False, math.inf
        client.unsubscribe(self._topic)
        self._allow(self._topic)

    def _deny(self, topic: str, fault: str, access: str) -> None:
        if not self._denied:
            who = f"the user {self.broker.user!r}" if self.broker.user else "clients with no user name"
            topics = " and ".join(f"{root}/#" for root in (self._prefix, self._discovery_prefix) if root)
            line = (
                f"the MQTT broker at {self.broker} {fault} what is published to {topic}, so nobody gets it; "
                f"in its access rules, let {who} {access} {topics}"
            )
            _log.warning("%s", printable(line))
        self._denied.add(topic)

    def _allow(self, topic: str) -> None:
        if self._denied == {topic}:
            _log.warning("the MQTT broker at %s now takes what is published", self.broker)
            # Under MQTT 3.1.1 the retained messages were lost too, without a sign.
            self._retained = {}
        self._denied.discard(topic)
