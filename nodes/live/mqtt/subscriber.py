"""Readings from one MQTT topic."""

import threading
import time
from collections.abc import Callable
from contextlib import closing
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from nodes import wire
from nodes.errors import InputError, RunError
from nodes.live.endpoints import Endpoint, Feed, scheme_of
from nodes.live.mqtt.connection import Connection, RefusedError
from nodes.live.mqtt.credentials import load_credentials
from nodes.live.mqtt.topics import Broker, name_level, overlaps, parse_url, prefix_of, reading_topic
from nodes.live.source import LiveSource
from nodes.live.tally import Tally
from nodes.rate_limit import BYTES_PER_FRAME, RateLimit

# With its topic.
MOST_MESSAGE_BYTES = 64 * 1024
MOST_MESSAGES_PER_S = 200
_MOST_FOUND = 10_000
# Long enough to hear of a wrong password. A broker that is away is waited for in the background.
_FIRST_ANSWER_S = 2.0
_SEARCH_PATIENCE_S = 15.0


class _Subscription(Connection):
    def __init__(
        self,
        endpoint: Endpoint,
        broker: Broker,
        topic: str,
        tally: Tally,
        take: Callable[[MQTTMessage], None],
    ) -> None:
        super().__init__(broker, load_credentials(broker, endpoint.options), endpoint.tells_of_outages)
        self._topic, self._tally, self._take = topic, tally, take
        self._limit = RateLimit(MOST_MESSAGES_PER_S, time.monotonic())

    def prepare(self, client: Client) -> None:
        client.on_subscribe = self._on_subscribe
        client.on_message = lambda _, __, message: self._take(message)

    def connected(self, client: Client) -> None:
        client.subscribe(self._topic)

    def admit(self, size: int) -> bool:
        if size > MOST_MESSAGE_BYTES:
            line = (
                f"dropped a message of {size:,} bytes on {self._topic}: the limit is {MOST_MESSAGE_BYTES:,}"
            )
            self._tally.add("oversized messages", line)
            return False
        if not self._limit.spend(max(1, size / BYTES_PER_FRAME), time.monotonic()):
            line = f"dropping a flood on {self._topic}: the limit is {MOST_MESSAGES_PER_S} messages a second"
            self._tally.add("messages over the rate limit", line)
            return False
        return True

    def _on_subscribe(self, _: Client, __: Any, mid: int, reasons: list[ReasonCode], properties: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            raise RefusedError(f"refused a subscription to {self._topic}")
        self.up()


class _Search(_Subscription):
    def admit(self, size: int) -> bool:
        # It hears every device, and only for a short time.
        return size <= MOST_MESSAGE_BYTES


class Subscriber(Feed):
    """mqtt://HOST:PORT/TOPIC. A + in the topic is the sensor's name."""

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        self._broker, self._pattern = parse_url(endpoint.location)
        self._level = name_level(self._pattern)
        self._subscription: _Subscription | None = None
        publish = endpoint.options.publish
        if publish and scheme_of(publish) in ("mqtt", "mqtts"):
            broker, topic = parse_url(publish)
            prefix = prefix_of(topic, "--publish")
            if str(broker) == str(self._broker) and overlaps(self._pattern, prefix, endpoint.sensor):
                raise InputError(f"--publish would send decisions to {self._pattern}, where the readings are")

    def start(self, source: LiveSource) -> None:
        """Raises InputError if the broker turns it away at once."""
        topic = reading_topic(self._pattern, self.endpoint.sensor)
        parser = source.parser(topic)

        def take(message: MQTTMessage) -> None:
            # A broker sets this only on what it had stored before we subscribed.
            if message.retain:
                line = f"left out the retained message on {topic}, as its age is unknown"
                source.tally.add("retained messages", line)
            else:
                source.put(parser.message(bytes(message.payload)), time.time())

        self._subscription = subscription = _Subscription(
            self.endpoint, self._broker, topic, source.tally, take
        )
        if not subscription.open(_FIRST_ANSWER_S) and isinstance(subscription.problem, RefusedError):
            raise InputError(subscription.describe_problem())

    def close(self) -> None:
        if self._subscription:
            self._subscription.close()

    def find_sensors(self, listen_s: float, is_reading: Callable[[bytes], bool]) -> list[str]:
        level = self._level
        if level is None:
            raise InputError(f"the topic needs a + for the sensors' names, as in {self._pattern}/+")
        found: set[str] = set()
        first = threading.Event()

        def take(message: MQTTMessage) -> None:
            name = message.topic.split("/")[level]
            is_new = name not in found and len(found) < _MOST_FOUND
            if (
                is_new
                and name.isprintable()
                and not wire.name_problem(name)
                and is_reading(bytes(message.payload))
            ):
                found.add(name)
                first.set()

        with closing(
            _Search(
                self.endpoint._replace(tells_of_outages=False), self._broker, self._pattern, Tally(), take
            )
        ) as search:
            is_up = search.open(_SEARCH_PATIENCE_S if listen_s else _FIRST_ANSWER_S)
            if isinstance(search.problem, RefusedError):
                raise InputError(search.describe_problem())
            if listen_s and not is_up:
                raise RunError(search.describe_problem())
            # The devices may be starting too, as after a power cut.
            if listen_s and first.wait(max(listen_s, _SEARCH_PATIENCE_S)):
                time.sleep(listen_s)
        return list(found)
