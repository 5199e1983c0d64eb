"""How much of an object's signal reaches a sensor: the paper's equation 1, and its ideal limit."""

import math
from dataclasses import dataclass

import numpy as np

from coordinator.field.geometry import RANGE_SLACK
from coordinator.field.spec import DEFAULT_THETA, FieldSpec
from nodes.errors import InputError
from nodes.statistics.distributions import Array
from nodes.statistics.laws import Vector

# On the paper's grid, the second-nearest sensors are √40 from an object and the nearest are √8.
_DISTANT = math.sqrt(5)


@dataclass(frozen=True, kw_only=True)
class Sensing:
    # One entry a modality, and none where the field has an alternative instead of a signal.
    theta: Array
    theta_sd: Array
    d_min: Array
    d0: float
    alpha: float | None
    gain: float

    @classmethod
    def of(cls, spec: FieldSpec, spacing: float, modalities: int | None) -> "Sensing":
        """`modalities` is the null's, if the scenario gives one."""
        theta = spec.theta or (DEFAULT_THETA if modalities is None else DEFAULT_THETA[:1] * modalities)
        count = 0 if spec.alternative else len(theta)
        d0 = spec.d0 or spacing / math.sqrt(2)
        return cls(
            theta=np.array(theta[:count], dtype=float),
            theta_sd=_each_modality(spec.theta_sd, count, "theta_sd"),
            d_min=_each_modality(spec.d_min or d0, count, "d_min"),
            d0=d0,
            alpha=spec.alpha,
            gain=spec.gain,
        )

    def in_range(self, distance: Array) -> Array:
        return (distance <= self.d0 * RANGE_SLACK).astype(float)

    def attenuation(self, distance: Array) -> Array:
        """The share of θ that arrives, with one more axis: by modality, or of length 1 if they are alike."""
        alike = len(set(self.d_min.tolist())) == 1
        ratio = distance[..., None] / (self.d_min[:1] if alike else self.d_min)
        if self.alpha is None:
            return (ratio <= RANGE_SLACK).astype(float)
        with np.errstate(over="ignore"):
            return np.asarray(self.gain / (ratio**self.alpha + 1))

    def distant_signal(self) -> Array:
        """The mean of the paper's second nominal null."""
        return self.theta * self.attenuation(np.array(self.d0 * _DISTANT))


def _each_modality(value: float | Vector, count: int, name: str) -> Array:
    if isinstance(value, tuple) and len(value) != count:
        raise InputError(f"field.{name} must be one number, or one for each of the {count} modalities")
    return np.full(count, value, dtype=float)
