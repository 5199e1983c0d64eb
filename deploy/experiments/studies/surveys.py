"""Cancelling on a perfect channel: the sensors' own survey, then a speaking rule on what it leaves."""

from dataclasses import dataclass

import numpy as np

from deploy.experiments.studies.procedures import Counts, Decision, Draws, Mask, Speak
from nodes.rules import reach
from nodes.settings import Settings
from nodes.statistics.distributions import Array
from nodes.survey.fit import Survey
from nodes.survey.model import FoundObject, SurveyModel, level_of


@dataclass(frozen=True)
class Surveyed:
    """One epoch. A sensor that spoke has the p-value of the level that it announced."""

    survey: Survey
    spoke: Mask
    p_values: Array


@dataclass(frozen=True)
class Cancelled:
    """By run. The decision's messages are the survey's and the rule's together."""

    decision: Decision
    survey_messages: Counts
    objects: list[tuple[FoundObject, ...]]
    misfits: Array


def survey_epoch(model: SurveyModel, z: Array) -> Surveyed:
    """A sensor whose z is −∞ is dead: it never speaks, and its p-value is 1."""
    survey, spoke = Survey.begin(model), np.zeros(len(z), bool)
    while not survey.finished:
        speakers = np.flatnonzero((z > survey.bars) & ~spoke).tolist()
        spoke[speakers] = True
        survey = survey.after(tuple((place, level_of(z[place])) for place in speakers))
    p_values, announced = survey.p_values(z), survey.announced_p_values()
    p_values[list(announced)] = list(announced.values())
    return Surveyed(survey, spoke, p_values)


def cancel(model: SurveyModel, z: Array, settings: Settings, speak: Speak) -> Cancelled:
    """Rows of z are runs. The rule is `horizon`, in which a survey message stands for an announcement."""
    epochs = [survey_epoch(model, row) for row in z]
    spoke, draws = (
        np.array([each.spoke for each in epochs]),
        Draws(np.array([each.p_values for each in epochs])),
    )
    decision = speak(settings, draws)
    limits = np.array([reach(settings, heard, 0, 1) for heard in decision.messages.tolist()])
    messages = (draws.rungs(settings).within(limits) | spoke).sum(axis=1)
    return Cancelled(
        Decision(decision.detected, messages, decision.steps),
        spoke.sum(axis=1),
        [each.survey.objects for each in epochs],
        np.array([each.survey.misfit for each in epochs]),
    )
