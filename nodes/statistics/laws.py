"""Distributions and a sensor's model as plain data: how a scenario writes them, and how they travel."""

from typing import Literal

import msgspec

from nodes.own_code import OwnCode

StatisticName = Literal["chi", "radial", "per-dimension"]
Vector = tuple[float, ...]
# Where a sensor stands, in units of the noise's correlation length.
Spot = tuple[float, float]
# A number, one number a modality, or a matrix. Whole numbers stay whole, as SciPy's discrete laws ask.
Numbers = int | float | tuple[int | float | Vector, ...]
# Epochs drawn at once. Changing it changes every seeded run.
BLOCK = 256
# The columns of an exposure's rows. The signal takes one a modality.
EPOCH, OBJECTS, SIGNAL = 0, 1, 2
PACKED = "<f8"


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


class SensorModel(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What one sensor reads, and what it takes the two hypotheses to be."""

    # The reading with no object anywhere.
    null: Law
    # The reading near an object. Without it, an object's signal θ raises the null's mean.
    alternative: Law | None = None
    theta: Vector = ()
    theta_sd: Vector = ()
    # The signal that the sensor expects from distant objects: the paper's second nominal null.
    background: Vector = ()
    # The k of H_k (section 3.1): k objects near the sensor, against k − 1.
    objects: int = 1
    statistic: StatisticName | OwnCode = "chi"
    # The share of the noise's variance that varies smoothly over the ground.
    correlation: float = 0.0
