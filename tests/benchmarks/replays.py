"""How fast a recording of real readings is replayed, by the clock and in processor time."""

import gzip
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from nodes.errors import InputError
from tests.benchmarks.commands import _HUSHNET, usage_of
from tests.benchmarks.figures import Reading, data_folder

_FROM_PYTHON = "import sys, hushnet; hushnet.simulate(readings=sys.argv[1], calibration=sys.argv[2])"
# The same test at a centre: a rank among the calibration's distances, then BH. It has no audit.
_WITH_PANDAS = """
import sys, numpy as np, pandas as pd
from scipy.stats import false_discovery_control
readings, calibration = pd.read_csv(sys.argv[1]), pd.read_csv(sys.argv[2]).set_index("sensor")
for name, rows in readings[readings.sensor.isin(calibration.index)].groupby("sensor"):
    null = calibration.loc[name, ["temp", "humid"]]
    offsets = (each[null.columns] - null.mean() for each in (rows, null))
    new, old = (((each @ np.linalg.pinv(null.cov())).values * each.values).sum(axis=1) for each in offsets)
    readings.loc[rows.index, "p"] = 1 - np.sort(old).searchsorted(new) / (len(old) + 1)
false_discovery_control(readings.pivot(index="epoch", columns="sensor", values="p").fillna(1), axis=1) <= 0.1
"""


def history(epochs: int, seed: int) -> Iterator[Reading]:
    """SpInNet's longest empty stretch, cut or repeated to so many epochs.

    If HUSHNET_BASELINE names a checkout of another version, that is the baseline, and else pandas is.
    """
    if not (folder := data_folder() / "spinnet/continuous").is_dir():
        raise InputError("this benchmark needs real data: set HUSHNET_DATA to a folder with spinnet/")
    other = os.environ.get("HUSHNET_BASELINE")
    with tempfile.TemporaryDirectory() as scratch:
        readings, calibration = f"{scratch}/readings.csv", str(folder / "calibration.csv.gz")
        where = f"{_write_stretch(folder / 'empty-2.csv.gz', Path(readings), epochs):,} readings"
        simulate = [*_HUSHNET, "simulate", "--readings", readings, "--seed", str(seed), "--out"]
        python = [sys.executable, "-P", "-c"]

        def commands(out: str) -> dict[str, list[str]]:
            return {
                "hushnet simulate": [*simulate, f"{scratch}/{out}", "--calibration", calibration],
                "hushnet.simulate(...)": [*python, _FROM_PYTHON, readings, calibration],
            }

        pandas = _took([*python, _WITH_PANDAS, readings, calibration])
        own = {what: _took(command) for what, command in commands("own").items()}
        for what, took in own.items():
            yield Reading(f"{what}, against pandas and SciPy", where, "s", took.wall_s, pandas.wall_s)
            yield Reading(f"{what}: processor time", where, "s", took.cpu_s, pandas.cpu_s)
            yield Reading(f"{what}: peak memory", where, "MiB", took.mib)
            if other:
                path = {"PYTHONPATH": f"{other}{os.pathsep}{other}/deploy/python"}
                other_s = _took(commands("other")[what], os.environ | path).wall_s
                yield Reading(f"{what}, against HUSHNET_BASELINE", where, "s", took.wall_s, other_s)
        learning_s, fixed_s = _took([*simulate, f"{scratch}/learnt"]).wall_s, own["hushnet simulate"].wall_s
        yield Reading("--learn, against a calibration", where, "s", learning_s, fixed_s)


class _Took(NamedTuple):
    wall_s: float
    cpu_s: float
    mib: float


def _took(command: list[str], environment: dict[str, str] | None = None) -> _Took:
    began = time.monotonic()
    usage = usage_of(command, environment)
    return _Took(time.monotonic() - began, *usage)


def _write_stretch(source: Path, target: Path, epochs: int) -> int:
    """Returns how many readings it wrote."""
    header, *lines = gzip.decompress(source.read_bytes()).decode().splitlines()
    rows = [(int(epoch), rest) for epoch, _, rest in (line.partition(",") for line in lines)]
    first, length = min(rows)[0], max(rows)[0] - min(rows)[0] + 1
    shifted = ((start + epoch - first, rest) for start in range(0, epochs, length) for epoch, rest in rows)
    kept = [f"{epoch},{rest}\n" for epoch, rest in shifted if epoch < epochs]
    target.write_text("".join([header, "\n", *kept]))
    return len(kept)
