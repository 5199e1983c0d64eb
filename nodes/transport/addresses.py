"""Where the three sockets of a run are."""

import re
from urllib.parse import urlsplit

import msgspec

from nodes.errors import InputError

DEFAULT_PORT = 7470
DEFAULT_BUS = f"127.0.0.1:{DEFAULT_PORT}"
_DOTTED = re.compile(r"[0-9]+(\.[0-9]+){3}")


class Address(msgspec.Struct, frozen=True):
    """A host and its port, or else the absolute path of a socket on this machine."""

    host: str
    port: int = 0

    @property
    def is_path(self) -> bool:
        return self.host.startswith("/")

    @property
    def url(self) -> str:
        if self.is_path:
            return f"ipc://{self.host}"
        return f"tcp://[{self.host}]:{self.port}" if ":" in self.host else f"tcp://{self.host}:{self.port}"

    @property
    def is_numeric(self) -> bool:
        """False for a name, which has to be looked up."""
        return self.is_path or ":" in self.host or _DOTTED.fullmatch(self.host) is not None


class Addresses(msgspec.Struct, frozen=True):
    uplink: Address
    downlink: Address
    audit: Address


def parse_address(text: str, default_port: int = DEFAULT_PORT) -> Address:
    """HOST, HOST:PORT or tcp://HOST:PORT."""
    try:
        parts = urlsplit(text if "://" in text else f"tcp://{text}")
        host, port = parts.hostname, default_port if parts.port is None else parts.port
        plain = parts.scheme == "tcp" and parts.path in ("", "/") and parts.username is None
    except ValueError:
        host, port, plain = None, 0, False
    if not plain or not host or not 0 < port <= 65535 or any(char.isspace() for char in host):
        raise InputError(f"{text!r} is not an address: write HOST:PORT, such as {DEFAULT_BUS}")
    return Address(host, port)


def addresses_of(bus: str, observer: str | None = None) -> Addresses:
    """The bus takes its port and the next. The observer takes the one after, unless it is elsewhere."""
    uplink = parse_address(bus)
    if uplink.port > 65533:
        raise InputError(f"{bus!r}: the port must be at most 65533, since the next two are used too")
    audit_port = uplink.port + 2
    audit = parse_address(observer, audit_port) if observer else Address(uplink.host, audit_port)
    return Addresses(uplink, Address(uplink.host, uplink.port + 1), audit)
