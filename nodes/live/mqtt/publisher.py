"""`--publish`: a sensor's decisions, its availability and its condition, sent to an MQTT broker."""

import hashlib
import logging
import time
from collections.abc import Callable, Sequence

from paho.mqtt.client import Client

from nodes.jsonl import json_lines
from nodes.live.endpoints import Endpoint
from nodes.live.mqtt.backlog import MOST_WAITING, Backlog
from nodes.live.mqtt.connection import Connection
from nodes.live.mqtt.credentials import load_credentials
from nodes.live.mqtt.home_assistant import discovery_messages
from nodes.live.mqtt.topics import decision_topic, parse_url, prefix_of
from nodes.live.tally import Tally
from nodes.pipeline import Decision
from nodes.text import counted

_log = logging.getLogger("hushnet")
ONLINE, OFFLINE = b"online", b"offline"
# A sensor that has made no decision for this long, and for five of its usual gaps, has lost its bus.
LEAST_SILENCE_S = 30.0
_SILENT_GAPS = 5
_AT_LEAST_ONCE = 1
_MOST_IN_FLIGHT = 16


class Publisher(Connection):
    """mqtt://HOST:PORT/PREFIX. The sensor only adds to a backlog, so no broker can delay it.

    It connects at the first decision. Only then is the name sure to be this process's: a duplicate that the
    bus refuses must not tell everyone that the true sensor is offline.
    """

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
        # By message id. None is a retained message.
        self._in_flight: dict[int, Decision | None] = {}
        self._retained: dict[str, bytes] = {}
        self._decided_at, self._gap_s = 0.0, 0.0

    def __call__(self, decisions: Sequence[Decision], /) -> None:
        now = time.monotonic()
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
        if left := len(self._backlog) + sum(map(bool, list(self._in_flight.values()))):
            _log.warning("%s did not reach the MQTT broker", counted(left, "decision"))

    def prepare(self, client: Client) -> None:
        self._backlog.give_back(filter(None, self._in_flight.values()))
        self._in_flight, self._retained = {}, {}
        client.on_publish = lambda _, __, mid, *rest: self._acknowledged(mid)
        client.will_set(self._availability_topic, OFFLINE, _AT_LEAST_ONCE, retain=True)

    def work(self, client: Client, closing: bool) -> bool:
        is_silent = time.monotonic() - self._decided_at > max(LEAST_SILENCE_S, _SILENT_GAPS * self._gap_s)
        is_over = closing and not self._backlog and bool(self._retained)
        retained = self._discovery | {
            self._condition_topic: (self._condition() or "ok").encode(),
            self._availability_topic: OFFLINE if is_silent or is_over else ONLINE,
        }
        for topic, payload in retained.items():
            if self._retained.get(topic) != payload and len(self._in_flight) < _MOST_IN_FLIGHT:
                self._retained[topic] = payload
                self._in_flight[client.publish(topic, payload, _AT_LEAST_ONCE, retain=True).mid] = None
        while len(self._in_flight) < _MOST_IN_FLIGHT and (decision := self._backlog.take()):
            payload = json_lines([decision]).rstrip()
            self._in_flight[client.publish(self._topic, payload, _AT_LEAST_ONCE).mid] = decision
        return bool(self._in_flight)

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

    def _acknowledged(self, mid: int) -> None:
        self._in_flight.pop(mid, None)
        self.progress_at = time.monotonic()
