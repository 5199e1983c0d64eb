"""The objects that a survey found, against those that were there."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from coordinator.objects.matching import Places, as_points, pair_up
from nodes.statistics.distributions import Array
from nodes.survey.geometry import geometry_of
from nodes.survey.model import FoundObject, SurveyModel


class ObjectScore(msgspec.Struct, frozen=True, kw_only=True):
    """Counts are totals over the epochs. A share is None when there is nothing to take it of."""

    epochs: int
    true: int
    found: int
    # A found object matches at most one true one, within twice d0.
    matched: int
    missed: int
    false: int
    # The root mean square distance between matched objects.
    place_error: float | None
    # The share of true objects found in their own cell, or within d0 / √2 where there are no cells.
    right_cell: float | None
    # As if every sensor in range of a found object had detected. The FDR is a mean over epochs.
    fdr_by_object: float | None
    power_by_object: float | None


class Scorer:
    """Takes a run an epoch at a time, in constant memory. `d0` is the world's, if the model has another."""

    def __init__(self, model: SurveyModel, d0: float | None = None) -> None:
        self._geometry = geometry_of(model)
        self._d0 = d0 or model.d0
        self._same_cell = model.spacing / 2 if model.spacing else self._d0 / math.sqrt(2)
        self._epochs = self._true = self._found = self._matched = self._right = self._near = self._hits = 0
        self._squared_error = self._false_shares = 0.0

    def add(self, found: Sequence[FoundObject], true: Places) -> None:
        """One epoch. A true place that is NaN is an object that is absent."""
        claimed, actual = as_points([(each.x, each.y) for each in found]), as_points(true)
        errors = [distance for _, _, distance in pair_up(claimed, actual, 2 * self._d0)]
        self._epochs += 1
        self._true += len(actual)
        self._found += len(claimed)
        self._matched += len(errors)
        self._right += len(pair_up(claimed, actual, self._same_cell))
        self._squared_error += sum(error**2 for error in errors)
        detecting, near = self._in_range(claimed, self._geometry.model.d0), self._in_range(actual, self._d0)
        self._near += len(near)
        self._hits += len(detecting & near)
        self._false_shares += len(detecting - near) / max(len(detecting), 1)

    def result(self) -> ObjectScore:
        return ObjectScore(
            epochs=self._epochs,
            true=self._true,
            found=self._found,
            matched=self._matched,
            missed=self._true - self._matched,
            false=self._found - self._matched,
            place_error=math.sqrt(self._squared_error / self._matched) if self._matched else None,
            right_cell=self._right / self._true if self._true else None,
            fdr_by_object=self._false_shares / self._epochs if self._epochs else None,
            power_by_object=self._hits / self._near if self._near else None,
        )

    def _in_range(self, places: Array, d0: float) -> set[int]:
        geometry = self._geometry
        stretch = (geometry.model.d0 / d0) ** 2
        near = np.zeros(geometry.sensors, bool)
        for point in geometry.inward(places):
            near |= geometry.in_range(geometry.squared_distances(point) * stretch)
        return set(np.flatnonzero(near).tolist())
