"""From a law as written to a distribution, refusing what has no meaning."""

import numpy as np

from nodes.statistics.distributions import Array, Blend, Distribution, Energy, ModelError, Normal
from nodes.statistics.laws import Exponential, Gaussian, Law, Mixture, Numbers

# Squares and sums of anything smaller stay finite.
LARGEST = 1e100


def build(law: Law) -> Distribution:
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
