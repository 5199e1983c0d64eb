"""Every feature, by the wall clock, through each way that users call it.

The size is the small input's, in sensors, and the large one has ten times as many. Each time stands beside a
floor: the same run without the feature, its waits, or a library that only reads the same file. If
HUSHNET_BASELINE names a checkout of another version, the command is also timed there.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from nodes.errors import RunError
from tests.benchmarks.broker import Mosquitto
from tests.benchmarks.commands import _HUSHNET
from tests.benchmarks.figures import Reading
from tests.deploy.compose.engine import own_project
from tests.support import ROOT

_READ_RECORD = "import json; [json.loads(line) for line in open('simulate/events.jsonl')]"
_READ_TABLE = "import pandas; pandas.read_csv('readings.csv')"
_BY_HAND = "from tests.benchmarks.by_hand import *; by_hand({sensors}, 2000, 1, 3, horizon)"
_EPOCHS_OF_READINGS = 1500


class Case(NamedTuple):
    name: str
    # The command's words, and the same from Python if it has a function.
    command: str
    call: str | None
    # An earlier case's name, a program in Python, or seconds.
    floor: str | float


def _cases(sensors: int, seed: int) -> list[Case]:
    field, keys = f"--sensors {sensors} --seed {seed} --in-flight 1", f"sensors={sensors}, seed={seed}"
    simulate = f"simulate {field} --epochs 50"
    live = "run --pvalues mqtt://127.0.0.1:{port}/in/+ --period 200ms --epochs 10 --names "
    return [
        # By hand, so few epochs take no time beyond the imports.
        Case("simulate", simulate, f"simulate({keys}, epochs=50)", "import tests.benchmarks.by_hand"),
        Case("--trace", f"{simulate} --trace", f"simulate({keys}, epochs=50, trace=True)", "simulate"),
        Case("the channel", f"{simulate} --range 6", f"simulate({keys}, epochs=50, range=6)", "simulate"),
        Case("--cancel", f"simulate cancel {field} --objects 2 --epochs 50", None, "simulate"),
        # Each of its epochs waits out a window and one more tick.
        Case("run", f"run {field} --epochs 5", f"run({keys}, epochs=5)", 5 * 0.533),
        Case("a live run", live + ",".join(f"s{n}" for n in range(sensors // 4)), None, 10 * 0.2),
        Case(
            "sweep",
            f"sweep --sensors {sensors} --epochs 200 --rule horizon --vary gamma=0.1",
            f"sweep(sensors={sensors}, epochs=200, rule='horizon')",
            _BY_HAND,
        ),
        Case("audit", "audit simulate", "audit('simulate')", _READ_RECORD),
        Case("report", "report simulate", None, _READ_RECORD),
        Case(
            "a replay", "simulate --readings readings.csv", "simulate(readings='readings.csv')", _READ_TABLE
        ),
        Case("inspect", "inspect --readings readings.csv", None, _READ_TABLE),
        Case("tune", "tune --readings readings.csv --calibrate 500 --period 1h", None, _READ_TABLE),
        Case("paper", f"paper 7 --runs {sensors * 4}", None, "import matplotlib.figure, scipy.stats"),
    ]


def ways(sensors: int, seed: int) -> Iterator[Reading]:
    for size in (sensors, 10 * sensors):
        with tempfile.TemporaryDirectory() as scratch:
            folder, took = Path(scratch), dict[str, float]()
            _write_readings(folder / "readings.csv", size, seed)
            (folder / "other").mkdir()
            (folder / "other/readings.csv").symlink_to(folder / "readings.csv")
            with closing(Mosquitto(folder)) as broker:
                for case in _cases(size, seed):
                    command = case.command.format(port=broker.port)
                    yield from _timed(case._replace(command=command), size, folder, took)


def _timed(case: Case, size: int, folder: Path, took: dict[str, float]) -> Iterator[Reading]:
    where, words, floor = f"size {size:,}", case.command.split(), case.floor
    out = ["--out", case.name.strip("-")] if words[0] in ("run", "simulate", "sweep", "paper") else []
    command = [*_HUSHNET, *words, *out]

    if isinstance(floor, str):
        floor = took.get(floor) or _python(floor.replace("{sensors}", str(size)), folder)
    took[case.name] = _required(_seconds(command, folder), case.command)
    yield Reading(f"{case.name}: the command", where, "s", took[case.name], floor)
    if case.call:
        call_s = _python(f"import hushnet; hushnet.{case.call}", folder)
        yield Reading(f"{case.name}: from Python", where, "s", call_s, floor)
    other = os.environ.get("HUSHNET_BASELINE")
    # The other version has a folder of its own, and may lack the feature.
    if other and (other_s := _seconds(command, folder / "other", f"{other}:{other}/deploy/python")):
        yield Reading(f"{case.name}: against HUSHNET_BASELINE", where, "s", took[case.name], other_s)


def compose(sensors: int, seed: int) -> Iterator[Reading]:
    """From `up` to the verdict, with the image built. The floor is `hushnet run` at the same window."""
    options = f"--seed {seed} --epochs 3 --window 2s"
    with tempfile.TemporaryDirectory() as scratch, own_project(Path(scratch) / "project", None) as project:
        project.compose("config")
        began = time.monotonic()
        if project.up(SENSORS=sensors, OPTIONS=options).returncode:
            raise RunError("the run under Compose was no match")
        took_s = time.monotonic() - began
        floor_s = _seconds([*_HUSHNET, "run", "--sensors", str(sensors), *options.split()], Path(scratch))
    yield Reading("Compose, against run", f"{sensors:,} containers", "s", took_s, floor_s)


def _write_readings(path: Path, sensors: int, seed: int) -> None:
    values = np.random.default_rng(seed).normal(20, 1, (_EPOCHS_OF_READINGS * sensors, 2)).round(2)
    epochs, places = np.divmod(np.arange(len(values)), sensors)
    table = {
        "epoch": epochs,
        "sensor": [f"s{place}" for place in places],
        "temp": values[:, 0],
        "humid": values[:, 1],
    }
    pd.DataFrame(table).to_csv(path, index=False)


def _python(program: str, folder: Path) -> float:
    return _required(_seconds([sys.executable, "-P", "-c", program], folder, str(ROOT)), program)


def _seconds(command: list[str], folder: Path, path: str = "") -> float | None:
    """None if it failed. A run that falls short of BH has still been timed."""
    began = time.monotonic()
    done = subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": path}, capture_output=True)
    return time.monotonic() - began if done.returncode in (0, 3) else None


def _required(seconds: float | None, what: str) -> float:
    if seconds is None:
        raise RunError(f"this failed: {what}")
    return seconds
