"""With `--publish`: the network's alarm as one retained MQTT topic, and one entity in Home Assistant."""

import hashlib
import logging
import math
import time

import msgspec
from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.reasoncodes import ReasonCode

from coordinator.alarms.tracker import sentences
from coordinator.monitor.messages import MOST_REASONS
from coordinator.monitor.readiness import BESIDE_DETECTION, Status
from nodes.live.mqtt.connection import Connection
from nodes.live.mqtt.credentials import load_credentials
from nodes.live.mqtt.topics import parse_url, prefix_of
from nodes.live.options import SensorOptions
from nodes.text import printable

_log = logging.getLogger("hushnet")
# Two levels down, so that whoever reads PREFIX/+ still gets only decisions.
ALARM_TOPIC = "{prefix}/network/alarm"
_AT_LEAST_ONCE = 1
_RETRY_DENIED_S = 5.0
# Home Assistant keeps no attributes beyond 16 kB.
_MOST_SENSORS = 40


class _State(msgspec.Struct, frozen=True):
    # `off` only while the network could detect.
    state: str
    problems: list[str]
    sensors: list[str] = []
    why: list[str] = []
    since: str | None = None


_STOPPED = msgspec.json.encode(_State("unknown", ["the observer has stopped"]))


class AlarmTopic(Connection):
    """Making it checks the options, and raises InputError. It connects when it is opened."""

    protocol = MQTTv5

    def __init__(self, options: SensorOptions) -> None:
        broker, prefix = parse_url(options.publish or "")
        credentials = load_credentials(broker, options, options.publish_password_file)
        super().__init__(broker, credentials, tells_of_outages=False)
        self._topic = ALARM_TOPIC.format(prefix=prefix_of(prefix, "--publish"))
        # The same after a restart, so that the old connection's last will cannot come after the new state.
        self.client_id = f"hushnet{hashlib.sha256(self._topic.encode()).hexdigest()[:16]}"
        self._discovery = self._entity(options.discovery_prefix) if options.home_assistant else {}
        self._state, self._retry_at, self._denied = _STOPPED, math.inf, set[str]()
        self._retained: dict[str, bytes] = {}
        self._in_flight: dict[int, str] = {}

    def show(self, status: Status) -> None:
        problems = [str(problem) for problem in status.problems]
        if alarm := status.alarm:
            why = sentences(alarm.why, status.epoch_s, MOST_REASONS)
            state = _State("on", problems, alarm.sensors[:_MOST_SENSORS], why, alarm.start_time)
        else:
            is_unable = status.is_in_between or any(p.kind not in BESIDE_DETECTION for p in status.problems)
            state = _State("unknown" if is_unable else "off", problems)
        if (payload := msgspec.json.encode(state)) != self._state:
            self._state = payload
            self.wake()

    def prepare(self, client: Client) -> None:
        self._retained, self._in_flight = {}, {}
        client.on_publish = lambda _, __, mid, reason, *rest: self._acknowledged(mid, reason)
        client.will_set(self._topic, _STOPPED, _AT_LEAST_ONCE, retain=True)

    def work(self, client: Client, closing: bool) -> bool:
        if time.monotonic() >= self._retry_at:
            self._retained, self._retry_at = {}, math.inf
        for topic, payload in (self._discovery | {self._topic: _STOPPED if closing else self._state}).items():
            if self._retained.get(topic) != payload and not self._in_flight:
                self._retained[topic] = payload
                self._in_flight[client.publish(topic, payload, _AT_LEAST_ONCE, retain=True).mid] = topic
        return bool(self._in_flight)

    def _acknowledged(self, mid: int, reason: ReasonCode) -> None:
        topic = self._in_flight.pop(mid, "")
        if not reason.is_failure:
            return
        if topic not in self._denied:
            self._denied.add(topic)
            line = f"the MQTT broker at {self.broker} turns away {topic}; allow it in its access rules"
            _log.warning("%s", printable(line))
        self._retry_at = time.monotonic() + _RETRY_DENIED_S

    def _entity(self, discovery_prefix: str) -> dict[str, bytes]:
        device = f"hushnet_network_{self.client_id[-12:]}"
        config = {
            "name": "Alarm",
            "unique_id": f"{device}_alarm",
            "device": {"identifiers": [device], "name": "hushnet", "manufacturer": "hushnet"},
            "origin": {"name": "hushnet"},
            "device_class": "problem",
            "state_topic": self._topic,
            "value_template": "{{ 'ON' if value_json.state == 'on' else 'OFF' }}",
            "availability_topic": self._topic,
            "availability_template": "{{ 'offline' if value_json.state == 'unknown' else 'online' }}",
            "json_attributes_topic": self._topic,
        }
        root = prefix_of(discovery_prefix, "--discovery-prefix")
        return {f"{root}/binary_sensor/{device}_alarm/config": msgspec.json.encode(config)}
