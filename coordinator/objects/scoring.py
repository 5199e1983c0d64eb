"""The objects that a survey found, against those that were there."""

import math
from collections.abc import Iterable, Sequence

import msgspec
import numpy as np
from msgspec.structs import replace

from coordinator.objects.matching import Points, as_points, pair_up
from nodes.statistics.distributions import Array
from nodes.survey.geometry import geometry_of
from nodes.survey.model import FoundObject, SurveyModel

# An object at its true site is off by no more than this share of d0.
_ROUNDING = 1e-6


class ObjectScore(msgspec.Struct, frozen=True, kw_only=True):
    """Counts are totals over the epochs. A share is None when there is nothing to take it of.

    Labels say which sensors were near an object but not where it was, so they give no count of true objects.
    """

    epochs: int
    true: int | None
    found: int
    # A found object matches at most one true one, within twice d0.
    matched: int | None
    missed: int | None
    false: int | None
    # The root mean square distance between matched objects.
    position_error: float | None
    # The share of matched objects that are within twice their stated uncertainty of the truth.
    within_uncertainty: float | None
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
        self._as_stated = 0
        self._labelled = False
        self._squared_error = self._false_shares = 0.0

    def add(self, found: Sequence[FoundObject], true: Points) -> None:
        """One epoch. A true position that is NaN is an object that is absent."""
        claimed, actual = as_points([(each.x, each.y) for each in found]), as_points(true)
        pairs = pair_up(claimed, actual, 2 * self._d0)
        self._true += len(actual)
        self._matched += len(pairs)
        self._right += len(pair_up(claimed, actual, self._same_cell))
        for index, _, error in pairs:
            self._squared_error += error**2
            self._as_stated += error <= 2 * found[index].uncertainty + _ROUNDING * self._d0
        self._add_by_object(found, self._in_range(actual, self._d0))

    def add_labelled(self, found: Sequence[FoundObject], near: Iterable[int]) -> None:
        """One epoch of which only the places of the sensors near an object are known."""
        self._labelled = True
        self._add_by_object(found, set(near))

    def _add_by_object(self, found: Sequence[FoundObject], near: set[int]) -> None:
        detecting = self._in_range(as_points([(each.x, each.y) for each in found]), self._geometry.model.d0)
        self._epochs += 1
        self._found += len(found)
        self._near += len(near)
        self._hits += len(detecting & near)
        self._false_shares += len(detecting - near) / max(len(detecting), 1)

    def result(self) -> ObjectScore:
        score = ObjectScore(
            epochs=self._epochs,
            true=self._true,
            found=self._found,
            matched=self._matched,
            missed=self._true - self._matched,
            false=self._found - self._matched,
            position_error=math.sqrt(self._squared_error / self._matched) if self._matched else None,
            within_uncertainty=self._as_stated / self._matched if self._matched else None,
            right_cell=self._right / self._true if self._true else None,
            fdr_by_object=self._false_shares / self._epochs if self._epochs else None,
            power_by_object=self._hits / self._near if self._near else None,
        )
        return replace(score, true=None, matched=None, missed=None, false=None) if self._labelled else score

    def _in_range(self, positions: Array, d0: float) -> set[int]:
        geometry = self._geometry
        stretch = (geometry.model.d0 / d0) ** 2
        near = np.zeros(geometry.sensors, bool)
        for point in geometry.inward(positions):
            near |= geometry.in_range(geometry.squared_distances(point) * stretch)
        return set(np.flatnonzero(near).tolist())
