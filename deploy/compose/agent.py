"""The main process of a part's container: it runs the job that it is given, and obeys the provisioner.

It outlives its job, so that an injected crash ends no container.
"""

import math
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

import msgspec
import zmq

from deploy.compose import paths
from deploy.compose.messages import (
    HEARTBEAT_S,
    STARTING_S,
    Finish,
    Here,
    Identity,
    Order,
    Orders,
    PlayOn,
    Signal,
    Start,
)
from deploy.launch.forkclient import anonymous_file
from nodes.errors import RunError
from nodes.storage import write_atomically
from nodes.text import printable
from nodes.transport.keys import load_keys
from nodes.transport.link import Context, connect, new_socket

# Long, because the exit of a sensor that is merely cut off would make Compose stop the run.
_ABANDONED_S = 600.0
# For the provisioner to say why the observer is being stopped.
_ANSWER_S = 5.0
# Within the observer's stop_grace_period, with time left for the audit.
_PLAY_ON_S = 270.0
_LOOK_FOR_KEY_S = 0.25
# For the observer to close its record.
_PARTING_S = 5.0


class Process:
    """An agent's handle on its child."""

    def __init__(self, job: bytes) -> None:
        with anonymous_file() as file:
            file.write(job)
            file.seek(0)
            self._child = subprocess.Popen(
                [sys.executable, "-m", "deploy.compose.worker"], stdin=file, stdout=subprocess.PIPE
            )
        assert self._child.stdout
        self._output, self._partial = self._child.stdout, b""
        self.exit_code: int | None = None

    def fileno(self) -> int:
        """Readable when `read` would not wait."""
        return self._output.fileno()

    def read(self) -> list[bytes]:
        """The new status lines. At their end, `exit_code` is set."""
        data = os.read(self.fileno(), 1 << 16)
        if not data:
            self.exit_code = self._child.wait()
        *lines, self._partial = (self._partial + data).split(b"\n")
        return lines

    def signal(self, number: int) -> None:
        self._child.send_signal(number)

    def end(self, gently: bool) -> None:
        if gently:
            self._child.terminate()
            with suppress(subprocess.TimeoutExpired):
                self._child.communicate(timeout=_PARTING_S)
        self._child.kill()
        self._child.wait()
        self._output.close()


def next_identity(path: Path) -> Identity:
    """Count this start of the container. The first one makes its secret."""
    try:
        last = msgspec.msgpack.decode(path.read_bytes(), type=Identity)
    except FileNotFoundError:
        last = Identity(os.urandom(16), starts=0)
    identity = Identity(last.secret, last.starts + 1, socket.gethostname())
    write_atomically(path, msgspec.msgpack.encode(identity), mode=0o600)
    return identity


class Agent:
    def __init__(
        self,
        patience_s: float = _ABANDONED_S,
        reach_s: float = STARTING_S,
        on_start: Callable[[int], None] = lambda _: None,
    ) -> None:
        """`patience_s` is for a provisioner that has fallen silent, and `reach_s` for one that is not there.

        `on_start` is given the run, before each job starts.
        """
        self._patience_s, self._on_start = patience_s, on_start
        self._context = Context()
        self._socket = new_socket(self._context, zmq.DEALER)
        # Queue nothing for a provisioner that is not there.
        self._socket.setsockopt(zmq.IMMEDIATE, 1)
        self._identity = next_identity(paths.IDENTITY)
        # The run is 0 until the provisioner has answered.
        self.run = self._obeyed = 0
        self._is_spare = self._has_reached = False
        self._process: Process | None = None
        self._finish: Finish | None = None
        self._beat_at, self._give_up_at = 0.0, time.monotonic() + reach_s
        self._stop_at = math.inf

    def serve(self) -> Finish:
        """Obey until told to finish, or stopped. Raises RunError when the provisioner is lost."""
        while not paths.KEY.exists() and self._goes_on():
            paths.HEALTH.touch()
            time.sleep(_LOOK_FOR_KEY_S)
        if self._goes_on():
            keys = load_keys(paths.KEY, "sensor")
            connect(self._socket, paths.PROVISIONER, keys, keys.bus)
        while self._goes_on():
            self._step()
        return self._finish or Finish()

    def ask_before_stopping(self, *_: object) -> None:
        """A signal handler. The provisioner knows whether the stop is the user's wish."""
        self._stop_at = min(self._stop_at, time.monotonic() + (_ANSWER_S if self.run else 0.0))

    def end_job(self, gently: bool = False) -> None:
        if self._process:
            self._process.end(gently)
            self._process = None

    def close(self) -> None:
        self.end_job()
        self._context.destroy()

    def _goes_on(self) -> bool:
        now = time.monotonic()
        if now >= self._give_up_at:
            raise RunError("the provisioner does not answer")
        return self._finish is None and now < self._stop_at

    def _step(self) -> None:
        poller, process = zmq.Poller(), self._process
        poller.register(self._socket, zmq.POLLIN)
        if process and process.exit_code is None:
            poller.register(process.fileno(), zmq.POLLIN)
        ready = dict(poller.poll(max(0, math.ceil((self._beat_at - time.monotonic()) * 1000))))
        if process and process.fileno() in ready:
            self._say_here(process.read())
        if self._socket in ready:
            self._take(msgspec.msgpack.decode(self._socket.recv(), type=Orders))
        if time.monotonic() >= self._beat_at:
            self._say_here([])
            paths.HEALTH.touch()
            self._beat_at = time.monotonic() + (HEARTBEAT_S if self.run else HEARTBEAT_S / 4)

    def _take(self, orders: Orders) -> None:
        self._give_up_at = time.monotonic() + self._patience_s
        if orders.run != self.run:
            # This container has outlived a run, and joins the next.
            self.end_job()
            paths.HEALTH.write_text("")
            self.run, self._obeyed = orders.run, 0
        if orders.is_spare and not self._is_spare:
            _say("no job: the run's jobs have all gone to other containers; SENSORS sets their number")
        self._is_spare = orders.is_spare
        if news := orders.orders[self._obeyed - orders.first :]:
            for order in news:
                self._obey(order)
            self._obeyed += len(news)
            self._say_here([])

    def _obey(self, order: Order) -> None:
        if isinstance(order, Start):
            self.end_job()
            self._on_start(self.run)
            paths.HEALTH.write_text(order.title)
            _say(f"running {order.title}")
            self._process = Process(order.job)
        elif isinstance(order, Signal):
            if self._process:
                self._process.signal(order.number)
        elif isinstance(order, PlayOn):
            _say(f"the container of {order.lost} has died; finishing the run before stopping")
            self._stop_at = time.monotonic() + _PLAY_ON_S
        else:
            self._finish = order

    def _say_here(self, lines: list[bytes]) -> None:
        here = Here(
            identity=self._identity,
            run=self.run,
            obeyed=self._obeyed,
            exit_code=self._process.exit_code if self._process else None,
            lines=lines,
            stopping=self._stop_at < math.inf,
        )
        with suppress(zmq.Again):
            self._socket.send(msgspec.msgpack.encode(here), zmq.DONTWAIT)
            if not self._has_reached:
                # The provisioner is there, but answers only once it has read the input.
                self._has_reached, self._give_up_at = True, time.monotonic() + STARTING_S


def serve() -> None:
    """Be the bus's container or a sensor's."""
    with closing(Agent()) as agent:
        agent.serve()
        ignore_stop_signals()


def ignore_stop_signals() -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, signal.SIG_IGN)


def _say(text: str) -> None:
    print(printable(text), file=sys.stderr)
