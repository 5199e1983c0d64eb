"""The launcher's handle on a fork server."""

import logging
import os
import pickle
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, TypeVar

from deploy.launch.forkserver import EXITED, MESSAGE, PREPARE, SIGNAL, SIGNALLED, SPAWN, STARTED
from nodes.errors import RunError

_Argument = TypeVar("_Argument")
_log = logging.getLogger("hushnet")
_PATIENCE_S = 120.0
# A message that carries files fails, rather than waits, when too many are unread: on macOS, past 8 KiB.
_MOST_UNANSWERED = 64
_LINES_KEPT = 20
# One BLAS thread, and one heap for all threads: both are paid for in every child.
_FRUGAL = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "MALLOC_ARENA_MAX"), "1"
)
_PROJECT_ROOT = str(Path(__file__).resolve().parents[2])
# The working folder stays off the path: a user's own `deploy` or `nodes` folder must not shadow ours.
_BOOT = "import sys; sys.path.append(sys.argv.pop()); from deploy.launch.forkserver import main; main()"


class ForkClient:
    """Children are known by number. Closing it kills those that remain."""

    def __init__(self, preload: str) -> None:
        """`preload` names a module whose `warm_up()` prepares what the children share."""
        self._control, theirs = socket.socketpair()
        self._control.settimeout(_PATIENCE_S)
        with theirs:
            self._server = subprocess.Popen(
                [sys.executable, "-P", "-c", _BOOT, str(theirs.fileno()), preload, _PROJECT_ROOT],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                env=os.environ | _FRUGAL,
                # Ctrl-C goes to the launcher alone, which ends the rest in order.
                start_new_session=True,
            )
        self.pids: dict[int, int] = {}
        self._exits: list[tuple[int, int]] = []
        self._spawned = self._answered = self._unconfirmed = 0
        self._partial = b""
        self._last_lines: deque[str] = deque(maxlen=_LINES_KEPT)
        self._relay = threading.Thread(target=self._relay_errors, name="hushnet-stderr", daemon=True)
        self._relay.start()

    def fileno(self) -> int:
        """Readable when `read` would not wait."""
        return self._control.fileno()

    def spawn(
        self,
        title: str,
        function: Callable[[_Argument, list[int]], None],
        argument: _Argument,
        files: Sequence[int] = (),
    ) -> int:
        """Run `function(argument, its copies of files)` in a new process."""
        while self._spawned - self._answered >= _MOST_UNANSWERED:
            self.read()
        self._spawned += 1
        self._send_call(SPAWN, (title, function, argument), files)
        return self._spawned

    def prepare(
        self, function: Callable[[_Argument, list[int]], None], argument: _Argument, files: Sequence[int] = ()
    ) -> None:
        """Run a function in the server itself. Every later child inherits it, so it must hold no readings."""
        self._send_call(PREPARE, ("", function, argument), files)

    def signal(self, child: int, number: int) -> None:
        """Returns once the signal has been sent."""
        self._send(MESSAGE.pack(SIGNAL, child, number), [])
        self._unconfirmed += 1
        while self._unconfirmed:
            self.read()

    def read(self) -> None:
        try:
            data = self._control.recv(1 << 16)
        except OSError:
            data = b""
        if not data:
            raise RunError("the fork server stopped")
        data = self._partial + data
        whole = len(data) - len(data) % MESSAGE.size
        self._partial = data[whole:]
        for what, child, value in MESSAGE.iter_unpack(data[:whole]):
            self._answered = max(self._answered, child)
            if what == STARTED:
                self.pids[child] = value
            elif what == EXITED:
                self._exits.append((child, value))
            elif what == SIGNALLED:
                self._unconfirmed -= 1

    def take_exits(self) -> list[tuple[int, int]]:
        """Each child that has ended, with its exit code, or minus the signal that ended it."""
        exits, self._exits = self._exits, []
        return exits

    def close(self) -> None:
        # A signal as well, or the server would first start all that is still queued.
        self._server.terminate()
        self._control.close()
        try:
            self._server.wait(_PATIENCE_S)
        except subprocess.TimeoutExpired:
            self._server.kill()
        self._relay.join(_PATIENCE_S)
        # A program that has set up no logging would otherwise never learn why a child failed.
        if isinstance(error := sys.exception(), RunError):
            for line in self._last_lines:
                error.add_note(line)

    def _relay_errors(self) -> None:
        """The children's standard error goes through logging, so that the launcher's program controls it."""
        assert self._server.stderr
        with self._server.stderr as stream:
            for raw in stream:
                line = raw.decode(errors="replace").rstrip("\n").removeprefix("hushnet: ")
                self._last_lines.append(line)
                _log.warning("%s", line)

    def _send_call(self, what: int, call: object, files: Sequence[int]) -> None:
        with anonymous_file() as file:
            file.write(pickle.dumps(call, pickle.HIGHEST_PROTOCOL))
            file.seek(0)
            self._send(MESSAGE.pack(what, self._spawned, 0), [file.fileno(), *files])

    def _send(self, message: bytes, files: list[int]) -> None:
        # A server that has been stopped would never answer.
        self._server.send_signal(signal.SIGCONT)
        try:
            if files:
                socket.send_fds(self._control, [message], files)
            else:
                self._control.sendall(message)
        except OSError as error:
            raise RunError(f"the fork server stopped: {error.strerror or error}") from None


def anonymous_file() -> IO[bytes]:
    """In memory if possible. Some builds of Python lack the call even on Linux, and some sandboxes bar it."""
    if hasattr(os, "memfd_create"):
        with suppress(OSError):
            return os.fdopen(os.memfd_create("job"), "w+b")
    return tempfile.TemporaryFile()
