"""Fitting the amplitude, α and the background to the evidence, with the objects held still."""

import math

import numpy as np

from nodes.survey.evidence import Evidence
from nodes.survey.geometry import Array, Geometry, Law, attenuation, parts
from nodes.survey.model import ALPHA_RANGE, SurveyModel

# How far the model is trusted: the prior deviations of log amplitude, of log α and of the background.
_PRIOR_DEVIATIONS = (0.25, 0.15, 0.4)
_LONGEST_STEP = 0.4
_SCALE_RANGE = (0.1, 10.0)
# A law is rounded, so that a difference in the last bit does not grow from one step to the next.
_DIGITS = 3


def assumed_law(model: SurveyModel) -> Law:
    """The law before any fit."""
    return Law(1.0, model.alpha)


def rescaled_law(model: SurveyModel, scale: float) -> Law:
    """The assumed law with another amplitude."""
    return Law(_rounded(scale, *_SCALE_RANGE), model.alpha)


def log_prior(model: SurveyModel, law: Law) -> float:
    """Relative to the assumed law."""
    return -float(((_departure(model, law) / _PRIOR_DEVIATIONS) ** 2).sum()) / 2


def refit(geometry: Geometry, evidence: Evidence, objects: Array, law: Law) -> Law:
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
