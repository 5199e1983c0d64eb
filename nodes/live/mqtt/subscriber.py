"""Readings from one device's MQTT topics."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from nodes.errors import InputError, OptionError
from nodes.live.endpoints import Endpoint, Feed, scheme_of
from nodes.live.mqtt.connection import Connection
from nodes.live.mqtt.credentials import load_credentials
from nodes.live.mqtt.topics import (
    availability_patterns,
    decision_topic,
    is_offline,
    match,
    parse_source,
    parse_url,
    prefix_of,
    reading_topics,
)
from nodes.live.reading import Reading
from nodes.live.source import LiveSource
from nodes.transport.rate_limit import BYTES_PER_FRAME, RateLimit

MOST_MESSAGE_BYTES = 64 * 1024
MOST_MESSAGES_PER_S = 200
_MOST_TOPICS = 1024
# This wait is long enough to hear of a wrong password. A broker that is away is waited for in the background.
_FIRST_ANSWER_S = 2.0
_RETRY_REFUSED_S = 2.0


class Subscription(Connection):
    """To `topics`, and before them to such `extras` as the broker allows, which so arrive first."""

    def __init__(
        self,
        endpoint: Endpoint,
        topics: Sequence[str],
        extras: Sequence[str],
        take: Callable[[MQTTMessage], None],
    ) -> None:
        broker, _ = parse_source(endpoint.location)
        super().__init__(broker, load_credentials(broker, endpoint.options), endpoint.tells_of_outages)
        self._topics, self._extras, self._take = topics, extras, take

    def begin(self) -> None:
        """Raises InputError if the broker turns it away at once."""
        if not self.open(_FIRST_ANSWER_S) and isinstance(self.problem, InputError):
            raise self.problem

    def prepare(self, client: Client) -> None:
        client.on_subscribe = self.relayed(self._on_subscribe)
        # Messages are taken on paho's thread, so that a flood waits at the broker and not in memory.
        client.on_message = lambda _, __, message: self._take(message)

    def connected(self, client: Client) -> None:
        self._retry_at = math.inf
        _, self._request = client.subscribe([(topic, 0) for topic in (*self._extras, *self._topics)])

    def work(self, client: Client, closing: bool) -> bool:
        if time.monotonic() >= self._retry_at:
            self.connected(client)
        return False

    def _on_subscribe(self, _: Client, request: int, reasons: list[ReasonCode], __: Any) -> None:
        if request != self._request:
            return
        if all(reason.is_failure for reason in reasons[len(self._extras) :]):
            topics = " or ".join(self._topics)
            self.down(InputError(f"the MQTT broker at {self.broker} refused a subscription to {topics}"))
            self._retry_at = time.monotonic() + _RETRY_REFUSED_S
        else:
            self.up()


class Subscriber(Feed):
    """mqtt://HOST:PORT/TOPIC. A + in the topic is the device's name, and a second one the modality."""

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        broker, self._patterns = parse_source(endpoint.location)
        self._subscription: Subscription | None = None
        self._is_offline = False
        # The values that each topic brought last.
        self._last: dict[str, str] = {}
        self._limit = RateLimit(MOST_MESSAGES_PER_S, time.monotonic())
        publish = endpoint.options.publish
        if publish and scheme_of(publish) in ("mqtt", "mqtts"):
            other, topic = parse_url(publish)
            decisions = decision_topic(prefix_of(topic, "{publish}"), endpoint.sensor or "any")
            for pattern in self._patterns if str(other) == str(broker) else ():
                own = reading_topics(pattern, endpoint.sensor) if endpoint.sensor else [pattern]
                if any(match(each, decisions) is not None for each in own):
                    raise OptionError("{publish} would send decisions to {}, where the readings are", pattern)

    def start(self, source: LiveSource) -> None:
        """Raises InputError if the broker turns it away at once."""
        name, patterns = self.endpoint.device or self.endpoint.sensor, self._patterns
        self._topics = [topic for pattern in patterns for topic in reading_topics(pattern, name)]
        extras = [
            t for p in patterns for each in availability_patterns(p) for t in reading_topics(each, name)
        ]
        self._source, self._parser = source, source.parser(self._topics[0] if len(patterns) == 1 else name)
        self._subscription = Subscription(self.endpoint, self._topics, extras, self._take)
        self._subscription.begin()

    def close(self) -> None:
        if self._subscription:
            self._subscription.close()

    def _take(self, message: MQTTMessage) -> None:
        topic, payload, source = message.topic, bytes(message.payload), self._source
        levels = next((found for own in self._topics if (found := match(own, topic)) is not None), None)
        if len(payload) > MOST_MESSAGE_BYTES:
            line = (
                f"dropped a message of {len(payload):,} bytes on {topic}: the limit is {MOST_MESSAGE_BYTES:,}"
            )
            source.tally.add("oversized messages", line)
        elif not self._limit.spend(max(1, len(payload) / BYTES_PER_FRAME), time.monotonic()):
            line = f"dropping a flood on {topic}: the limit is {MOST_MESSAGES_PER_S} messages a second"
            source.tally.add("messages over the rate limit", line)
        elif levels is None:
            self._is_offline = is_offline(payload)
            if self._is_offline:
                source.end_hold()
        # A broker sets this only on what it had stored before we subscribed.
        elif message.retain:
            line = f"left out the retained message on {topic}, as its age is unknown"
            source.tally.add("retained messages", line)
        # Homie describes a device under names that begin with $.
        elif not "".join(levels).startswith("$"):
            source.comes_in_parts = bool(levels)
            parsed = self._parser.message(payload, *levels)
            if self._is_cached(topic, repr([each[:2] for each in parsed if isinstance(each, Reading)])):
                source.tally.add("cached messages", f"dropped a message on {topic}, as its device is offline")
            else:
                source.put(parsed, time.time())

    def _is_cached(self, topic: str, values: str) -> bool:
        """A gateway repeats the last values of a dead device. New ones show that `offline` is out of date."""
        self._is_offline &= self._last.get(topic, values) == values
        if topic in self._last or len(self._last) < _MOST_TOPICS:
            self._last[topic] = values
        return self._is_offline
