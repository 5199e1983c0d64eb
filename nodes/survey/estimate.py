"""One stage's fit: the objects and the law in turn, and a fresh start if the amplitude looks far off."""

import math

import numpy as np

from nodes.survey.geometry import Array, Geometry, Law, attenuation, neighbour_counts, parts
from nodes.survey.likelihood import Likelihood
from nodes.survey.model import ALPHA_RANGE, SurveyModel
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
# How far the model is trusted: the prior deviations of log amplitude, of log α and of the background.
_PRIOR_DEVIATIONS = (0.25, 0.15, 0.4)
_LONGEST_STEP = 0.4
_SCALE_RANGE = (0.1, 10.0)
# A law is rounded, so that a difference in the last bit does not grow from one step to the next.
_DIGITS = 3


def estimate(geometry: Geometry, evidence: Likelihood, objects: Array, law: Law, stage: int) -> Search:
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


def assumed_law(model: SurveyModel) -> Law:
    """The law before any fit."""
    return Law(1.0, model.alpha)


def rescaled_law(model: SurveyModel, scale: float) -> Law:
    """The assumed law with another amplitude."""
    return Law(_rounded(scale, *_SCALE_RANGE), model.alpha)


def log_prior(model: SurveyModel, law: Law) -> float:
    """Relative to the assumed law."""
    return -float(((_departure(model, law) / _PRIOR_DEVIATIONS) ** 2).sum()) / 2


def refit(geometry: Geometry, evidence: Likelihood, objects: Array, law: Law) -> Law:
    """One Gauss–Newton step towards the most probable law."""
    model = geometry.model
    # The ideal model has no α, and no far objects to make a background.
    fit_background = bool(law.alpha) and (model.fit_amplitude or model.fit_alpha)
    free = np.array([model.fit_amplitude, model.fit_alpha and bool(law.alpha), fit_background])
    signal, by_log_alpha = np.zeros((2, geometry.sensors))
    for part in parts(len(objects), geometry.sensors):
        squared = geometry.squared_distances(objects[part])
        shares = attenuation(squared, law.alpha)
        signal += shares.sum(axis=0)
        if model.fit_alpha and law.alpha:
            by_log_alpha -= (shares * (1 - shares) * np.log(squared + 1e-12)).sum(axis=0) * (law.alpha / 2)
    amplitudes = geometry.amplitudes * law.scale
    slopes, curvatures = evidence.derivatives(signal * amplitudes + law.background)
    effects = np.array([signal * amplitudes, by_log_alpha * amplitudes, np.ones_like(signal)]) * free[:, None]
    precision, now = 1 / np.square(_PRIOR_DEVIATIONS), _departure(model, law)
    gradient = (effects * slopes).sum(axis=1) - precision * now
    information = (effects[:, None] * (effects * curvatures)).sum(axis=2)
    # The diagonal's small excess keeps the matrix regular where the prior would be lost in rounding.
    information += np.diag(precision + 1e-9 * information.diagonal())
    step = np.linalg.solve(information, gradient)
    if law.background + step[2] < 0:
        # Objects that were not found can only add, and a negative background would make room for false ones.
        step[2] = -law.background
        step[:2] = np.linalg.solve(information[:2, :2], gradient[:2] - information[:2, 2] * step[2])
    step *= _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
    log_scale, log_alpha, background = (now + step).tolist()
    alpha = (
        _rounded(model.alpha * math.exp(log_alpha), *ALPHA_RANGE) if free[1] and model.alpha else law.alpha
    )
    return Law(_rounded(math.exp(log_scale), *_SCALE_RANGE), alpha, round(background, _DIGITS))


def _departure(model: SurveyModel, law: Law) -> Array:
    alpha_ratio = law.alpha / model.alpha if law.alpha and model.alpha else 1.0
    return np.array([math.log(law.scale), math.log(alpha_ratio), law.background])


def _rounded(number: float, low: float, high: float) -> float:
    return round(min(max(number, low), high), _DIGITS)
