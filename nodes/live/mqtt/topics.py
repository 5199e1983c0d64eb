"""MQTT URLs, and sensors' names as levels of a topic. No error here repeats a URL: it may hold a password."""

import re
from typing import NamedTuple
from urllib.parse import quote, unquote, urlsplit

from nodes.errors import InputError, OptionError
from nodes.scoring.limits import is_safety_switch

NAME = "+"
# Home Assistant's statestream has a topic for each entity, and none for a device.
HOME_ASSISTANT = "homeassistant"
# A URL with no topic reads the defaults of Zigbee2MQTT, Tasmota and ESPHome, and Home Assistant's switches.
LAYOUTS = "zigbee2mqtt/+", "tele/+/SENSOR", f"{HOME_ASSISTANT}/binary_sensor/+/state", "+/sensor/+/state"
# Zigbee2MQTT, Tasmota, ESPHome, Homie and Shelly say whether a device is there one level under its name.
_AVAILABILITY = "availability", "LWT", "status", "$state", "online"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_MOST_TOPIC_BYTES = 4096
_FORM = "write mqtt://[USER@]HOST[:PORT]/TOPIC"


class Broker(NamedTuple):
    host: str
    port: int
    user: str | None = None
    tls: bool = False

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_source(url: str) -> tuple[Broker, tuple[str, ...]]:
    """The broker, and the patterns of the topics to read there."""
    broker, pattern = parse_url(url, needs_topic=False)
    levels = pattern.split("/")
    if "#" in pattern or pattern.count(NAME) > 2 or pattern.count(NAME) != levels.count(NAME):
        raise InputError(
            f"the topic {pattern!r} may have a + for the sensor's name and a second for the modality, each "
            "as a whole level, and no #: a sensor reads only its own topics"
        )
    return broker, (pattern,) if pattern else LAYOUTS


def parse_url(url: str, needs_topic: bool = True) -> tuple[Broker, str]:
    """The broker and the topic. The topic is all that follows the host, exactly as it is written."""
    scheme, _, rest = url.partition("://")
    authority, _, topic = rest.partition("/")
    # A slash in a password would put the rest of it in the topic.
    if ":" in authority.rpartition("@")[0] or re.match(r"[^/@]*:[^/@]*/[^/]*@[^/]+/", rest):
        raise OptionError(
            "a password in an MQTT URL would show in the list of processes; write mqtt://USER@HOST, and give "
            "{mqtt_password_file} or HUSHNET_MQTT_PASSWORD"
        )
    try:
        parts = urlsplit(f"//{authority}")
        host, port = parts.hostname or "", _PORTS[scheme.lower()] if parts.port is None else parts.port
        host.encode("idna")
    except (ValueError, KeyError):
        host, port = "", 0
    if not host or not port or re.search(r"[\s?#]", authority):
        raise InputError(f"the MQTT URL has no usable host and port; {_FORM}")
    if needs_topic and not topic:
        raise InputError(f"the MQTT URL has no topic; {_FORM}")
    check_topic(topic)
    user = unquote(parts.username) if parts.username else None
    return Broker(host, port, user, scheme.lower() == "mqtts"), topic


def check_topic(topic: str) -> None:
    """Brokers hang up on control characters."""
    if not topic.isprintable() or len(topic.encode()) > _MOST_TOPIC_BYTES:
        raise InputError(f"an MQTT topic must be printable text of at most {_MOST_TOPIC_BYTES:,} bytes")


def match(pattern: str, topic: str) -> list[str] | None:
    """The levels of the topic that stand for the pattern's + signs, or None if it does not fit."""
    found = re.fullmatch("([^/]*)".join(map(re.escape, pattern.split(NAME))), topic)
    return list(found.groups()) if found else None


def reading_topics(pattern: str, name: str) -> list[str]:
    """The pattern with its first + filled in. A name's / may be a level's end, or written %2F."""
    if NAME in pattern and not name:
        raise OptionError("the + in {!r} stands for the sensor's name, so give {name}", pattern)
    return sorted({pattern.replace(NAME, _escaped(name, special), 1) for special in ("+#", "/+#")})


def with_switches(pattern: str) -> list[str]:
    """ESPHome and Home Assistant publish their switches beside their numbers, as `binary_sensor`."""
    return list(dict.fromkeys([pattern, re.sub(r"/sensor(?=/\+/state$)", "/binary_sensor", pattern)]))


def part_of(topic: str, payload: bytes, level: str | None = None) -> str | None:
    """What a topic calls the message's quantity: the `level` of its second +, or a bare switch's own name."""
    name = re.sub(r"/(state|value)$", "", topic).rpartition("/")[2]
    is_switch = not payload.lstrip().startswith((b"{", b"[")) and (
        is_safety_switch(name) or "/binary_sensor/" in topic
    )
    return name if level is None and is_switch else level


def gateway_topic(pattern: str) -> str:
    """Where Home Assistant or Zigbee2MQTT says whether it runs, if this pattern is theirs."""
    root = pattern.partition("/")[0]
    if root == HOME_ASSISTANT:
        return f"{root}/status"
    base = pattern.removesuffix(f"/{NAME}") if NAME in pattern else root
    return "" if NAME in base else f"{base}/bridge/state"


def availability_patterns(pattern: str) -> list[str]:
    """Where the devices of this pattern may say that they are online or offline."""
    device = "".join(pattern.partition(NAME)[:2])
    return [topic for level in _AVAILABILITY if match(pattern, topic := f"{device}/{level}") is None]


def is_offline(payload: bytes) -> bool:
    """Of a message on an availability topic, whether a word or JSON. One that was cleared says no."""
    return bool(
        re.fullmatch(rb'(\{.*"stat\w+": ?")?(offline|lost|disconnected|false)(".*)?', payload.strip().lower())
    )


def prefix_of(topic: str, what: str) -> str:
    """A topic to publish under, less any slash at its end. `what` names it, as in "{publish}"."""
    prefix = topic.rstrip("/")
    check_topic(prefix)
    if not prefix or prefix.startswith("$") or NAME in prefix or "#" in prefix:
        raise OptionError(what + " needs a topic that has no + or #, and does not begin with $")
    return prefix


def decision_topic(prefix: str, name: str) -> str:
    """One level under the prefix, and different for different names."""
    return f"{prefix}/{_escaped(name, '/+#%')}"


def _escaped(name: str, special: str) -> str:
    return "".join(quote(c, safe="") if c in special or not c.isprintable() else c for c in name)
