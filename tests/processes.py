"""Driving the `hushnet` command as real processes."""

import json
import os
import queue
import subprocess
import sys
import threading
import time
from pathlib import Path

from tests.support import free_bus_address
from tests.warm import WarmCommands

HUSHNET = str(Path(sys.executable).with_name("hushnet"))
DEADLINE_S = 120
# A synthetic field plays one epoch at a time, with a window for each. A test of decisions need not wait so.
TOGETHER = "--in-flight", 128
WARM = WarmCommands()


def hushnet(*arguments, cwd=None, timeout=280, cold=False, **options):
    """With `cold`, or any option of `subprocess.run`, the installed program starts from nothing."""
    command = [HUSHNET, *map(str, arguments)]
    if not cold and not options and WARM.suits():
        return WARM.run(command, cwd, timeout)
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=timeout, **options)


def free_address():
    """Each of pytest's workers draws from its own ports, since a free one stays free until a part starts."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    while True:
        address = free_bus_address()
        if int(address.rpartition(":")[2]) // 3 % workers == worker:
            return address


def summary_of(command, out, *arguments, code=0, **options):
    done = hushnet(command, *arguments, "--out", out, "--json", **options)
    assert done.returncode == code, (done.stderr, done.stdout and json.loads(done.stdout)["causes"])
    return json.loads(done.stdout)


def outcomes(summary):
    return [(epoch["detected"], epoch["messages"]) for epoch in summary["epochs"]]


def json_lines(path):
    """The whole lines of a file that may still be growing, or not be there yet."""
    text = path.read_text() if path.exists() else ""
    return [json.loads(line) for line in text.split("\n")[:-1]]


def until(condition, what, deadline_s=DEADLINE_S):
    """For events that leave only a trace in a file or in the process table."""
    give_up_at = time.monotonic() + deadline_s
    while not (result := condition()):
        assert time.monotonic() < give_up_at, f"timed out waiting for {what}"
        time.sleep(0.01)
    return result


class Started:
    """A process whose output can be awaited line by line."""

    def __init__(self, command, **options):
        pipe = subprocess.PIPE
        self.process = subprocess.Popen(
            list(map(str, command)), stdin=pipe, stdout=pipe, stderr=pipe, text=True, **options
        )
        self._lines = {"stdout": queue.SimpleQueue(), "stderr": queue.SimpleQueue()}
        self.seen = {"stdout": [], "stderr": []}
        self._pumps = [threading.Thread(target=self._pump, args=[name], daemon=True) for name in self._lines]
        for pump in self._pumps:
            pump.start()

    def _pump(self, name):
        with getattr(self.process, name) as stream:
            for line in stream:
                self.seen[name].append(line)
                self._lines[name].put(line)
        self._lines[name].put(None)

    def line(self, containing="", stream="stdout"):
        give_up_at = time.monotonic() + DEADLINE_S
        while True:
            line = self._lines[stream].get(timeout=max(0, give_up_at - time.monotonic()))
            assert line is not None, f"ended without {containing!r}: {self.seen}"
            if containing in line:
                return line

    def write(self, text):
        self.process.stdin.write(text)
        self.process.stdin.flush()
        return self

    def wait(self, deadline_s=DEADLINE_S):
        code = self.process.wait(deadline_s)
        for pump in self._pumps:
            pump.join(DEADLINE_S)
        return code

    def text(self, stream="stdout"):
        return "".join(self.seen[stream])

    def close(self):
        self.process.kill()
        self.wait()
        self.process.stdin.close()
