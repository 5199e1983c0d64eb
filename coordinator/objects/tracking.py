"""Joining the objects of one epoch to those of the next."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coordinator.objects.matching import as_points, pair_up
from nodes.statistics.distributions import Array
from nodes.survey.model import FoundObject, SurveyModel

# A track outlives this many epochs in which its object was not found.
PATIENCE = 2
# An object is sought this many times d0 from where it is expected: a step of one cell, and one of error.
GATE = 3.0
# How much of each surprise goes into a track's velocity.
_VELOCITY_GAIN = 0.25


@dataclass(frozen=True)
class _Track:
    number: int
    epoch: int
    position: Array
    velocity: Array

    def expected(self, epoch: int) -> Array:
        return self.position + self.velocity * (epoch - self.epoch)


class Tracker:
    """Takes epochs in rising order, and remembers only the tracks that are still open."""

    def __init__(self, model: SurveyModel) -> None:
        self._gate = GATE * max(model.d0, model.d_min)
        self._open: list[_Track] = []
        # How many have been started.
        self.tracks = 0

    def add(self, epoch: int, found: Sequence[FoundObject]) -> list[int]:
        """The track of each object. Tracks are numbered from 1."""
        positions = as_points([(each.x, each.y) for each in found])
        recent = [track for track in self._open if 0 < epoch - track.epoch <= PATIENCE + 1]
        joined: dict[int, _Track] = {}
        self._open = []
        # The tracks seen last choose first, so that one begun by a false object cannot take a true one over.
        for seen in sorted({track.epoch for track in recent}, reverse=True):
            waiting = [track for track in recent if track.epoch == seen]
            free = [index for index in range(len(positions)) if index not in joined]
            expected = np.array([track.expected(epoch) for track in waiting])
            pairs = {one: free[other] for one, other, _ in pair_up(expected, positions[free], self._gate)}
            joined |= {index: waiting[one] for one, index in pairs.items()}
            self._open += [track for one, track in enumerate(waiting) if one not in pairs]
        current = [
            self._extended(joined.get(index), epoch, position) for index, position in enumerate(positions)
        ]
        self._open += current
        return [track.number for track in current]

    def _extended(self, track: _Track | None, epoch: int, position: Array) -> _Track:
        if track is None:
            self.tracks += 1
            return _Track(self.tracks, epoch, position, np.zeros(2))
        surprise = (position - track.expected(epoch)) / (epoch - track.epoch)
        return _Track(track.number, epoch, position, track.velocity + _VELOCITY_GAIN * surprise)
