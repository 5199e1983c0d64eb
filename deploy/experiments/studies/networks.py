"""Studies on a grid, in the same field that a run plays: Figures 9 to 11, and counting objects."""

import math
from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np
from msgspec.structs import replace

from coordinator.field.field import Field
from coordinator.field.spec import FieldSpec, NominalNull
from coordinator.objects.models import model_for_field
from coordinator.objects.spec import SurveySpec
from deploy.experiments.kernel import Draws, Mask, centralized, speak
from deploy.experiments.studies import procedures
from deploy.experiments.studies.known_laws import literal
from deploy.experiments.studies.montecarlo import Point, Speak
from deploy.experiments.studies.procedures import error_rate, false_share, power
from deploy.experiments.studies.surveys import cancel
from nodes.settings import Settings
from nodes.statistics.distributions import Array
from nodes.statistics.instrument import instrument
from nodes.statistics.laws import OBJECTS, SIGNAL, Exponential

# The paper can be read as either gain, and it offers two nominal nulls.
GAINS = (1, 2)
NULLS: tuple[NominalNull, ...] = ("zero", "distant")
_SENSORS_A_CELL = 4
# A survey costs far more than a draw, so cancelling is measured on one run in so many.
_CANCEL_THINNING = 25


def figure_9(rng: np.random.Generator, runs: int, speak: Speak) -> Iterator[Point]:
    for percent in range(3, 16, 3):
        objects = math.ceil(percent / 100 * 625 / _SENSORS_A_CELL)
        spec = FieldSpec(sensors=625, objects=objects, overlap=True, alpha=2.0, epochs=runs)
        yield from _section_7_2(rng, speak, spec, {"density": percent / 100}, errors="9a", costs="9b")


def figure_10(rng: np.random.Generator, runs: int, speak: Speak) -> Iterator[Point]:
    for alpha in (tenths / 10 for tenths in range(20, 41, 2)):
        spec = FieldSpec(sensors=625, objects=16, overlap=True, theta=(1.5,) * 3, alpha=alpha, epochs=runs)
        yield from _section_7_2(rng, speak, spec, {"alpha": alpha}, errors="10a", costs="10b")


def figure_11(rng: np.random.Generator, runs: int, speak: Speak) -> Iterator[Point]:
    for side in (25, 35, 45, 55):
        spec = FieldSpec(sensors=side**2, objects=15, alpha=2.0, epochs=runs)
        yield from _section_7_2(rng, speak, spec, {"sensors": side**2}, errors=None, costs="11")


def counting(rng: np.random.Generator, runs: int, speak: Speak) -> Iterator[Point]:
    """Section 3.1. Forty energies tell one object from two, three hardly do, and max_count 1 never tries."""
    for modalities, max_count in product((40, 3), (3, 1)):
        null, theta = Exponential((1.0,) * modalities), (3.0,) * modalities
        spec = FieldSpec(objects=15, overlap=True, null=null, theta=theta, max_count=max_count, epochs=runs)
        field, objects, signal = _play(spec, rng)
        hypotheses = [instrument(model, 0) for model in field.models[0]]
        readings = hypotheses[0].expose(hypotheses[0].noise.sample(rng, len(signal)), objects, signal, rng)
        draws = Draws(
            np.column_stack([each.statistic(readings, rng) for each in hypotheses]).reshape(runs, -1)
        )
        ks = np.arange(1, max_count + 1)
        truth = (objects[..., None] >= ks).reshape(runs, -1)
        settings = Settings(sensors=field.hypotheses, rule="exact")
        decision = speak(settings, draws)
        counts = (decision.detected.reshape(*objects.shape, -1) * ks).max(axis=-1)
        horizon = speak(replace(settings, rule="horizon"), draws)
        measures = {
            "fdr": false_share(decision, truth),
            "bound": float(settings.gamma) * (~truth).mean(axis=1),
            "power": power(decision, truth),
            "counted_right": ((counts == objects) & (objects > 0)).sum(axis=1) / (objects > 0).sum(axis=1),
            "messages": decision.messages,
            "horizon_equals_bh": (horizon.detected == centralized(settings, draws)).all(axis=1),
        }
        yield Point("counting", {"modalities": modalities, "max_count": max_count}, measures)


def _play(spec: FieldSpec, rng: np.random.Generator) -> tuple[Field, Array, Array]:
    """The objects in range, by run and sensor, and the signals in that order, one a row."""
    field = Field(spec, int(rng.integers(2**63)))
    rows = field.world.everything().swapaxes(0, 1)
    return (
        field,
        np.ascontiguousarray(rows[..., OBJECTS]),
        rows[..., SIGNAL:].reshape(-1, rows.shape[-1] - SIGNAL),
    )


def _section_7_2(
    rng: np.random.Generator,
    speak: Speak,
    spec: FieldSpec,
    setting: Mapping[str, float],
    *,
    errors: str | None,
    costs: str,
) -> Iterator[Point]:
    field, objects, unit_signal = _play(spec, rng)
    truth, settings = objects > 0, Settings(sensors=spec.sensors)
    near = truth.sum(axis=1)
    noise = rng.standard_normal(unit_signal.shape)
    for gain in GAINS:
        readings = noise + gain * unit_signal
        one_object = gain * field.sensing.theta * field.sensing.attenuation(np.array(field.sensing.d0))
        oracle = procedures.bayes_oracle(_oracle_log_ratio(noise, objects, one_object), truth)
        cancel_errors, cancel_costs = _cancelling(replace(spec, gain=gain), readings, truth)
        for null in NULLS:
            model = Field(replace(spec, gain=gain, nominal_null=null, objects=0), 0).models[0][0]
            draws = Draws(instrument(model, 0).statistic(readings, rng).reshape(truth.shape))
            decisions = {
                "bh": speak(settings, draws),
                "bonferroni": procedures.rival("bonferroni", settings, draws),
                "uncorrected": procedures.rival("uncorrected", settings, draws),
                "oracle": oracle,
                "paper": speak(literal(settings), draws),
            }
            where: dict[str, float | str] = {**setting, "gain": gain, "null": null}
            bh = {"bh_fdr": false_share(decisions["bh"], truth), "bh_power": power(decisions["bh"], truth)}
            if errors:
                rates = {name: error_rate(each, truth) for name, each in decisions.items()}
                yield Point(errors, where, {**rates, **bh, "m1": near, **cancel_errors})
            ratios = {name: each.messages / near for name, each in decisions.items()}
            yield Point(costs, where, {**ratios, **bh, "m1": near, **cancel_costs})


def _cancelling(spec: FieldSpec, readings: Array, truth: Mask) -> tuple[dict[str, Array], dict[str, Array]]:
    """The error rate and the cost on the first few runs. Neither depends on the nominal null."""
    field, truth = Field(replace(spec, objects=0), 0), truth[: math.ceil(len(truth) / _CANCEL_THINNING)]
    theta = field.sensing.theta
    z = (readings[: truth.size] * theta).sum(axis=1).reshape(truth.shape) / math.hypot(*theta)
    surveys, decision = cancel(model_for_field(field, SurveySpec()), z, Settings(sensors=spec.sensors), speak)
    both = {"cancel_fdr": false_share(decision, truth), "cancel_power": power(decision, truth)}
    cost = (surveys.survey_messages + decision.messages) / truth.sum(axis=1)
    return {"cancel": error_rate(decision, truth), **both}, {"cancel": cost, **both}


def _oracle_log_ratio(noise: Array, objects: Array, one_object: Array) -> Array:
    """The oracle knows the interference at each sensor and takes it away, leaving the objects in range."""
    energy = float((one_object * one_object).sum())
    return np.asarray(
        np.einsum("nj,j->n", noise, one_object).reshape(objects.shape) + (objects - 0.5) * energy
    )
