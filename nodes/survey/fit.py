"""One epoch's survey, stage by stage, as each sensor works it out from what it heard."""

import math
from functools import cached_property, lru_cache

import numpy as np

from nodes.survey.estimate import assumed_law, estimate, misfit
from nodes.survey.geometry import Array, attenuation, geometry_of
from nodes.survey.likelihood import Likelihood
from nodes.survey.model import STAGES, FoundObject, SurveyModel, level_of, z_at
from nodes.survey.posterior import Correction, posterior_of
from nodes.survey.search import Search

Heard = tuple[tuple[int, int], ...]

# By stage: the bar is the larger of the first number, and the second times the signal at d_min plus the
# third. The loudest go first, so that their objects explain the others away before those speak.
_BARS = ((3.5, 1.0, 1.5), (3.0, 0.7, 1.1), (2.6, 0.4, 0.0), (2.6, 0.0, 0.0))
# As the chance that an object is in a sensor's range rises between these, its bar falls to that of a witness.
_WITNESS_CHANCES = (0.1, 0.65)
_WITNESS_BAR = 0.0
# An object is listed if it is at least this likely to exist.
_LISTED = 0.5
# A right model's mean misfit stays under the first, but for chance of the second's size in one epoch.
# Faint or crowded objects pass it too, but a higher limit misses wrong models that double the FDR.
_MISFIT_LIMIT, _MISFIT_NOISE = 0.5, 3.0
_SENSORS_A_BUSY_OBJECT = 25


class Survey:
    """Immutable. Two that heard the same give the same answers."""

    def __init__(self, stage: int, search: Search, levels: dict[int, int]) -> None:
        self.stage = stage
        self._search, self._levels = search, levels
        self._geometry, self._posterior = search.geometry, posterior_of(search)

    @staticmethod
    @lru_cache(maxsize=2)
    def begin(model: SurveyModel) -> "Survey":
        """Before anybody has spoken."""
        nothing = Likelihood.none(model.sensors)
        return Survey(1, Search(geometry_of(model), nothing, np.empty((0, 2)), assumed_law(model)), {})

    @property
    def finished(self) -> bool:
        return self.stage > STAGES

    def after(self, heard: Heard) -> "Survey":
        """The survey once this stage's (place, level) pairs are in, in any order.

        A place that is not in the roster, or spoke in an earlier stage, is ignored. Of two levels from one
        place, the lower word counts. Sensors in one process that heard the same share the result.
        """
        if self.finished:
            raise ValueError("the survey has no more stages")
        return _shared_after(self, tuple(sorted(heard)))

    def should_speak(self, place: int, z: float) -> bool:
        """Whether a sensor that has not spoken yet announces in this stage."""
        return bool(z > self.bars[place])

    @cached_property
    def bars(self) -> Array:
        """By place, the z above which a sensor speaks in this stage."""
        if self.finished:
            raise ValueError("the survey has no more stages")
        geometry, law = self._geometry, self._search.law
        least, share, excess = _BARS[self.stage - 1]
        nearby = geometry.amplitudes * law.scale * attenuation(np.array(1.0), law.alpha)
        usual = np.maximum(share * nearby + excess, least)
        witness = np.interp(1 - self._posterior.clear, _WITNESS_CHANCES, (0, 1))
        return _frozen(self._posterior.far + usual + (_WITNESS_BAR - usual) * witness - geometry.offsets)

    def p_value(self, place: int, z: float) -> float:
        """The corrected p-value of a sensor with this z."""
        return float(self._correction.p_values(place, z + self._geometry.offsets[place]))

    def p_values(self, z: Array) -> Array:
        """`p_value` for a z at every place, for whoever holds them all."""
        return self._correction.p_values(np.arange(len(z)), z + self._geometry.offsets)

    def announced_p_values(self) -> dict[int, float]:
        """By place, the corrected p-value of each sensor that spoke, from the level that it announced."""
        return dict(self._announced)

    @cached_property
    def objects(self) -> tuple[FoundObject, ...]:
        """By x, then y."""
        posterior = self._posterior
        listed = posterior.exists >= _LISTED
        positions = self._geometry.outward(posterior.positions[listed]).tolist()
        errors = (posterior.errors[listed] * self._geometry.model.d_min).tolist()
        # The change of units leaves noise in the last bits, which would show as 13.999999999999998.
        found = sorted(zip(([float(f"{each:.15g}") for each in xy] for xy in positions), errors, strict=True))
        return tuple(FoundObject(x, y, error) for (x, y), error in found)

    @property
    def amplitude(self) -> float:
        """As fitted, for the median sensor and in units of z."""
        return self._geometry.amplitude * self._search.law.scale

    @property
    def alpha(self) -> float | None:
        """As fitted, or None in the ideal model."""
        return self._search.law.alpha

    @cached_property
    def misfit(self) -> float:
        """The evidence against the assumed model, in about standard deviations. See `model_is_wrong`."""
        return misfit(self._search)

    def far_interference(self, points: Array) -> Array:
        """What the objects out of range add to the z of a median sensor at each row of x and y."""
        inward = self._geometry.inward(np.asarray(points, float).reshape(-1, 2))
        total = np.full(len(inward), self._search.law.background)
        for position, exists in zip(self._posterior.positions, self._posterior.exists, strict=True):
            squared = ((inward - position) ** 2).sum(axis=1)
            arriving = attenuation(squared, self.alpha) * ~self._geometry.in_range(squared)
            total += exists * self.amplitude * arriving
        return total

    @cached_property
    def _correction(self) -> Correction:
        return Correction(self._posterior, self._search.evidence.values)

    @cached_property
    def _announced(self) -> dict[int, float]:
        places = sorted(self._levels)
        z = np.array([z_at(self._levels[place]) for place in places]) + self._geometry.offsets[places]
        return dict(
            zip(places, self._correction.p_values(np.array(places, np.intp), z).tolist(), strict=True)
        )

    def _after(self, heard: Heard) -> "Survey":
        geometry, before = self._geometry, self._search
        new = {
            place: level
            for place, level in reversed(heard)
            if 0 <= place < geometry.sensors and place not in self._levels
        }
        places, z = np.array(list(new), np.intp), np.array([z_at(level) for level in new.values()])
        evidence = before.evidence.after(geometry, self.bars, places, z)
        search = estimate(geometry, evidence, before.objects, before.law, self.stage)
        return Survey(self.stage + 1, search, self._levels | new)


@lru_cache(maxsize=4 * STAGES)
def _shared_after(survey: Survey, heard: Heard) -> Survey:
    return survey._after(heard)


def _frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


def model_is_wrong(mean_misfit: float, epochs: int) -> bool:
    """Whether the mean of so many epochs' `misfit` is more than a right model gives."""
    return epochs > 0 and mean_misfit > _MISFIT_LIMIT + _MISFIT_NOISE / math.sqrt(epochs)


def sample_stage(model: SurveyModel) -> None:
    """Do as much work as the costliest stage of a busy epoch, so that it can be timed."""
    # Every object is found at once and the law is fitted too, where a real epoch spreads that over stages.
    survey = Survey.begin(model)._after(())
    geometry, rng = survey._geometry, np.random.default_rng(0)
    chosen = rng.permutation(model.sensors)[::_SENSORS_A_BUSY_OBJECT]
    sites, allowed = geometry.sites_around(geometry.points[chosen], np.full(len(chosen), geometry.step))
    objects = sites[np.arange(len(chosen)), allowed.argmax(axis=1)]
    z = geometry.signal(objects, assumed_law(model)) + rng.standard_normal(model.sensors) - geometry.offsets
    speakers = np.flatnonzero(z > survey.bars).tolist()
    survey._after(tuple((place, level_of(z[place])) for place in speakers)).announced_p_values()
