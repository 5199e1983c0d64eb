"""What a setting is worth: its catches on a recording, and its sensitivity.

A setting's sensitivity is the share that it catches of a family of reference events. Each shifts one
Gaussian modality by 1σ to 5σ, all shifts alike in weight, on between one and half of the sensors, with as
much weight on 1 to 2 sensors as on 2 to 4 or on 4 to 8. It is caught if the evidence that a sensor expects
to gather in 30 epochs is enough for that many sensors to detect.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from coordinator.workload import Workload
from deploy.experiments.kernel import Floats, Integers
from deploy.tune.detections import Detections, gains_of, odds_of
from nodes.rungs import effective_level
from nodes.scoring.memory import cap
from nodes.settings import Settings


class Catch(NamedTuple):
    """Sums over the events of one or more recordings."""

    # In epochs, for each event that was caught.
    delays: list[int]
    event_epochs_in_alarm: int
    # Summed over epochs, where the labels name sensors.
    power: float
    fdr: float


class Labels:
    """The events of a recording. One that has no labels is a single event."""

    def __init__(self, workload: Workload, positions: Integers) -> None:
        self._positions, self._sensors = positions, len(workload.roster)
        is_labelled = workload.truth is not None or workload.event_epochs is not None
        truth = workload.truth or [()] * len(positions)
        self._near_counts = np.array([len(near) for near in truth])
        self._near = np.array(
            [epoch * self._sensors + place for epoch, near in enumerate(truth) for place in near], np.intp
        )
        self._marked = (self._near_counts > 0) | (not is_labelled)
        self._marked[np.array(workload.event_epochs or [], np.intp) - 1] = True
        edges = np.flatnonzero(np.diff(self._marked, prepend=False, append=False))
        self._starts, self._stops = edges[::2], edges[1::2]
        self.events, self.event_epochs = len(self._starts), int(self._marked.sum())
        self.epochs, self.epochs_with_sensors = len(positions), int((self._near_counts > 0).sum())

    def catches(self, detections: Detections, quorums: Sequence[int]) -> list[Catch]:
        is_true = np.isin(detections.epochs * self._sensors + detections.places, self._near)
        true_counts = np.bincount(detections.epochs[is_true], minlength=self.epochs)
        return [self._catch(detections.counts, true_counts, quorum) for quorum in quorums]

    def _catch(self, counts: Integers, true_counts: Integers, quorum: int) -> Catch:
        epochs = np.flatnonzero(counts >= quorum)
        firsts = np.append(epochs, self.epochs)[epochs.searchsorted(self._starts)]
        caught = firsts < self._stops
        delays = self._positions[firsts[caught]] - self._positions[self._starts[caught]]
        true = true_counts[epochs]
        return Catch(
            delays.tolist(),
            int(self._marked[epochs].sum()),
            float((true / np.maximum(self._near_counts[epochs], 1)).sum()),
            float((1 - true / counts[epochs]).sum()),
        )


HORIZON_EPOCHS = 30
_SHIFTS = np.linspace(1, 5, 161)
_QUANTILES, _NULL_QUANTILES = 64, 4096


def largest_event(sensors: int) -> int:
    """Also the highest quorum that is tried unasked."""
    return (sensors + 1) // 2


class Sensitivity:
    """`least_p` is the typical p-value of a reading beyond its whole calibration."""

    def __init__(self, settings: Settings, least_p: float) -> None:
        noise = [NormalDist().inv_cdf((index + 0.5) / _QUANTILES) for index in range(_QUANTILES)]
        p_values = np.vectorize(math.erfc)(np.abs(np.add.outer(_SHIFTS, noise)) / math.sqrt(2))
        self._odds = odds_of(np.maximum(p_values, least_p))
        sizes = np.arange(1, settings.sensors + 1)
        self._needed = -np.log(sizes * float(effective_level(settings)) / settings.sensors)
        weights = np.log1p(1 / sizes) * (sizes <= largest_event(settings.sensors))
        self._weights = weights / weights.sum()
        self._to_lose = cap(settings) - float(self._needed[largest_event(settings.sensors) - 1])
        self._null_odds = odds_of((np.arange(_NULL_QUANTILES) + 0.5) / _NULL_QUANTILES)
        self._gathered: dict[float, Floats] = {}

    def share(self, quorum: int, tolerance: float | None) -> float:
        """Without memory, only the size of an event counts."""
        caught = 1 if tolerance is None else 1 - self._weakest(tolerance)[quorum - 1 :] / len(_SHIFTS)
        return float((self._weights[quorum - 1 :] * caught).sum())

    def weakest_shift(self, quorum: int, tolerance: float | None) -> float | None:
        """In σ, on just the quorum of sensors. None if even the strongest is missed, or without memory."""
        index = len(_SHIFTS) if tolerance is None else int(self._weakest(tolerance)[quorum - 1])
        return round(float(_SHIFTS[index]), 3) if index < len(_SHIFTS) else None

    def outlasting_epochs(self, tolerance: float | None) -> int:
        """How long uniform p-values take to end an alarm in which half the sensors reached the cap."""
        return 0 if tolerance is None else round(self._to_lose / -gains_of(self._null_odds, tolerance).mean())

    def _weakest(self, tolerance: float) -> Floats:
        if tolerance not in self._gathered:
            gathered = HORIZON_EPOCHS * gains_of(self._odds, tolerance).mean(axis=1)
            self._gathered[tolerance] = gathered.searchsorted(self._needed).astype(float)
        return self._gathered[tolerance]
