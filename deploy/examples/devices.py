"""Simulated MQTT devices, in a room through which something warm wanders now and then.

    python -m deploy.examples.devices mqtt://127.0.0.1:1883/demo --count 16 --period 1s

Each publishes to PREFIX/NAME what a Zigbee thermometer would, housekeeping and all.
"""

import itertools
import json
import math
import random
import time
from collections import deque
from contextlib import closing, suppress
from pathlib import Path

import click
from paho.mqtt.client import Client

from deploy.cli import run_command
from nodes.errors import InputError
from nodes.live.mqtt.connection import Connection
from nodes.live.mqtt.credentials import load_credentials
from nodes.live.mqtt.topics import parse_url, prefix_of
from nodes.live.options import SensorOptions
from nodes.storage import write_atomically
from nodes.text import iso_time, parse_duration

Point = tuple[float, float]
_SPACING_M, _RANGE_M = 2.0, 1.3
# In readings. Visits are rare, or sensors that learn would come to take them for normal.
_VISIT, _ABSENCE = 12, 300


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

    def message(self, name: str, step: int, unix_s: float) -> bytes:
        visitor = self.visitor(step)
        nearness = (
            math.exp(-((math.dist(visitor, self.positions[name]) / _RANGE_M) ** 2) / 2) if visitor else 0
        )
        fields = {
            "temperature": round(self._noise.gauss(21 + 6 * nearness, 0.15), 2),
            "humidity": round(self._noise.gauss(42 + 15 * nearness, 0.6), 2),
            "battery": 97,
            "linkquality": self._noise.randrange(40, 200),
            "last_seen": iso_time(unix_s),
        }
        return json.dumps(fields).encode()


class _Gateway(Connection):
    """Like a real one, it loses what it measures while the broker is away."""

    def __init__(self, url: str, count: int) -> None:
        broker, topic = parse_url(url)
        super().__init__(broker, load_credentials(broker, SensorOptions()))
        self.prefix = prefix_of(topic, "the URL")
        self.waiting: deque[tuple[str, bytes]] = deque(maxlen=count)

    def work(self, client: Client, closing: bool) -> bool:
        while self.waiting:
            client.publish(*self.waiting.popleft())
        return False


@click.command(help=__doc__)
@click.argument("url")
@click.option("--count", type=click.IntRange(1, 10_000), default=16, show_default=True, help="Devices.")
@click.option("--period", default="1s", show_default=True, metavar="TIME", help="Between readings.")
@click.option(
    "--quiet", type=click.IntRange(0), default=90, show_default=True, help="Readings before a visit."
)
@click.option(
    "--positions", type=click.Path(path_type=Path), help="Write the devices' positions here, as CSV."
)
@click.option("--seed", type=int, default=1, show_default=True)
def devices(url: str, count: int, period: str, quiet: int, positions: Path | None, seed: int) -> None:
    if (period_s := parse_duration(period, "--period")) < 0.001:
        raise InputError("--period must be 1ms or more")
    room = Room(count, quiet, seed)
    if positions:
        rows = (f"{name},{x},{y}\n" for name, (x, y) in room.positions.items())
        write_atomically(positions, ("sensor,x,y\n" + "".join(rows)).encode())
    with suppress(KeyboardInterrupt), closing(_Gateway(url, count)) as gateway:
        gateway.open()
        began = time.monotonic()
        for step in itertools.count():
            for name in room.positions:
                gateway.waiting.append((f"{gateway.prefix}/{name}", room.message(name, step, time.time())))
            gateway.wake()
            time.sleep(period_s - (time.monotonic() - began) % period_s)


if __name__ == "__main__":
    run_command(devices)
