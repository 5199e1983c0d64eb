"""A sensor in a synthetic field: it draws its own readings from the seed, and computes its own statistic."""

from decimal import Decimal
from typing import TYPE_CHECKING

from nodes.source import Share, Source, as_decimal
from nodes.statistics.laws import BLOCK, PACKED, SensorModel, Spot

if TYPE_CHECKING:
    from nodes.statistics.distributions import Array


def pack_exposure(rows: "Array") -> bytes:
    return rows.astype(PACKED, copy=False).tobytes()


class FieldShare(Share, frozen=True):
    """What one sensor of a synthetic field needs in order to draw its own readings."""

    model: SensorModel
    seed: int
    # Picks the stream of noise. The hypotheses of one sensor have the same, and so the same reading.
    sensor: int
    epochs: int
    # What the world does to this sensor: packed rows, by rising epoch, for the epochs in which it does any.
    exposure: bytes = b""
    spot: Spot = (0.0, 0.0)

    def open(self) -> Source:
        return _FieldSource(self)

    def p_values(self, block: int) -> "Array":
        """The statistics of the epochs from block · BLOCK + 1."""
        from nodes.statistics.draws import p_values  # it brings NumPy, which not every sensor needs

        return p_values(self.model, self.seed, self.sensor, self.epochs, self.exposure, block, self.spot)


class _FieldSource:
    __slots__ = ("_block", "_p_values", "_share")

    def __init__(self, share: FieldShare) -> None:
        self._share = share
        self._block = 0
        self._p_values = share.p_values(0)

    def p_value(self, epoch: int) -> Decimal | None:
        if not 1 <= epoch <= self._share.epochs:
            return None
        block, row = divmod(epoch - 1, BLOCK)
        if block != self._block:
            self._block, self._p_values = block, self._share.p_values(block)
        return as_decimal(self._p_values.item(row))
