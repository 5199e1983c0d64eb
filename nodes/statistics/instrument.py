"""A sensor's model made ready for use: its two hypotheses, and its statistic."""

from functools import lru_cache, partial

import msgspec
import numpy as np

from nodes.statistics.distributions import Array, Blend, Distribution, Energy, ModelError, Normal
from nodes.statistics.laws import Exponential, Gaussian, Law, Mixture, Numbers, SensorModel, Vector
from nodes.statistics.own import own_statistic
from nodes.statistics.transforms import STATISTICS

# Squares and sums of anything smaller stay finite.
LARGEST = 1e100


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
        if model.correlation:
            # A null that cannot be correlated is refused now, and not at its first reading.
            self.noise.from_white(np.zeros((1, self.noise.dimension)))
        chosen = model.statistic
        make = STATISTICS[chosen] if isinstance(chosen, str) else partial(own_statistic, chosen)
        self.statistic = make(self.null, self.alternative, seed)

    def expose(self, noise: Array, objects: Array, signal: Array, rng: np.random.Generator) -> Array:
        """The readings, given for each the noise, the number of objects in range and the signal."""
        if self._near_object is None:
            return self.noise.expose(noise, signal)
        return np.where(objects[:, None] > 0, self._near_object.sample(rng, len(noise)), noise)


def instrument(model: SensorModel, seed: int) -> Instrument:
    """Sensors with one model, in one process, share the work of getting ready."""
    return _instrument(msgspec.msgpack.encode(model), seed)


@lru_cache(maxsize=256)
def _instrument(encoded: bytes, seed: int) -> Instrument:
    return Instrument(msgspec.msgpack.decode(encoded, type=SensorModel), seed)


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


def build(law: Law) -> Distribution:
    """From a law as written to a distribution, refusing what has no meaning."""
    if isinstance(law, Gaussian):
        mean = numbers(law.mean, "mean")
        return Normal(mean, _covariance(law.covariance, len(mean)))
    if isinstance(law, Exponential):
        return Energy(numbers(law.mean, "mean"))
    if isinstance(law, Mixture):
        return _mixture(law)
    from nodes.statistics.scipy_laws import from_scipy

    return from_scipy(law)


def numbers(written: Numbers, name: str) -> Array:
    try:
        values = np.array(written, dtype=float)
    except (OverflowError, ValueError):
        raise ModelError(f"{name} must hold numbers, in rows of one length") from None
    if not values.size or not (np.abs(values) <= LARGEST).all():
        raise ModelError(f"{name} must hold at least one number, and none beyond ±{LARGEST:g}")
    return values


def require_alike(first: Distribution, second: Distribution, names: str) -> None:
    if first.dimension != second.dimension:
        raise ModelError(f"{names} differ in their modalities: {first.dimension} and {second.dimension}")
    if first.discrete != second.discrete:
        raise ModelError(f"{names} must be all discrete or all continuous")


def _covariance(written: Numbers, dimension: int) -> Array:
    values = numbers(written, "covariance")
    if values.shape in ((), (dimension,)):
        if not (values >= 1 / LARGEST).all():
            raise ModelError("covariance must be above 0")
        return values * np.eye(dimension)
    if values.shape != (dimension, dimension):
        raise ModelError(f"covariance must be a number, {dimension} variances or {dimension} rows of them")
    if not np.array_equal(values, values.T):
        raise ModelError("covariance must be symmetric")
    try:
        np.linalg.cholesky(values)
    except np.linalg.LinAlgError:
        raise ModelError("covariance must be positive definite") from None
    return values


def _mixture(law: Mixture) -> Blend:
    parts = [build(component) for component in law.components]
    if not parts:
        raise ModelError("a mixture needs at least one component")
    for part in parts:
        require_alike(parts[0], part, "a mixture's components")
    weights = np.ones(len(parts)) if law.weights is None else numbers(law.weights, "weights")
    if len(weights) != len(parts) or not (weights >= 1 / LARGEST).all():
        raise ModelError("a mixture needs one weight above 0 for each component")
    return Blend(parts, weights)
