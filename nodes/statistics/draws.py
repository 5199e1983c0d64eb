"""A synthetic sensor's readings and statistics, drawn from the seed a block of epochs at a time."""

import hashlib
import math
import struct
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
import scipy
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import DTypeLike, NDArray

from nodes.statistics.distributions import Array, Normal
from nodes.statistics.instrument import instrument
from nodes.statistics.laws import BLOCK, EPOCH, OBJECTS, PACKED, SIGNAL, SensorModel, Spot
from nodes.statistics.transforms import MeanShift

# Rows of one block, each with the index of its sensor among those that are drawn together.
Exposure = tuple[NDArray[np.intp], Array]
# The lattice of correlated noise: its step in correlation lengths, and the knots on each axis that a sensor
# averages. With these, a correlation is within 0.01 of exp(−d²).
_STEP, _KNOTS = 0.625, range(-2, 4)


def p_values(
    model: SensorModel, seed: int, sensor: int, epochs: int, exposure: bytes, block: int, spot: Spot
) -> Array:
    """The statistics of the epochs from block · BLOCK + 1."""
    ready = instrument(model, seed)
    noise, dither = (_stream(seed, sensor, block, use) for use in range(2))
    wanted = min(epochs - block * BLOCK, BLOCK)
    # No reading may depend on the length of the run.
    drawn = wanted if ready.noise.sequential and model.alternative is None else BLOCK
    if model.correlation:
        shape = drawn, ready.noise.dimension
        shared = math.sqrt(model.correlation) * _smooth_noise(seed, block, spot, shape)
        own = math.sqrt(1 - model.correlation) * noise.standard_normal(shape)
        readings = ready.noise.from_white(shared + own)
    else:
        readings = ready.noise.sample(noise, drawn)
    if exposure:
        rows = _exposure_in(exposure, block, readings.shape[1] if model.alternative is None else 0)[:drawn]
        readings = ready.expose(readings, rows[:, OBJECTS], rows[:, SIGNAL:], noise)
    return ready.statistic(readings[:wanted], dither)


def p_values_together(
    model: SensorModel,
    seed: int,
    sensors: list[int],
    epochs: int,
    exposure: Exposure,
    block: int,
    ceiling: float,
    spots: Array,
) -> Array:
    """What `p_values` gives each of these sensors, as a row. One above the `ceiling` may be given as 1."""
    ready, (owners, rows) = instrument(model, seed), exposure
    noise, statistic = ready.noise, ready.statistic
    is_plain = not (model.alternative or model.correlation)
    if not (
        is_plain and isinstance(noise, Normal) and noise.independent and isinstance(statistic, MeanShift)
    ):
        rows = rows[order := np.argsort(owners, kind="stable"), : SIGNAL if model.alternative else None]
        shares = np.split(rows.astype(PACKED), owners[order].searchsorted(range(1, len(sensors))))
        each = zip(sensors, shares, spots.tolist(), strict=True)
        return np.array(
            [p_values(model, seed, sensor, epochs, own.tobytes(), block, spot) for sensor, own, spot in each]
        )
    # The usual model is worth a path of its own, which does the same arithmetic on all the rows at once.
    wanted = min(epochs - block * BLOCK, BLOCK)
    readings = np.empty((len(sensors), wanted * noise.dimension))
    for sensor, row in zip(sensors, readings, strict=True):
        _stream(seed, sensor, block, 0).standard_normal(out=row)
    readings *= np.tile(np.sqrt(np.diagonal(noise.covariance)), wanted)
    readings += np.tile(noise.mean, wanted)
    readings = readings.reshape(-1, noise.dimension)
    exposed = owners * wanted + rows[:, EPOCH].astype(np.intp) - (block * BLOCK + 1)
    for reading, signal in zip(readings.T, rows.T[SIGNAL:], strict=True):
        reading[exposed] += signal
    deviates, found = statistic.deviate(readings), np.ones(len(readings))
    small = np.flatnonzero(deviates >= -scipy.special.ndtri(min(ceiling * 1.001, 1)))
    found[small] = scipy.special.ndtr(-deviates[small])
    return found.reshape(len(sensors), wanted)


def _smooth_noise(seed: int, block: int, spot: Spot, shape: tuple[int, int]) -> Array:
    """A weighted sum of the white noise at the nearest knots of a lattice, which neighbours share.

    The squares of the weights sum to 1, so it is exactly N(0, 1). No weight or correlation is negative.
    """
    corner, within = zip(*(divmod(coordinate / _STEP, 1) for coordinate in spot), strict=True)
    weights = np.outer(*np.exp(-2 * (_STEP * np.subtract.outer(within, _KNOTS)) ** 2)).ravel()
    knots = product(*([int(first) + step for step in _KNOTS] for first in corner))
    white = np.array([_white_noise(seed, block, knot, shape) for knot in knots])
    return np.asarray(np.einsum("k,kej->ej", weights / math.hypot(*weights), white))


@lru_cache(maxsize=1024)
def _white_noise(seed: int, block: int, knot: tuple[int, ...], shape: tuple[int, int]) -> Array:
    return _generator(f"knot {seed} {block} {knot}".encode()).standard_normal(shape)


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
    return _generator(struct.pack("<4Q", seed, sensor, block, use))


def _generator(key: bytes) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(_HashedSeed(key)))  # type: ignore[arg-type]
