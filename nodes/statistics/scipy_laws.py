"""Any distribution of scipy.stats. Importing that is slow, so only a model that names one comes here."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special, stats

from nodes.statistics.distributions import Array, Distribution, ModelError
from nodes.statistics.laws import Scipy


def from_scipy(law: Scipy) -> Distribution:
    family: Any = getattr(stats, law.name, None)
    if isinstance(family, type) or not hasattr(family, "rvs"):
        raise ModelError(f"scipy.stats has no distribution named {law.name!r}")
    univariate = isinstance(family, stats.rv_continuous | stats.rv_discrete)
    try:
        parameters = {name: np.array(value) for name, value in law.parameters.items()}
        built = _Univariate(family, parameters) if univariate else _Multivariate(family(**law.parameters))
        usable = np.isfinite(built.log_density(built.sample(np.random.default_rng(0), 8))).any()
    except (ArithmeticError, AttributeError, IndexError, TypeError, ValueError) as error:
        reason = str(error).partition("\n")[0].replace("_parse_args() ", "")
        raise ModelError(f"scipy.stats.{law.name} cannot be used with these parameters: {reason}") from None
    if not usable:
        raise ModelError(f"scipy.stats.{law.name} has no finite density with these parameters")
    return built


class _Univariate(Distribution):
    independent = True

    def __init__(self, family: Any, parameters: Mapping[str, Array]) -> None:
        shape = np.broadcast_shapes((1,), *(value.shape for value in parameters.values()))
        if len(shape) > 1 or not shape[0]:
            raise ValueError("each must be a number, or a list with one number a modality")
        self.dimension = shape[0]
        self.discrete = isinstance(family, stats.rv_discrete)
        self._family = family
        self._parameters = {name: np.broadcast_to(value, shape) for name, value in parameters.items()}
        self._frozen = family(**parameters)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return np.asarray(self._frozen.rvs(size=(count, self.dimension), random_state=rng), dtype=float)

    def from_white(self, white: Array) -> Array:
        return np.asarray(self._frozen.ppf(special.ndtr(white)), dtype=float)

    def log_density(self, readings: Array) -> Array:
        each = self._frozen.logpmf(readings) if self.discrete else self._frozen.logpdf(readings)
        return np.asarray(each.sum(axis=1))

    def marginal(self, modality: int) -> Distribution:
        return _Univariate(self._family, {name: value[modality] for name, value in self._parameters.items()})


class _Multivariate(Distribution):
    def __init__(self, frozen: Any) -> None:
        self.dimension = np.size(frozen.rvs(size=1, random_state=0))
        self.discrete = hasattr(frozen, "logpmf")
        self._frozen = frozen

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return np.asarray(self._frozen.rvs(size=count, random_state=rng), dtype=float).reshape(count, -1)

    def log_density(self, readings: Array) -> Array:
        each = self._frozen.logpmf(readings) if self.discrete else self._frozen.logpdf(readings)
        return np.asarray(each).reshape(len(readings))
