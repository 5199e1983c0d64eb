"""A user's own score: the class that they derive from, and how a calibration ranks by it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nodes.errors import InputError
from nodes.own_code import OwnCode, names_own_code, own_code, their_mistakes
from nodes.scoring.scores import Floats, ranked_against, shuffled

# How many readings a score is tried on, together and then alone.
_TOGETHER, _ALONE = 256, 8
# This lifts the logarithm of the smallest float above 0.
_LOG_FLOOR = 750
_DIGITS = 9
# The most made-up readings, and modalities, of a rehearsal.
_MADE_UP, _WIDEST = 4000, 32


class Score(ABC):
    """How unusual a sensor's readings are. Derive from this, and write `score`. Each sensor has its own."""

    def fit(self, calibration: Floats) -> None:  # noqa: B027
        """If you write it, it gets a quarter of the calibration, and readings are ranked against the rest."""

    @abstractmethod
    def score(self, readings: Floats) -> ArrayLike:
        """A number for each row of readings × modalities, from that row alone. Higher is more unusual."""


class Theirs:
    """An object of a user's class that has a `score`. Their mistakes are raised as InputError."""

    def __init__(self, code: OwnCode) -> None:
        self._code = code
        with their_mistakes(f"{code} cannot be made"):
            self._object = code.load()()

    def fit(self, calibration: Floats) -> None:
        with their_mistakes(f"{self._code} failed in fit"):
            self._object.fit(calibration)

    def keys(self, readings: Floats) -> Floats:
        """The scores' order on a log scale, so that even tiny ones tie only by their significant digits."""
        scores = self._scores(readings)
        with np.errstate(divide="ignore", invalid="ignore"):
            keys = np.sign(scores) * (np.log(np.abs(scores)) + _LOG_FLOOR)
        return np.where(scores == 0, 0, keys.round(_DIGITS))

    def try_out(self, readings: Floats) -> None:
        """Refuse a score that would give no valid p-values."""
        readings = readings[:_TOGETHER]
        with np.errstate(all="ignore"):
            together = self._scores(readings)
            alone = np.concatenate([self._scores(row[None]) for row in readings[:_ALONE]])
        if len(undefined := readings[np.isnan(together)]):
            raise InputError(f"{self._code}: score gives NaN for the reading {undefined[0].tolist()}")
        sizes = np.abs(together[np.isfinite(together)])
        if not np.allclose(alone, together[:_ALONE], 1e-4, 1e-4 * np.median(sizes) if len(sizes) else 0):
            raise InputError(f"{self._code}: a row's score must depend on that row alone, and not on chance")

    def _scores(self, readings: Floats) -> Floats:
        with their_mistakes(f"{self._code} failed in score"):
            # They get a copy, as they may change it.
            scores = np.asarray(self._object.score(readings.copy()))
        if scores.shape not in ((len(readings),), (len(readings), 1)) or scores.dtype.kind not in "biuf":
            raise InputError(
                f"{self._code}: score must give one number for each row, but for readings of shape "
                f"{readings.shape} it gave {scores.dtype} of shape {scores.shape}"
            )
        return scores.astype(float).ravel()


def loaded_score(given: Any) -> str | OwnCode | None:
    """From FILE.py:CLASS or the class itself. Anything else stays as it is. Raises InputError."""
    is_own = isinstance(given, type) or (isinstance(given, str) and names_own_code(given))
    return own_code(given, Score, "score") if is_own else given


def is_fitted(score: object) -> bool:
    """Whether it is a user's own that spends a part of the calibration on its fit."""
    return isinstance(score, OwnCode) and score.load().fit is not Score.fit


def rehearse(code: OwnCode, size: int, modalities: list[str] | None) -> None:
    """A live calibration may end in days, so the class is first tried on made-up readings. Raises InputError.

    Unless the modalities are named, it need only work for some number of them.
    """
    widest = len(modalities or ()) or _WIDEST
    readings = np.random.default_rng(0).uniform(1, 2, (min(size, _MADE_UP), widest))
    for width in () if modalities else range(1, widest):
        with suppress(InputError):
            OwnScore(code, readings[:, :width], 0)
            return
    OwnScore(code, readings, 0)


class OwnScore:
    """Split conformal prediction. The user's class gets every modality, and a median for a missing value."""

    def __init__(self, code: OwnCode, calibration: Floats, seed: int) -> None:
        self._theirs, self._ranked = Theirs(code), calibration[~np.isnan(calibration).all(axis=1)]
        columns = (column[~np.isnan(column)] for column in calibration.T)
        self._medians = np.array([np.median(column) if len(column) else 0.0 for column in columns])
        if is_fitted(code):
            rows = shuffled(self._ranked, seed)
            fitted, self._ranked = np.split(rows, [len(rows) - ranked_against(len(rows))])
            self._theirs.fit(self._filled(fitted))
        self._theirs.try_out(self._filled(self._ranked))

    def ranking(self, modalities: list[int]) -> "_Ranking | None":
        """For readings that have only these modalities. The calibration is scored as if it had no others."""

        def keys(values: Floats) -> Floats:
            rows = np.tile(self._medians, (len(values), 1))
            rows[:, modalities] = values
            return self._theirs.keys(rows)

        calibration = self._ranked[:, modalities]
        complete = calibration[~np.isnan(calibration).any(axis=1)]
        return _Ranking(keys, complete) if len(complete) else None

    def _filled(self, rows: Floats) -> Floats:
        return np.where(np.isnan(rows), self._medians, rows)


class _Ranking:
    """A reading whose score is NaN has no p-value, so such rows are left out of the calibration too."""

    def __init__(self, keys: Callable[[Floats], Floats], calibration: Floats) -> None:
        self._keys, known = keys, keys(calibration)
        self._known = np.sort(known[~np.isnan(known)])
        self.resolution = 1 / (len(self._known) + 1)

    def p_value(self, reading: Floats, dither: float) -> float:
        return float(self.p_values(reading[None], np.array([dither]))[0])

    def p_values(self, readings: Floats, dithers: Floats) -> Floats:
        keys = self._keys(readings)
        below, not_above = self._known.searchsorted(keys), self._known.searchsorted(keys, "right")
        ranks = len(self._known) - not_above + dithers * (not_above - below + 1)
        return np.where(np.isnan(keys), np.nan, ranks * self.resolution)

    def p_floors(self, readings: Floats) -> Floats:
        return self.p_values(readings, np.zeros(len(readings)))
