"""A small parent for a run's processes. It never reads a job, so no child inherits another's data.

It dies with its launcher, however that ends, and takes its children with it.
"""

import ctypes
import gc
import importlib
import os
import pickle
import select
import signal
import socket
import struct
import sys
import traceback
from typing import Any, NoReturn

from nodes.errors import InputError, RunError
from nodes.text import printable

# Both ways: what, the child's number, and a signal, a process id or an exit code.
MESSAGE = struct.Struct("=Bqq")
SPAWN, PREPARE, SIGNAL, STARTED, SIGNALLED, EXITED = range(6)
FAILED = 5
_MAX_FILES = 8
_PR_SET_PDEATHSIG = 1
_PRCTL = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


class _Server:
    def __init__(self, control: socket.socket) -> None:
        self._control = control
        self._pid = os.getpid()
        self._pids: dict[int, int] = {}
        self._numbers: dict[int, int] = {}
        # Never block on the launcher, which may be blocked on us.
        self._replies = bytearray()
        self._wake_reader, self._wake_writer = os.pipe()
        os.set_blocking(self._wake_writer, False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(FAILED))
        signal.set_wakeup_fd(self._wake_writer, warn_on_full_buffer=False)

    def serve(self) -> None:
        poller = select.poll()
        poller.register(self._wake_reader, select.POLLIN)
        try:
            while True:
                poller.register(self._control, select.POLLIN | (select.POLLOUT if self._replies else 0))
                for file, events in poller.poll():
                    if file == self._wake_reader:
                        os.read(file, 4096)
                        self._reap()
                        continue
                    if events & select.POLLOUT:
                        del self._replies[: self._control.send(self._replies[:4096], socket.MSG_DONTWAIT)]
                    if events & ~select.POLLOUT and not self._obey():
                        return
        except ConnectionError:
            return
        finally:
            for pid in self._numbers:
                os.kill(pid, signal.SIGKILL)
            for pid in self._numbers:
                os.waitpid(pid, 0)

    def _obey(self) -> bool:
        data, files, _, _ = socket.recv_fds(self._control, MESSAGE.size, _MAX_FILES)
        if not data:
            return False
        what, number, value = MESSAGE.unpack(data)
        if what == SIGNAL:
            # Only a child that has not been reaped is signalled, so the id cannot have been reused.
            if number in self._pids:
                os.kill(self._pids[number], value)
            self._replies += MESSAGE.pack(SIGNALLED, number, value)
            return True
        if what == PREPARE:
            _, function, argument = _load(files[0])
            function(argument, files[1:])
            share_heap()
            return True
        try:
            pid = os.fork()
        except OSError as error:
            print(f"hushnet: cannot start a process: {error.strerror}", file=sys.stderr)
            self._replies += MESSAGE.pack(EXITED, number, FAILED)
        else:
            if pid == 0:
                self._be_child(files)
            self._pids[number], self._numbers[pid] = pid, number
            self._replies += MESSAGE.pack(STARTED, number, pid)
        for file in files:
            os.close(file)
        return True

    def _reap(self) -> None:
        while self._numbers and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            number = self._numbers.pop(ended[0])
            del self._pids[number]
            self._replies += MESSAGE.pack(EXITED, number, os.waitstatus_to_exitcode(ended[1]))

    def _be_child(self, files: list[int]) -> NoReturn:
        code, title = FAILED, "a process"
        try:
            if _PRCTL:
                _PRCTL(_PR_SET_PDEATHSIG, int(signal.SIGKILL), 0, 0, 0)
            if os.getppid() == self._pid:
                signal.set_wakeup_fd(-1)
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
                for file in (self._control.detach(), self._wake_reader, self._wake_writer):
                    os.close(file)
                title, function, argument = _load(files[0])
                function(argument, files[1:])
                code = 0
        except (InputError, RunError, OSError) as error:
            print(printable(f"hushnet: {title}: {error}"), file=sys.stderr)
        except BaseException:
            traceback.print_exc()
        finally:
            sys.stderr.flush()
            os._exit(code)


def share_heap() -> None:
    """A collection in a child would write to every inherited object, and so copy its page.

    One here would leave holes in many pages, which each child would then copy to fill.
    """
    gc.freeze()


def _load(file: int) -> Any:
    with os.fdopen(file, "rb", buffering=0) as call:
        return pickle.loads(call.read())


def main() -> None:
    control, preload = socket.socket(fileno=int(sys.argv[1])), sys.argv[2]
    importlib.import_module(preload).warm_up()
    share_heap()
    _Server(control).serve()


if __name__ == "__main__":
    main()
