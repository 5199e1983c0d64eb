"""A sensor's model made ready for use: its two hypotheses, and its statistic."""

import numpy as np

from nodes.statistics.build import build, numbers, require_alike
from nodes.statistics.distributions import Array, Distribution, ModelError, Normal
from nodes.statistics.laws import Vector
from nodes.statistics.model import SensorModel
from nodes.statistics.transforms import STATISTICS


class Instrument:
    """A model made ready for use. Raises ModelError for one that has no meaning."""

    def __init__(self, model: SensorModel, seed: int) -> None:
        self.noise = build(model.null)
        self._near_object = None if model.alternative is None else build(model.alternative)
        if self._near_object is None:
            self.null, self.alternative = _additive_hypotheses(self.noise, model)
        else:
            require_alike(self.noise, self._near_object, "null and alternative")
            self.null, self.alternative = self.noise, self._near_object
        self.statistic = STATISTICS[model.statistic](self.null, self.alternative, seed)

    def expose(self, noise: Array, objects: Array, signal: Array, rng: np.random.Generator) -> Array:
        """The readings, given for each the noise, the number of objects in range and the signal."""
        if self._near_object is None:
            return self.noise.expose(noise, signal)
        return np.where(objects[:, None] > 0, self._near_object.sample(rng, len(noise)), noise)


def _additive_hypotheses(noise: Distribution, model: SensorModel) -> tuple[Distribution, Distribution]:
    if noise.discrete:
        raise ModelError("a discrete null needs an alternative, since a signal cannot be added to it")
    theta = numbers(model.theta, "theta")
    if len(theta) != noise.dimension:
        raise ModelError(f"theta and null differ in their modalities: {len(theta)} and {noise.dimension}")

    def with_objects(count: int, extra: Vector = ()) -> Distribution:
        raised = noise.raised(count * theta + np.array(extra or 0.0))
        if not any(model.theta_sd):
            return raised
        if not isinstance(raised, Normal):
            raise ModelError("theta_sd needs a Gaussian null; for another, give a mixture as the alternative")
        return Normal(raised.mean, raised.covariance + count * np.diag(np.square(model.theta_sd)))

    return with_objects(model.objects - 1, model.background), with_objects(model.objects)
