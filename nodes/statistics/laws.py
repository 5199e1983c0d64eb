"""Distributions as plain data: how a scenario writes them, and how they travel to a sensor."""

from typing import Literal

import msgspec

StatisticName = Literal["chi", "radial", "per-dimension"]
Vector = tuple[float, ...]
# A number, one number a modality, or a matrix. Whole numbers stay whole, as SciPy's discrete laws ask.
Numbers = int | float | tuple[int | float | Vector, ...]


class _Law(msgspec.Struct, frozen=True, forbid_unknown_fields=True, tag_field="family", tag=str.lower):
    pass


class Gaussian(_Law, frozen=True):
    mean: Vector
    covariance: Numbers = 1.0


class Exponential(_Law, frozen=True):
    """Independent modalities, such as energies."""

    mean: Vector


class Scipy(_Law, frozen=True):
    """A distribution of scipy.stats. With a univariate one, modalities are independent."""

    name: str
    parameters: dict[str, Numbers] = {}


class Mixture(_Law, frozen=True):
    components: tuple[Gaussian | Exponential | Scipy, ...]
    weights: Vector | None = None


Law = Gaussian | Exponential | Scipy | Mixture
