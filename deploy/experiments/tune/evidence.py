"""`--memory` in arrays: the evidence of many sensors in many epochs, laid end to end."""

import math
from typing import NamedTuple

import numpy as np

from deploy.experiments.tune.series import Integers
from nodes.memory import POWER, STAKE
from nodes.scores import Floats

_LEAST_P = 1e-300


class Cells(NamedTuple):
    """Stretches of single sensors' epochs. Outside them, no evidence is high enough to matter."""

    places: Integers
    epochs: Integers
    # What a stake of 1 returns: 0 with no reading.
    odds: Floats
    # What the evidence loses before this cell: to a gap in the epochs, or all of it where a stretch begins.
    fades: Floats

    def evidence(self, tolerance: float, cap: float) -> Floats:
        return accumulate(gains_of(self.odds, tolerance), self.fades, cap)

    def reaching(self, evidence: Floats, least: float, cap: float) -> "Cells":
        """The cells on the way from no evidence up to `least` or more.

        With a higher tolerance, or with odds that are no higher, the others cannot reach it either.
        """
        high, zeros = np.flatnonzero(evidence >= least), np.flatnonzero(evidence <= 0)
        starts = np.append(-1, zeros)[zeros.searchsorted(high)] + 1
        is_last = np.diff(starts, append=-1) != 0
        starts, lengths = starts[is_last], (high - starts)[is_last] + 1
        firsts = np.cumsum(lengths) - lengths
        kept = np.arange(lengths.sum()) + np.repeat(starts - firsts, lengths)
        fades = self.fades[kept]
        fades[firsts] = -cap
        return Cells(self.places[kept], self.epochs[kept], self.odds[kept], fades)


def odds_of(p_values: Floats) -> Floats:
    odds: Floats = POWER * np.exp((POWER - 1) * np.log(np.maximum(p_values, _LEAST_P)))
    odds[np.isnan(odds)] = 0
    return odds


def gains_of(odds: Floats, tolerance: float) -> Floats:
    return np.log(1 - STAKE + STAKE / (1 + tolerance) * odds)


def accumulate(gains: Floats, fades: Floats, cap: float) -> Floats:
    """W = min(cap, max(0, max(0, W + fade) + gain)) along the arrays, from W = 0.

    Any number of such steps amounts to one shift between two bounds. So blocks of steps are reduced side
    by side, chained to find where each begins, and then run side by side again.
    """
    count = len(gains)
    length = max(1, math.isqrt(count // 8))
    blocks = -(-count // length)

    def by_step(values: Floats) -> Floats:
        return np.append(values, np.zeros(blocks * length - count)).reshape(blocks, length).T.copy()

    shifts, floors = by_step(gains + fades), by_step(np.maximum(gains, 0))
    bounds = np.array([np.zeros(blocks), np.full(blocks, cap)])
    for shift, floor in zip(shifts, floors, strict=True):
        bounds += shift
        np.minimum(np.maximum(bounds, floor, out=bounds), cap, out=bounds)
    starts = [0.0]
    for total, low, high in zip(shifts.sum(axis=0).tolist(), *bounds.tolist(), strict=True):
        starts.append(min(high, max(low, starts[-1] + total)))
    evidence = np.array(starts[:-1])
    for shift, floor in zip(shifts, floors, strict=True):
        shift += evidence
        evidence = np.minimum(np.maximum(shift, floor, out=shift), cap, out=shift)
    return shifts.T.ravel()[:count]
