"""Studies in which every sensor's two distributions are known: Figures 3, 6 and 7, and two tables."""

import math
from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from deploy.experiments.kernel import Decision, Draws, Mask, centralized
from deploy.experiments.studies import procedures
from deploy.experiments.studies.montecarlo import Point, Speak
from deploy.experiments.studies.procedures import error_rate, false_share, power
from nodes.settings import Settings
from nodes.statistics.distributions import Array, Normal
from nodes.statistics.transforms import STATISTICS, StatisticName, log_ratio

DENSITIES = tuple(tenths / 10 for tenths in range(1, 10))
SECTION_7_1_SENSORS = 1000
SECTION_7_1_THETA = (1.5, 1.5, 1.5)


def spread(near: int, sensors: int) -> Mask:
    """Which sensors see an object: evenly spread over the roster, because `exact` depends on places."""
    truth = np.zeros(sensors, bool)
    truth[np.arange(near) * sensors // max(near, 1)] = True
    return truth


class Trials:
    """One draw of noise, read both without an object and with one, so that it serves every density."""

    def __init__(
        self, rng: np.random.Generator, runs: int, sensors: int, theta: tuple[float, ...], variance: float = 1
    ) -> None:
        identity = np.eye(len(theta))
        self._laws = Normal(np.zeros(len(theta)), identity), Normal(np.array(theta), variance * identity)
        self._rng, self._shape = rng, (runs, sensors)
        noise = rng.standard_normal((runs * sensors, len(theta)))
        self._readings = noise, noise * math.sqrt(variance) + theta
        self._p_values: dict[StatisticName, list[Array]] = {}

    def truth(self, near: int) -> Mask:
        return np.broadcast_to(spread(near, self._shape[1]), self._shape)

    def draws(self, truth: Mask, statistic: StatisticName = "chi") -> Draws:
        if statistic not in self._p_values:
            transform = STATISTICS[statistic](*self._laws, 0)
            self._p_values[statistic] = [transform(readings, self._rng) for readings in self._readings]
        return Draws(self._choose(truth, self._p_values[statistic]))

    def log_ratios(self, truth: Mask) -> Array:
        return self._choose(truth, self._log_ratios)

    def oracle(self, truth: Mask) -> Decision:
        return procedures.bayes_oracle(self.log_ratios(truth), truth)

    @cached_property
    def _log_ratios(self) -> list[Array]:
        return [log_ratio(*self._laws, readings) for readings in self._readings]

    def _choose(self, truth: Mask, both: list[Array]) -> Array:
        without, near = (values.reshape(self._shape) for values in both)
        return np.where(truth, near, without)


def literal(settings: Settings) -> Settings:
    return replace(settings, rule="paper")


def learning(settings: Settings) -> Settings:
    return replace(settings, rule="first-crossing", adaptive=True)


def figure_3(rng: np.random.Generator, runs: int, speak: Speak) -> Iterator[Point]:
    settings = Settings(sensors=150)
    trials = Trials(rng, runs, settings.sensors, (0.0,), variance=4)
    for density in (0.02, 0.06, *DENSITIES):
        truth = trials.truth(round(density * settings.sensors))
        draws = trials.draws(truth)
        decisions = {
            "bh": speak(settings, draws),
            "uncorrected": procedures.rival("uncorrected", settings, draws),
            "oracle": trials.oracle(truth),
            "paper": speak(literal(settings), draws),
        }
        yield Point(
            "3", {"density": density}, {name: error_rate(each, truth) for name, each in decisions.items()}
        )


def figure_6a(rng: np.random.Generator, runs: int, speak: Speak) -> Iterator[Point]:
    trials = Trials(rng, runs, 1000, (3.0,))
    truth = trials.truth(300)
    draws = trials.draws(truth)
    for gamma in ("0.05", "0.1", "0.15", "0.2"):
        settings = Settings(sensors=1000, gamma=Decimal(gamma))
        uncapped = false_share(speak(settings, draws), truth)
        for cap in range(20, 921, 100):
            crossing = speak(replace(settings, rule="paper", stop="crossing", cap=cap), draws)
            as_written = speak(replace(settings, rule="paper", cap=cap), draws)
            measures = {
                "crossing": false_share(crossing, truth),
                "paper": false_share(as_written, truth),
                "bh": uncapped,
                "crossing_power": power(crossing, truth),
                "crossing_messages": crossing.messages,
            }
            yield Point("6a", {"gamma": float(gamma), "cap": cap}, measures)


def figure_6b(rng: np.random.Generator, runs: int, speak: Speak) -> Iterator[Point]:
    settings = Settings(sensors=1000)
    trials = Trials(rng, runs, settings.sensors, (0.0,), variance=3)
    for density in DENSITIES:
        truth = trials.truth(round(density * settings.sensors))
        draws = trials.draws(truth)
        rules = {"bh": settings, "adaptive": learning(settings), "paper": literal(settings)}
        decisions = {name: speak(rule, draws) for name, rule in rules.items()}
        measures = {name: power(each, truth) for name, each in decisions.items()}
        measures |= {f"{name}_fdr": false_share(each, truth) for name, each in decisions.items()}
        yield Point("6b", {"density": density}, measures)


def figure_7(rng: np.random.Generator, runs: int, speak: Speak) -> Iterator[Point]:
    settings = Settings(sensors=SECTION_7_1_SENSORS)
    trials = Trials(rng, runs, settings.sensors, SECTION_7_1_THETA)
    for density in DENSITIES:
        truth = trials.truth(round(density * settings.sensors))
        draws = trials.draws(truth)
        decisions = {
            "bh": speak(settings, draws),
            "bonferroni": procedures.rival("bonferroni", settings, draws),
            "uncorrected": procedures.rival("uncorrected", settings, draws),
            "oracle": trials.oracle(truth),
            "adaptive": speak(learning(settings), draws),
            "paper": speak(literal(settings), draws),
            "fusion_centre": procedures.rival("everyone", settings, draws),
        }
        errors = {name: error_rate(each, truth) for name, each in decisions.items()}
        by_statistic = {
            "chi": errors["bh"],
            "radial": error_rate(speak(settings, trials.draws(truth, "radial")), truth),
            "per_dimension": error_rate(speak(settings, trials.draws(truth, "per-dimension")), truth),
            "oracle": errors["oracle"],
            "paper": errors["paper"],
        }
        yield Point("7a", {"density": density}, by_statistic)
        messages = {f"{name}_messages": each.messages for name, each in decisions.items()}
        fdr = {"bh_fdr": false_share(decisions["bh"], truth)}
        yield Point("7b", {"density": density}, {**errors, **messages, **fdr})


def rules(rng: np.random.Generator, runs: int, speak: Speak) -> Iterator[Point]:
    """How often each speaking rule equals BH, and at what cost."""
    weak, strong = 1.5 * math.sqrt(3), 2 * math.sqrt(3)
    cases = [(1000, 100, weak), (1000, 300, 3), (625, 60, strong), (3025, 60, strong), (30250, 60, strong)]
    for sensors, near, shift in [*cases, (1000, 0, 0)]:
        settings = Settings(sensors=sensors)
        trials = Trials(rng, runs, sensors, (shift,))
        draws = trials.draws(trials.truth(near))
        reference = centralized(settings, draws)
        measures = {"bh_detections": reference.sum(axis=1)}
        for rule in ("paper", "first-crossing", "horizon", "exact"):
            decision, name = speak(replace(settings, rule=rule), draws), rule.replace("-", "_")
            measures[f"{name}_equals_bh"] = (decision.detected == reference).all(axis=1)
            measures[f"{name}_messages"] = decision.messages
            measures[f"{name}_steps"] = decision.steps
        yield Point("rules", {"sensors": sensors, "near": near, "shift": round(shift, 4)}, measures)


def entropy(rng: np.random.Generator, runs: int, speak: Speak) -> Iterator[Point]:
    """Theorem 2.1's bound, beside Pr(V ≥ 1) + Pr(T ≥ 1) when each sensor sees an object with even odds."""
    for sensors in (10, 100):
        settings = Settings(sensors=sensors)
        for shift in (0.5, 1.0, 2.0, 4.0, 6.0):
            trials = Trials(rng, runs, sensors, (shift,))
            truth = rng.random((runs, sensors)) < 0.5
            draws, log_ratios = trials.draws(truth), trials.log_ratios(truth)
            detections = {
                "likelier": log_ratios > 0,
                "bh": speak(settings, draws).detected,
                "bonferroni": procedures.rival("bonferroni", settings, draws).detected,
            }
            measures = {"bound": procedures.entropy_bound(log_ratios)}
            for name, detected in detections.items():
                measures[name] = (detected & ~truth).any(axis=1).astype(float) + (truth & ~detected).any(
                    axis=1
                )
            yield Point("entropy", {"sensors": sensors, "shift": shift}, measures)
