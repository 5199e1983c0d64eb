"""Small worlds for the survey, worked out apart from its own code."""

import numpy as np

from nodes.survey.fit import Survey
from nodes.survey.model import SurveyModel, level_of, pack

D0 = 8**0.5
AMPLITUDE = 48**0.5


def grid(side=12):
    return np.array([(4.0 * x, 4.0 * y) for y in range(side) for x in range(side)])


def model_of(points, amplitudes=(AMPLITUDE,), **changes):
    usual = {"d0": D0, "d_min": D0, "alpha": 2.0, "sites": "cells", "spacing": 4.0}
    return SurveyModel(positions=pack(np.ravel(points)), amplitudes=pack(amplitudes), **usual | changes)


def distances(points, objects):
    return np.linalg.norm(points[:, None] - np.reshape(objects, (-1, 2)), axis=2)


def signal(points, objects, amplitude=AMPLITUDE, alpha=2.0):
    return amplitude * (1 / ((distances(points, objects) / D0) ** alpha + 1)).sum(axis=1)


def surveyed(model, z):
    """The finished survey, and what was heard in each stage."""
    survey, silent, stages = Survey.begin(model), set(range(len(z))), []
    while not survey.finished:
        speakers = [place for place in sorted(silent) if survey.should_speak(place, z[place])]
        silent -= set(speakers)
        stages.append(tuple((place, level_of(z[place])) for place in speakers))
        survey = survey.after(stages[-1])
    return survey, stages


def positions(survey):
    return np.array([(found.x, found.y) for found in survey.objects]).reshape(-1, 2)
