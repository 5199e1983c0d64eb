"""`--learn` with every default, on seven recordings: the days with a detection, and planted events caught."""

import copy
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import hushnet
from deploy.inputs import DataSpec, load_workload
from nodes.scoring.calibration import Calibrator
from nodes.scoring.learning import BLOCKS, DEFAULT_SPAN
from nodes.scoring.scores import Floats
from tests.benchmarks.detectors import Flags, recording_of
from tests.benchmarks.figures import Reading
from tests.benchmarks.raw_readings import GAMMA, Event, home_events

HOMES = {name: f"{name}/readings.csv.gz" for name in ("flat", "house")}
RECORDINGS = HOMES | {
    name: f"long/{name}.csv.gz" for name in ("river", "weather", "water", "buildings", "machine")
}
DAYS, CAUGHT = "--learn: days with a detection", "--learn: planted events caught"
_EVENTS = 1000


class Replay(NamedTuple):
    """What `hushnet simulate` made of a recording. The arrays have a row for each step of its clock."""

    times: np.ndarray
    readings: Floats
    p_values: Floats
    detected: Flags
    epoch_s: float

    @property
    def day(self) -> int:
        return round(86_400 / self.epoch_s)

    def days_with_a_detection(self) -> float:
        """As a share of the whole days from the 29th on."""
        scored = self.detected[BLOCKS * self.day :].any(axis=1)
        return float(scored[: len(scored) // self.day * self.day].reshape(-1, self.day).any(axis=1).mean())


def recordings(folder: Path, seed: int, names: Sequence[str] = tuple(RECORDINGS)) -> Iterator[Reading]:
    days = []
    for name in names:
        replay, random = replay_of(folder / RECORDINGS[name]), np.random.default_rng(seed)
        events = _home_events(replay, random) if name in HOMES else _shifts(replay, random)
        days.append(replay.days_with_a_detection())
        yield Reading(DAYS, name, "", days[-1])
        yield Reading(CAUGHT, name, f"of {len(events):,}", float(np.mean(list(_caught(replay, events)))))
    yield Reading(DAYS, "the mean", "", float(np.mean(days)))


@cache
def replay_of(path: Path) -> Replay:
    result = hushnet.simulate(readings=path, gamma=GAMMA)
    workload = load_workload(DataSpec(readings=str(path)), seed=1, gamma=GAMMA)
    readings, epoch_s = recording_of(workload).readings, workload.epoch_length_s
    times, step = np.array(workload.epochs, "datetime64[s]"), np.timedelta64(round(epoch_s), "s")
    p_values, detected = np.ones(readings.shape[:2]), np.zeros(readings.shape[:2], bool)
    rows = (times - times[0]) // step
    p_values[rows], detected[rows] = np.nan_to_num(result.pvalues, nan=1), result.detected
    return Replay(times[0] + step * np.arange(len(readings)), readings, p_values, detected, epoch_s)


def _home_events(replay: Replay, random: np.random.Generator) -> list[Event]:
    events = []
    while len(events) < _EVENTS:
        events += home_events(replay.readings, BLOCKS * replay.day, random)
    return events[:_EVENTS]


def _shifts(replay: Replay, random: np.random.Generator) -> list[Event]:
    """One quantity of one sensor moves up or down by its 5% to 95% range in an hour, for six hours."""
    readings, hour = replay.readings, replay.day // 24
    low, high = np.nanquantile(readings, [0.05, 0.95], axis=0)
    scored = np.argwhere(~np.isnan(readings[: -6 * hour]))
    scored = scored[scored[:, 0] >= BLOCKS * replay.day]
    return [
        Event(
            start, sensor, modality, random.choice([-1, 1]) * (high - low)[sensor, modality], hour, 6 * hour
        )
        for start, sensor, modality in random.choice(scored, _EVENTS).tolist()
    ]


def _caught(replay: Replay, events: list[Event]) -> Iterator[bool]:
    """Whether the event's own sensor detects while it lasts. Each meets what the clean readings taught."""
    from scipy.stats import false_discovery_control

    for sensor in range(replay.readings.shape[1]):
        clean, learnt = Calibrator("", learn=DEFAULT_SPAN, epoch_s=replay.epoch_s), 0
        for event in sorted((each for each in events if each.sensor == sensor), key=lambda each: each.start):
            if learnt < event.start:
                clean.p_values(replay.readings[learnt : event.start, sensor])
                learnt = event.start
            own, p_values = replay.readings[event.epochs, sensor].copy(), replay.p_values[event.epochs].copy()
            event.plant(own)
            p_values[:, sensor] = np.nan_to_num(copy.deepcopy(clean).p_values(own), nan=1)
            yield bool((false_discovery_control(p_values, axis=1)[:, sensor] <= GAMMA).any())
