"""From a sensor's readings to its p-values, by rank among readings taken when nothing was there."""

import hashlib
import math
from collections.abc import Sequence
from decimal import Decimal
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from nodes.baseline import Baseline, without_drift
from nodes.live.reading import MAX_MAGNITUDE as MAX_MAGNITUDE
from nodes.scores import DEFAULT_SCORE, SCORES, Floats, Score, Training, score_problem, varies
from nodes.source import as_decimal

MIN_CALIBRATION = 2
# One fit is kept for each pattern of missing modalities, up to this many.
_KEPT_FITS = 64


def dither(seed: int, name: str, epoch: int | str) -> float:
    """Uniform on (0, 1), and a function of its arguments alone."""
    digest = hashlib.blake2b(f"{seed}:{epoch}:{name}".encode(), digest_size=8).digest()
    return ((int.from_bytes(digest) >> 12) + 0.5) / 2**52


class NullModel:
    """One sensor's learnt null. Arrays have a row for each reading, with NaN for a missing value.

    A modality that never varies in the calibration is left out. A reading that lacks some modalities
    is scored on the others, against the calibration of those same modalities.
    """

    def __init__(
        self,
        name: str,
        seed: int,
        calibration: Floats,
        events: Floats | None = None,
        score: str | None = None,
        direction: Sequence[float] | None = None,
    ) -> None:
        self._name, self._seed, self._score = name, seed, SCORES[score or DEFAULT_SCORE]
        self.calibration, self._events = calibration, calibration[:0] if events is None else events
        self._direction = np.ones(calibration.shape[1]) if direction is None else np.array(direction, float)
        self.usable = [index for index, column in enumerate(calibration.T) if varies(column)]
        self.score_for = lru_cache(_KEPT_FITS)(self._fit)
        self.score_for(tuple(self.usable))

    def p_value(self, values: Sequence[float], epoch: int) -> Decimal | None:
        """None if the reading has no modality that the calibration can score."""
        present = tuple(index for index in self.usable if not math.isnan(values[index]))
        score = self.score_for(present)
        if score is None:
            return None
        reading = np.array([values[index] for index in present])
        return as_decimal(score.p_value(reading, dither(self._seed, self._name, epoch)))

    def _fit(self, modalities: tuple[int, ...]) -> Score | None:
        calibration = _complete(self.calibration, modalities)
        if not modalities or len(calibration) < MIN_CALIBRATION:
            return None
        events, direction = _complete(self._events, modalities), self._direction[list(modalities)]
        split = int(dither(self._seed, self._name, "split") * 2**52)
        return self._score(Training(calibration, events, direction, split))


class Calibrator:
    """Turns one sensor's readings into p-values, one reading at a time, in flat memory.

    Give `calibration`, readings taken when nothing was there (one row each), or `calibrate`, the
    number of first readings to use as such. `events` are examples of what to detect, or a series in
    which `is_event` marks them. With `baseline`, each value loses the median of the previous so many,
    in all three series alike. `score` and `direction` are as the flags of those names.
    """

    def __init__(
        self,
        name: str,
        *,
        calibration: ArrayLike | None = None,
        calibrate: int | None = None,
        events: ArrayLike | None = None,
        is_event: Sequence[bool] | None = None,
        baseline: int | None = None,
        seed: int = 1,
        score: str | None = None,
        direction: Sequence[float] | None = None,
    ) -> None:
        if problem := score_problem(score, events is not None, direction):
            raise ValueError(problem)
        if (calibration is None) == (calibrate is None):
            raise ValueError("give either calibration or calibrate")
        if baseline is not None and baseline < 1:
            raise ValueError(f"baseline must be at least 1, not {baseline}")
        self._fit = partial(NullModel, name, seed, score=score, direction=direction)
        self._window, self._width = baseline, None if direction is None else len(direction)
        self._baseline: Baseline | None = None
        self._model: NullModel | None = None
        self._first: list[list[float]] = []
        self._events = None if events is None else without_drift(self._table(events), baseline)
        if self._events is not None and is_event is not None:
            if len(is_event) != len(self._events):
                raise ValueError("is_event needs one entry for each row of events")
            self._events = self._events[np.asarray(is_event, bool)]
        rows = None if calibration is None else self._table(calibration)
        self._wanted = (calibrate or 0) if rows is None else len(rows)
        if self._wanted < (needed := MIN_CALIBRATION + (baseline or 0)):
            raise ValueError(f"a calibration needs at least {needed} readings, not {self._wanted}")
        if rows is not None:
            self._model = self._fit(without_drift(rows, baseline), self._events)

    def p_value(self, reading: float | Sequence[float | None], epoch: int) -> Decimal | None:
        """The statistic, or None while calibrating and for a reading with nothing usable in it.

        None or NaN marks a missing value. `epoch` only picks the dither that breaks ties.
        """
        values: list[float] = self._table([reading])[0].tolist()
        if all(map(math.isnan, values)):
            return None
        if self._window is not None:
            self._baseline = self._baseline or Baseline(self._window, len(values))
            values = self._baseline.subtract(values)
        if self._model is not None:
            return self._model.p_value(values, epoch)
        self._first.append(values)
        self._fit_if_complete()
        return None

    @property
    def is_ready(self) -> bool:
        """False while it still gathers its calibration, or the first readings of its baseline."""
        has_baseline = self._window is None or (self._baseline is not None and self._baseline.is_ready)
        return self._model is not None and has_baseline

    @property
    def learnt_nothing(self) -> bool:
        """True if the calibration is complete and no modality varied in it, so that nothing has a p-value."""
        return self._model is not None and not self._model.usable

    def first_readings(self) -> list[list[float]]:
        """The calibration so far, less its baseline."""
        rows: list[list[float]] = self._model.calibration.tolist() if self._model else list(self._first)
        return rows

    def recent_readings(self) -> list[list[float]]:
        """For each modality, the readings that its baseline is now the median of."""
        return self._baseline.recent() if self._baseline else []

    def resume(self, first: Sequence[Sequence[float | None]], recent: Sequence[Sequence[float]]) -> None:
        """On a new calibrator: go on from what `first_readings` and `recent_readings` gave."""
        if first and self._model is None:
            # A reading less its baseline can be twice as large as a reading.
            self._first = (2 * self._table(np.array(first, dtype=float) / 2)).tolist()
            self._fit_if_complete()
        if recent and self._window is not None:
            self._table([[max(map(abs, values), default=0) for values in recent]])
            self._baseline = Baseline(self._window, len(recent), recent)

    def _fit_if_complete(self) -> None:
        if len(self._first) >= self._wanted:
            self._model = self._fit(np.array(self._first), self._events)
            self._first = []

    def _table(self, readings: object) -> Floats:
        rows = np.array(readings, dtype=float)
        if rows.ndim == 1:
            rows = rows[:, np.newaxis]
        if rows.ndim != 2 or not rows.size:
            raise ValueError("readings must be numbers, in rows of equal length")
        if (np.abs(rows) > MAX_MAGNITUDE).any():
            raise ValueError(f"a reading must be finite, and within ±{MAX_MAGNITUDE:g}")
        if self._width not in (None, rows.shape[1]):
            raise ValueError(f"a reading has {rows.shape[1]} values, and earlier ones had {self._width}")
        self._width = rows.shape[1]
        return rows


def _complete(rows: Floats, modalities: tuple[int, ...]) -> Floats:
    chosen: Floats = rows[:, list(modalities)]
    return chosen[~np.isnan(chosen).any(axis=1)]
