"""How fast a sweep is: on the kernel against hand-written NumPy, and on two cores against one."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

import hushnet
from nodes.errors import RunError
from tests.benchmarks.by_hand import by_hand, doubling, horizon
from tests.benchmarks.figures import Reading
from tests.support import ROOT

_SENSORS, _RUNS = 625, 10


class Double(hushnet.Rule):
    def reach(self, heard, place, epoch):
        return 2 * heard + 3


def without_faults(epochs: int, seed: int) -> Iterator[Reading]:
    """Ten runs share the epochs. The times are the processor's, but for those of whole programs."""
    sweep = partial(hushnet.sweep, sensors=_SENSORS, runs=_RUNS, seed=seed, jobs=1)
    sweep(epochs=1)  # It imports what it needs.
    for name, rule, reach in (("horizon", "horizon", horizon), ("a user's rule", Double, doubling)):
        where = f"{_SENSORS} sensors, {epochs:,} epochs, {name}"
        took = _seconds(partial(sweep, rule=rule, epochs=epochs // _RUNS), time.process_time)
        for what, modalities in (("NumPy", 3), ("NumPy with one draw a sensor", 1)):
            baseline = _seconds(
                partial(by_hand, _SENSORS, epochs, seed, modalities, reach), time.process_time
            )
            yield Reading(f"a sweep's call, against {what}", where, "s", took, baseline)
    programs = (
        f"import hushnet as h; h.sweep(sensors={_SENSORS}, epochs={epochs // _RUNS}, rule='horizon', jobs=1)",
        f"from tests.benchmarks.by_hand import *; by_hand({_SENSORS}, {epochs}, 1, 3, horizon)",
    )
    times = (
        _seconds(partial(subprocess.check_call, [sys.executable, "-c", each], cwd=ROOT)) for each in programs
    )
    yield Reading(
        "the same as a program, with imports", f"{_SENSORS} sensors, {epochs:,} epochs", "s", *times
    )


def on_two_cores(sensors: int, seed: int) -> Iterator[Reading]:
    options = {"vary": {"loss": [0, 0.1, 0.2]}, "rule": ["horizon", "censored"], "epochs": 30, "seed": seed}
    hushnet.sweep(**options | {"epochs": 1}, runs=1, jobs=1)
    found = []
    one, two = (
        _seconds(lambda jobs=jobs: found.append(hushnet.sweep(sensors=sensors, jobs=jobs, **options)))
        for jobs in (1, 2)
    )
    if not found[0].equals(found[1]):
        raise RunError("a sweep's results depend on the number of cores")
    runs = len(found[0])
    yield Reading(
        "a sweep with loss, two cores against one", f"{sensors:,} sensors", "runs/s", runs / two, runs / one
    )


def _seconds(work: Callable[[], object], clock: Callable[[], float] = time.monotonic) -> float:
    began = clock()
    work()
    return clock() - began
