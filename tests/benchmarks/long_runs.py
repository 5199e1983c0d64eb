"""What a long live run costs: its disk, and stopping and restarting its observer."""

import bz2
import json
import math
import os
import random
import subprocess
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from coordinator import record
from coordinator.plan import LiveOptions
from coordinator.record.segments import segments_of
from nodes.errors import RunError
from nodes.live.state import PAGE_BYTES
from nodes.segments import size_of
from tests.benchmarks import probes
from tests.benchmarks.broker import Listener, Mosquitto
from tests.benchmarks.commands import Workspace
from tests.benchmarks.figures import Reading
from tests.support import free_bus_address

_SENSORS = 3
_SHORT_SHARE = 10
# The network whose disk is measured: its epochs stand for 6 s each.
_HOME_SENSORS, _EPOCHS_A_DAY, _PERIOD_S = 50, 14_400, 0.05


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
    yield Reading("its memory while running", where, "MiB", long.running_mib, short.running_mib)
    yield Reading("its peak memory, with the stop", where, "MiB", long.peak_mib, short.peak_mib)
    yield Reading("its restart in the same folder", where, "s", long.restart_s, short.restart_s)


def _run(epochs: int, seed: int) -> _Costs:
    with Workspace() as space:
        parts = space.start_network(
            _SENSORS, 2 * epochs, random.Random(seed).random, "--period 2ms --pace lockstep"
        )
        (observer,) = parts["observer"]
        assert observer.stdout
        if sum(1 for _ in islice(observer.stdout, epochs)) < epochs:
            raise RunError("the observer stopped early")
        for process in parts["bus"] + parts["sensor"]:
            process.kill()
        running_mib, began = probes.memory_mib(observer.pid, "Rss"), time.monotonic()
        observer.terminate()
        deque(observer.stdout, maxlen=0)
        peak_mib = os.wait4(observer.pid, 0)[2].ru_maxrss / 1024
        return _Costs(time.monotonic() - began, running_mib, peak_mib, _start_s(space, "run"))


def _start_s(space: Workspace, out: str) -> float:
    """The processor time of an observer in that folder, until it listens."""
    observer = space.start(f"observer --bus {free_bus_address()} --out {out}", stderr=subprocess.PIPE)
    if not any(b"listening" in line for line in observer.stderr or ()):
        raise RunError("the observer did not restart")
    return probes.cpu_seconds([observer.pid])


def disk(epochs: int, seed: int) -> Iterator[Reading]:
    """A live `run` with --baseline and the default rotation, on a real broker, at 120 times its real pace."""
    with Workspace() as space:
        folder, days = space.folder / "run", epochs / _EPOCHS_A_DAY
        saves = _play_live(space, epochs, random.Random(seed))
        reports = [line.p for line in record.read_record(folder) if isinstance(line, record.Report)]
        kept = size_of(filter(Path.is_file, folder.rglob("*"))) / 1e6
        own, logs = (
            _packed_and_plain(segments_of(folder)),
            _packed_and_plain(sorted(folder.glob("sensors/*"))),
        )
        restart_s, fresh_s = _start_s(space, "run"), _start_s(space, "fresh")
    where, rotation = f"{_HOME_SENSORS} live sensors at 6 s, {epochs:,} epochs", LiveOptions()
    yield Reading(
        "reports with a p-value of their own, against all", where, "", len(set(reports)), len(reports)
    )
    yield Reading("the whole folder after the stop", where, "MB", kept)
    yield Reading("kept a day, the record and the logs compressed", where, "MB", (own[0] + logs[0]) / days)
    yield Reading("written a day, before compression", where, "MB", (own[1] + logs[1]) / days)
    for unit, size in (("bytes", 1), ("whole pages", PAGE_BYTES)):
        written = sum(times * math.ceil(length / size) * size for length, times in saves)
        yield Reading(f"written to state files, a day, in {unit}", where, "MB", written / 1e6)
    history_days = rotation.rotate_mb * rotation.keep / (own[0] / days)
    yield Reading("the record's history under the default rotation", where, "days", history_days)
    yield Reading("an observer's restart, in processor time", where, "s", restart_s)
    yield Reading("its start in a new folder", where, "s", fresh_s)


def _packed_and_plain(paths: list[Path]) -> tuple[float, float]:
    """In MB: what all these lines take once compressed as the finished files are, and as they are written."""
    finished = [path for path in paths if path.suffix == ".bz2"]
    unpacked = sum(len(bz2.decompress(path.read_bytes())) for path in finished)
    if not unpacked:
        raise RunError("nothing was compressed in so few epochs: give a larger --size")
    plain = (unpacked + size_of(paths) - size_of(finished)) / 1e6
    return plain * size_of(finished) / unpacked, plain


def _play_live(space: Workspace, epochs: int, draw: random.Random) -> list[tuple[int, float]]:
    """Returns the size of each save of a state file, and how many times a day it stands for.

    The bus saves at each epoch. Sensors go by the real clock, and take minutes to reach their lasting pace,
    so only their saves in the second half count, and a short run overstates them.
    """
    names = [f"room-{place}" for place in range(_HOME_SENSORS)]
    rows = (
        f"{n},{name},{draw.gauss(21, 1):.2f},{draw.gauss(45, 3):.1f}\n" for n in range(600) for name in names
    )
    (space.folder / "empty.csv").write_text("epoch,sensor,temperature,humidity\n" + "".join(rows))
    # When each version of a state file was first seen, and its size.
    saves: dict[tuple[Path, int], tuple[float, int]] = {}
    with closing(Mosquitto(space.folder)) as broker, closing(Listener(broker.port, "none")) as home:
        run = space.start(
            f"run --readings {broker.url}/in/+ --names {','.join(names)} --baseline 12 --period {_PERIOD_S}s "
            f"--pace lockstep --join-wait 120s --epochs {epochs} --calibration empty.csv --out run"
        )
        began = time.monotonic()
        while run.poll() is None and time.monotonic() < began + 300 + 20 * epochs * _PERIOD_S:
            for name in names:
                reading = {
                    "temperature": round(draw.gauss(21, 1), 2),
                    "humidity": round(draw.gauss(45, 3), 1),
                }
                home.client.publish(f"in/{name}", json.dumps(reading))
            for path in space.folder.glob("run/state/sensors/[!.]*.json"):
                with suppress(FileNotFoundError):
                    status = path.stat()
                    saves.setdefault((path, status.st_mtime_ns), (time.monotonic(), status.st_size))
            time.sleep(0.8 * _PERIOD_S)
        if run.poll() not in (0, 3):
            raise RunError(f"the live run ended with {run.poll()}")
    half_s = (time.monotonic() - began) / 2
    # The last save of each file is the stop's, which a day does not have.
    running = saves.keys() - {path: (path, mtime) for path, mtime in saves}.values()
    late = [(size, 86_400 / half_s) for at, size in map(saves.__getitem__, running) if at > began + half_s]
    return [*late, ((space.folder / "run/state/bus.json").stat().st_size, _EPOCHS_A_DAY)]
