"""What the network would decide on a recording, for any tolerance and quorum: `--memory` and BH in arrays."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from coordinator.workload import Workload, epoch_gaps
from deploy.tune.floors import Integers, Models, Series, series_of
from nodes.rungs import Ladder
from nodes.scoring.memory import NO_READING, POWER, STAKE, cap
from nodes.scoring.scores import Floats
from nodes.settings import Settings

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


# Sensors × epochs that are looked at in one go.
_BATCH_CELLS = 1 << 18


class Detections(NamedTuple):
    """Who detects without a quorum: one entry for each epoch (from 0) and place that does."""

    epochs: Integers
    places: Integers
    # For each entry, how many detect in its epoch.
    counts: Integers

    def with_quorum(self, quorum: int) -> "Detections":
        enough = self.counts >= quorum
        return Detections(self.epochs[enough], self.places[enough], self.counts[enough])


class Procedure:
    """BH, or its variant in the settings, on many epochs at once. Evidence is −log of the statistic."""

    def __init__(self, settings: Settings) -> None:
        ladder, self._adaptive = Ladder(settings), settings.adaptive
        self._sensors = settings.sensors
        # What each rung needs, from the last rung to the first.
        self._needed = -np.log([float(ladder.threshold(rung)) for rung in range(self._sensors, 0, -1)])
        self.least_evidence = float(self._needed[0])

    def detect(self, epochs: Integers, places: Integers, evidence: Floats) -> Detections:
        """Sensors that are left out of an epoch have no rung in it."""
        high, m = np.flatnonzero(evidence >= self.least_evidence), self._sensors
        epochs, places = epochs[high], places[high]
        if not len(high):
            return Detections(epochs, places, epochs)
        rungs = m + 1 - self._needed.searchsorted(evidence[high], "right")
        ordered = np.sort(epochs * (m + 1) + rungs)
        sizes = np.bincount(epochs)
        busy = np.flatnonzero(sizes)
        firsts = np.cumsum(sizes[busy]) - sizes[busy]
        ranks = np.arange(1, len(high) + 1) - np.repeat(firsts, sizes[busy])
        passes = ordered - np.repeat(busy * (m + 1), sizes[busy]) <= ranks
        found = np.zeros_like(sizes)
        if self._adaptive:
            found[busy] = np.minimum(np.minimum.reduceat(np.where(passes, m, ranks - 1), firsts), sizes[busy])
        else:
            found[busy] = np.maximum.reduceat(ranks * passes, firsts)
        detected = rungs <= found[epochs]
        return Detections(epochs[detected], places[detected], found[epochs[detected]])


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
    procedure, most = Procedure(settings), cap(settings)
    least = procedure.least_evidence
    models = {} if models is None else models
    series = [series_of(workload.share(place), models) for place in range(settings.sensors)]
    cells: Cells | None = None
    for tolerance in tolerances:
        if tolerance is None:
            yield _without_memory(series, procedure)
            continue
        if cells is None:
            fades = np.append(-most, np.maximum((np.diff(positions) - 1) * NO_READING, -most))
            cells = _cells_that_matter(series, fades, tolerance, least, most)
        evidence = cells.evidence(tolerance, most)
        yield procedure.detect(cells.epochs, cells.places, evidence)
        cells = cells.reaching(evidence, least, most)


def _without_memory(series: list[Series], procedure: Procedure) -> Detections:
    ceiling = 1.001 * np.exp(-procedure.least_evidence)
    low = [(each, np.flatnonzero(each.floors <= ceiling)) for each in series]
    p_values = np.concatenate([each.p_values(rows) for each, rows in low])
    return procedure.detect(
        np.concatenate([each.epochs[rows] for each, rows in low]),
        np.repeat(np.arange(len(series)), [len(rows) for _, rows in low]),
        -np.log(np.maximum(p_values, 1e-300)),
    )


def _cells_that_matter(
    series: list[Series], fades: Floats, tolerance: float, least: float, most: float
) -> Cells:
    """Found from the floors of the p-values, and then given the exact ones."""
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
