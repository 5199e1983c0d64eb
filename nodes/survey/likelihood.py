"""What a survey has shown of each sensor's z, as a likelihood for that z's mean."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from nodes.survey.geometry import Array, Geometry, Indices, Mask
from nodes.survey.model import Z_LIMIT

# A sensor's z is known to be below its value, at it or above it, or nothing is known.
BELOW, AT, ABOVE, UNKNOWN = range(4)

# Past this many deviations the log-likelihood falls only as a logarithm, so that a sensor which lies,
# or is silent because it is dead, cannot outweigh its neighbours.
_OUTLIER = 3.5
# A p-value of 0 is more often rounded than true, so it says only that z is large.
_LEAST_SATURATED = 5.0
# Keeps the test for dispersion from deciding on one or two speakers.
_LEAST_VARIANCE = 4.0
_SPAN = 64
_ENTRIES_A_DEVIATION = 32
_ENTRIES = 2 * _SPAN * _ENTRIES_A_DEVIATION
# Keeps round numbers away from the edge between two entries, where the last bit would choose.
_MIDDLE = _ENTRIES / 2 + 1 / math.pi


def _tables() -> tuple[Array, Array, Array]:
    """By kind and then by mean less value: the log-likelihood, its slope and a positive curvature."""
    excess = (np.arange(_ENTRIES) + 0.5 - _MIDDLE) / _ENTRIES_A_DEVIATION
    size = np.abs(excess)
    beyond = np.maximum(size / _OUTLIER, 1.0)
    tamed = np.where(size > _OUTLIER, np.sign(excess) * _OUTLIER * np.sqrt(1 + 2 * np.log(beyond)), excess)
    values = np.array([log_ndtr(-tamed), -(tamed**2) / 2, log_ndtr(tamed), np.zeros(_ENTRIES)])
    slopes = np.gradient(values, 1 / _ENTRIES_A_DEVIATION, axis=1)
    below, above = (np.exp(-(tamed**2) / 2 - values[kind]) / math.sqrt(math.tau) for kind in (BELOW, ABOVE))
    curvatures = np.array(
        [below * (below - tamed), np.ones(_ENTRIES), above * (above + tamed), values[UNKNOWN]]
    )
    return values.ravel(), slopes.ravel(), (curvatures / beyond**2).ravel()


_LOG_LIKELIHOOD, _SLOPE, _CURVATURE = _tables()


@dataclass(frozen=True)
class Likelihood:
    """Values include each sensor's offset, so that they have mean 0 in an empty field."""

    kinds: Indices
    values: Array

    @classmethod
    def none(cls, sensors: int) -> "Likelihood":
        return cls(np.full(sensors, BELOW, np.intp), np.full(sensors, np.inf))

    @property
    def spoke(self) -> Mask:
        return np.asarray(self.kinds != BELOW)

    def after(self, geometry: Geometry, bars: Array, places: Indices, z: Array) -> "Likelihood":
        """With one more stage, in which these sensors announced and the rest stayed under their bars."""
        kinds = self.kinds.copy()
        values = np.where(self.spoke, self.values, np.minimum(self.values, bars + geometry.offsets))
        kinds[places] = np.where(z >= Z_LIMIT, ABOVE, np.where(z <= -Z_LIMIT, UNKNOWN, AT))
        least = np.clip(geometry.amplitudes[places] / 2, _LEAST_SATURATED, Z_LIMIT)
        values[places] = np.where(z >= Z_LIMIT, least, z) + geometry.offsets[places]
        return Likelihood(kinds, values)

    def of(self, sensors: Indices) -> "Likelihood":
        """That of some sensors, in the shape of the indices."""
        return Likelihood(self.kinds[sensors], self.values[sensors])

    def log_likelihood(self, means: Array) -> Array:
        """Summed over the last axis, which is by sensor."""
        return np.asarray(_LOG_LIKELIHOOD.take(self._entries(means)).sum(axis=-1))

    def derivatives(self, means: Array) -> tuple[Array, Array]:
        """Each sensor's slope of the log-likelihood, and its curvature with the sign turned."""
        entries = self._entries(means)
        return _SLOPE.take(entries), _CURVATURE.take(entries)

    def dispersion(self, means: Array) -> float:
        """The score test for a variance above 1, in standard deviations. The silent count too."""
        residuals = (self.values - means).clip(-_OUTLIER, _OUTLIER)
        scores = self.derivatives(means)[0] * residuals - (self.kinds == AT)
        return float(scores.sum() / math.sqrt(_LEAST_VARIANCE + (scores**2).sum()))

    def _entries(self, means: Array) -> Indices:
        entries = means - self.values
        entries *= _ENTRIES_A_DEVIATION
        entries += _MIDDLE
        whole = entries.clip(0, _ENTRIES - 1, out=entries).astype(np.intp)
        whole += self.kinds * _ENTRIES
        return whole
