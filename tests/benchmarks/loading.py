"""Loading readings, against `pandas.read_csv` on the same file."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks.figures import Reading

_SENSORS, _MODALITIES, _TRIES = 1000, ["temp", "humid"], 3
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
    """A CSV with two modalities, loaded and cut into every sensor's share, in CPU time."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "readings.csv"
        for layout, clock in product(("long", "tidy", "wide"), ("numbers", "timestamps")):
            _table(rows, layout, clock, np.random.default_rng(seed)).to_csv(path, index=False)
            # Other work on the machine can only add time, so the least of a few tries counts.
            tries = [[_measure(code, path) for code in (_HUSHNET, _PANDAS)] for _ in range(_TRIES)]
            (ours_s, ours_mib), (pandas_s, pandas_mib) = np.min(tries, axis=0).tolist()
            where = f"{rows:,} readings, {layout}, epochs as {clock}"
            yield Reading("loading, against pandas.read_csv", where, "s", ours_s, pandas_s)
            yield Reading("peak memory in loading", where, "MiB", ours_mib, pandas_mib)


def _table(rows: int, layout: str, clock: str, random: np.random.Generator) -> pd.DataFrame:
    names = [f"s{place}" for place in range(min(_SENSORS, rows // 5))]
    times = pd.RangeIndex(rows // len(names), name="epoch")
    if clock == "timestamps":
        times = pd.Index(
            (np.datetime64("2024-03-01T00:00:00") + 60 * times.to_numpy()).astype(str), name="time"
        )
    values = random.normal((21, 45), 1, (len(times), len(names), 2)).round(3)
    if layout == "wide":
        columns = [f"{name}_{modality}" for name in names for modality in _MODALITIES]
        return pd.DataFrame(values.reshape(len(times), -1), times, columns).reset_index()
    index = pd.MultiIndex.from_product([times, names], names=[times.name, "sensor"])
    long = pd.DataFrame(values.reshape(-1, 2), index, pd.Index(_MODALITIES, name="variable"))
    return (long if layout == "long" else long.stack().rename("value")).reset_index()


def _measure(code: str, path: Path) -> list[float]:
    done = subprocess.run([sys.executable, "-c", code, path], stdout=subprocess.PIPE, check=True)
    return list(json.loads(done.stdout))
