"""`--publish`: a sensor's decisions, its availability and its condition, sent to an MQTT broker."""

import logging
import math
import time
from collections.abc import Callable, Sequence

from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.reasoncodes import ReasonCode

from nodes.jsonl import json_lines
from nodes.live.endpoints import Endpoint
from nodes.live.mqtt.announcer import Announcer
from nodes.live.mqtt.backlog import MOST_WAITING, Backlog
from nodes.live.mqtt.home_assistant import Detection, discovery_messages
from nodes.live.mqtt.topics import decision_topic
from nodes.live.tally import Tally
from nodes.pipeline import Decision
from nodes.text import counted

_log = logging.getLogger("hushnet")
# A sensor that has made no decision for this long, and for five of its usual gaps, has lost its bus.
LEAST_SILENCE_S = 30.0
_SILENT_GAPS = 5
# Under MQTT 3.1.1, this is the wait for an acknowledged decision to come back.
ECHO_S = 5.0


class Publisher(Announcer):
    """mqtt://HOST:PORT/PREFIX. The sensor only adds to a backlog, so no broker can delay it.

    It connects at the first decision. Only then is the name sure to be this process's: a duplicate that the
    bus refuses must not tell everyone that the true sensor is offline.
    """

    def __init__(self, endpoint: Endpoint, condition: Callable[[], str] = str) -> None:
        super().__init__(endpoint.location, endpoint.options, endpoint.tells_of_outages)
        self._condition = condition
        self._backlog, self._tally, self._detection = Backlog(), Tally(), Detection()
        self._topic = ""
        self._discovery: dict[str, bytes] = {}
        self._decided_at, self._gap_s = 0.0, 0.0
        self._has_asked_for_echo = self.awaits_echo = False
        self._echo_by = math.inf

    @property
    def condition(self) -> str:
        """Empty, unless the broker turns any of its topics away."""
        return "denied" if self.denied else ""

    def __call__(self, decisions: Sequence[Decision], /) -> None:
        now = time.monotonic()
        # The longest recent gap counts, since a detection is decided earlier in its epoch than silence is.
        self._gap_s = max(0.9 * self._gap_s, now - self._decided_at) if self._topic else 0.0
        self._decided_at = now
        for decision in decisions:
            self._detection.note(decision, now)
            if not self._backlog.add(decision):
                line = f"{MOST_WAITING:,} decisions wait for the broker; dropping the oldest, detections last"
                self._tally.add("unpublished decisions", line)
        if decisions and not self._topic:
            self._begin(decisions[0].sensor)
        self.wake()

    def close(self) -> None:
        super().close()
        self._tally.poll(final=True)
        if left := len(self._backlog) + list(self.in_flight.values()).count(self._topic):
            _log.warning("%s did not reach the MQTT broker", counted(left, "decision"))

    def connected(self, client: Client) -> None:
        self.awaits_echo, self._echo_by = False, math.inf
        # An older broker acknowledges what it denies, so only a decision that comes back proves anything.
        # Some hang up on a subscription that they deny, so the sensor does not ask at every connection.
        if client.protocol != MQTTv5 and (self.denied or not self._has_asked_for_echo):
            self._has_asked_for_echo = self.awaits_echo = True
            client.on_message = self.relayed(self._on_echo)
            client.subscribe(self._topic)
        super().connected(client)

    def work(self, client: Client, closing: bool) -> bool:
        if time.monotonic() >= self._echo_by:
            self.deny(self._topic, "acknowledges and does not pass on", "read and write")
        super().work(client, closing)
        while self.has_room and (decision := self._backlog.take()):
            self.send(client, self._topic, json_lines([decision]).rstrip())
        return bool(self.in_flight)

    def states(self, closing: bool) -> dict[str, bytes]:
        """Availability is last, so that no older state is taken for news."""
        now, states, condition = time.monotonic(), dict(self._discovery), self._condition()
        is_silent = now - self._decided_at > max(LEAST_SILENCE_S, _SILENT_GAPS * self._gap_s)
        is_over = closing and not self._backlog
        if self._discovery:
            states[f"{self._topic}/detection"] = self._detection.show(condition, now)
        return states | {
            f"{self._topic}/condition": (condition or "ok").encode(),
            f"{self._topic}/availability": b"offline" if is_silent or is_over else b"online",
        }

    def acknowledged(self, topic: str, reason: ReasonCode) -> None:
        if not self.awaits_echo:
            super().acknowledged(topic, reason)
        elif topic == self._topic:
            self._echo_by = min(self._echo_by, self.progress_at + ECHO_S)
        if reason.is_failure and topic == self._topic:
            self._tally.add("denied decisions", "", said_in_full=0)

    def _begin(self, name: str) -> None:
        self._topic = topic = decision_topic(self.prefix, name)
        if self.discovery_prefix:
            self._discovery = discovery_messages(self.discovery_prefix, name, topic)
            self.perishable.add(f"{topic}/detection")
        self.identify(topic, f"{topic}/availability", b"offline")
        self.open()

    def _on_echo(self, client: Client, _: object) -> None:
        self.awaits_echo, self._echo_by = False, math.inf
        client.unsubscribe(self._topic)
        self.allow(self._topic)
