"""Every source of readings and sink of decisions, by URL scheme. A new one is a file and a line here."""

import pkgutil
import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

from nodes.errors import InputError, OptionError, as_field
from nodes.live.options import SensorOptions
from nodes.pipeline import Decision

if TYPE_CHECKING:
    from nodes.live.source import LiveSource

# Each is imported when it is first used. A location with no scheme is a file.
FEEDS = {
    "file": "nodes.live.files:FileFeed",
    "mqtt": "nodes.live.mqtt.subscriber:Subscriber",
    "mqtts": "nodes.live.mqtt.subscriber:Subscriber",
}
SINKS = {
    "file": "nodes.live.lines:LineSink",
    "mqtt": "nodes.live.mqtt.publisher:Publisher",
    "mqtts": "nodes.live.mqtt.publisher:Publisher",
}
# As a location: standard input, or standard output.
STANDARD = "-"
_SCHEME = re.compile(r"([a-z][a-z0-9+.-]+)://", re.IGNORECASE)


class Endpoint(NamedTuple):
    """Where one sensor reads or writes."""

    location: str
    sensor: str = ""
    options: SensorOptions = SensorOptions()
    # False for all but one of a run's sensors, so that an outage is said once and not by each.
    tells_of_outages: bool = True
    # What the location calls the sensor's device, if that is not the sensor's name.
    device: str = ""
    # The topics and payloads that the device sent before this sensor could listen.
    missed: Sequence[tuple[str, bytes]] = ()


class Feed:
    """Brings readings to a `LiveSource`. Making one checks the endpoint, and connects to nothing."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint

    def start(self, source: "LiveSource") -> None:
        """Begin, on a thread of its own."""
        raise NotImplementedError

    def close(self) -> None:
        """Stop, and let go of what is open."""


class ClosingSink(Protocol):
    """A `Sink` that is made from an `Endpoint` and a function that gives the sensor's condition."""

    def __call__(self, decisions: Sequence[Decision], /) -> None: ...

    def close(self) -> None:
        """Deliver what can still be delivered, within a few seconds."""


def scheme_of(location: str | None) -> str | None:
    """None for a plain path."""
    match = _SCHEME.match(location or "")
    return match[1].lower() if match else None


def file_path(location: str) -> str:
    """The path that a plain path or a file:// URL names."""
    return location.partition("://")[2] if scheme_of(location) else location


def make_feed(endpoint: Endpoint) -> Feed:
    """Raises InputError for a location that cannot be used."""
    feed: Feed = _kind(FEEDS, endpoint.location)(endpoint)  # type: ignore[assignment]
    return feed


def make_sink(endpoint: Endpoint, condition: Callable[[], str] = str) -> ClosingSink:
    """Raises InputError for a location that cannot be used."""
    sink: ClosingSink = _kind(SINKS, endpoint.location)(endpoint, condition)  # type: ignore[assignment]
    return sink


def _kind(table: dict[str, str], location: str) -> Callable[..., object]:
    scheme = scheme_of(location) or "file"
    if scheme not in table:
        # The rest of the URL may hold a password.
        raise InputError(f"{scheme}:// is not known; use {', '.join(f'{known}://' for known in table)}")
    kind: Callable[..., object] = pkgutil.resolve_name(table[scheme])
    return kind


def check_endpoints(options: SensorOptions, source: str | None) -> None:
    """Raise InputError unless the options suit the sink and the `source` of the readings."""
    options.check()
    if options.publish is not None and not scheme_of(options.publish):
        raise OptionError("{publish} needs a URL, such as mqtt://HOST:PORT/PREFIX")
    urls = [url for url in (source, options.publish) if url and scheme_of(url)]
    # A certificate or a password that goes unused would leave the user believing in a protection
    # that is not there.
    if (options.mqtt_ca or options.mqtt_cert) and "mqtts" not in map(scheme_of, urls):
        raise OptionError(
            as_field("mqtt_ca" if options.mqtt_ca else "mqtt_cert") + " goes with a URL that begins mqtts://"
        )
    has_user = any("@" in url.split("/")[2] for url in urls)
    if (options.mqtt_password_file or options.publish_password_file) and not has_user:
        raise InputError("a password needs a user: write mqtt://USER@HOST/TOPIC")
