"""The score `extremes` on a flat, a plant and a water network, beside a rolling z-score and a centre's T².

A method gives each sensor in each epoch a number, and it detects where that passes a threshold.
"""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from deploy.inputs import DataSpec, load_workload
from nodes.scoring.calibration import Calibrator
from nodes.scoring.learning import DEFAULT_SPAN, EXTREMES
from nodes.scoring.scores import Floats
from tests.benchmarks.detectors import Flags, Recording, recording_of
from tests.benchmarks.figures import Reading

GAMMA = 0.1
HUSHNET, IN_HINDSIGHT = "extremes, γ = 0.1", "extremes, γ set like the others"
# The flat's epoch is ten minutes. It is scored from day 15, and an alarm there ends after a quiet hour.
_HOUR, _DAY, _WEEK, _FIRST = 6, 144, 1008, 14 * 144
_ALARMS_A_WEEK, _TIME_IN_ALARM = 1, 0.01
_PLANTINGS, _EVERY_DAYS, _FADE = 10, 3, 2 * _HOUR
_TEMPERATURE, _HUMIDITY = 0, 1
# The modality, what is added to it, the epochs that it takes to get there, and the epochs that it lasts.
_EVENTS = {
    "leak": (_HUMIDITY, 25, _HOUR, 6 * _HOUR),
    "cold": (_TEMPERATURE, -6, 2 * _HOUR, 6 * _HOUR),
    "fire": (_TEMPERATURE, 8, _HOUR // 2, 6 * _HOUR),
    "creep": (_TEMPERATURE, 9, 12 * _HOUR, 12 * _HOUR),
    "stuck": (None, 0, 1, 12 * _HOUR),
}


class Event(NamedTuple):
    """A modality of one sensor moves by `size` in `rise` epochs. With no modality, the sensor sticks."""

    start: int
    sensor: int
    modality: int | None
    size: float
    rise: int
    length: int

    @property
    def epochs(self) -> slice:
        return slice(self.start, self.start + self.length)

    def plant(self, own: Floats) -> None:
        """Change the sensor's readings from the start on. The event fades in those past its length."""
        if self.modality is None:
            own[: self.length] = np.where(np.isnan(own[: self.length]), np.nan, own[0])
        else:
            knots = [0, self.rise, self.length, self.length + _FADE]
            own[:, self.modality] += np.interp(np.arange(len(own)) + 1, knots, [0, self.size, self.size, 0])


def _extremes(recording: Recording) -> Floats:
    """BH's adjusted p-values, negated."""
    from scipy.stats import false_discovery_control

    calibrators = (
        Calibrator("", calibration=rows, score=EXTREMES) if len(rows) else Calibrator("", learn=DEFAULT_SPAN)
        for rows in recording.calibrations
    )
    p = [calibrator.p_values(recording.readings[:, place]) for place, calibrator in enumerate(calibrators)]
    adjusted: Floats = false_discovery_control(np.nan_to_num(np.transpose(p), nan=1), axis=1)
    return -adjusted


def _with_history(recording: Recording) -> tuple[Floats, int]:
    """A column for each modality of each sensor, from the calibration on, and the calibration's length."""
    series = np.concatenate([np.stack(recording.calibrations, axis=1), recording.readings])
    return series.reshape(len(series), -1), len(recording.calibrations[0])


def _rolling_z(recording: Recording) -> Floats:
    """Against the week before, or as many epochs as the calibration has."""
    series, known = _with_history(recording)
    present, centred = ~np.isnan(series), np.nan_to_num(series - np.nanmean(series, axis=0))
    totals = (np.cumsum(each, axis=0) - each for each in (present * 1.0, centred, centred**2))
    starts = (np.arange(len(series)) - (known or _WEEK)).clip(0)
    count, first, second = (total - total[starts] for total in totals)
    mean = first / count.clip(1)
    spread = np.sqrt((second / count.clip(1) - mean**2).clip(1e-9))
    z: Floats = (np.abs(centred - mean) / spread * present)[known:].reshape(recording.readings.shape).max(2)
    return z


def _t_squared(recording: Recording) -> Floats:
    """On all sensors at once, fitted to the calibration, or each day to the 14 before. It names no sensor."""
    series, known = _with_history(recording)
    fits = [(slice(known), slice(known, None))] if known else []
    fits = fits or [(slice(t - _FIRST, t), slice(t, t + _DAY)) for t in range(_FIRST, len(series), _DAY)]
    t_squared = np.zeros(len(series))
    for past, now in fits:
        rows = series[past][~np.isnan(series[past]).any(axis=1)]
        spread = rows.std(axis=0).clip(1e-9)
        scaled = np.nan_to_num((series[now] - rows.mean(axis=0)) / spread)
        precision = np.linalg.inv(np.cov((rows / spread).T) + 1e-6 * np.eye(len(spread)))
        t_squared[now] = ((scaled @ precision) * scaled).sum(axis=1)
    return np.repeat(t_squared[known:, np.newaxis], len(recording.calibrations), axis=1)


METHODS: dict[str, Callable[[Recording], Floats]] = {
    HUSHNET: _extremes,
    IN_HINDSIGHT: _extremes,
    "rolling z-score": _rolling_z,
    "T² at a centre": _t_squared,
}


def flat(folder: Path, seed: int, methods: Sequence[str] = tuple(METHODS)) -> Iterator[Reading]:
    """All but the first method get the lowest threshold that gives one alarm a week and 1% of the time."""
    home = _load(folder / "flat/readings.csv.gz")[0]
    random = np.random.default_rng(seed)
    plantings = [_planted(home, random) for _ in range(_PLANTINGS)]
    for name in methods:
        calm = METHODS[name](home)[_FIRST:].max(axis=1)
        threshold = -GAMMA if name == HUSHNET else _within_budget(calm)
        caught = [
            (scores[event.epochs, event.sensor] > threshold).any()
            for scores, events in ((METHODS[name](recording), events) for recording, events in plantings)
            for event in events
        ]
        yield Reading(f"{name}: alarms", "the flat", "a week", _alarms_a_week(calm > threshold))
        yield Reading(f"{name}: time in alarm", "the flat", "", float((calm > threshold).mean()))
        yield Reading(f"{name}: caught", "the flat", f"of {len(caught)} events", float(np.mean(caught)))


def plants(folder: Path, methods: Sequence[str] = (HUSHNET, *tuple(METHODS)[2:])) -> Iterator[Reading]:
    """The others get the lowest threshold with no more epochs falsely in alarm than the first has."""
    sets = {
        "Tennessee Eastman": sorted((folder / "tep").glob("fault-*")),
        "BATADAL": [folder / "batadal/attacks.csv.gz"],
    }
    for where, paths in sets.items():
        loaded = [_load(path, path.with_name("calibration.csv.gz")) for path in paths]
        is_event, allowed = np.concatenate([labels for _, labels in loaded]), 0
        for name in methods:
            scores = np.concatenate([METHODS[name](recording).max(axis=1) for recording, _ in loaded])
            in_alarm = scores > (-GAMMA if name == HUSHNET else np.sort(scores[~is_event])[-1 - allowed])
            allowed = int(in_alarm[~is_event].sum()) if name == HUSHNET else allowed
            yield Reading(f"{name}: falsely in alarm", where, "", float(in_alarm[~is_event].mean()))
            yield Reading(f"{name}: found", where, "of the epochs", float(in_alarm[is_event].mean()))
            if where == "BATADAL":
                yield Reading(f"{name}: S", where, "", _batadal_score(in_alarm, is_event))


def _load(path: Path, calibration: Path | None = None) -> tuple[Recording, Flags]:
    spec = DataSpec(readings=str(path), calibration=str(calibration) if calibration else None, score=EXTREMES)
    workload = load_workload(spec, seed=1, gamma=GAMMA)
    return recording_of(workload), np.isin(np.arange(len(workload.epochs)) + 1, workload.event_epochs or [])


def home_events(readings: Floats, first: int, random: np.random.Generator) -> Iterator[Event]:
    """One replay's events in a home: one every three days, from the epoch `first`."""
    for day in range(first, len(readings) - 2 * _DAY, _EVERY_DAYS * _DAY):
        start, room = day + int(random.integers(_DAY)), int(random.integers(readings.shape[1]))
        yield Event(start, room, *_EVENTS[random.choice(list(_EVENTS))])


def _planted(home: Recording, random: np.random.Generator) -> tuple[Recording, list[Event]]:
    readings, events = home.readings.copy(), list(home_events(home.readings, _FIRST, random))
    for event in events:
        event.plant(readings[event.start : event.start + event.length + _FADE, event.sensor])
    return home._replace(readings=readings), events


def _alarms_a_week(in_alarm: Flags) -> float:
    starts = np.diff(np.flatnonzero(in_alarm), prepend=-2 * _HOUR) > _HOUR
    return float(starts.sum() * _WEEK / len(in_alarm))


def _within_budget(calm: Floats) -> float:
    thresholds = np.sort(calm)[-round(_TIME_IN_ALARM * len(calm)) :]
    return float(next(each for each in thresholds if _alarms_a_week(calm > each) <= _ALARMS_A_WEEK))


def _batadal_score(in_alarm: Flags, is_attack: Flags) -> float:
    """The competition's own: the mean of how soon attacks are found and of how well epochs are classed."""
    attacks = np.flatnonzero(np.diff(is_attack, prepend=False, append=False)).reshape(-1, 2)
    delays = [np.append(in_alarm[start:end], True).argmax() / (end - start) for start, end in attacks]
    classed = (in_alarm[is_attack].mean() + 1 - in_alarm[~is_attack].mean()) / 2
    return float(1 - np.mean(delays) + classed) / 2
