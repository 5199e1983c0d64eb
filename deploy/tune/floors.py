"""One sensor's p-values in arrays. They are those of its own process, but come in two steps.

Most readings are so ordinary that they change no decision. So every reading first gets a cheap floor
under its p-value, and only those that may matter get their exact rank and their dither.
"""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from coordinator.workload import Workload
from nodes.replay import PValueShare, ReadingsShare
from nodes.scoring.calibration import MIN_CALIBRATION, NullModel
from nodes.scoring.scores import DEFAULT_SCORE, Floats
from nodes.source import Share

Integers = NDArray[np.intp]
# Fitted nulls by what they were fitted to, so that several recordings fit a calibration once.
Models = dict[tuple[str, bytes, bytes], NullModel]
# A series is steady if the means of so many stretches of it explain at most this share of its variance.
_STRETCHES, _STEADY_SHARE = 8, 0.02


class Series(Protocol):
    """`epochs` count from 0. For each, `floors` is at most the p-value, or NaN where there is none."""

    epochs: Integers
    floors: Floats

    def p_values(self, rows: Integers) -> Floats:
        """The exact p-values at these indices into `epochs`."""


def series_of(share: Share, models: Models) -> Series:
    if isinstance(share, PValueShare):
        return _Given(_integers(share.epochs) - 1, np.array(share.decimals.split(), float))
    assert isinstance(share, ReadingsShare)
    readings, calibration = _rows(share, share.readings), _rows(share, share.calibration)
    first = len(readings) - len(_integers(share.epochs))
    if (first or len(calibration)) < MIN_CALIBRATION + (share.baseline or 0):
        return _Given(np.empty(0, np.intp), np.empty(0))
    readings = without_drift(readings, share.baseline)
    calibration = readings[:first] if first else without_drift(calibration, share.baseline)
    key = share.name, calibration.tobytes(), share.events
    if key not in models:
        events = without_drift(_rows(share, share.events), share.baseline)[
            np.frombuffer(share.is_event, bool)
        ]
        score = None if share.score == DEFAULT_SCORE else share.score
        models[key] = NullModel(share.name, share.seed, calibration, events, score, share.direction)
    return _Scored(share, models[key], readings[first:])


def least_p_value(models: Models) -> float:
    """The geometric mean of the p-values of readings beyond the whole calibration, for the middle sensor."""
    scores = [model.score_for(tuple(model.usable)) for model in models.values()]
    return statistics.median([score.resolution for score in scores if score] or [0.0]) / math.e


def without_drift(series: Floats, length: int | None) -> Floats:
    """As `nodes.scoring.baseline.without_drift`, which takes a microsecond a value and needs no SciPy."""
    if length is None:
        return series
    from scipy.ndimage import rank_filter

    residuals = np.full_like(series, np.nan)
    for index, column in enumerate(series.T):
        present = np.flatnonzero(~np.isnan(column))
        if len(values := column[present]) > length:
            low, high = (
                rank_filter(values, rank, length, origin=(length - 1) // 2)[length - 1 : -1]
                for rank in ((length - 1) // 2, length // 2)
            )
            residuals[present[length:], index] = values[length:] - (low + high) / 2
    return residuals


class _Given:
    def __init__(self, epochs: Integers, p_values: Floats) -> None:
        self.epochs, self.floors = epochs, p_values

    def p_values(self, rows: Integers) -> Floats:
        return self.floors[rows]


class _Scored:
    def __init__(self, share: ReadingsShare, model: NullModel, readings: Floats) -> None:
        epochs = _integers(share.epochs)
        used = slice(None) if epochs.all() else epochs > 0
        self._model, self._readings, self._stamps = model, readings[used], _integers(share.stamps)[used]
        self.epochs, self.floors = epochs[used] - 1, model.p_floors(self._readings)

    def p_values(self, rows: Integers) -> Floats:
        return self._model.p_values(self._readings[rows], self._stamps[rows])


def _integers(packed: bytes) -> Integers:
    return np.frombuffer(packed, "<i8").astype(np.intp, copy=False)


def _rows(share: ReadingsShare, packed: bytes) -> Floats:
    return np.frombuffer(packed, "<f8").reshape(-1, share.modalities)


def drifting_sensors(workloads: Sequence[Workload]) -> list[str]:
    """Those whose level differs between the stretches of their recordings, by far more than chance."""
    rows = defaultdict[str, list[Floats]](list)
    for workload in workloads:
        for place, name in enumerate(workload.roster):
            share = workload.share(place)
            if isinstance(share, ReadingsShare):
                rows[name] += [_rows(share, share.calibration)] * (not rows[name])
                rows[name].append(_rows(share, share.readings))
            else:
                rows[name].append(series_of(share, {}).floors[:, None])
    return [name for name, parts in rows.items() if any(map(_drifts, _columns(parts)))]


def _columns(parts: list[Floats]) -> Iterator[Floats]:
    for index in range(min(part.shape[1] for part in parts)):
        column = np.concatenate([part[:, index] for part in parts])
        yield column[np.isfinite(column)]


def _drifts(values: Floats) -> bool:
    if len(values) < _STRETCHES or not np.ptp(values):
        return False
    between = np.var([stretch.mean() for stretch in np.array_split(values, _STRETCHES)]) / values.var()
    by_chance = (_STRETCHES - 1) / len(values)
    return bool(between > _STEADY_SHARE + 4 * by_chance)
