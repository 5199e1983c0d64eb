"""One epoch's survey, stage by stage, as each sensor works it out from what it heard."""

import math
from functools import cached_property, lru_cache

import numpy as np

from nodes.survey.evidence import AT, Evidence
from nodes.survey.geometry import Array, Geometry, Law, attenuation, geometry_of, parts
from nodes.survey.model import STAGES, FoundObject, SurveyModel, level_of, z_at
from nodes.survey.search import Search

Heard = tuple[tuple[int, int], ...]

BARS = (5.0, 3.5, 2.6, 2.6)
_WIDENING = 0.15


class Survey:
    """Immutable. Surveys that heard the same are equal in all that they answer."""

    def __init__(
        self,
        geometry: Geometry,
        stage: int,
        evidence: Evidence,
        points: Array,
        law: Law,
        levels: dict[int, int],
    ) -> None:
        self._geometry, self._evidence, self._points, self._law = geometry, evidence, points, law
        self._levels = levels
        self.stage = stage

    @staticmethod
    @lru_cache(maxsize=2)
    def begin(model: SurveyModel) -> "Survey":
        """Before anybody has spoken."""
        nothing = Evidence.none(model.sensors)
        return Survey(geometry_of(model), 1, nothing, np.empty((0, 2)), Law(1.0, model.alpha), {})

    @property
    def finished(self) -> bool:
        return self.stage > STAGES

    def after(self, heard: Heard) -> "Survey":
        """The survey once this stage's (place, level) pairs are in, in any order.

        A place that is not in the roster, or spoke in an earlier stage, is ignored. Of two levels from one
        place, the lower word counts.
        """
        if self.finished:
            raise ValueError("the survey has no more stages")
        return _shared_after(self, tuple(sorted(heard)))

    def should_speak(self, place: int, z: float) -> bool:
        """Whether a sensor that has not spoken yet announces in this stage."""
        return bool(z + self._geometry.offsets[place] > self._bars[place])

    def p_value(self, place: int, z: float) -> float:
        """The corrected p-value of a sensor with this z."""
        far, variance, _ = self._far
        excess = z + self._geometry.offsets[place] - far[place]
        return math.erfc(excess / math.sqrt(2 * variance[place])) / 2

    def announced_p_values(self) -> dict[int, float]:
        """By place, the corrected p-value of each sensor that spoke, from the level that it announced."""
        return dict(self._announced)

    @cached_property
    def objects(self) -> tuple[FoundObject, ...]:
        """By x, then y."""
        places = sorted(self._geometry.outward(self._points).tolist())
        return tuple(FoundObject(x, y, self._geometry.model.d0 / 2) for x, y in places)

    @property
    def amplitude(self) -> float:
        """The median sensor's, in units of z."""
        return self._geometry.amplitude * self._law.scale

    @property
    def alpha(self) -> float | None:
        return self._law.alpha

    @cached_property
    def misfit(self) -> float:
        """How badly the fit explains what was heard, in standard deviations. See `model_is_wrong`."""
        at = self._evidence.kinds == AT
        residuals = (self._evidence.values - self._geometry.signal(self._points, self._law))[at]
        return float((np.minimum(residuals**2, 16) - 1.5).sum() / math.sqrt(4 * max(len(residuals), 1)))

    def far_interference(self, points: Array) -> Array:
        """What objects out of range add to the z of a median sensor at each row of x and y."""
        total = np.full(len(points), self._law.background)
        inward = self._geometry.inward(np.asarray(points, float))
        for point in self._points:
            squared = ((inward - point) ** 2).sum(axis=1)
            total += self.amplitude * attenuation(squared, self.alpha) * ~self._geometry.in_range(squared)
        return total

    @cached_property
    def _announced(self) -> dict[int, float]:
        return {place: self.p_value(place, z_at(level)) for place, level in sorted(self._levels.items())}

    @cached_property
    def _far(self) -> tuple[Array, Array, Array]:
        geometry = self._geometry
        far, squares, near = np.zeros((3, geometry.sensors))
        for part in parts(len(self._points), geometry.sensors):
            squared = geometry.squared_distances(self._points[part])
            inside = geometry.in_range(squared)
            shares = attenuation(squared, self.alpha) * ~inside * geometry.amplitudes * self._law.scale
            far += shares.sum(axis=0)
            squares += (shares**2).sum(axis=0)
            near += inside.sum(axis=0)
        return far, 1 + _WIDENING * squares, near

    @cached_property
    def _bars(self) -> Array:
        far, _, near = self._far
        return np.where(near > 0, -np.inf, far + BARS[self.stage - 1])

    def _after(self, heard: Heard) -> "Survey":
        geometry = self._geometry
        new = {
            place: level
            for place, level in reversed(heard)
            if 0 <= place < geometry.sensors and place not in self._levels
        }
        places, z = np.array(list(new), np.intp), np.array([z_at(level) for level in new.values()])
        evidence = self._evidence.after(geometry, self._bars, places, z)
        search = Search(geometry, evidence, self._points, self._law)
        search.settle()
        return Survey(geometry, self.stage + 1, evidence, search.objects, search.law, self._levels | new)


@lru_cache(maxsize=2 * STAGES)
def _shared_after(survey: Survey, heard: Heard) -> Survey:
    return survey._after(heard)


def model_is_wrong(mean_misfit: float, epochs: int) -> bool:
    """Whether the mean of so many epochs' `misfit` is more than a right model gives."""
    return epochs > 0 and mean_misfit > 1 + 3 / math.sqrt(epochs)


def sample_stage(model: SurveyModel) -> None:
    """Do as much work as the costliest stage of a busy epoch, so that it can be timed."""
    survey = Survey.begin(model)
    geometry = survey._geometry
    z = geometry.signal(geometry.points[12::25], survey._law) + 1
    loud = np.argsort(-z)[: geometry.sensors // 6 + 1].tolist()
    survey._after(tuple((place, level_of(z[place])) for place in loud)).announced_p_values()
