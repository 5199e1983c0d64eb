"""What one sensor reads, and what it takes the two hypotheses to be."""

from functools import lru_cache
from typing import TYPE_CHECKING

import msgspec

from nodes.statistics.laws import Law, StatisticName, Vector

if TYPE_CHECKING:
    from nodes.statistics.instrument import Instrument


class SensorModel(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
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
    statistic: StatisticName = "chi"


def instrument(model: SensorModel, seed: int) -> "Instrument":
    """Sensors with one model, in one process, share the work of getting ready."""
    return _instrument(msgspec.msgpack.encode(model), seed)


@lru_cache(maxsize=256)
def _instrument(encoded: bytes, seed: int) -> "Instrument":
    from nodes.statistics.instrument import Instrument  # it brings NumPy and SciPy

    return Instrument(msgspec.msgpack.decode(encoded, type=SensorModel), seed)
