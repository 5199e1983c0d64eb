"""Benchmarks that drive the command line as a user does."""

import os
import random
import shlex
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen

from nodes.errors import RunError
from tests.benchmarks import probes
from tests.benchmarks.figures import Reading
from tests.support import free_bus_address

_HUSHNET = [sys.executable, "-P", "-c", "from deploy.cli import main; main()"]
_SOAK_EPOCHS, _SOAK_SETTLED = 10_000, 1000


class Workspace(ExitStack):
    """A temporary folder, and commands that run in it. Leaving it kills them."""

    def __init__(self) -> None:
        super().__init__()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))

    def start(self, words: str, stdout: int = DEVNULL, stderr: int = DEVNULL) -> Popen[bytes]:
        command = [*_HUSHNET, *words.split()]
        process = self.enter_context(Popen(command, cwd=self.folder, stdout=stdout, stderr=stderr))
        self.callback(process.kill)
        return process

    def start_network(
        self, sensors: int, epochs: int, p_value: Callable[[], float], bus: str, observer: str = ""
    ) -> dict[str, list[Popen[bytes]]]:
        """By role, given more options for two of them. The observer records in run/, and prints to a pipe."""
        address = free_bus_address()
        for name in range(sensors):
            (self.folder / f"{name}.csv").write_text("".join(f"{p_value():.6f}\n" for _ in range(epochs)))
        return {
            "observer": [self.start(f"observer --bus {address} --out run {observer}", PIPE)],
            "bus": [self.start(f"bus --listen {address} --sensors {sensors} --join-wait 60s {bus}")],
            "sensor": [self.start(f"node --bus {address} --input {n}.csv --queue") for n in range(sensors)],
        }


def simulation(sensors: int, seed: int) -> Iterator[Reading]:
    small = max(1, sensors // 10)
    (small_s, small_mib), (large_s, large_mib) = _simulate(small, seed), _simulate(sensors, seed)
    where = f"{sensors:,} sensors, against {small:,}"
    yield Reading("simulate: time (10 is linear)", where, "s", large_s, small_s)
    yield Reading("simulate: memory (10 is linear)", where, "MiB", large_mib, small_mib)
    yield Reading("simulate: peak memory", f"{sensors:,} sensors", "GiB", large_mib / 1024)


def soak(sensors: int, seed: int) -> Iterator[Reading]:
    """A live network of separate commands, by the clock, with a rotating record."""
    draw, epochs = random.Random(seed), 2 * _SOAK_EPOCHS
    with Workspace() as space:
        bus = f"--period 10ms --epochs {epochs}"
        parts = space.start_network(sensors, epochs, lambda: draw.random() ** 2, bus, "--rotate-mb 2")
        sizes, matches = [], 0
        for epoch, line in enumerate(parts["observer"][0].stdout or (), 1):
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
    with Popen(command, stdout=DEVNULL, stderr=DEVNULL, env=environment) as process:
        try:
            _, status, usage = os.wait4(process.pid, 0)
        finally:
            process.kill()
    if status:
        raise RunError(f"{shlex.join(command)} exited with code {os.waitstatus_to_exitcode(status)}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
