"""What it costs to stop and restart an observer, after a long run against after a short one."""

import os
import random
import subprocess
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from coordinator.bus.sockets import free_bus_address
from deploy.experiments.bench import probes
from deploy.experiments.bench.commands import _HUSHNET as HUSHNET
from deploy.experiments.bench.figures import Reading
from nodes.errors import RunError

_SENSORS = 3
_SHORT_SHARE = 10


class _Costs(NamedTuple):
    stop_s: float
    running_mib: float
    peak_mib: float
    restart_s: float


def stopping(epochs: int, seed: int) -> Iterator[Reading]:
    """Each figure is against that of a run a tenth as long."""
    short, long = _run(epochs // _SHORT_SHARE, seed), _run(epochs, seed)
    where = f"{_SENSORS} live sensors, {epochs:,} epochs against {epochs // _SHORT_SHARE:,}"
    yield Reading("from SIGTERM to the observer's exit", where, "s", long.stop_s, short.stop_s)
    yield Reading("its memory while running", where, "MiB", long.running_mib, short.running_mib, most=1.1)
    yield Reading("its peak memory, with the stop", where, "MiB", long.peak_mib, short.peak_mib, most=1.1)
    yield Reading("its restart in the same folder", where, "s", long.restart_s, short.restart_s)


def _run(epochs: int, seed: int) -> _Costs:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        address, draw, quiet = free_bus_address(), random.Random(seed), subprocess.DEVNULL

        def start(options: str, stdout: int = quiet, stderr: int = quiet) -> subprocess.Popen[bytes]:
            process = subprocess.Popen([*HUSHNET, *options.split()], cwd=folder, stdout=stdout, stderr=stderr)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        observing = f"observer --bus {address} --out run"
        observer = start(observing, stdout=subprocess.PIPE)
        timing = "--period 2ms --pace lockstep --join-wait 60s"
        others = [start(f"bus --listen {address} --sensors {_SENSORS} {timing}")]
        for name in range(_SENSORS):
            (folder / f"{name}.csv").write_text("".join(f"{draw.random():.6f}\n" for _ in range(2 * epochs)))
            others.append(start(f"node --bus {address} --input {name}.csv --queue"))
        assert observer.stdout
        if sum(1 for _ in islice(observer.stdout, epochs)) < epochs:
            raise RunError("the observer stopped early")
        for process in others:
            process.kill()
        running_mib, began = probes.memory_mib(observer.pid, "Rss"), time.monotonic()
        observer.terminate()
        deque(observer.stdout, maxlen=0)
        peak_mib = os.wait4(observer.pid, 0)[2].ru_maxrss / 1024
        stop_s, began = time.monotonic() - began, time.monotonic()
        if not any(b"listening" in line for line in start(observing, stderr=subprocess.PIPE).stderr or ()):
            raise RunError("the observer did not restart")
        return _Costs(stop_s, running_mib, peak_mib, time.monotonic() - began)
