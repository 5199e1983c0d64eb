"""A sensor in a synthetic field: it draws its own readings from the seed, and computes its own statistic."""

import hashlib
import struct
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import DTypeLike, NDArray

from nodes.source import Share, Source, as_decimal
from nodes.statistics.distributions import Array
from nodes.statistics.model import SensorModel, instrument

# Epochs drawn at once. Changing it changes every seeded run.
BLOCK = 256
# The columns of an exposure's rows. The signal takes one a modality.
EPOCH, OBJECTS, SIGNAL = 0, 1, 2
_PACKED = np.dtype("<f8")


def pack_exposure(rows: Array) -> bytes:
    return rows.astype(_PACKED, copy=False).tobytes()


class FieldShare(Share, frozen=True):
    model: SensorModel
    seed: int
    # Picks the stream of noise. The hypotheses of one sensor have the same, and so the same reading.
    sensor: int
    epochs: int
    # What the world does to this sensor: packed rows, by rising epoch, for the epochs in which it does any.
    exposure: bytes = b""

    def open(self) -> Source:
        return _FieldSource(self)

    def p_values(self, block: int) -> Array:
        """The statistics of the epochs from block · BLOCK + 1."""
        ready = instrument(self.model, self.seed)
        noise, dither = (_stream(self.seed, self.sensor, block, use) for use in range(2))
        wanted = min(self.epochs - block * BLOCK, BLOCK)
        # No reading may depend on the length of the run.
        drawn = wanted if ready.noise.sequential and self.model.alternative is None else BLOCK
        readings = ready.noise.sample(noise, drawn)
        if self.exposure:
            rows = self._exposure_in(block, readings.shape[1])[:drawn]
            readings = ready.expose(readings, rows[:, OBJECTS], rows[:, SIGNAL:], noise)
        return ready.statistic(readings[:wanted], dither)

    def _exposure_in(self, block: int, modalities: int) -> Array:
        width = SIGNAL + (modalities if self.model.alternative is None else 0)
        sparse = np.frombuffer(self.exposure, _PACKED).reshape(-1, width)
        first = block * BLOCK + 1
        start, stop = np.searchsorted(sparse[:, EPOCH], (first, first + BLOCK))
        rows = np.zeros((BLOCK, width))
        rows[sparse[start:stop, EPOCH].astype(int) - first] = sparse[start:stop]
        return rows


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
        return as_decimal(self._p_values[row])


class _HashedSeed(ISeedSequence):
    """Seeds a generator several times faster than SeedSequence, which counts with a million sensors."""

    def __init__(self, key: bytes) -> None:
        self._key = key

    def generate_state(self, n_words: int, dtype: DTypeLike = np.uint32) -> NDArray[Any]:
        return np.frombuffer(hashlib.blake2b(self._key).digest(), dtype, n_words)


def _stream(seed: int, sensor: int, block: int, use: int) -> np.random.Generator:
    key = struct.pack("<4Q", seed, sensor, block, use)
    return np.random.Generator(np.random.PCG64(_HashedSeed(key)))  # type: ignore[arg-type]
