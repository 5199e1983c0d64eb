"""Scores: how unlike its calibration a sensor's reading is, as a p-value. `SCORES` lists them.

The ranked ones treat the new reading and the calibration alike, so under the null its rank is uniform.
"""

import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from nodes.errors import OptionError
from nodes.own_code import OwnCode, names_own_code
from nodes.scoring.learning import EXTREMES

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

# Scores this close (relatively) are a tie: equal readings must not be told apart by rounding.
_TIE = 1e-9
# A direction with less than this share of the variance only repeats other modalities.
_REDUNDANT = 1e-10
# Beyond this many standard deviations a reading is ranked no higher, and squares stay finite.
_FAR = 1e50
_MOST_FITTED = 1000
# Readings × calibration rows that are scored again in one go, and the steps of `Mahalanobis.p_floors`.
_MOST_PAIRS, _FLOOR_STEPS = 1 << 16, 1024


class Training(NamedTuple):
    """What a score is fitted to. Arrays have a row for each reading, and no missing values."""

    calibration: Floats
    events: Floats
    direction: Floats
    seed: int


class Score(Protocol):
    # The step between its ranks, or 0 if it does not rank.
    resolution: float

    def p_value(self, reading: Floats, dither: float) -> float:
        """`dither` is uniform on (0, 1), for breaking ties."""

    def p_values(self, readings: Floats, dithers: Floats) -> Floats:
        """`p_value` for many readings at once, one to a row."""

    def p_floors(self, readings: Floats) -> Floats:
        """For each row, cheaply, a number that its p-value is not below."""


class Rank(NamedTuple):
    greater: int
    ties: int
    among: int

    def p_value(self, dither: float) -> float:
        return (self.greater + dither * (self.ties + 1)) / (self.among + 1)


def varies(column: Floats) -> bool:
    """False for a column that is constant, up to rounding, or has no values."""
    present = column[~np.isnan(column)]
    return len(present) > 1 and bool(np.ptp(present) > 1e-13 * np.abs(present).max())


def ranked_against(calibration: int) -> int:
    """How many calibration readings a score that is fitted to a part of them leaves to rank against."""
    return calibration - min(max(calibration // 4, 1), _MOST_FITTED)


class _Whitening:
    """Coordinates in which the fitted rows have mean 0 and covariance I."""

    def __init__(self, rows: Floats) -> None:
        self._mean = rows.mean(axis=0)
        self._span = np.array([np.ptp(column) if varies(column) else math.inf for column in rows.T])
        scaled = (rows - self._mean) / self._span
        variances, axes = np.linalg.eigh(scaled.T @ scaled / len(rows))
        kept = variances > _REDUNDANT * variances.max()
        self._axes = axes[:, kept] / np.sqrt(variances[kept])

    def __call__(self, rows: Floats) -> Floats:
        limit = _FAR * self._span
        whitened: Floats = (
            np.minimum(np.maximum(rows - self._mean, -limit), limit) / self._span
        ) @ self._axes
        return whitened


class _Ranked:
    def rank(self, reading: Floats) -> Rank:
        raise NotImplementedError

    def p_value(self, reading: Floats, dither: float) -> float:
        return self.rank(reading).p_value(dither)


class Mahalanobis(_Ranked):
    """Distance from the mean, with mean and covariance fitted to the calibration and the new reading.

    This is full conformal prediction. The refit is a rank-one update, and can reorder only the rows
    whose distance is close to the new reading's, so only those are scored again.
    """

    def __init__(self, calibration: Floats) -> None:
        rows, counts = _distinct(calibration)
        self._size = len(calibration)
        self.resolution = 1 / (self._size + 1)
        self._whiten = _Whitening(np.repeat(rows, counts, axis=0))
        points = self._whiten(rows)
        radii = np.linalg.norm(points, axis=1)
        order = np.argsort(radii)
        self._points, self._radii, self._counts = points[order], radii[order], counts[order]
        self._beyond = np.append(np.cumsum(self._counts[::-1])[::-1], 0)

    def rank(self, reading: Floats) -> Rank:
        n = self._size
        point = self._whiten(reading)
        squared = float(point @ point)
        radius = math.sqrt(squared)
        # The refit moves the mean by point/(n+1), and stretches the variance along `point` by this.
        stretch = 1 + squared / (n + 1)
        own = squared * (n / (n + 1)) ** 2 / stretch
        slack = 4 * _TIE * (1 + radius)
        low = int(self._radii.searchsorted(math.sqrt(own) - radius / (n + 1) - slack))
        high = int(self._radii.searchsorted(radius + slack))
        greater = int(self._beyond[high])
        if low == high:
            return Rank(greater, 0, n)
        direction = point / radius if radius else point
        near = self._points[low:high]
        along = near @ direction
        across = self._radii[low:high] ** 2 - along**2
        scores = across + (along - radius / (n + 1)) ** 2 / stretch
        counts, margin = self._counts[low:high], _TIE * (own + _TIE)
        above = int(counts @ (scores > own + margin))
        return Rank(greater + above, int(counts @ (scores >= own - margin)) - above, n)

    def p_values(self, readings: Floats, dithers: Floats) -> Floats:
        n = self._size
        points = self._whiten(readings)
        squared = np.einsum("ij,ij->i", points, points)
        radii, stretch = np.sqrt(squared), 1 + squared / (n + 1)
        own = squared * (n / (n + 1)) ** 2 / stretch
        slack, margin = 4 * _TIE * (1 + radii), _TIE * (own + _TIE)
        low = self._radii.searchsorted(np.sqrt(own) - radii / (n + 1) - slack)
        high = self._radii.searchsorted(radii + slack)
        greater, ties = self._beyond[high].astype(float), np.zeros(len(points))
        directions = points / np.where(radii, radii, 1)[:, np.newaxis]
        for reading, near in _pairs(low, high):
            along = np.einsum("ij,ij->i", self._points.take(near, axis=0), directions.take(reading, axis=0))
            across = self._radii[near] ** 2 - along**2
            excess = across + (along - radii[reading] / (n + 1)) ** 2 / stretch[reading] - own[reading]
            counts, close = self._counts[near], margin[reading]
            first, size = reading[0], reading[-1] + 1 - reading[0]
            greater[first : first + size] += np.bincount(reading - first, counts * (excess > close))
            ties[first : first + size] += np.bincount(reading - first, counts * (np.abs(excess) <= close))
        p_values: Floats = (greater + dithers * (ties + 1)) / (n + 1)
        return p_values

    def p_floors(self, readings: Floats) -> Floats:
        points, step = self._whiten(readings), self._radii[-1] / _FLOOR_STEPS or 1.0
        # No refit brings a reading beyond a row that is farther out than the next step but one.
        floors = self._beyond[self._radii.searchsorted(step * np.arange(2, _FLOOR_STEPS + 3))] / (
            self._size + 1
        )
        steps = np.minimum(np.sqrt(np.einsum("ij,ij->i", points, points)) / step, _FLOOR_STEPS)
        result: Floats = floors[steps.astype(np.intp)]
        return result


class LikelihoodRatio(_Ranked):
    """The log ratio of two fitted Gaussians, events against the null: the paper's χ, learnt.

    A random quarter of the calibration fits the null, and readings are ranked against the rest.
    """

    def __init__(self, calibration: Floats, events: Floats, seed: int) -> None:
        rows = shuffled(calibration, seed)
        fitted = len(rows) - ranked_against(len(rows))
        self._whiten = _Whitening(rows[:fitted])
        examples = self._whiten(events)
        self._centre = examples.mean(axis=0)
        # Shrinking towards the null's covariance keeps a handful of examples usable.
        dimensions = examples.shape[1]
        prior = dimensions + 2
        spread = examples - self._centre
        covariance = (spread.T @ spread + prior * np.eye(dimensions)) / (len(examples) - 1 + prior)
        self._precision = np.linalg.pinv(covariance, hermitian=True)
        self._scores = np.sort(self._score(rows[fitted:]))
        self.resolution = 1 / (len(self._scores) + 1)

    def rank(self, reading: Floats) -> Rank:
        score = float(self._score(reading))
        margin = _TIE * (1 + abs(score))
        low, high = self._scores.searchsorted([score - margin, score + margin])
        return Rank(len(self._scores) - int(high), int(high - low), len(self._scores))

    def p_values(self, readings: Floats, dithers: Floats) -> Floats:
        scores, among = self._score(readings), len(self._scores)
        margin = _TIE * (1 + np.abs(scores))
        low, high = self._scores.searchsorted(scores - margin), self._scores.searchsorted(scores + margin)
        p_values: Floats = (among - high + dithers * (high - low + 1)) / (among + 1)
        return p_values

    def p_floors(self, readings: Floats) -> Floats:
        return self.p_values(readings, np.zeros(len(readings)))

    def _score(self, rows: Floats) -> Floats:
        points = self._whiten(rows)
        offsets = points - self._centre
        scores: Floats = (points**2 - (offsets @ self._precision) * offsets).sum(axis=-1)
        return scores


class Projection:
    """The reading along a known direction, taken as Gaussian. Unlike a rank, it tells strong from weak."""

    resolution = 0.0

    def __init__(self, training: Training) -> None:
        rows = training.calibration
        self._mean, self._weights = rows.mean(axis=0), training.direction / rows.std(axis=0).clip(1e-300)
        spread = float(((rows - self._mean) @ self._weights).std(ddof=1))
        self._spread = spread * math.sqrt(1 + 1 / len(rows)) or math.inf

    def p_value(self, reading: Floats, dither: float) -> float:
        return math.erfc(float((reading - self._mean) @ self._weights) / self._spread / math.sqrt(2)) / 2

    def p_values(self, readings: Floats, dithers: Floats) -> Floats:
        return self.p_floors(readings)

    def p_floors(self, readings: Floats) -> Floats:
        along = (readings - self._mean) @ self._weights / self._spread / math.sqrt(2)
        return np.fromiter((math.erfc(each) / 2 for each in along.tolist()), float, len(along))


def _likelihood_ratio(training: Training) -> Score:
    if not len(training.events):
        return Mahalanobis(training.calibration)
    return LikelihoodRatio(training.calibration, training.events, training.seed)


SCORES: dict[str, Callable[[Training], Score]] = {
    "mahalanobis": lambda training: Mahalanobis(training.calibration),
    "likelihood-ratio": _likelihood_ratio,
    "projection": Projection,
}
# A sensor with no examples of events falls back on the distance.
DEFAULT_SCORE = "likelihood-ratio"


def score_problem(
    score: str | OwnCode | None, has_events: bool, direction: Sequence[float] | None
) -> OptionError | None:
    """Why this score cannot be had from what is given, if it cannot."""
    if isinstance(score, str) and score not in (*SCORES, EXTREMES) and not names_own_code(score):
        built_in = ", ".join([*SCORES, EXTREMES])
        return OptionError("{score} must be one of {} or FILE.py:CLASS, not {!r}", built_in, score)
    if score is not None and (score == "likelihood-ratio") != has_events:
        return OptionError("{examples} and {score} likelihood-ratio go together")
    if direction is not None and score != "projection":
        return OptionError("{direction} goes with {score} projection")
    if direction is not None and not (any(direction) and all(map(math.isfinite, direction))):
        return OptionError("{direction} needs finite numbers that are not all 0")
    return None


def _distinct(rows: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """As `np.unique` by rows with their counts, in a fraction of its time."""
    order = np.argsort(rows[:, 0])
    if not np.diff(rows[order, 0]).all():
        order = np.lexsort(rows.T[::-1])
    rows = rows.take(order, axis=0)
    firsts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))
    return rows.take(firsts, axis=0), np.diff(firsts, append=len(rows))


def _pairs(
    low: NDArray[np.intp], high: NDArray[np.intp]
) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp]]]:
    """In batches, every (i, j) with low[i] ≤ j < high[i]."""
    sizes = high - low
    ends = np.cumsum(sizes)
    cuts = np.flatnonzero(np.diff(ends // _MOST_PAIRS)) + 1
    for batch in np.split(np.arange(len(sizes)), cuts):
        if len(i := np.repeat(batch, sizes[batch])):
            yield i, high[i] - ends[i] + np.arange(ends[batch[-1]] - len(i), ends[batch[-1]])


def shuffled(rows: Floats, seed: int) -> Floats:
    """In an order that owes nothing to the given order of the rows or the columns."""
    keys = np.array(sorted(rows.T, key=lambda column: np.sort(column).tolist())) + 0.0
    order = np.lexsort(keys)
    # The seed alone would always pick the same order statistics, which are not a random sample.
    random = np.random.default_rng([seed, zlib.crc32(keys[:, order].astype("<f8").tobytes())])
    return rows.take(random.permutation(order), axis=0)
