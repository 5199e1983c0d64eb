"""What the network would decide on a recording, for any tolerance: `--memory` over whole arrays."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from coordinator.workload import Workload, epoch_gaps
from deploy.experiments.kernel import Floats, Integers, Rungs, highest_statistic
from deploy.tune.floors import Models, Series, series_of
from nodes.scoring import memory
from nodes.settings import Settings

# Sensors × epochs that are looked at in one go.
_BATCH_CELLS = 1 << 18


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
    """Where a p-value is NaN, there was no reading, and the stake is lost."""
    return np.where(np.isnan(p_values), 0, memory.odds(np.maximum(p_values, memory.LEAST_P)))


def gains_of(odds: Floats, tolerance: float) -> Floats:
    return np.log(memory.growth(odds, tolerance))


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


class Detections(NamedTuple):
    """Who detects without a quorum: one entry for each epoch (from 0) and place that does."""

    epochs: Integers
    places: Integers
    # How many detect in each epoch of the recording. A quorum keeps the epochs that have so many.
    counts: Integers


def positions_of(workload: Workload) -> Integers:
    """Where each epoch lies in time, counting those that the file lacks."""
    steps = np.ones(len(workload.epochs), np.intp)
    for epoch, missing in epoch_gaps(workload.epochs).items():
        steps[epoch - 1] += missing
    return np.cumsum(steps)


def detections(
    workload: Workload,
    settings: Settings,
    tolerances: Sequence[float | None],
    positions: Integers,
    models: Models | None = None,
) -> Iterator[Detections]:
    """For each tolerance, in rising order. A first one of None stands for no memory."""
    m, highest, most = settings.sensors, highest_statistic(settings), memory.cap(settings)
    least = -math.log(highest)

    def detect(epochs: Integers, places: Integers, statistics: Floats) -> Detections:
        rungs = Rungs.of(settings, len(positions), epochs * m + places, statistics)
        rows, found = np.divmod(rungs.cells[rungs.rungs <= rungs.cuts(settings)[rungs.rows]], m)
        return Detections(rows, found, np.bincount(rows, minlength=len(positions)))

    models = {} if models is None else models
    series = [series_of(workload.share(place), models) for place in range(m)]
    cells: Cells | None = None
    for tolerance in tolerances:
        if tolerance is None:
            yield detect(*_low_p_values(series, highest))
            continue
        if cells is None:
            fades = np.append(-most, np.maximum((np.diff(positions) - 1) * memory.NO_READING, -most))
            cells = _cells_that_matter(series, fades, tolerance, least, most)
        evidence = cells.evidence(tolerance, most)
        high = np.flatnonzero(evidence >= least)
        yield detect(cells.epochs[high], cells.places[high], np.exp(-evidence[high]))
        cells = cells.reaching(evidence, least, most)


def _low_p_values(series: list[Series], highest: float) -> tuple[Integers, Integers, Floats]:
    """The epochs, the places and the exact p-values of the readings whose floor is at most `highest`."""
    low = [(each, np.flatnonzero(each.floors <= highest)) for each in series]
    return (
        np.concatenate([each.epochs[rows] for each, rows in low]),
        np.repeat(np.arange(len(series)), [len(rows) for _, rows in low]),
        np.concatenate([each.p_values(rows) for each, rows in low]),
    )


def _cells_that_matter(
    series: list[Series], fades: Floats, tolerance: float, least: float, most: float
) -> Cells:
    """They are found from the floors of the p-values, and then given the exact ones."""
    epochs, batches = len(fades), []
    step = max(1, _BATCH_CELLS // epochs)
    for first in range(0, len(series), step):
        batch = series[first : first + step]
        floors = np.full((len(batch), epochs), np.nan)
        for row, each in zip(floors, batch, strict=True):
            row[each.epochs] = each.floors
        places = np.arange(first, first + len(batch))
        cells = Cells(
            np.repeat(places, epochs),
            np.tile(np.arange(epochs), len(batch)),
            odds_of(floors.ravel()),
            np.tile(fades, len(batch)),
        )
        cells = cells.reaching(cells.evidence(tolerance, most), least, most)
        read = np.flatnonzero(cells.odds)
        for each, own in zip(batch, np.split(read, cells.places[read].searchsorted(places[1:])), strict=True):
            if len(own):
                cells.odds[own] = odds_of(each.p_values(each.epochs.searchsorted(cells.epochs[own])))
        batches.append(cells)
    return Cells(*map(np.concatenate, zip(*batches, strict=True)))
