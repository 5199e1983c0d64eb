"""A sensor's p-value once the far objects are subtracted."""

import numpy as np
from scipy.special import log_ndtr

from nodes.survey.geometry import Array, Indices
from nodes.survey.posterior import Posterior

# A sensor is covered when the chance that a found object is in its range exceeds this.
_COVERED = 0.4
# A covered sensor's tail probability counts as about this many times smaller.
_WEIGHT = 4.0
# Its score is at least this, times its chance of being clear, times the share of sensors that are in range.
# At γ = 0.1 that admits the sensors that are more likely in range than not, and fewer as γ falls.
_DOUBT = 0.1
_TIE = 1 + 1e-9


class Correction:
    """A p-value here estimates the share of all sensors that are clear and yet score as well as this one.

    Those that are not covered do so by noise, as often as the score says. Those that are covered do so when
    an object is misplaced, and their chances of that are summed.
    """

    def __init__(self, posterior: Posterior, known: Array) -> None:
        """`known` is each sensor's announced z, or for a silent one the most that it can be."""
        sensors, clear = len(known), posterior.clear
        covered = clear < 1 - _COVERED
        self._far = np.where(covered, posterior.far, posterior.far_if_clear)
        self._deviation = np.sqrt(posterior.variance)
        self._weight = np.where(covered, _WEIGHT, 1.0)
        self._least = np.where(covered, _DOUBT * clear * (1 - clear.mean()), 0.0)
        places = np.flatnonzero(covered)
        scores = self._scores(places, known[places])
        order = scores.argsort(kind="stable")
        self._covered_scores = scores[order]
        self._misplaced = np.concatenate([[0.0], clear[places[order]].cumsum() / sensors])

    def p_values(self, places: Indices | int, z: Array | float) -> Array:
        """For one sensor or for many. A z includes its sensor's offset."""
        scores = self._scores(places, z)
        ahead = self._covered_scores.searchsorted(scores * _TIE, side="right")
        return np.asarray(np.minimum(scores + self._misplaced[ahead], 1.0))

    def _scores(self, places: Indices | int, z: Array | float) -> Array:
        log_below = log_ndtr((z - self._far[places]) / self._deviation[places])
        return np.asarray(np.maximum(0.0 - np.expm1(log_below / self._weight[places]), self._least[places]))
