"""One stage's fit: the objects and the law in turn, and a fresh start if the amplitude looks far off."""

import math

import numpy as np

from nodes.survey.evidence import Evidence
from nodes.survey.geometry import Array, Geometry, Law, neighbour_counts
from nodes.survey.law import assumed_law, log_prior, refit, rescaled_law
from nodes.survey.search import Search

# In the first stage only the loudest have spoken, which says too little of the law.
_FIRST_REFIT = 2
_REFITS = 3
# The objects are sought again if a new law raises the log-likelihood by more than this.
_NOTABLE_GAIN = 2.0
_RESTART_STAGES = (2, 3)
# Too low an amplitude shows as objects piled on each other, and too high a one as unexplained speakers.
_PILED_SHARE, _RAISE = 0.5, 1.6
_DISPERSED, _LOWER = 1.3, 0.65
# Two fits are compared at this cost an object, and the fresh one must win by the margin.
_COMPARED_COST = 4.5
_MARGIN = 3.0
# About what fitting three numbers gains by chance, as the root of twice the log-likelihood.
_CHANCE_GAIN = 2.0
_WORST_MISFIT = 10.0


def estimate(geometry: Geometry, evidence: Evidence, objects: Array, law: Law, stage: int) -> Search:
    """The best explanation of the evidence, starting from that of the stage before."""
    search = _alternate(Search(geometry, evidence, objects, law), _REFITS if stage >= _FIRST_REFIT else 0)
    if stage in _RESTART_STAGES and geometry.model.fit_amplitude and (factor := _suggested_factor(search)):
        law = rescaled_law(geometry.model, search.law.scale * factor)
        fresh = _alternate(Search(geometry, evidence, objects[:0], law), _REFITS)
        if _merit(fresh) > _merit(search) + _MARGIN:
            return fresh
    return search


def misfit(search: Search) -> float:
    """The evidence against the assumed model, in about standard deviations.

    It is the larger of the residuals' excess variance, and of how much better the fitted law does.
    """
    assumed = search.with_law(assumed_law(search.geometry.model))
    gain = math.sqrt(2 * max(search.log_likelihood - assumed.log_likelihood, 0))
    return min(max(search.evidence.dispersion(search.means), gain - _CHANCE_GAIN), _WORST_MISFIT)


def _alternate(search: Search, refits: int) -> Search:
    search.settle()
    if not len(search.objects):
        return search.with_law(assumed_law(search.geometry.model))
    for _ in range(refits):
        before = search.log_likelihood
        search = search.with_law(refit(search.geometry, search.evidence, search.objects, search.law))
        if abs(search.log_likelihood - before) < _NOTABLE_GAIN:
            break
        search.settle()
    return search


def _suggested_factor(search: Search) -> float | None:
    objects = search.objects
    piled = np.count_nonzero(neighbour_counts(objects, objects, search.geometry.scale**2 * 0.99) > 1)
    if piled > _PILED_SHARE * len(objects):
        return _RAISE
    return _LOWER if search.evidence.dispersion(search.means) > _DISPERSED else None


def _merit(search: Search) -> float:
    prior = log_prior(search.geometry.model, search.law) - _COMPARED_COST * len(search.objects)
    return search.log_likelihood + prior
