"""A private mosquitto on loopback, and how soon after its epoch opens a detection reaches it."""

import getpass
import json
import queue
import random
import shutil
import socket
import statistics
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from coordinator import record
from nodes.errors import InputError, RunError
from tests.benchmarks.commands import Workspace
from tests.benchmarks.figures import Reading
from tests.support import free_bus_address

_PATIENCE_S = 120.0


def find_mosquitto() -> str | None:
    """Debian keeps it off an ordinary user's path."""
    return shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")


class Mosquitto:
    """`settings` are more lines for its configuration. It can start again on the same port."""

    def __init__(self, folder: Path, *settings: str) -> None:
        self.port = int(free_bus_address().rpartition(":")[2])
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._configuration = folder / f"mosquitto-{self.port}.conf"
        anonymous = str(not any(line.startswith("password_file") for line in settings)).lower()
        lines = (
            f"user {getpass.getuser()}",
            "set_tcp_nodelay true",
            f"listener {self.port} 127.0.0.1",
            f"allow_anonymous {anonymous}",
        )
        self._configuration.write_text("\n".join([*lines, *settings, ""]))
        self.start()

    def start(self) -> None:
        """Returns once it listens."""
        if not (program := find_mosquitto()):
            raise InputError("this needs the mosquitto broker, which is not installed")
        self.process = subprocess.Popen([program, "-c", self._configuration], stderr=subprocess.DEVNULL)
        give_up_at = time.monotonic() + _PATIENCE_S
        while self.process.poll() is None and time.monotonic() < give_up_at:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            time.sleep(0.01)
        self.close()
        raise RunError(f"mosquitto did not start with {self._configuration}")

    def close(self) -> None:
        self.process.kill()
        self.process.wait()


class Heard(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    unix_s: float


class Listener:
    """A client that is subscribed to `topics` by the time that it is made. `client` can publish too."""

    def __init__(self, port: int, *topics: str, client: Client | None = None) -> None:
        self.heard: queue.SimpleQueue[Heard] = queue.SimpleQueue()
        self.client = client = client or Client(CallbackAPIVersion.VERSION2)
        subscribed = threading.Event()
        client.on_connect = lambda *_: client.subscribe([(topic, 0) for topic in topics])  # type: ignore[assignment]
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, message: self.heard.put(
            Heard(message.topic, bytes(message.payload), message.retain, time.time())
        )
        client.connect("127.0.0.1", port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # type: ignore[union-attr]
        client.loop_start()
        if not subscribed.wait(_PATIENCE_S):
            self.close()
            raise RunError("the broker did not take the subscription")

    def close(self) -> None:
        self.client.disconnect()
        self.client.loop_stop()


_EPOCHS, _PERIOD_S, _NEAR = 40, 0.5, 3


def publishing(sensors: int, seed: int) -> Iterator[Reading]:
    """A live `run` with its defaults. Three sensors see an event in each epoch, and the rest see noise."""
    draw, names = random.Random(seed), [f"s{place}" for place in range(sensors)]
    with Workspace() as space:
        broker = space.enter_context(closing(Mosquitto(space.folder)))
        home = space.enter_context(closing(Listener(broker.port, "out/+", "echo")))
        # Enough for the rank of a lone reading to pass γ/m.
        rows = (f"{n},{name},{draw.gauss(0, 1):.4f}\n" for n in range(20 * sensors) for name in names)
        (space.folder / "empty.csv").write_text("epoch,sensor,level\n" + "".join(rows))
        run = space.start(
            f"run --readings {broker.url}/in/+ --publish {broker.url}/out --names {','.join(names)} "
            f"--calibration empty.csv --period {_PERIOD_S}s --epochs {_EPOCHS} --out run"
        )
        give_up_at = time.monotonic() + _PATIENCE_S + _EPOCHS * _PERIOD_S
        while run.poll() is None and time.monotonic() < give_up_at:
            near = draw.sample(names, _NEAR)
            for name in names:
                home.client.publish(f"in/{name}", json.dumps({"level": draw.gauss(8 * (name in near), 1)}))
            time.sleep(_PERIOD_S / 2)
            home.client.publish("echo", repr(time.time()))
            time.sleep(_PERIOD_S / 2)
        if run.poll() not in (0, 3):
            raise RunError(f"the live run ended with {run.poll()}")
        opened = {
            line.epoch: datetime.fromisoformat(line.time).timestamp()
            for line in record.read_record(space.folder / "run")
            if isinstance(line, record.Open) and line.time
        }
    delays_ms, echoes_ms = [], []
    for heard in _drain(home.heard):
        if heard.topic == "echo":
            echoes_ms.append(1000 * (heard.unix_s - float(heard.payload)))
        elif (decision := json.loads(heard.payload))["detected"]:
            delays_ms.append(1000 * (heard.unix_s - opened[decision["epoch"]]))
    if len(delays_ms) < _EPOCHS:
        raise RunError(f"only {len(delays_ms)} detections reached the broker")
    where, what = f"{sensors} live sensors", "from an opening to a detection at the broker"
    yield Reading(f"{what}, median", where, "ms", statistics.median(delays_ms))
    yield Reading(f"{what}, 95th percentile", where, "ms", statistics.quantiles(delays_ms, n=20)[-1])
    yield Reading("a message through the broker alone, median", where, "ms", statistics.median(echoes_ms))


def _drain(heard: "queue.SimpleQueue[Heard]") -> Iterator[Heard]:
    while not heard.empty():
        yield heard.get()
