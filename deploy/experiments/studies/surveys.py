"""Cancelling on a perfect channel, and its tables: on the grid of section 7.2, and where it is weak."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray
from scipy.special import ndtr

from coordinator.field.field import Field
from coordinator.field.spec import FieldSpec
from coordinator.objects.models import model_for_field
from coordinator.objects.scoring import Scorer
from coordinator.objects.spec import SurveySpec
from deploy.experiments.kernel import Decision, Draws, Integers, Mask
from deploy.experiments.studies.montecarlo import Point, Speak
from deploy.experiments.studies.procedures import false_share, power
from nodes.settings import Settings
from nodes.statistics.distributions import Array
from nodes.statistics.laws import OBJECTS, SIGNAL
from nodes.survey.fit import Survey
from nodes.survey.model import FoundObject, SurveyModel, level_of


class SurveyedDraws(Draws):
    """A batch of runs as their surveys left them. Rows of z are runs."""

    def __init__(self, model: SurveyModel, z: Array) -> None:
        self.model, self.z = model, z
        self.objects: list[tuple[FoundObject, ...]] = []
        self.misfits = np.empty(len(z))
        p_values, spoke = np.empty(z.shape), np.empty(z.shape, bool)
        for run, row in enumerate(z):
            survey, spoke[run], p_values[run] = survey_epoch(model, row)
            self.misfits[run] = survey.misfit
            self.objects.append(survey.objects)
        super().__init__(p_values, spoke)
        self.survey_messages: Integers = spoke.sum(axis=1)


def survey_epoch(model: SurveyModel, z: Array) -> tuple[Survey, Mask, Array]:
    """The finished survey, who spoke in it, and the p-values. A speaker's is that of its announced level.

    A sensor whose z is −∞ is dead: it never speaks, and its p-value is 1.
    """
    survey, spoke = Survey.begin(model), np.zeros(len(z), bool)
    while not survey.finished:
        speakers = np.flatnonzero((z > survey.bars) & ~spoke).tolist()
        spoke[speakers] = True
        survey = survey.after(tuple((place, level_of(z[place])) for place in speakers))
    p_values, announced = survey.p_values(z), survey.announced_p_values()
    p_values[list(announced)] = list(announced.values())
    return survey, spoke, p_values


def cancel(model: SurveyModel, z: Array, settings: Settings, speak: Speak) -> tuple[SurveyedDraws, Decision]:
    """The surveys, and what the settings' rule then decides."""
    draws = SurveyedDraws(model, z)
    return draws, speak(replace(settings, cancel=True), draws)


SECTION_7_2 = FieldSpec(sensors=625, objects=15, overlap=True, alpha=2.0, gain=2.0)
# A survey costs far more than a draw, so these tables take one run in so many.
_GRID_THINNING, _WEAK_THINNING = 5, 10


@dataclass(frozen=True)
class Case:
    """How a field, and what its sensors assume, differ from section 7.2."""

    world: Mapping[str, Any] = field(default_factory=dict)
    assumed: SurveySpec = field(default_factory=SurveySpec)
    # Sensors at uniformly random positions, as dense as the grid's.
    scattered: bool = False
    # The noise's true deviation, where the sensors take it to be 1.
    noise: float = 1.0
    # The share of the sensors that are dead in each epoch.
    dead: float = 0.0


@dataclass(frozen=True)
class Played:
    field: Field
    model: SurveyModel
    # By run, then sensor.
    z: Array
    truth: Mask


WEAK_CASES = {
    "θ = 1.5, 16 objects": Case({"theta": (1.5,) * 3, "objects": 16}),
    "gain 1": Case({"gain": 1.0}),
    "one object": Case({"objects": 1}),
    "60 objects": Case({"objects": 60}),
    "α assumed 2.4, is 2": Case(assumed=SurveySpec(alpha=2.4)),
    "α assumed 2.4, is 2, nothing fitted": Case(
        assumed=SurveySpec(alpha=2.4, fit_alpha=False, fit_amplitude=False)
    ),
    "α assumed 3, is 2": Case(assumed=SurveySpec(alpha=3.0)),
    "α assumed 2, is 2.4": Case({"alpha": 2.4}, SurveySpec(alpha=2.0)),
    "θ assumed 0.5 times": Case(assumed=SurveySpec(theta=1.0)),
    "θ assumed 0.8 times": Case(assumed=SurveySpec(theta=1.6)),
    "θ assumed 1.25 times": Case(assumed=SurveySpec(theta=2.5)),
    "θ assumed 2 times": Case(assumed=SurveySpec(theta=4.0)),
    "noise 1.3 times the assumed": Case(noise=1.3),
    "10% of the sensors dead": Case(dead=0.1),
    "objects anywhere": Case({"placement": "anywhere"}),
    "225 sensors off the grid, 5 objects anywhere": Case(
        {"sensors": 225, "objects": 5, "placement": "anywhere", "spacing": 4.0}, scattered=True
    ),
    "ideal sensing": Case({"alpha": None, "gain": 1.0}),
}


def on_the_grid(rng: np.random.Generator, runs: int, speak: Speak) -> Iterator[Point]:
    # The busiest field is first, because the first point is the one that is replayed on processes.
    for objects in (24, 15, 5, 0):
        played = play(Case({"objects": objects}), rng, math.ceil(runs / _GRID_THINNING))
        yield Point("cancel", {"objects": objects}, measure(played, speak))


def weak_cases(rng: np.random.Generator, runs: int, speak: Speak) -> Iterator[Point]:
    for name, case in WEAK_CASES.items():
        played = play(case, rng, math.ceil(runs / _WEAK_THINNING))
        yield Point("cancel-weak", {"case": name}, measure(played, speak))


def play(case: Case, rng: np.random.Generator, runs: int) -> Played:
    """Draw so many epochs of a case."""
    spec, positions = replace(SECTION_7_2, **case.world, epochs=runs), None
    if case.scattered:
        points = rng.uniform(0, math.sqrt(spec.sensors) * (spec.spacing or 1), (spec.sensors, 2))
        positions = {str(place): (x, y) for place, (x, y) in enumerate(points.tolist(), 1)}
    played = Field(spec, int(rng.integers(2**63)), positions)
    rows, theta = played.world.everything().swapaxes(0, 1), played.sensing.theta
    z = (rows[..., SIGNAL:] * theta).sum(axis=-1) / math.hypot(*theta)
    z += case.noise * rng.standard_normal(z.shape)
    z[rng.random(z.shape) < case.dead] = -np.inf
    return Played(played, model_for_field(played, case.assumed), z, rows[..., OBJECTS] > 0)


def measure(played: Played, speak: Speak) -> dict[str, NDArray[Any]]:
    """By run. In an empty field, a figure that is a share of m₁ or of the objects is a plain count.

    `messages` is those of the survey and the rule together.
    """
    settings, truth = Settings(sensors=played.model.sensors), played.truth
    surveys, decision = cancel(played.model, played.z, settings, speak)
    plain = speak(settings, Draws(ndtr(-played.z)))
    scores = []
    for found, true in zip(surveys.objects, played.field.world.points, strict=True):
        scorer = Scorer(played.model)
        scorer.add(found, true)
        scores.append(scorer.result())
    near = np.maximum(truth.sum(axis=1), 1)
    return {
        "plain_fdr": false_share(plain, truth),
        "fdr": false_share(decision, truth),
        "power": power(decision, truth),
        "fdr_by_object": np.array([score.fdr_by_object for score in scores]),
        "power_by_object": np.array([score.power_by_object or 0 for score in scores]),
        "counted": np.array([score.found / (score.true or 1) for score in scores]),
        "right_cell": np.array([score.right_cell or 0 for score in scores]),
        "survey_messages": surveys.survey_messages / near,
        "messages": (surveys.survey_messages + decision.messages) / near,
        "misfit": surveys.misfits,
        "m1": truth.sum(axis=1),
    }
