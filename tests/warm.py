"""Runs `hushnet` commands in forks of a process that has done the imports, which cost a second each time.

Each command still has a process of its own, with its own signals, logging and exit code.
"""

import gc
import importlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

_SLOW_IMPORTS = "deploy.commands.run", "deploy.commands.audit", "deploy.inputs", "scipy.spatial"


def _environment():
    return {name: value for name, value in os.environ.items() if name != "PYTEST_CURRENT_TEST"}


class WarmCommands:
    def __init__(self):
        self._environment = self._server = None
        # The commands are not this process's children, so `os.times` leaves them out.
        self.processor_s = 0.0

    def note_environment(self):
        self._environment = _environment()

    def suits(self):
        """Libraries read their variables as they load, and the server takes one command at a time."""
        return _environment() == self._environment and threading.current_thread() is threading.main_thread()

    def run(self, command, cwd, timeout_s):
        if self._server is None:
            pipe = subprocess.PIPE
            self._server = subprocess.Popen(
                [sys.executable, "-P", __file__], stdin=pipe, stdout=pipe, text=True
            )
        os.umask(umask := os.umask(0o077))
        with tempfile.NamedTemporaryFile("r") as stdout, tempfile.NamedTemporaryFile("r") as stderr:
            request = command, str(Path(cwd or ".").absolute()), umask, timeout_s, stdout.name, stderr.name
            try:
                print(json.dumps(request), file=self._server.stdin, flush=True)
                code, processor_s = json.loads(self._server.stdout.readline())
            except BaseException:
                # Otherwise the next command would get this one's answer.
                self.close()
                raise
            self.processor_s += processor_s
            if code == -signal.SIGALRM:
                raise subprocess.TimeoutExpired(command, timeout_s, stdout.read(), stderr.read())
            return subprocess.CompletedProcess(command, code, stdout.read(), stderr.read())

    def close(self):
        if server := self._server:
            self._server = None
            with server:
                server.kill()


def _be_the_command(command, cwd, umask, timeout_s, stdout, stderr):
    for number, path in enumerate([os.devnull, stdout, stderr]):
        with Path(path).open("a" if number else "r") as file:
            os.dup2(file.fileno(), number)
    os.chdir(cwd)
    os.umask(umask)
    signal.setitimer(signal.ITIMER_REAL, timeout_s)
    sys.argv = command
    importlib.import_module("hushnet.__main__").main()


def _serve():
    for name in _SLOW_IMPORTS:
        importlib.import_module(name)
    gc.freeze()
    for line in sys.stdin:
        if (pid := os.fork()) == 0:
            _be_the_command(*json.loads(line))
        _, status, used = os.wait4(pid, 0)
        print(json.dumps([os.waitstatus_to_exitcode(status), used.ru_utime + used.ru_stime]), flush=True)


if __name__ == "__main__":
    _serve()
