"""From a sensor's readings to its p-values, against readings taken when nothing was there."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import cached_property, lru_cache, partial

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from nodes.errors import InputError
from nodes.live.reading import MAX_MAGNITUDE as MAX_MAGNITUDE
from nodes.own_code import OwnCode
from nodes.scoring import learning, own
from nodes.scoring.baseline import Baseline, without_drift
from nodes.scoring.extremes import Extremes, Scored, on_epochs
from nodes.scoring.learning import Blocks, Progress
from nodes.scoring.quantity import Quantity, Usual
from nodes.scoring.scores import (
    DEFAULT_SCORE,
    SCORES,
    Floats,
    Integers,
    Score,
    Training,
    score_problem,
    varies,
)
from nodes.scoring.why import Why
from nodes.source import as_decimal

MIN_CALIBRATION = 2
# One fit is kept for each pattern of missing modalities, up to this many.
_KEPT_FITS = 64
# A value that differs from a constant by this share of it has moved.
_MOVED = 1e-12
# A ranked calibration has no days, so these of its quantiles stand for a usual day's least, median and most.
_USUAL_QUANTILES = (0.01, 0.5, 0.99)


def dither(seed: int, name: str, epoch: int | str) -> float:
    """Uniform on (0, 1), and a function of its arguments alone."""
    digest = hashlib.blake2b(f"{seed}:{epoch}:{name}".encode(), digest_size=8).digest()
    return ((int.from_bytes(digest) >> 12) + 0.5) / 2**52


def dithers(seed: int, name: str, epochs: Integers) -> Floats:
    """`dither` for each epoch, in a third of the time."""
    text = f"{seed}:%d:{name.replace('%', '%%')}".encode()
    blank, digests = hashlib.blake2b(digest_size=8), []
    for epoch in epochs.tolist():
        hasher = blank.copy()
        hasher.update(text % epoch)
        digests.append(hasher.digest())
    uniform: Floats = ((np.frombuffer(b"".join(digests), ">u8") >> 12) + 0.5) / 2**52
    return uniform


def least_calibration(score: object, baseline: int | None) -> int:
    """The fewest readings that a fixed calibration can have."""
    return learning.BLOCKS if score == learning.EXTREMES else MIN_CALIBRATION + (baseline or 0)


class NullModel:
    """One sensor's learnt null. Arrays have a row for each reading, with NaN for a missing value.

    A reading that lacks some modalities is scored on the others, against the calibration of those same
    modalities. One that never varied in the calibration counts only when it moves, and then outranks it all.
    """

    def __init__(
        self,
        name: str,
        seed: int,
        calibration: Floats,
        events: Floats | None = None,
        score: str | OwnCode | None = None,
        direction: Sequence[float] | None = None,
    ) -> None:
        self._name, self._seed, self._score = name, seed, score or DEFAULT_SCORE
        self._split = int(dither(seed, name, "split") * 2**52)
        self._own: own.OwnScore | None = None
        self.calibration, self._events = calibration, calibration[:0] if events is None else events
        self._direction = np.ones(calibration.shape[1]) if direction is None else np.array(direction, float)
        self.usable = [index for index, column in enumerate(calibration.T) if varies(column)]
        present = ~np.isnan(calibration)
        # For each modality that never varied: its value, and how many readings say so.
        self.constants = {
            index: (float(column[present[:, index]][0]), count)
            for index, column in enumerate(calibration.T)
            if index not in self.usable and (count := int(present[:, index].sum())) >= MIN_CALIBRATION
        }
        self.score_for = lru_cache(_KEPT_FITS)(self._fit)
        self.score_for(tuple(self.usable))

    def p_value(self, values: Sequence[float], epoch: int) -> Decimal | None:
        """None if the reading has no modality that the calibration can score."""
        present = tuple(index for index in self.usable if not math.isnan(values[index]))
        score, tiebreak = self.score_for(present), dither(self._seed, self._name, epoch)
        p = score.p_value(np.array([values[index] for index in present]), tiebreak) if score else math.nan
        if self.constants:
            p = self._with_constants(np.array([p]), np.array([values]), np.array([tiebreak]))[0]
        return None if math.isnan(p) else as_decimal(p)

    def p_values(self, readings: Floats, epochs: Integers) -> Floats:
        """`p_value` for each row, with NaN for None."""
        p, tiebreaks = np.full(len(readings), np.nan), dithers(self._seed, self._name, epochs)
        for rows, score, values in self._by_pattern(readings):
            p[rows] = score.p_values(values, tiebreaks[rows])
        return self._with_constants(p, readings, tiebreaks)

    def p_floors(self, readings: Floats) -> Floats:
        """For each row, cheaply, a number that its p-value is not below."""
        floors = np.full(len(readings), np.nan)
        for rows, score, values in self._by_pattern(readings):
            floors[rows] = score.p_floors(values)
        return self._with_constants(floors, readings, np.zeros(len(readings)))

    def why(
        self, reading: Sequence[float], values: Sequence[float], names: Sequence[str]
    ) -> tuple[int, Why] | None:
        """The modality farthest from its median, and why. `values` is the reading less its baseline."""
        far = [
            (abs(values[index] - median) / spread, index, median)
            for index, median, spread in self._medians_and_spreads
            if not math.isnan(values[index])
        ]
        if not far:
            return None
        _, index, median = max(far)
        usual = reading[index] - values[index] + median
        view = "high" if values[index] >= median else "low"
        return index, Why.of(names[index], view, 1, reading[index], usual)

    def usual(self, reading: Sequence[float], values: Sequence[float]) -> list[Usual | None]:
        """For each modality. `values` is the reading less its baseline, which moves what is usual."""
        return [
            None if its is None or math.isnan(value) else its if raw == value else its.moved(raw - value)
            for its, raw, value in zip(self._usual, reading, values, strict=True)
        ]

    @cached_property
    def _usual(self) -> list[Usual | None]:
        columns = (column[~np.isnan(column)] for column in self.calibration.T)
        return [
            Usual(*np.quantile(each, _USUAL_QUANTILES).tolist()) if len(each) else None for each in columns
        ]

    @cached_property
    def _medians_and_spreads(self) -> list[tuple[int, float, float]]:
        columns = ((index, self.calibration[:, index]) for index in self.usable)
        moving = [(i, float(np.nanmedian(c)), float(np.nanstd(c)) or 1e-300) for i, c in columns]
        return moving + [
            (i, value, _MOVED * abs(value) or 1e-200) for i, (value, _) in self.constants.items()
        ]

    def _with_constants(self, p: Floats, readings: Floats, tiebreaks: Floats) -> Floats:
        for index, (value, count) in self.constants.items():
            moved = np.abs(readings[:, index] - value) > _MOVED * abs(value)
            own = np.where(moved, tiebreaks / (count + 1), 1.0)
            p = np.fmin(p, np.where(np.isnan(readings[:, index]), np.nan, own))
        return p

    def _by_pattern(self, readings: Floats) -> Iterator[tuple[Integers | slice, Score, Floats]]:
        """The readings that have the same modalities, each group with the score for those."""
        usable = np.array(self.usable, np.intp)
        values = readings if len(usable) == readings.shape[1] else readings[:, usable]
        missing = np.isnan(values)
        if not missing.any():
            if len(values) and (score := self.score_for(tuple(self.usable))):
                yield slice(None), score, values
            return
        packed = np.ascontiguousarray(np.packbits(missing, axis=1))
        keys = packed[:, 0] if packed.shape[1] == 1 else packed.view(f"V{packed.shape[1]}")[:, 0]
        order = np.argsort(keys, kind="stable")
        for rows in np.split(order, np.flatnonzero(keys[order][1:] != keys[order][:-1]) + 1):
            present = ~missing[rows[0]]
            if score := self.score_for(tuple(usable[present].tolist())):
                yield rows, score, values[rows][:, present]

    def _fit(self, modalities: tuple[int, ...]) -> Score | None:
        calibration = _complete(self.calibration, modalities)
        if not modalities or len(calibration) < MIN_CALIBRATION:
            return None
        if isinstance(self._score, OwnCode):
            self._own = self._own or own.OwnScore(self._score, self.calibration, self._split)
            return self._own.ranking(list(modalities))
        events, direction = _complete(self._events, modalities), self._direction[list(modalities)]
        return SCORES[self._score](Training(calibration, events, direction, self._split))


class Calibrator:
    """Turns one sensor's readings into p-values, in flat memory.

    Give `learn`, a time such as "28d" or a number of epochs, and it learns what is normal as it goes. Or give
    `calibration`, readings taken when nothing was there (one row each), or `calibrate`, the number of first
    readings to use as such. `events` are examples of what to detect, or a series in which `is_event` marks
    them. With `baseline`, each value loses the median of the previous so many, in all three series alike.
    `score` and `direction` are as the flags of those names, and `modalities` names the columns for `why`.
    `score` may also be a class that derives from `Score`.

    Under `learn` or the score "extremes", each reading is one epoch of `epoch_s` seconds, so give None for an
    epoch without one. A value then stands for `hold_s`. `calibration_times` are in seconds.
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
        score: str | type[own.Score] | OwnCode | None = None,
        direction: Sequence[float] | None = None,
        learn: str | int | None = None,
        epoch_s: float | None = None,
        hold_s: float | None = None,
        calibration_times: ArrayLike | None = None,
        modalities: Sequence[str] | None = None,
    ) -> None:
        score = own.loaded_score(score)
        if problem := learning.problem_with(
            learn, score, baseline=baseline, events=events, calibrate=calibrate
        ) or score_problem(score, events is not None, direction):
            raise ValueError(problem)
        if learn is None and (calibration is None) == (calibrate is None):
            raise ValueError("give learn, or either calibration or calibrate")
        if baseline is not None and baseline < 1:
            raise ValueError(f"baseline must be at least 1, not {baseline}")
        self.modalities = list(modalities or [])
        self._fit = partial(NullModel, name, seed, score=score, direction=direction)
        self._window, self._width = baseline, len(direction or self.modalities) or None
        self._baseline: Baseline | None = None
        self._model: NullModel | None = None
        self._first: list[list[float]] = []
        # The latest rows with their least and their most, and what either kind of score made of them.
        self._latest: tuple[Floats, ...] = ()
        self._scored: Scored | None = None
        self._ranked: tuple[Floats, Floats] | None = None
        self._events = None if events is None else self._examples(events, is_event)
        rows = None if calibration is None else self._table(calibration)
        self._wanted = (calibrate or 0) if rows is None else len(rows)
        if learn is None and self._wanted < (needed := least_calibration(score, baseline)):
            raise ValueError(f"a calibration needs at least {needed} readings, not {self._wanted}")
        self.extremes: Extremes | None = None
        if learning.flag_for(learn, score):
            self.extremes = _extremes(learn, self._wanted, epoch_s, hold_s, rows, calibration_times)
        elif rows is not None:
            self._model = self._fit(without_drift(rows, baseline), self._events)

    def p_value(self, reading: float | Sequence[float | None] | None, epoch: int = 0) -> Decimal | None:
        """The statistic, or None while calibrating and for a reading with nothing usable in it.

        None or NaN marks a missing value. `epoch` only picks the dither that breaks ties.
        """
        if reading is None and self._width is None:
            return None
        rows = self._table([[None] * (self._width or 0) if reading is None else reading])
        if self.extremes:
            p = self.p_values(rows)[0]
            return None if math.isnan(p) else as_decimal(p)
        model, values = self._model, self._prepared(rows)
        p_value = model.p_value(values[0].tolist(), epoch) if model else None
        self._keep_ranked(rows, values, np.array([math.nan if p_value is None else float(p_value)]))
        return p_value

    def p_values(
        self,
        readings: ArrayLike,
        epochs: ArrayLike | None = None,
        steps: ArrayLike | None = None,
        extremes: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> Floats:
        """`p_value` for each row in turn, with NaN for None.

        `steps` says how many epochs after the one before it each row comes, where that is not one.
        Under `learn`, `extremes` are the least and the most of all the readings that each row stands for.
        """
        rows = self._table(readings)
        if self.extremes:
            ends = extremes and (
                np.fmin(rows, self._table(extremes[0])),
                np.fmax(rows, self._table(extremes[1])),
            )
            self._scored = self.extremes.score(
                rows, None if steps is None else np.asarray(steps, np.int64), ends
            )
            self._latest = rows, *(ends or (rows, rows))
            return self._scored.p
        values = self._prepared(rows)
        stamps = np.arange(len(rows)) if epochs is None else np.asarray(epochs, np.int64)
        p = self._model.p_values(values, stamps) if self._model else np.full(len(rows), np.nan)
        self._keep_ranked(rows, values, p)
        return p

    def why(self, row: int = -1) -> Why | None:
        """What was most unusual in the latest reading, or in that row of the latest `p_values`."""
        return next((why for _, _, why in self._reasons(row)), None)

    def quantities(self, row: int = -1, up_to: float = 1.0) -> dict[str, Quantity]:
        """Each modality of the latest reading, or of that row of the latest `p_values`.

        A rank's reason is left out if its p-value is above `up_to`.
        """
        if not self._latest:
            return {}
        readings = [table[row].tolist() for table in self._latest]
        usual: list[Usual | None] = [None] * len(readings[0])
        if self._scored:
            usual = self._scored.usual(row)
        elif self._model and self._ranked:
            usual = self._model.usual(readings[0], self._ranked[0][row].tolist())
        each = [
            Quantity(usual=its) if math.isnan(value) else Quantity(value, least, most, its)
            for value, least, most, its in zip(*readings, usual, strict=True)
        ]
        for index, p, why in self._reasons(row, up_to):
            each[index] = replace(each[index], why=why, p=p)
        return dict(zip(self._names, each, strict=False))

    @property
    def _names(self) -> list[str]:
        return self.modalities or default_names(self._width or 0)

    def _reasons(self, row: int, up_to: float = 1.0) -> Iterator[tuple[int, float, Why]]:
        """Each unusual modality's index, p-value and reason, the most unusual first. A rank gives one."""
        if self._scored:
            yield from self._scored.reasons(row, self._names)
        elif self._model and self._ranked:
            values, p = self._ranked
            if p[row] > up_to:
                return
            if far := self._model.why(self._latest[0][row].tolist(), values[row].tolist(), self._names):
                yield far[0], float(p[row]), far[1]

    def _keep_ranked(self, rows: Floats, values: Floats, p: Floats) -> None:
        self._latest, self._ranked = (rows, rows, rows), (values, p)

    @property
    def is_ready(self) -> bool:
        """False while it still gathers its calibration, its first blocks, or the start of its baseline."""
        if self.extremes:
            return self.extremes.is_ready
        has_baseline = self._window is None or (self._baseline is not None and self._baseline.is_ready)
        return self._model is not None and has_baseline

    @property
    def progress(self) -> Progress:
        if self.extremes:
            return self.extremes.blocks.progress
        done = 100 if self._model else 100 * len(self._first) // self._wanted
        return Progress(done, done)

    @property
    def learnt_nothing(self) -> bool:
        """True if the calibration is complete and no modality varied in it."""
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

    def _examples(self, events: ArrayLike, is_event: Sequence[bool] | None) -> Floats:
        rows = without_drift(self._table(events), self._window)
        if is_event is not None and len(is_event) != len(rows):
            raise ValueError("is_event needs one entry for each row of events")
        return rows if is_event is None else rows[np.asarray(is_event, bool)]

    def _prepared(self, rows: Floats) -> Floats:
        """The rows less their baseline. Those that go into the calibration are left with no value."""
        values = rows.copy()
        if self._window is not None:
            self._baseline = self._baseline or Baseline(self._window, rows.shape[1])
            values = np.array([self._baseline.subtract(row) for row in rows.tolist()])
        if self._model is None:
            taken = np.flatnonzero(~np.isnan(rows).all(axis=1))[: self._wanted - len(self._first)]
            self._first += values[taken].tolist()
            values[taken] = np.nan
            self._fit_if_complete()
        return values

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
        self._width = len(self.modalities) or self._width
        if self._width not in (None, rows.shape[1]):
            raise ValueError(f"a reading has {rows.shape[1]} values, and earlier ones had {self._width}")
        self._width = rows.shape[1]
        return rows


def _extremes(
    learn: str | int | None,
    calibrate: int,
    epoch_s: float | None,
    hold_s: float | None,
    history: Floats | None,
    times_s: ArrayLike | None,
) -> Extremes:
    try:
        blocks = None if learn is None else Blocks.learning(learning.span_epochs(learn, epoch_s))
    except InputError as error:
        raise ValueError(error) from None
    hold = learning.hold_epochs(blocks, hold_s, epoch_s)
    if history is None:
        return Extremes(blocks or Blocks.fixed(calibrate), hold, epoch_s)
    history, steps, ends = on_epochs(history, times_s, epoch_s, hold if blocks else None)
    with_value = int(np.minimum(steps[1:], hold + 1).sum()) + 1
    extremes = Extremes(blocks or Blocks.fixed(max(with_value, learning.BLOCKS)), hold, epoch_s)
    extremes.score(history, steps, ends)
    if not extremes.blocks.may_detect:
        raise ValueError(f"a calibration needs readings in {learning.BLOCKS} epochs, not {with_value}")
    extremes.forget_latest()
    return extremes


def default_names(modalities: int) -> list[str]:
    """For modalities that were given none."""
    return ["value"] if modalities == 1 else [f"value {column + 1}" for column in range(modalities)]


def _complete(rows: Floats, modalities: tuple[int, ...]) -> Floats:
    chosen: Floats = rows[:, list(modalities)]
    return chosen[~np.isnan(chosen).any(axis=1)]
