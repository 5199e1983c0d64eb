"""MQTT URLs, and sensors' names as levels of a topic. No error here repeats a URL: it may hold a password."""

import re
from typing import NamedTuple
from urllib.parse import quote, unquote, urlsplit

from nodes.errors import InputError

NAME = "+"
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


def parse_url(url: str) -> tuple[Broker, str]:
    """The broker and the topic. The topic is all that follows the host, exactly as it is written."""
    scheme, _, rest = url.partition("://")
    authority, _, topic = rest.partition("/")
    # A slash in a password would put the rest of it in the topic.
    if ":" in authority.rpartition("@")[0] or re.match(r"[^/@]*:[^/@]*/[^/]*@[^/]+/", rest):
        raise InputError(
            "a password in an MQTT URL would show in the list of processes; write mqtt://USER@HOST, and give "
            "--mqtt-password-file or HUSHNET_MQTT_PASSWORD"
        )
    try:
        parts = urlsplit(f"//{authority}")
        host, port = parts.hostname or "", _PORTS[scheme.lower()] if parts.port is None else parts.port
        host.encode("idna")
    except (ValueError, KeyError):
        host, port = "", 0
    if not host or not port or re.search(r"[\s?#]", authority):
        raise InputError(f"the MQTT URL has no usable host and port; {_FORM}")
    if not topic:
        raise InputError(f"the MQTT URL has no topic; {_FORM}")
    check_topic(topic)
    user = unquote(parts.username) if parts.username else None
    return Broker(host, port, user, scheme.lower() == "mqtts"), topic


def check_topic(topic: str) -> None:
    """Brokers hang up on control characters."""
    if not topic.isprintable() or len(topic.encode()) > _MOST_TOPIC_BYTES:
        raise InputError(f"an MQTT topic must be printable text of at most {_MOST_TOPIC_BYTES:,} bytes")


def name_level(pattern: str) -> int | None:
    """Which level of a topic to read from is the sensor's name, if any is."""
    levels = pattern.split("/")
    if "#" in pattern or pattern.count(NAME) > 1 or pattern.count(NAME) != levels.count(NAME):
        raise InputError(
            f"the topic {pattern!r} may have one +, as a whole level, for the sensor's name, and no #: "
            "a sensor reads only its own topic"
        )
    return levels.index(NAME) if NAME in levels else None


def reading_topic(pattern: str, name: str) -> str:
    """The one topic that a sensor reads. A % stays, so that a name found in a topic leads back to it."""
    if name_level(pattern) is None:
        return pattern
    if not name:
        raise InputError(f"the + in {pattern!r} stands for the sensor's name, so give --name")
    return pattern.replace(NAME, _escaped(name, "/+#"))


def prefix_of(topic: str, flag: str) -> str:
    """A topic to publish under, less any slash at its end."""
    prefix = topic.rstrip("/")
    check_topic(prefix)
    if not prefix or prefix.startswith("$") or NAME in prefix or "#" in prefix:
        raise InputError(f"{flag} needs a topic that has no + or #, and does not begin with $")
    return prefix


def decision_topic(prefix: str, name: str) -> str:
    """One level under the prefix, and different for different names."""
    return f"{prefix}/{_escaped(name, '/+#%')}"


def overlaps(pattern: str, prefix: str, name: str) -> bool:
    """Whether a sensor would read its own decisions."""
    name = name or "any"
    return reading_topic(pattern, name) == decision_topic(prefix, name)


def _escaped(name: str, special: str) -> str:
    return "".join(quote(c, safe="") if c in special or not c.isprintable() else c for c in name)
