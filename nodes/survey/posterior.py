"""What the found objects mean for each sensor, and its p-value once the far ones are subtracted."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from nodes.survey.estimate import log_prior
from nodes.survey.geometry import Array, Indices, attenuation, parts
from nodes.survey.search import Patches, Search

# Each far object adds this share of its squared signal to the null's variance, for errors that averaging
# over one object at a time does not see.
_WIDENING = 0.1
# An object is as likely beforehand as the number of the others suggests, with this added for an empty field.
_UNSEEN_OBJECTS = 0.25
# A sensor is covered when the chance that a found object is in its range exceeds this.
_COVERED = 0.4
# A covered sensor's tail probability counts as about this many times smaller.
_WEIGHT = 4.0
# Its score is at least this, times its chance of being clear, times the share of sensors that are in range.
# At γ = 0.1 that admits the sensors that are more likely in range than not, and fewer as γ falls.
_DOUBT = 0.1
_TIE = 1 + 1e-9


@dataclass(frozen=True, kw_only=True)
class Posterior:
    """Averaged over the positions that fit each object."""

    # By sensor: the chance that no object is in its range.
    clear: Array
    # By sensor: the mean signal from beyond its range, that mean if it is clear, and its z's variance.
    far: Array
    far_if_clear: Array
    variance: Array
    # By object: the chance that it exists, its position, and the root mean square error of that position.
    exists: Array
    positions: Array
    errors: Array


def posterior_of(search: Search) -> Posterior:
    """Each object ranges over the sites near it, or is absent, while the others stay where they are."""
    geometry, law, objects = search.geometry, search.law, search.objects
    far, far_if_clear = np.full((2, geometry.sensors), law.background)
    variance, clear = np.ones((2, geometry.sensors))
    positions, (exists, errors) = objects.copy(), np.zeros((2, len(objects)))
    for part in parts(len(objects), max(geometry.sensors, geometry.patch_sites * geometry.patch_sensors)):
        centres = objects[part]
        patches = search.patches(centres, np.ones(len(centres)))
        prior_odds = (len(objects) - 1 + _UNSEEN_OBJECTS) / geometry.site_counts(patches.steps)
        # The objects share the cost of the law's departure, or a weak law would let noise pass for one.
        given, absent = _site_chances(
            patches, np.log(prior_odds) + log_prior(geometry.model, law) / len(objects)
        )
        exists[part] = 1 - absent[:, 0]
        # Sensors beyond the patch hardly notice where in it the object is.
        squared = geometry.squared_distances(centres)
        inside = geometry.in_range(squared)
        outside = np.where(inside, absent, 1.0)
        mean = attenuation(squared, law.alpha) * ~inside * geometry.amplitudes * (law.scale * (1 - absent))
        square = mean**2
        near = np.arange(len(centres))[:, None], patches.sensors
        chances = (given * (1 - absent))[..., None] * ~geometry.in_range(patches.squared)
        outside[near] = chances.sum(axis=1) + absent
        mean[near] = (chances * patches.signals).sum(axis=1)
        square[near] = (chances * patches.signals**2).sum(axis=1)

        clear *= outside.prod(axis=0)
        far += mean.sum(axis=0)
        far_if_clear += (mean / np.maximum(outside, 1e-9)).sum(axis=0)
        variance += (square - (1 - _WIDENING) * mean**2).sum(axis=0)
        if geometry.model.sites == "anywhere":
            positions[part] = (given[..., None] * patches.sites).sum(axis=1)
            # The squared error that comes of keeping to a lattice.
            errors[part] = patches.steps**2 / 6
        offsets = ((patches.sites - positions[part, None]) ** 2).sum(axis=2)
        errors[part] = np.sqrt((given * offsets).sum(axis=1) + errors[part])
    return Posterior(
        clear=clear,
        far=far,
        far_if_clear=far_if_clear,
        variance=variance,
        exists=exists,
        positions=positions,
        errors=errors,
    )


def _site_chances(patches: Patches, log_prior_odds: Array) -> tuple[Array, Array]:
    """For each object, the chance of each site given that it exists, and the chance that it does not."""
    best = patches.gains.max(axis=1, keepdims=True)
    weights = np.exp(patches.gains - best)
    total = weights.sum(axis=1, keepdims=True)
    return weights / total, np.exp(-np.logaddexp(0, best + np.log(total) + log_prior_odds[:, None]))


class Correction:
    """A p-value here estimates the share of all sensors that are clear and yet score as well as this one.

    Those that are not covered do so by noise, as often as the score says. Those that are covered do so when
    an object is misplaced, and their chances of that are summed.
    """

    def __init__(self, posterior: Posterior, known: Array) -> None:
        """`known` is each sensor's announced z, or for a silent one the most that it can be."""
        sensors, clear = len(known), posterior.clear
        covered = clear < 1 - _COVERED
        self._far = np.where(covered, posterior.far, posterior.far_if_clear)
        self._deviation = np.sqrt(posterior.variance)
        self._weight = np.where(covered, _WEIGHT, 1.0)
        self._least = np.where(covered, _DOUBT * clear * (1 - clear.mean()), 0.0)
        places = np.flatnonzero(covered)
        scores = self._scores(places, known[places])
        order = scores.argsort(kind="stable")
        self._covered_scores = scores[order]
        self._misplaced = np.concatenate([[0.0], clear[places[order]].cumsum() / sensors])

    def p_values(self, places: Indices | int, z: Array | float) -> Array:
        """For one sensor or for many. A z includes its sensor's offset."""
        scores = self._scores(places, z)
        ahead = self._covered_scores.searchsorted(scores * _TIE, side="right")
        return np.asarray(np.minimum(scores + self._misplaced[ahead], 1.0))

    def _scores(self, places: Indices | int, z: Array | float) -> Array:
        log_below = log_ndtr((z - self._far[places]) / self._deviation[places])
        return np.asarray(np.maximum(0.0 - np.expm1(log_below / self._weight[places]), self._least[places]))
