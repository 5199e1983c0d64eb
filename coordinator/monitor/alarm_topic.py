"""With `--publish`: the network's alarm as one retained MQTT topic, and one entity in Home Assistant."""

import msgspec

from coordinator.alarms.alarm import sentences
from coordinator.monitor.messages import MOST_REASONS
from coordinator.monitor.readiness import BESIDE_DETECTION, Status
from nodes.live.mqtt.announcer import Announcer
from nodes.live.mqtt.home_assistant import entity
from nodes.live.options import SensorOptions

# Two levels down, so that whoever reads PREFIX/+ still gets only decisions.
ALARM_TOPIC = "{prefix}/network/alarm"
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


class AlarmTopic(Announcer):
    """Making it checks the options, and raises InputError. It connects when it is opened."""

    def __init__(self, options: SensorOptions) -> None:
        super().__init__(options.publish or "", options, tells_of_outages=False)
        self._topic, self._state = ALARM_TOPIC.format(prefix=self.prefix), _STOPPED
        self.identify(self._topic, self._topic, _STOPPED)
        self._discovery = self._entity() if self.discovery_prefix else {}

    def show(self, status: Status) -> None:
        problems = [str(problem) for problem in status.problems]
        if alarm := status.alarm:
            why = sentences(alarm.latest(), status.epoch_s, MOST_REASONS)
            state = _State("on", problems, alarm.sensors[:_MOST_SENSORS], why, alarm.start_time)
        else:
            is_unable = status.is_in_between or any(p.kind not in BESIDE_DETECTION for p in status.problems)
            state = _State("unknown" if is_unable else "off", problems)
        if (payload := msgspec.json.encode(state)) != self._state:
            self._state = payload
            self.wake()

    def states(self, closing: bool) -> dict[str, bytes]:
        return self._discovery | {self._topic: _STOPPED if closing else self._state}

    def _entity(self) -> dict[str, bytes]:
        keys = {
            "device_class": "problem",
            "state_topic": self._topic,
            "value_template": "{{ 'ON' if value_json.state == 'on' else 'OFF' }}",
            "availability_topic": self._topic,
            "availability_template": "{{ 'offline' if value_json.state == 'unknown' else 'online' }}",
            "json_attributes_topic": self._topic,
        }
        device = f"hushnet_network_{self.client_id[-12:]}"
        return entity(self.discovery_prefix, device, "hushnet", "binary_sensor", "alarm", keys)
