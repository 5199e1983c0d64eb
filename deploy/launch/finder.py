"""Which devices a broker has: from Zigbee2MQTT's list where there is one, and otherwise by listening."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing

import msgspec
from paho.mqtt.client import Client, MQTTMessage

from deploy.launch.folders import Device
from nodes import wire
from nodes.errors import InputError
from nodes.live.endpoints import Endpoint, make_feed
from nodes.live.mqtt.subscriber import MOST_MESSAGE_BYTES, Subscriber, Subscription
from nodes.live.mqtt.topics import (
    HOME_ASSISTANT,
    LAYOUTS,
    NAME,
    availability_patterns,
    is_offline,
    match,
    parse_source,
    part_of,
    with_switches,
)
from nodes.live.selection import IGNORED
from nodes.scoring.limits import is_safety_switch
from nodes.text import printable

_log = logging.getLogger("hushnet")
_LIST = "bridge/devices"
_MOST_REMEMBERED = 10_000
_MOST_MISSED = 100
_SETTABLE = 0b010
# A message made of these values shows what a sensor would score.
_EXAMPLES = {"numeric": 0.5, "binary": True, "enum": "alarm"}
_ACTUATORS = "climate", "light", "cover", "fan", "switch", "lock"


class _Property(msgspec.Struct):
    type: str = ""
    property: str = ""
    access: int = 0
    category: str | None = None
    values: list[object] = []
    features: list["_Property"] = []

    def leaves(self, within: str = "") -> Iterator[tuple["_Property", bool]]:
        """Itself or its features, each with whether it measures something."""
        for feature in self.features:
            yield from feature.leaves(within or self.type)
        if self.features or not self.property:
            return
        if within in _ACTUATORS:
            # Of a thermostat, a light or a cover, all else follows what it was told to do.
            yield self, self.property.startswith("local_temperature") and "calibration" not in self.property
        elif self.access & _SETTABLE or self.property.startswith("action"):
            yield self, False
        else:
            yield self, not self.category or self.is_switch()

    def is_switch(self) -> bool:
        return (self.type == "binary" or "alarm" in self.values) and is_safety_switch(self.property)


class _Definition(msgspec.Struct):
    exposes: list[_Property] = []


class _Listed(msgspec.Struct):
    """An entry of Zigbee2MQTT's list."""

    ieee_address: str
    friendly_name: str
    type: str = ""
    disabled: bool = False
    definition: _Definition | None = None

    def properties(self, measuring: bool) -> list[_Property]:
        exposes = self.definition.exposes if self.definition else []
        return [leaf for each in exposes for leaf, measures in each.leaves() if measures == measuring]

    def as_device(self, pattern: str) -> Device:
        measured = self.properties(measuring=True)
        unmeasured = {each.property for each in self.properties(False)} - {each.property for each in measured}
        switches = tuple(each.property for each in measured if each.is_switch())
        return Device(self.friendly_name, pattern, self.ieee_address, tuple(sorted(unmeasured)), switches)


class Directory:
    """Give it each message. `devices`, by sensor, is replaced and never changed, so any thread may read it.

    `objection(name, count)` says why a sensor cannot have this name among so many, if it cannot.
    """

    def __init__(
        self,
        patterns: Sequence[str],
        devices: dict[str, Device],
        why_no_reading: Callable[[str, bytes, str | None], str | None],
        objection: Callable[[str, int], str | None],
    ) -> None:
        self.patterns, self.devices = patterns, devices
        self._why_no_reading, self._objection = why_no_reading, objection
        # Only the first pattern can be Zigbee2MQTT's.
        self._base = patterns[0].removesuffix(NAME)
        self._has_list = NAME not in self._base
        self._listed: dict[str, _Listed] | None = None
        self._offline: set[tuple[str, str]] = set()
        # By topic, why it was passed over. Like `devices`, it is replaced and never changed.
        self.skipped: dict[str, str] = {}
        # A detector that sleeps may be found by its alarm, and not repeat it. So a device's messages are kept
        # until its sensor has started. Both of these go by pattern and name.
        self._missed: dict[tuple[str, str], deque[tuple[str, bytes]]] = {}
        self._started: set[tuple[str, str]] = set()

    def missed_by(self, device: Device) -> tuple[tuple[str, bytes], ...]:
        return tuple(self._missed.get((device.pattern, device.name), ()))

    def note_started(self, devices: Iterable[Device]) -> None:
        """The sensors of just these devices listen for themselves. Any thread may say so."""
        self._started = {(each.pattern, each.name) for each in devices}
        for key in self._started.intersection(list(self._missed)):
            del self._missed[key]

    def extra_topics(self) -> list[str]:
        """Those that tell of devices, and carry no readings."""
        availability = [each for pattern in self.patterns for each in availability_patterns(pattern)]
        return [self._base + _LIST] * self._has_list + availability

    def deep_topics(self) -> set[str]:
        """Those of listed devices that a + does not match."""
        return {self._base + name for name in self._listed or () if "/" in name and not _name_problem(name)}

    def take(self, topic: str, payload: bytes, is_retained: bool = False) -> None:
        if self._has_list and topic == self._base + _LIST and payload:
            self._take_list(payload)
        elif payload and (origin := self._origin_of(topic, payload)):
            pattern, name, modality = origin
            if (key := (pattern, name)) in self._started or (modality or "").startswith("$"):
                return
            if not self._has(pattern, name):
                self._hear(topic, pattern, payload, name, modality)
            if self._has(pattern, name) and not is_retained and len(payload) <= MOST_MESSAGE_BYTES:
                self._missed.setdefault(key, deque(maxlen=_MOST_MISSED)).append((topic, payload))
        else:
            self._take_availability(topic, payload)

    def _origin_of(self, topic: str, payload: bytes) -> tuple[str, str, str | None] | None:
        """For a reading's topic: its pattern, its device's name, and the modality that it names."""
        if topic.startswith(self._base) and (name := topic.removeprefix(self._base)) in (self._listed or ()):
            return self.patterns[0], name, None
        for pattern in self.patterns:
            for name, *level in filter(None, (match(each, topic) for each in with_switches(pattern))):
                return pattern, name, part_of(topic, payload, *level)
        return None

    def _take_availability(self, topic: str, payload: bytes) -> None:
        for pattern in self.patterns:
            for levels in filter(None, (match(each, topic) for each in availability_patterns(pattern))):
                self._offline.discard((pattern, levels[0]))
                if is_offline(payload) and len(self._offline) < _MOST_REMEMBERED:
                    self._offline.add((pattern, levels[0]))

    def _has(self, pattern: str, name: str) -> bool:
        return any((each.pattern, each.name) == (pattern, name) for each in self.devices.values())

    def _hear(self, topic: str, pattern: str, payload: bytes, name: str, modality: str | None) -> None:
        device, why = Device(name, pattern), None
        if pattern == self.patterns[0] and self._listed is not None:
            listed = self._listed.get(name)
            why = self._why_not(listed) if listed else "Zigbee2MQTT does not list it as a device"
            device = listed.as_device(pattern) if listed else device
        elif (pattern, name) in self._offline:
            why = "its device is offline"
        elif self.patterns == LAYOUTS and name == HOME_ASSISTANT and pattern == LAYOUTS[-1]:
            why = "it is Home Assistant's, and no one device's"
        if len(payload) > MOST_MESSAGE_BYTES:
            why = f"its message is over {MOST_MESSAGE_BYTES:,} bytes"
        self._add(topic, device, why or self._why_no_reading(name, payload, modality))

    def _take_list(self, payload: bytes) -> None:
        try:
            entries = msgspec.json.decode(payload, type=list[_Listed])
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            return self._skip(self._base + _LIST, f"it is not a list of Zigbee2MQTT's devices ({error})")
        self._listed = {each.friendly_name: each for each in entries if each.type != "Coordinator"}
        self._follow({each.ieee_address: each for each in self._listed.values() if not self._why_not(each)})
        addresses = {device.address for device in self.devices.values()}
        for name, each in self._listed.items():
            if each.ieee_address not in addresses and each.definition and each.definition.exposes:
                self._add(self._base + name, each.as_device(self.patterns[0]), self._why_not(each))
        return None

    def _follow(self, wanted: dict[str, _Listed]) -> None:
        """Rename and retire sensors, by the entry for each address that should have one."""
        moved, devices = dict[str, Device](), dict[str, Device]()
        for sensor, was in self.devices.items():
            namesake = (self._listed or {}).get(was.name) if was.pattern in ("", self.patterns[0]) else None
            if not (address := was.address or (namesake and namesake.ieee_address)):
                devices[sensor] = was
            elif address in wanted:
                device = wanted[address].as_device(self.patterns[0])
                (devices if device.name == was.name else moved)[sensor] = device
        for sensor, device in moved.items():
            name = device.name
            if why := _name_problem(name) or self._objection(name, 0):
                _log.warning("%s", printable(f"sensor {sensor} cannot be called {name}: {why}"))
            devices[_free(sensor if why else name, devices)] = device
        self.devices = devices

    def _why_not(self, listed: _Listed) -> str | None:
        if listed.disabled:
            return "it is disabled in Zigbee2MQTT"
        if not (listed.definition and listed.definition.exposes):
            return None
        measured = (each for each in listed.properties(measuring=True) if each.type in _EXAMPLES)
        example = msgspec.json.encode({each.property: _EXAMPLES[each.type] for each in measured})
        if (why := self._why_no_reading(listed.friendly_name, example, None)) in (None, IGNORED):
            return why
        return "by Zigbee2MQTT's list it measures nothing that is scored"

    def _add(self, topic: str, device: Device, why_not: str | None) -> None:
        # A sensor that was only known by its name now has its device.
        others = {name: each for name, each in self.devices.items() if each != Device(device.name)}
        name = _free(device.name, others)
        if why := why_not or _name_problem(name) or self._objection(name, len(others) + 1):
            self._skip(topic, why)
        else:
            self.devices = others | {name: device}
            self.skipped = {other: why for other, why in self.skipped.items() if other != topic}

    def _skip(self, topic: str, why: str) -> None:
        if topic not in self.skipped and len(self.skipped) < _MOST_REMEMBERED:
            self.skipped = self.skipped | {topic: why}
            _log.warning("%s", printable(f"skipped {topic[:200]}: {why}"))


def _name_problem(name: str) -> str | None:
    is_usable = name.isprintable() and not set(name) & set("+#")
    return wire.name_problem(name) if is_usable else "a name must be printable, with no + or #"


def _free(name: str, taken: dict[str, Device]) -> str:
    """Devices of two kinds may have one name."""
    names = [name, *(f"{name} ({number})" for number in range(2, len(taken) + 2))]
    return next(each for each in names if each not in taken)


class Finder(Subscription):
    """Keeps a directory up to date, on a thread of its own."""

    # Zigbee2MQTT's list takes some 10 kB for each device.
    most_packet_bytes = 32_000_000

    def __init__(self, endpoint: Endpoint, directory: Directory) -> None:
        topics = [each for pattern in directory.patterns for each in with_switches(pattern)]
        super().__init__(endpoint, topics, directory.extra_topics(), self._tell)
        self._directory = directory
        self._deep: set[str] = set()

    def connected(self, client: Client) -> None:
        self._deep = set()
        super().connected(client)

    def work(self, client: Client, closing: bool) -> bool:
        # Once there are sensors, the first of them tells of an outage.
        self._tells_of_outages = not self._directory.devices
        if new := self._directory.deep_topics() - self._deep:
            self._deep |= new
            client.subscribe([(topic, 0) for topic in new])
        return super().work(client, closing)

    def _tell(self, message: MQTTMessage) -> None:
        self._directory.take(message.topic, bytes(message.payload), message.retain)


def check_source(endpoint: Endpoint) -> tuple[str, ...]:
    """The patterns of a run's topics. Raises InputError if they are unfit, or the broker turns it away."""
    if not isinstance(make_feed(endpoint), Subscriber):
        raise InputError(f"{endpoint.location}: a source of this kind serves only `hushnet node`")
    _, patterns = parse_source(endpoint.location)
    if NAME not in patterns[0]:
        raise InputError(f"the topic needs a + for the sensors' names, as in {patterns[0]}/+")
    quiet = endpoint._replace(tells_of_outages=False)
    with closing(Subscription(quiet, patterns, [], lambda _: None)) as trial:
        trial.begin()
    return patterns
