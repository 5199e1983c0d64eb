"""One sensor's p-values in arrays. They are those of its own process, but come in two steps.

Most readings are so ordinary that they change no decision. So every reading first gets a cheap floor
under its p-value, and only those that may matter get their exact rank and their dither.
"""

import math
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from coordinator.workload import Workload
from deploy.experiments.kernel import Floats, Integers
from nodes.replay import PValueShare, ReadingsShare
from nodes.scoring.calibration import MIN_CALIBRATION, NullModel
from nodes.scoring.scores import DEFAULT_SCORE
from nodes.source import Share

# Fitted nulls by what they were fitted to, so that several recordings fit a calibration once.
Models = dict[tuple[str, bytes, bytes], NullModel]
# A series is steady if the means of so many stretches of it explain at most this share of its variance.
_STRETCHES, _STEADY_SHARE = 8, 0.02


class Series(NamedTuple):
    """`epochs` count from 0. For each, `floors` is at most the p-value, or NaN where there is none."""

    epochs: Integers
    floors: Floats
    # This gives the exact p-values at some indices into `epochs`.
    p_values: Callable[[Integers], Floats]


def series_of(share: Share, models: Models) -> Series:
    assert isinstance(share, PValueShare | ReadingsShare)
    epochs = _integers(share.epochs)
    if isinstance(share, PValueShare):
        given = np.array(share.decimals.split(), float)
        return Series(epochs - 1, given, given.take)
    readings, calibration = _rows(share, share.readings), _rows(share, share.calibration)
    first = len(readings) - len(epochs)
    if (first or len(calibration)) < MIN_CALIBRATION + (share.baseline or 0):
        return Series(epochs[:0], np.empty(0), lambda _: np.empty(0))
    readings = without_drift(readings, share.baseline)
    calibration = readings[:first] if first else without_drift(calibration, share.baseline)
    key = share.name, calibration.tobytes(), share.events
    if key not in models:
        events = without_drift(_rows(share, share.events), share.baseline)[
            np.frombuffer(share.is_event, bool)
        ]
        score = None if share.score == DEFAULT_SCORE else share.score
        models[key] = NullModel(share.name, share.seed, calibration, events, score, share.direction)
    # A reading in epoch 0 was displaced by a later one, and only feeds the baseline.
    used = slice(None) if epochs.all() else epochs > 0
    model, played, stamps = models[key], readings[first:][used], _integers(share.stamps)[used]
    return Series(
        epochs[used] - 1, model.p_floors(played), lambda rows: model.p_values(played[rows], stamps[rows])
    )


def least_p_value(models: Models) -> float:
    """The geometric mean of the p-values of readings beyond the whole calibration, for the middle sensor."""
    scores = [model.score_for(tuple(model.usable)) for model in models.values()]
    return statistics.median([score.resolution for score in scores if score] or [0.0]) / math.e


def without_drift(series: Floats, length: int | None) -> Floats:
    """It gives what the sensors' `without_drift` does, six times as fast, but they must do without SciPy."""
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
                if not rows[name]:
                    rows[name].append(_rows(share, share.calibration))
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
