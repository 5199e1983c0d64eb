"""The speaking rules on a perfect channel, what the paper compares them with (section 2), and their scores.

Each works on many runs at once: rows are runs and columns are sensors.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import entr, expit

from nodes.rules import reach
from nodes.rungs import effective_level
from nodes.settings import Settings
from nodes.statistics.distributions import Array

Mask = NDArray[np.bool_]
Counts = NDArray[np.intp]


@dataclass(frozen=True)
class Decision:
    detected: Mask
    # Announcements under the rule. A survey's messages are not among them.
    messages: Counts
    # Rounds for `paper`, waves for the other rules.
    steps: Counts


class _Rungs:
    """Each statistic's rung, with m + 1 for none."""

    def __init__(self, rungs: Counts) -> None:
        self.each = rungs

    @cached_property
    def up_to(self) -> Counts:
        """Column i counts the sensors whose rung is at most i."""
        runs, m = self.each.shape
        cells = self.each + (m + 2) * np.arange(runs)[:, None]
        return np.bincount(cells.ravel(), minlength=runs * (m + 2)).reshape(runs, -1).cumsum(axis=1)[:, :-1]

    @cached_property
    def _crossings(self) -> Mask:
        return self.up_to >= np.arange(self.up_to.shape[1])

    def step_up(self, limit: Counts | None = None) -> Mask:
        """BH on the rungs that are within the limit."""
        m = self.each.shape[1]
        crossings = self._crossings
        if limit is not None:
            crossings = crossings & (np.arange(m + 1) <= limit[:, None])
        return self.within(m - crossings[:, ::-1].argmax(axis=1))

    def step_down(self) -> Mask:
        unbroken = self._crossings.all(axis=1)
        return self.within(np.where(unbroken, self.each.shape[1], self._crossings.argmin(axis=1) - 1))

    def within(self, limit: Counts) -> Mask:
        return self.each <= limit[:, None]


class Draws:
    """The statistics of a batch of runs. Rules that share a ladder share the work of climbing it."""

    def __init__(self, p_values: Array, spoke: Mask | None = None) -> None:
        """`spoke` marks the sensors whose statistic everyone knows before the rule begins."""
        self.p_values, self.spoke = p_values, spoke
        self._ladders: dict[tuple[Fraction, bool], _Rungs] = {}

    def rungs(self, settings: Settings) -> _Rungs:
        key = effective_level(settings), settings.adaptive
        if key not in self._ladders:
            p, m, level = self.p_values, settings.sensors, float(key[0])
            height = p * (m + 1) / (level + p * (1 - level)) if settings.adaptive else p * (m / level)
            self._ladders[key] = _Rungs(np.ceil(height).clip(1, m + 1).astype(np.intp))
        return self._ladders[key]


Speak = Callable[[Settings, Draws], Decision]


def centralized(settings: Settings, draws: Draws) -> Mask:
    rungs = draws.rungs(settings)
    return rungs.step_down() if settings.adaptive else rungs.step_up()


def speak(settings: Settings, draws: Draws) -> Decision:
    """Run the settings' rule. Row r is epoch r + 1."""
    rungs = draws.rungs(settings)
    if settings.rule == "paper":
        return _rounds(settings, rungs)
    runs, m = rungs.each.shape
    by_heard, head_start = _reaches(settings)
    # A sensor with a head start speaks as if its rung were that much lower.
    eager = rungs
    if head_start.any():
        rotated = head_start[(np.arange(m) + np.arange(runs)[:, None]) % m]
        eager = _Rungs(np.where(rungs.each <= m, np.maximum(rungs.each - rotated, 1), m + 1))
    known = np.zeros(runs, np.intp)
    if draws.spoke is not None:
        # Each of these that has a rung counts from the start, whether or not it is within reach.
        eager = _Rungs(np.where(draws.spoke & (rungs.each <= m), 0, eager.each))
        known = eager.up_to[:, 0]
    heard, waves = known, np.zeros(runs, np.intp)
    while (more := (spoken := eager.up_to[np.arange(runs), by_heard[heard]]) > heard).any():
        heard = spoken
        waves += more
    limit = by_heard[heard]
    if eager is not rungs:
        said = _Rungs(np.where(eager.within(limit), rungs.each, m + 1))
        return Decision(said.step_down() if settings.adaptive else said.step_up(), heard - known, waves)
    # Only the speakers count, and they are the sensors whose rung is within the limit.
    detected = rungs.step_down() & rungs.within(limit) if settings.adaptive else rungs.step_up(limit)
    return Decision(detected, heard, waves)


@lru_cache(maxsize=64)
def _reaches(settings: Settings) -> tuple[Counts, Counts]:
    """The first sensor's reach by the number heard, and how much further each place reaches."""
    by_heard = np.array([reach(settings, heard, 0, 1) for heard in range(settings.sensors + 1)])
    by_place = np.array([reach(settings, 0, place, 1) for place in range(settings.sensors)])
    return by_heard, by_place - by_place[0]


def _rounds(settings: Settings, rungs: _Rungs) -> Decision:
    count, round_ = rungs.up_to[:, 1:], np.arange(1, settings.sensors + 1)
    stops = count == rungs.up_to[:, :-1] if settings.stop == "silent" else count < round_
    stops[:, : settings.preset - 1] = False
    if settings.cap is not None:
        stops |= count > settings.cap
    stops[:, -1] = True
    rounds = stops.argmax(axis=1) + 1
    return Decision(rungs.step_up(rounds), rungs.up_to[np.arange(len(rounds)), rounds], rounds)


def uncorrected(settings: Settings, draws: Draws) -> Decision:
    return _each_alone(draws.p_values <= float(settings.gamma))


def bonferroni(settings: Settings, draws: Draws) -> Decision:
    return _each_alone(draws.p_values <= float(settings.gamma) / settings.sensors)


def bayes_oracle(log_ratio: Array, truth: Mask) -> Decision:
    """The least error that a sensor can reach if it is told m1 and both of its distributions."""
    near = truth.sum(axis=1, keepdims=True)
    with np.errstate(divide="ignore"):
        return _each_alone(log_ratio > np.log(truth.shape[1] - near) - np.log(near))


def fusion_centre(settings: Settings, draws: Draws) -> Decision:
    """Every sensor reports its statistic, and the centre runs BH."""
    once = np.ones(len(draws.p_values), np.intp)
    return Decision(centralized(settings, draws), settings.sensors * once, once)


def _each_alone(detected: Mask) -> Decision:
    """A sensor decides without the others, and announces only a detection."""
    return Decision(detected, detected.sum(axis=1), np.ones(len(detected), np.intp))


def entropy_bound(log_ratios: Array) -> Array:
    """Theorem 2.1: H(hypothesis | reading) − 1/m in bits, from readings drawn with even odds."""
    bits = (entr(expit(log_ratios)) + entr(expit(-log_ratios))) / math.log(2)
    return np.asarray(bits.mean(axis=1) - 1 / log_ratios.shape[1])


def error_rate(decision: Decision, truth: Mask) -> Array:
    """(V + T)/m."""
    return np.asarray((decision.detected != truth).sum(axis=1) / truth.shape[1])


def false_share(decision: Decision, truth: Mask) -> Array:
    """V/max(R, 1), whose mean is the FDR."""
    detected = decision.detected
    return np.asarray((detected & ~truth).sum(axis=1) / np.maximum(detected.sum(axis=1), 1))


def power(decision: Decision, truth: Mask) -> Array:
    return np.asarray((decision.detected & truth).sum(axis=1) / np.maximum(truth.sum(axis=1), 1))
