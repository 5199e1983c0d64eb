"""`--learn` and `--memory` beside simpler alarms at equal false alarms, and the speed of `tune`."""

import logging
import tempfile
import time
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from coordinator.alarms.timeline import DAY_S, Spacing
from coordinator.workload import Workload
from deploy.inputs import DataSpec, load_workload
from deploy.tune.choice import Budget
from deploy.tune.tuning import tune
from nodes.settings import Settings
from tests.benchmarks import learning, raw_readings
from tests.benchmarks.detectors import DETECTORS, HUSHNET, Decide, Flags, Recording, recording_of
from tests.benchmarks.figures import Reading, data_folder

_SPACING = Spacing(6.0)
_DAY_EPOCHS = round(DAY_S / 6)
# Every detector is set as sensitive as this many empty epochs in alarm a day allow.
_BUDGET = 10
_QUORUM = 4
_CALIBRATION, _SHIFTS = 6000, (0.5, 1.0, 2.0)
_EVENTS, _EVENT_EPOCHS, _CALM_EPOCHS, _EVENT_SENSORS = 10, 100, 200, 8
_MILLION = 1_000_000


class _Trial(NamedTuple):
    """`truth` is epochs × sensors, for the last epochs of the recording."""

    name: str
    recording: Recording
    truth: Flags


def rivals(sensors: int, seed: int) -> Iterator[Reading]:
    """On a synthetic field and, if HUSHNET_DATA has them, on the real data sets."""
    random = np.random.default_rng(seed)
    folder = data_folder()
    absent = [
        name
        for name in ("flat", "house", "long", "tep", "batadal", "spinnet")
        if not (folder / name).is_dir()
    ]
    if absent:
        logging.warning("no real data in this benchmark: set HUSHNET_DATA to a folder with %s/", absent[0])
    else:
        yield from learning.recordings(folder, seed)
        yield from raw_readings.flat(folder, seed)
        yield from raw_readings.plants(folder)
        yield from _compare("room", *_room(folder / "spinnet"), random)
    yield from _compare("field", *_field(sensors, random), random)


def tuning_speed(sensors: int, seed: int) -> Iterator[Reading]:
    """Loading a million readings and tuning on them, against the loading alone, in CPU time."""
    random = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder:
        calibration, readings = f"{folder}/calibration.csv", f"{folder}/readings.csv"
        for path, count in (calibration, _MILLION // 5), (readings, _MILLION):
            epochs, places = np.divmod(np.arange(max(count, 2 * sensors)), sensors)
            table = np.column_stack([epochs, places, random.normal(size=(len(epochs), 2))])
            np.savetxt(path, table, "%d,s%d,%.5f,%.5f", header="epoch,sensor,a,b", comments="")
        began = time.process_time()
        workload = load_workload(DataSpec(readings=readings, calibration=calibration), seed=seed, gamma=0.1)
    loaded = time.process_time()
    tune([workload], [], Settings(sensors=sensors), Budget(1, False, 0.001), _SPACING)
    where = f"a million readings, {sensors:,} sensors"
    yield Reading("tune, against loading its files", where, "s", time.process_time() - began, loaded - began)


def _compare(
    name: str, empty: Sequence[Recording], trials: Sequence[_Trial], random: np.random.Generator
) -> Iterator[Reading]:
    powers: dict[str, float] = {}
    for method, detector in DETECTORS.items():
        nights = [detector.prepare(recording, random) for recording in empty]
        visits = [detector.prepare(trial.recording, random) for trial in trials]
        for quorum in (1, _QUORUM):
            knob, daily = _most_sensitive(nights, detector.knobs, quorum)
            yield Reading(f"{method}: empty epochs in alarm", f"{name}, quorum {quorum}", "a day", daily)
            for trial, decide in zip(trials, visits, strict=True):
                where = f"{trial.name}, quorum {quorum}"
                detected = decide(knob)[-len(trial.truth) :]
                detected &= detected.sum(axis=1, keepdims=True) >= quorum
                power = float((detected & trial.truth).sum() / trial.truth.sum())
                ours = powers.setdefault(where, power)
                yield Reading(f"{method}: power", where, "", power, None if method == HUSHNET else ours)
                if quorum > 1:
                    false = (detected & ~trial.truth).sum(axis=1) / np.maximum(detected.sum(axis=1), 1)
                    yield Reading(f"{method}: FDR", where, "", float(false.mean()))


def _most_sensitive(nights: list[Decide], knobs: Sequence[float], quorum: int) -> tuple[float, float]:
    """The first knob that keeps to the budget, and its epochs in alarm a day."""

    def daily(knob: float) -> float:
        alarmed = np.concatenate([decide(knob).sum(axis=1) >= quorum for decide in nights])
        return float(alarmed.mean() * _DAY_EPOCHS)

    knob = knobs[bisect_left(knobs, True, hi=len(knobs) - 1, key=lambda knob: daily(knob) <= _BUDGET)]
    return knob, daily(knob)


def _field(sensors: int, random: np.random.Generator) -> tuple[list[Recording], list[_Trial]]:
    """Independent Gaussian noise in two modalities. An event shifts one of them, on a few sensors."""
    calibrations = list(random.normal(size=(sensors, _CALIBRATION, 2)))
    truth = np.zeros((_EVENTS, _EVENT_EPOCHS + _CALM_EPOCHS, sensors), bool)
    for event in truth:
        near = random.choice(sensors, _EVENT_SENSORS, replace=False)
        event[_CALM_EPOCHS // 2 : -_CALM_EPOCHS // 2, near] = True
    flat, trials = truth.reshape(-1, sensors), []
    for shift in _SHIFTS:
        readings = random.normal(size=(*flat.shape, 2))
        readings[..., 0] += shift * flat
        trials.append(_Trial(f"field, {shift:g}σ", Recording(readings, calibrations), flat))
    return [Recording(random.normal(size=(_DAY_EPOCHS, sensors, 2)), calibrations)], trials


def _room(folder: Path) -> tuple[list[Recording], list[_Trial]]:
    def load(name: str) -> Workload:
        spec = DataSpec(
            readings=str(folder / name), calibration=str(folder / "continuous/calibration.csv.gz")
        )
        return load_workload(spec, seed=1, gamma=0.1)

    *nights, visit = (load(f"continuous/{name}.csv.gz") for name in ("empty-1", "empty-2", "visit"))
    labelled = load("occupied.csv")
    truth = np.zeros((len(labelled.epochs), len(visit.roster)), bool)
    for row, near in zip(truth, labelled.truth or (), strict=True):
        row[[visit.roster.index(labelled.roster[place]) for place in near]] = True
    return [recording_of(night) for night in nights], [_Trial("room", recording_of(visit), truth)]
