"""Cancelling on a perfect channel: the sensors' own survey, then a speaking rule on what it leaves."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from deploy.experiments.studies.procedures import Counts, Decision, Draws, Mask, Speak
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


class SurveyedDraws(Draws):
    """A batch of runs as their surveys left them. Rows of z are runs."""

    def __init__(self, model: SurveyModel, z: Array) -> None:
        self.model, self.z = model, z
        self.objects: list[tuple[FoundObject, ...]] = []
        self.misfits = np.empty(len(z))
        p_values, spoke = np.empty(z.shape), np.empty(z.shape, bool)
        for run, row in enumerate(z):
            epoch = survey_epoch(model, row)
            p_values[run], spoke[run], self.misfits[run] = epoch.p_values, epoch.spoke, epoch.survey.misfit
            self.objects.append(epoch.survey.objects)
        super().__init__(p_values, spoke)
        self.survey_messages: Counts = spoke.sum(axis=1)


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


def cancel(model: SurveyModel, z: Array, settings: Settings, speak: Speak) -> tuple[SurveyedDraws, Decision]:
    """The surveys, and what the settings' rule then decides."""
    draws = SurveyedDraws(model, z)
    return draws, speak(replace(settings, cancel=True), draws)
