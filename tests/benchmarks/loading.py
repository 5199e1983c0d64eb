"""Loading readings, against `pandas.read_csv` on the same file."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tests.benchmarks.figures import Reading

_SENSORS = 1000
_ROWS_AT_ONCE = 100_000
# Each runs in a process of its own, so that its peak memory is its own. Imports are not timed.
_MEASURE = """
import json, sys, time
{imports}
began = time.process_time()
{work}
took = time.process_time() - began
peak = next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(json.dumps([took, peak / 1024]))
"""
_PANDAS = _MEASURE.format(imports="import pandas", work="pandas.read_csv(sys.argv[1])")
_HUSHNET = _MEASURE.format(
    imports="import deploy.inputs.replays\nfrom deploy.inputs import *",
    work="workload = load_workload(DataSpec(readings=sys.argv[1], calibrate=2), seed=1, gamma=0.1)\n"
    "for place in range(len(workload.roster)): workload.share(place)",
)


def loading(rows: int, seed: int) -> Iterator[Reading]:
    """A long CSV with two modalities, loaded and cut into every sensor's share, in CPU time."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "readings.csv"
        for clock in ("numbers", "timestamps"):
            _write(path, rows, clock, np.random.default_rng(seed))
            (ours_s, ours_mib), (pandas_s, pandas_mib) = (
                _measure(code, path) for code in (_HUSHNET, _PANDAS)
            )
            where = f"{rows:,} readings, epochs as {clock}"
            yield Reading("loading, against pandas.read_csv", where, "s", ours_s, pandas_s)
            yield Reading("peak memory in loading", where, "MiB", ours_mib, pandas_mib)


def _write(path: Path, rows: int, clock: str, random: np.random.Generator) -> None:
    sensors = min(_SENSORS, rows // 5)
    with path.open("w", encoding="utf-8") as file:
        file.write(f"{'epoch' if clock == 'numbers' else 'time'},sensor,temp,humid\n")
        for start in range(0, rows, _ROWS_AT_ONCE):
            epochs, places = np.divmod(np.arange(start, min(start + _ROWS_AT_ONCE, rows)), sensors)
            times = (
                epochs
                if clock == "numbers"
                else (np.datetime64("2024-03-01T00:00:00") + 60 * epochs).astype(str)
            )
            temps, humids = random.normal((21, 45), 1, (len(epochs), 2)).T
            cells = zip(times.tolist(), places.tolist(), temps.tolist(), humids.tolist(), strict=True)
            file.writelines(f"{time},s{place},{temp:.3f},{humid:.3f}\n" for time, place, temp, humid in cells)


def _measure(code: str, path: Path) -> list[float]:
    done = subprocess.run([sys.executable, "-c", code, path], stdout=subprocess.PIPE, check=True)
    return list(json.loads(done.stdout))
