"""Benchmarks that drive the command line as a user does."""

import os
import random
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path

from coordinator.bus.sockets import free_bus_address
from deploy.experiments.bench import probes
from deploy.experiments.bench.figures import Reading
from nodes.errors import RunError

_HUSHNET = [sys.executable, "-P", "-c", "from deploy.cli import main; main()"]
_SOAK_EPOCHS, _SOAK_SETTLED = 10_000, 1000


def simulation(sensors: int, seed: int) -> Iterator[Reading]:
    small = max(1, sensors // 10)
    (small_s, small_mib), (large_s, large_mib) = _simulate(small, seed), _simulate(sensors, seed)
    where = f"{sensors:,} sensors, against {small:,}"
    yield Reading("simulate: time (10 is linear)", where, "s", large_s, small_s)
    yield Reading("simulate: memory (10 is linear)", where, "MiB", large_mib, small_mib)
    yield Reading("simulate: peak memory", f"{sensors:,} sensors", "GiB", large_mib / 1024)


def soak(sensors: int, seed: int) -> Iterator[Reading]:
    """A live network of separate commands, by the clock, with a rotating record."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        address, draw = free_bus_address(), random.Random(seed)

        def start(*arguments: object, output: int = subprocess.DEVNULL) -> subprocess.Popen[bytes]:
            command = [*_HUSHNET, *map(str, arguments)]
            process = stack.enter_context(subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        observer = start(
            "observer", "--bus", address, "--out", folder / "run", "--rotate-mb", 2, output=subprocess.PIPE
        )
        timing = "--period", "10ms", "--join-wait", "60s", "--epochs", 2 * _SOAK_EPOCHS
        parts = {
            "observer": [observer],
            "bus": [start("bus", "--listen", address, "--sensors", sensors, *timing)],
            "sensor": [],
        }
        for name in range(sensors):
            (path := folder / f"{name}.csv").write_text(
                "".join(f"{draw.random() ** 2:.6f}\n" for _ in range(2 * _SOAK_EPOCHS))
            )
            parts["sensor"].append(start("node", "--bus", address, "--input", path, "--queue"))
        sizes, matches = [], 0
        for epoch, line in enumerate(observer.stdout or (), 1):
            matches += b": match" in line
            if epoch in (_SOAK_SETTLED, _SOAK_EPOCHS):
                sizes.append(
                    {role: [probes.memory_mib(p.pid, "Rss") for p in group] for role, group in parts.items()}
                )
            if epoch == _SOAK_EPOCHS:
                break
        else:
            raise RunError("the soak's observer stopped early")
    where = f"{sensors} live sensors"
    for role, before in sizes[0].items():
        early, late = max(zip(before, sizes[1][role], strict=True), key=lambda pair: pair[1] / pair[0])
        yield Reading(f"{role}'s memory at epoch 10,000, against 1,000", where, "MiB", late, early)
    yield Reading("epochs that match, against all", where, "epochs", matches, _SOAK_EPOCHS)


def _simulate(sensors: int, seed: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as scratch:
        options = f"simulate --sensors {sensors} --epochs 2 --in-flight 1 --seed {seed} --out".split()
        return usage_of([*_HUSHNET, *options, scratch])


def usage_of(command: list[str], environment: Mapping[str, str] | None = None) -> tuple[float, float]:
    """The seconds of CPU and the peak MiB that a command takes."""
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdout=quiet, stderr=quiet, env=environment) as process:
        try:
            _, status, usage = os.wait4(process.pid, 0)
        finally:
            process.kill()
    if status:
        raise RunError(f"{shlex.join(command)} exited with code {os.waitstatus_to_exitcode(status)}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
