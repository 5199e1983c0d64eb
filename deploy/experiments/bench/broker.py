"""A private mosquitto on loopback, and a client that keeps what it hears."""

import getpass
import queue
import shutil
import socket
import subprocess
import threading
import time
from pathlib import Path
from typing import NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from coordinator.bus.sockets import free_bus_address
from nodes.errors import InputError, RunError

_PATIENCE_S = 60.0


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
