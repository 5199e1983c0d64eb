"""One sensor's p-values in arrays. They are those of its own process, but come in two steps.

Most readings are so ordinary that they change no decision. So every reading first gets a cheap floor
under its p-value, and only those that may matter get their exact rank and their dither.
"""

import hashlib
import math
import statistics
from collections.abc import Iterator
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from nodes.calibration import MIN_CALIBRATION, NullModel
from nodes.replay import PValueShare, ReadingsShare
from nodes.scores import DEFAULT_SCORE, Floats, Score
from nodes.source import Share

Integers = NDArray[np.intp]
# Fitted nulls by what they were fitted to, so that several recordings fit a calibration once.
Models = dict[tuple[str, bytes, bytes], NullModel]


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
    """As `nodes.baseline.without_drift`, which takes a microsecond a value and needs no SciPy."""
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


def dithers(seed: int, name: str, stamps: Integers) -> Floats:
    """As `nodes.calibration.dither` for each stamp, in a third of the time."""
    text = f"{seed}:%d:{name.replace('%', '%%')}".encode()
    blank, digests = hashlib.blake2b(digest_size=8), []
    for stamp in stamps.tolist():
        hasher = blank.copy()
        hasher.update(text % stamp)
        digests.append(hasher.digest())
    uniform: Floats = ((np.frombuffer(b"".join(digests), ">u8") >> 12) + 0.5) / 2**52
    return uniform


class _Given:
    def __init__(self, epochs: Integers, p_values: Floats) -> None:
        self.epochs, self.floors = epochs, p_values

    def p_values(self, rows: Integers) -> Floats:
        return self.floors[rows]


class _Scored:
    def __init__(self, share: ReadingsShare, model: NullModel, readings: Floats) -> None:
        self._name, self._seed, self._stamps = share.name, share.seed, _integers(share.stamps)
        self._model, self._readings = model, readings
        self.epochs = _integers(share.epochs) - 1
        self.floors = np.full(len(readings), np.nan)
        for rows, score, values in self._by_pattern(readings):
            self.floors[rows] = score.p_floors(values)

    def p_values(self, rows: Integers) -> Floats:
        p_values, dither = np.full(len(rows), np.nan), dithers(self._seed, self._name, self._stamps[rows])
        for among, score, values in self._by_pattern(self._readings[rows]):
            p_values[among] = score.p_values(values, dither[among])
        return p_values

    def _by_pattern(self, readings: Floats) -> Iterator[tuple[Integers | slice, Score, Floats]]:
        """The readings that have the same modalities, each group with the score for those."""
        usable = np.array(self._model.usable, np.intp)
        values = readings if len(usable) == readings.shape[1] else readings[:, usable]
        missing = np.isnan(values)
        if not missing.any():
            if len(values) and (score := self._model.score_for(tuple(usable.tolist()))):
                yield slice(None), score, values
            return
        packed = np.ascontiguousarray(np.packbits(missing, axis=1))
        keys = packed[:, 0] if packed.shape[1] == 1 else packed.view(f"V{packed.shape[1]}")[:, 0]
        order = np.argsort(keys, kind="stable")
        for rows in np.split(order, np.flatnonzero(keys[order][1:] != keys[order][:-1]) + 1):
            present = ~missing[rows[0]]
            if score := self._model.score_for(tuple(usable[present].tolist())):
                yield rows, score, values[rows][:, present]


def _integers(packed: bytes) -> Integers:
    return np.frombuffer(packed, "<i8").astype(np.intp, copy=False)


def _rows(share: ReadingsShare, packed: bytes) -> Floats:
    return np.frombuffer(packed, "<f8").reshape(-1, share.modalities)
