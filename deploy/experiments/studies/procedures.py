"""What the paper compares the speaking rules with (section 2), and how all of them are scored.

Each works on many runs at once: rows are runs and columns are sensors.
"""

import math

import numpy as np
from scipy.special import entr, expit

from deploy.experiments.kernel import Decision, Draws, Mask, centralized
from nodes.settings import Settings
from nodes.statistics.distributions import Array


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
