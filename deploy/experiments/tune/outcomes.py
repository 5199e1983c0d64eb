"""What a setting does on one recording: its alarms, and the events that it catches."""

from typing import NamedTuple

import numpy as np

from coordinator.alarms.timeline import Spacing
from coordinator.workload import Workload
from deploy.experiments.tune.network import Detections
from deploy.experiments.tune.series import Integers


class Alarmed(NamedTuple):
    """The epochs with a detection, in order, and how many sensors detect in each."""

    epochs: Integers
    counts: Integers

    @classmethod
    def of(cls, detections: Detections) -> "Alarmed":
        counts = np.bincount(detections.epochs)
        epochs = np.flatnonzero(counts)
        return cls(epochs, counts[epochs])

    def with_quorum(self, quorum: int) -> "Alarmed":
        enough = self.counts >= quorum
        return Alarmed(self.epochs[enough], self.counts[enough])

    def alarms(self, positions: Integers, spacing: Spacing) -> int:
        """As many as `AlarmTracker` counts."""
        pauses = np.diff(positions[self.epochs]) - 1
        return int((pauses > spacing.longest_pause).sum()) + bool(len(self.epochs))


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
        self.is_labelled = workload.truth is not None or workload.event_epochs is not None
        self.names_sensors = workload.truth is not None
        truth = workload.truth or [()] * len(positions)
        self._near_counts = np.array([len(near) for near in truth])
        self._near = np.array(
            [epoch * self._sensors + place for epoch, near in enumerate(truth) for place in near], np.intp
        )
        self._marked = (self._near_counts > 0) | (not self.is_labelled)
        self._marked[np.array(workload.event_epochs or [], np.intp) - 1] = True
        edges = np.flatnonzero(np.diff(self._marked, prepend=False, append=False))
        self._starts, self._stops = edges[::2], edges[1::2]
        self.events, self.event_epochs = len(self._starts), int(self._marked.sum())
        self.epochs, self.epochs_with_sensors = len(positions), int((self._near_counts > 0).sum())

    def true_counts(self, detections: Detections) -> Integers:
        """For each epoch, how many of its detections are labelled."""
        is_true = np.isin(detections.epochs * self._sensors + detections.places, self._near)
        return np.bincount(detections.epochs[is_true], minlength=self.epochs)

    def catch(self, alarmed: Alarmed, true_counts: Integers) -> Catch:
        epochs = alarmed.epochs
        firsts = np.append(epochs, self.epochs)[epochs.searchsorted(self._starts)]
        caught = firsts < self._stops
        delays = self._positions[firsts[caught]] - self._positions[self._starts[caught]]
        true = true_counts[epochs]
        return Catch(
            delays.tolist(),
            int(self._marked[epochs].sum()),
            float((true / np.maximum(self._near_counts[epochs], 1)).sum()),
            float((1 - true / alarmed.counts).sum()),
        )
