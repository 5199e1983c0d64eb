"""Readings from one device's MQTT topics."""

import logging
import math
import re
import threading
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
    gateway_topic,
    is_offline,
    match,
    parse_source,
    parse_url,
    part_of,
    prefix_of,
    reading_topics,
    with_switches,
)
from nodes.live.reading import Parsed, Reading
from nodes.live.source import LiveSource
from nodes.transport.rate_limit import BYTES_PER_FRAME, RateLimit

_log = logging.getLogger("hushnet")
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
        on_change: Callable[[], None] = lambda: None,
    ) -> None:
        """`on_change` is called when it has come up or gone down."""
        broker, _ = parse_source(endpoint.location)
        super().__init__(broker, load_credentials(broker, endpoint.options), endpoint.tells_of_outages)
        self._topics, self._extras, self._take, self._on_change = topics, extras, take, on_change

    def begin(self) -> None:
        """Raises InputError if the broker turns it away at once."""
        if not self.open(_FIRST_ANSWER_S) and isinstance(self.problem, InputError):
            raise self.problem

    def prepare(self, client: Client) -> None:
        client.on_subscribe = self.relayed(self._on_subscribe)
        # Messages are taken on paho's thread, so that a flood waits at the broker and not in memory.
        client.on_message = self._on_message

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        try:
            self._take(message)
        except Exception:
            # The error would end paho's thread, and a silent switch would then pass for one that is off.
            _log.exception("dropped a message that could not be read")

    def connected(self, client: Client) -> None:
        self._retry_at = math.inf
        _, self._request = client.subscribe([(topic, 0) for topic in (*self._extras, *self._topics)])

    def up(self) -> None:
        super().up()
        self._on_change()

    def down(self, problem: InputError | str, may_pass: bool = False) -> None:
        super().down(problem, may_pass)
        self._on_change()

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
        # These topics now say that the device or its gateway is offline.
        self._offline: set[str] = set()
        # These would say so if the device died.
        self._vouchers: set[str] = set()
        # A gateway counts only once the device is known to be of its pattern.
        self._pattern = self._patterns[0] if len(self._patterns) == 1 else ""
        self._may_sleep = False
        self._lock = threading.Lock()
        # These are the values that each topic brought last.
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
        self._topics = {
            t: p for p in patterns for each in with_switches(p) for t in reading_topics(each, name)
        }
        self._gateways = {topic: pattern for pattern in patterns if (topic := gateway_topic(pattern))}
        own = [t for p in patterns for each in availability_patterns(p) for t in reading_topics(each, name)]
        topics = list(self._topics)
        origin = reading_topics(patterns[0], name)[-1] if len(patterns) == 1 else name
        self._source, self._parser = source, source.parser(origin)
        self._catch_up(self.endpoint.missed)
        self._subscription = Subscription(
            self.endpoint, topics, [*self._gateways, *own], self._take, self._tell
        )
        # mosquitto grants a subscription that its rules deny, and then sends nothing.
        source.remedy = (
            "; if the device does publish, check that the broker's access rules let "
            f"{self._subscription.who} read {' or '.join(topics)}"
        )
        self._subscription.begin()

    def close(self) -> None:
        if self._subscription:
            self._subscription.close()

    def _catch_up(self, missed: Sequence[tuple[str, bytes]]) -> None:
        """Each topic's newest message is a reading. Of the others only the switches count, as if retained."""
        newest = {topic: place for place, (topic, _) in enumerate(missed)}
        for place, (topic, payload) in enumerate(missed):
            message = MQTTMessage(topic=topic.encode())
            message.payload, message.retain = payload, place != newest[topic]
            self._take(message)

    def _take(self, message: MQTTMessage) -> None:
        topic, payload, source = message.topic, bytes(message.payload), self._source
        own = next((each for each in self._topics if match(each, topic) is not None), None)
        if len(payload) > MOST_MESSAGE_BYTES:
            line = (
                f"dropped a message of {len(payload):,} bytes on {topic}: the limit is {MOST_MESSAGE_BYTES:,}"
            )
            source.tally.add("oversized messages", line)
        elif not self._limit.spend(max(1, len(payload) / BYTES_PER_FRAME), time.monotonic()):
            line = f"dropping a flood on {topic}: the limit is {MOST_MESSAGES_PER_S} messages a second"
            source.tally.add("messages over the rate limit", line)
        elif own is None:
            self._take_availability(topic, payload, message.retain)
        # Homie describes a device under names that begin with $.
        elif not "".join(levels := match(own, topic) or []).startswith("$"):
            self._pattern = self._topics[own]
            self._take_reading(topic, payload, part_of(topic, payload, *levels), message.retain)

    def _take_availability(self, topic: str, payload: bytes, is_retained: bool) -> None:
        # A Shelly on a battery is offline whenever it sleeps.
        if topic.endswith("/online") and is_offline(payload) and (self._may_sleep or is_retained):
            self._vouchers.discard(topic)
        else:
            self._offline = self._offline | {topic} if is_offline(payload) else self._offline - {topic}
            if payload and topic not in self._gateways:
                self._vouchers.add(topic)
        self._tell()

    def _take_reading(self, topic: str, payload: bytes, part: str | None, is_retained: bool) -> None:
        source, parsed = self._source, self._parser.message(payload, part)
        switches, source.remedy = source.switches_in(parsed), ""
        self._may_sleep |= bool(re.search(r"/(devicepower:\d+|battery|flood|smoke(:\d+)?)$", topic))
        if switches and "/binary_sensor/" in topic:
            # Such a switch is sent only when it changes, and its sender says when it is unavailable.
            self._vouchers.add(topic)
        # A broker sets this only on what it had stored before we subscribed.
        if is_retained:
            if self._subscription and not switches:
                source.tally.add(
                    "retained messages", f"left out the retained message on {topic}, as its age is unknown"
                )
            self._tell()
            source.put([each for each in parsed if isinstance(each, Reading)], time.time(), is_old=True)
        elif self._is_cached(topic, parsed) and not any(switches.values()):
            source.tally.add("cached messages", f"dropped a message on {topic}, as its device is offline")
        else:
            # The reading shows that any `offline` is out of date.
            self._offline = set()
            self._tell()
            source.put(parsed, time.time(), part=part or "")

    def _is_cached(self, topic: str, parsed: Parsed) -> bool:
        """A gateway repeats the last values of a device that it knows to be offline."""
        values = repr([each[:2] for each in parsed if isinstance(each, Reading)])
        is_same = self._last.get(topic, values) == values
        if topic in self._last or len(self._last) < _MOST_TOPICS:
            self._last[topic] = values
        return is_same and bool(self._offline - self._gateways.keys())

    def _tell(self) -> None:
        """Let the source know whether anything can come. Both of the connection's threads call this."""
        with self._lock:
            problem = "its broker is lost" if self._subscription and self._subscription.problem else ""
            offline = (
                t for t in sorted(self._offline) if self._gateways.get(t, self._pattern) == self._pattern
            )
            self._source.set_outage(problem or next((f"{topic} says offline" for topic in offline), ""))
            self._source.is_vouched_for = bool(self._vouchers)
