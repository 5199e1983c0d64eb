"""What the paper compares the speaking rules with (section 2), and how all of them are scored.

Each works on many runs at once: rows are runs and columns are sensors.
"""

import math

import numpy as np
from msgspec.structs import replace
from scipy.special import entr, expit

from deploy.experiments.kernel import Decision, Draws, Mask, speak
from nodes.settings import Settings
from nodes.statistics.distributions import Array


def rival(rule: str, settings: Settings, draws: Draws) -> Decision:
    """A rival is played for comparison only, so no replay on processes is made of it."""
    return speak(replace(settings, rule=rule), draws)


def bayes_oracle(log_ratio: Array, truth: Mask) -> Decision:
    """The least error that a sensor can reach if it is told m1 and both of its distributions."""
    near = truth.sum(axis=1, keepdims=True)
    with np.errstate(divide="ignore"):
        detected = log_ratio > np.log(truth.shape[1] - near) - np.log(near)
    # A sensor decides without the others, and announces only a detection.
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
