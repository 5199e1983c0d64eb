"""What all who write to the broker of `--publish` share: retained states, a last will, and denials."""

import hashlib
import logging
import time
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from nodes.live.mqtt.connection import Connection
from nodes.live.mqtt.credentials import load_credentials
from nodes.live.mqtt.topics import parse_url, prefix_of
from nodes.live.options import SensorOptions
from nodes.text import printable

_log = logging.getLogger("hushnet")
_AT_LEAST_ONCE = 1
_MOST_IN_FLIGHT = 16
# Access rules can be mended while the broker runs.
RETRY_DENIED_S = 5.0


class Announcer(Connection):
    """Has the broker retain what `states` gives. Making one checks the options, and raises InputError."""

    def __init__(self, url: str, options: SensorOptions, tells_of_outages: bool) -> None:
        broker, topic = parse_url(url)
        self.prefix = prefix_of(topic, "{publish}")
        self.discovery_prefix = (
            prefix_of(options.discovery_prefix, "{discovery_prefix}") if options.home_assistant else ""
        )
        super().__init__(
            broker, load_credentials(broker, options, options.publish_password_file), tells_of_outages
        )
        # These are the topics of unacknowledged messages, by id. paho repeats them after an outage.
        self.in_flight: dict[int, str] = {}
        self.denied: set[str] = set()
        # The states of these topics are sent only once, as a repeat after an outage would pass for news.
        self.perishable: set[str] = set()
        self._retained: dict[str, bytes] = {}
        self._retry_at = 0.0

    def identify(self, topic: str, will_topic: str, will: bytes) -> None:
        """Call it before `open`. `topic` is the one that nobody else writes."""
        # The id is the same after a restart, so that the broker ends the old connection first. Otherwise
        # the old last will could come after the new process has said that it is online.
        self.client_id = f"hushnet{hashlib.sha256(topic.encode()).hexdigest()[:16]}"
        self._will = will_topic, will

    def states(self, closing: bool) -> dict[str, bytes]:
        """What the broker should retain now, by topic, in the order in which to send it."""
        raise NotImplementedError

    @property
    def has_room(self) -> bool:
        return len(self.in_flight) < min(
            _MOST_IN_FLIGHT, getattr(self.granted, "ReceiveMaximum", _MOST_IN_FLIGHT)
        )

    def prepare(self, client: Client) -> None:
        client.on_publish = self.relayed(self._on_publish)
        client.will_set(*self._will, _AT_LEAST_ONCE, retain=True)

    def connected(self, client: Client) -> None:
        self._retained = {}
        self.up()

    def work(self, client: Client, closing: bool) -> bool:
        if self.denied and (now := time.monotonic()) >= self._retry_at:
            self._retry_at = now + RETRY_DENIED_S
            self._retained = {
                topic: sent for topic, sent in self._retained.items() if topic not in self.denied
            }
        for topic, payload in self.states(closing).items():
            if self._retained.get(topic) != payload and self.has_room:
                self._retained[topic] = payload
                if topic in self.perishable:
                    client.publish(topic, payload, retain=True)
                else:
                    self.send(client, topic, payload, retain=True)
        return bool(self.in_flight)

    def send(self, client: Client, topic: str, payload: bytes, retain: bool = False) -> None:
        self.in_flight[client.publish(topic, payload, _AT_LEAST_ONCE, retain).mid] = topic

    def acknowledged(self, topic: str, reason: ReasonCode) -> None:
        if reason.is_failure:
            self.deny(topic, f"turns away ({str(reason).lower()})", "write")
        else:
            self.allow(topic)

    def deny(self, topic: str, fault: str, access: str) -> None:
        if not self.denied:
            topics = " and ".join(f"{root}/#" for root in (self.prefix, self.discovery_prefix) if root)
            line = (
                f"the MQTT broker at {self.broker} {fault} what is published to {topic}, so nobody gets it; "
                f"in its access rules, let {self.who} {access} {topics}"
            )
            _log.warning("%s", printable(line))
        self.denied.add(topic)

    def allow(self, topic: str) -> None:
        if self.denied == {topic}:
            _log.warning("the MQTT broker at %s now takes what is published", self.broker)
            # Under MQTT 3.1.1 the retained messages were lost too, without a sign.
            self._retained = {}
        self.denied.discard(topic)

    def _on_publish(self, _: Client, message_id: int, reason: ReasonCode, __: Any) -> None:
        if topic := self.in_flight.pop(message_id, None):
            self.progress_at = time.monotonic()
            self.acknowledged(topic, reason)
