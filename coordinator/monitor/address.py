"""The options by which people follow a run, and where `--http` listens."""

import ipaddress
import re
import socket
from typing import Annotated

import msgspec

from nodes.errors import InputError, OptionError, RunError
from nodes.options import Option
from nodes.transport.addresses import Address, parse_address
from nodes.transport.connection import look_up_patiently

DEFAULT_HTTP_PORT = 9470


class MonitorOptions(msgspec.Struct, frozen=True, kw_only=True):
    http: Annotated[
        str | None,
        Option(
            "Serve a live page, /metrics and /healthz. A bare PORT is on loopback.",
            "HOST:PORT",
            subject="Results",
        ),
    ] = None
    notify: Annotated[
        list[str] | None,
        Option("Send alarms and faults to this Apprise URL, or to each in this file. Repeatable.", "URL"),
    ] = None

    def check(self) -> None:
        if self.http is not None:
            http_address(self.http)


def http_address(text: str) -> Address:
    """PORT, :PORT, HOST or HOST:PORT, with or without http:// before it."""
    bare = text.strip().removeprefix("http://")
    try:
        address = parse_address(re.sub(r"^:?(\d+)$", r"127.0.0.1:\1", bare), DEFAULT_HTTP_PORT)
    except InputError:
        raise OptionError(
            "{http}: {!r} is not an address: write PORT or HOST:PORT, such as {}", text, DEFAULT_HTTP_PORT
        ) from None
    return Address("0.0.0.0", address.port) if address.host == "*" else address


def listen_http(text: str) -> socket.socket:
    """Bind now, so that a taken port is an error before anything has started."""
    address = http_address(text)
    host = look_up_patiently(address).host
    family, *_, resolved = socket.getaddrinfo(host, address.port, type=socket.SOCK_STREAM)[0]
    try:
        return socket.create_server(resolved, family=family, dualstack_ipv6=address.host == "::")
    except (OSError, ValueError) as error:
        reason = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise RunError(f"--http: cannot listen on {_url(address)}: {reason}") from None


def monitor_notice(text: str) -> str:
    """One line for standard error."""
    address = http_address(text)
    caution = "" if is_loopback(address.host) else "; it has no password, so whoever can reach it can read it"
    return f"the live page is at {_url(address)}{caution}"


def is_loopback(host: str) -> bool:
    """Whether a name or a number can mean nothing but this machine."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return f".{host}".removesuffix(".").endswith(".localhost")


def _url(address: Address) -> str:
    return f"http{address.url.removeprefix('tcp')}/"
