"""Simulated MQTT devices, in a room through which something warm wanders now and then.

    python -m deploy.examples.devices mqtt://127.0.0.1:1883/demo --count 16 --period 1s

Each publishes to PREFIX/NAME what a Zigbee thermometer would, housekeeping and all. For a broker
that wants a password, write mqtt://USER@HOST/PREFIX and set HUSHNET_MQTT_PASSWORD.
"""

import itertools
import json
import math
import os
import random
import re
import signal
import time
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from urllib.parse import unquote, urlsplit

import click
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

Point = tuple[float, float]
_SPACING_M, _RANGE_M = 2.0, 1.3
# In readings. Visits are rare, or sensors that learn would come to take them for normal.
_VISIT, _ABSENCE = 12, 300
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_UNITS_S = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


class Room:
    """Devices on a square grid. After `quiet` readings, the visits begin."""

    def __init__(self, count: int, quiet: int, seed: int) -> None:
        side = math.ceil(math.sqrt(count))
        self.positions = {
            f"device-{n + 1}": (_SPACING_M * (n % side), _SPACING_M * (n // side)) for n in range(count)
        }
        self._quiet, self._seed, self._noise = quiet, seed, random.Random(seed)

    def visitor(self, step: int) -> Point | None:
        """Where the warm thing is. Each visit is a straight walk from one device to another."""
        visit, walked = divmod(step - self._quiet, _VISIT + _ABSENCE)
        if visit < 0 or walked >= _VISIT:
            return None
        (x0, y0), (x1, y1) = random.Random(f"{self._seed}:{visit}").choices([*self.positions.values()], k=2)
        return x0 + (x1 - x0) * walked / _VISIT, y0 + (y1 - y0) * walked / _VISIT

    def message(self, name: str, step: int) -> bytes:
        visitor = self.visitor(step)
        nearness = (
            math.exp(-((math.dist(visitor, self.positions[name]) / _RANGE_M) ** 2) / 2) if visitor else 0
        )
        fields = {
            "temperature": round(self._noise.gauss(21 + 6 * nearness, 0.15), 2),
            "humidity": round(self._noise.gauss(42 + 15 * nearness, 0.6), 2),
            "battery": 97,
            "linkquality": self._noise.randrange(40, 200),
            "last_seen": datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z"),
        }
        return json.dumps(fields).encode()


@cache
def say_once(news: str) -> None:
    click.echo(news, err=True)


def connect(url: str) -> tuple[Client, str]:
    """A client that keeps itself connected, and the prefix. It loses what it is given during an outage."""
    client = Client(CallbackAPIVersion.VERSION2)
    try:
        parts = urlsplit(url, allow_fragments=False)
        if parts.scheme not in _PORTS or parts.password or not re.fullmatch(r"/[^/$+#][^+#]*", parts.path):
            raise ValueError
        client.connect_async(parts.hostname or "", parts.port or _PORTS[parts.scheme], keepalive=10)
    except ValueError:
        raise click.UsageError(
            "write the URL as mqtt://[USER@]HOST[:PORT]/PREFIX, or with mqtts://"
        ) from None
    if parts.username:
        client.username_pw_set(unquote(parts.username), os.environ.get("HUSHNET_MQTT_PASSWORD"))
    if parts.scheme == "mqtts":
        client.tls_set()
    client.on_connect_fail = lambda *_: say_once("no connection to the broker; trying again until it answers")
    client.on_connect = lambda client, data, flags, reason, properties: say_once(f"connecting: {reason}")
    client.reconnect_delay_set(max_delay=2)
    client.loop_start()
    return client, parts.path[1:].rstrip("/")


def seconds(period: str) -> float:
    found = re.fullmatch(r"(\d*\.?\d+) ?([a-z]+)", period.strip().lower())
    if not found or (length := float(found[1]) * _UNITS_S.get(found[2], 0)) < 0.001:
        raise click.UsageError("--period must be 1ms or more, written as 50ms, 2s or 1min")
    return length


@click.command(help=__doc__)
@click.argument("url")
@click.option("--count", type=click.IntRange(1, 10_000), default=16, show_default=True, help="Devices.")
@click.option("--period", default="1s", show_default=True, metavar="TIME", help="Between readings.")
@click.option(
    "--quiet", type=click.IntRange(0), default=90, show_default=True, help="Readings before a visit."
)
@click.option(
    "--positions", type=click.Path(dir_okay=False), help="Write the devices' positions here, as CSV."
)
@click.option("--seed", type=int, default=1, show_default=True)
def devices(url: str, count: int, period: str, quiet: int, positions: str | None, seed: int) -> None:
    period_s, room = seconds(period), Room(count, quiet, seed)
    client, prefix = connect(url)
    # Docker stops a container with SIGTERM, which now ends the loop as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if positions:
        # The file appears whole, since a run may be waiting for it.
        with click.open_file(positions, "w", lazy=True, atomic=True) as file:
            file.writelines(
                ["sensor,x,y\n", *(f"{name},{x},{y}\n" for name, (x, y) in room.positions.items())]
            )
    with suppress(KeyboardInterrupt):
        began = time.monotonic()
        for step in itertools.count():
            time.sleep(period_s - (time.monotonic() - began) % period_s)
            for name in room.positions:
                client.publish(f"{prefix}/{name}", room.message(name, step))
    client.disconnect()


if __name__ == "__main__":
    devices()
