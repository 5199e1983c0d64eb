"""A synthetic sensor's readings and statistics, drawn from the seed a block of epochs at a time."""

import hashlib
import struct
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import DTypeLike, NDArray

from nodes.statistics.distributions import Array
from nodes.statistics.instrument import instrument
from nodes.statistics.laws import BLOCK, EPOCH, OBJECTS, PACKED, SIGNAL, SensorModel


def p_values(model: SensorModel, seed: int, sensor: int, epochs: int, exposure: bytes, block: int) -> Array:
    """The statistics of the epochs from block · BLOCK + 1."""
    ready = instrument(model, seed)
    noise, dither = (_stream(seed, sensor, block, use) for use in range(2))
    wanted = min(epochs - block * BLOCK, BLOCK)
    # No reading may depend on the length of the run.
    drawn = wanted if ready.noise.sequential and model.alternative is None else BLOCK
    readings = ready.noise.sample(noise, drawn)
    if exposure:
        rows = _exposure_in(exposure, block, readings.shape[1] if model.alternative is None else 0)[:drawn]
        readings = ready.expose(readings, rows[:, OBJECTS], rows[:, SIGNAL:], noise)
    return ready.statistic(readings[:wanted], dither)


def _exposure_in(exposure: bytes, block: int, signals: int) -> Array:
    width = SIGNAL + signals
    sparse = np.frombuffer(exposure, PACKED).reshape(-1, width)
    first = block * BLOCK + 1
    start, stop = np.searchsorted(sparse[:, EPOCH], (first, first + BLOCK))
    rows = np.zeros((BLOCK, width))
    rows[sparse[start:stop, EPOCH].astype(int) - first] = sparse[start:stop]
    return rows


class _HashedSeed(ISeedSequence):
    """Seeds a generator several times faster than SeedSequence, which counts with a million sensors."""

    def __init__(self, key: bytes) -> None:
        self._key = key

    def generate_state(self, n_words: int, dtype: DTypeLike = np.uint32) -> NDArray[Any]:
        return np.frombuffer(hashlib.blake2b(self._key).digest(), dtype, n_words)


def _stream(seed: int, sensor: int, block: int, use: int) -> np.random.Generator:
    key = struct.pack("<4Q", seed, sensor, block, use)
    return np.random.Generator(np.random.PCG64(_HashedSeed(key)))  # type: ignore[arg-type]
