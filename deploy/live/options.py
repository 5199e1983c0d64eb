"""From the flags or keys of live sources and sinks to their checked options."""

from collections.abc import Mapping
from typing import Any, TypeVar

from deploy.commands.flags import declared
from nodes.errors import InputError
from nodes.live.endpoints import scheme_of
from nodes.live.options import SensorOptions
from nodes.text import parse_duration

_Options = TypeVar("_Options", bound=SensorOptions)


def options_of(struct: type[_Options], keys: Mapping[str, Any], source: str | None) -> _Options:
    """Picks the struct's options out of `keys`. `source` is where the readings come from."""
    given: dict[str, Any] = {
        each.field: parse_duration(value, each.flag) if each.is_duration else value
        for each in declared(struct)
        if (value := keys.get(each.key)) is not None
    }
    options = struct(**given)
    options.check()
    if options.publish is not None and not scheme_of(options.publish):
        raise InputError("--publish needs a URL, such as mqtt://HOST:PORT/PREFIX")
    urls = [url for url in (source, options.publish) if url and scheme_of(url)]
    # Either of these would leave the user believing in a protection that is not there.
    if (options.mqtt_ca or options.mqtt_cert) and "mqtts" not in map(scheme_of, urls):
        raise InputError(f"--mqtt-{'ca' if options.mqtt_ca else 'cert'} goes with a URL that begins mqtts://")
    has_user = any("@" in url.split("/")[2] for url in urls)
    if (options.mqtt_password_file or options.publish_password_file) and not has_user:
        raise InputError("a password needs a user: write mqtt://USER@HOST/TOPIC")
    return options
