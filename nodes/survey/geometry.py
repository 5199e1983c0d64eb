"""A survey's model as arrays: who is near a point, where an object may be, and what it adds to a z."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.survey.model import SurveyModel

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# A cell's centre is exactly d0 from its corners, and rounding must not push it out of range.
_SQUARED_SLACK = (1 + 1e-9) ** 2
# Numbers in one working array. More than this are taken a part at a time, so that memory stays linear in m.
_CHUNK = 1 << 16
# An object's position is judged by the sensors within this many ranges of it, within the limits that follow.
_PATCH_RANGES = 4.0
_PATCH_SENSORS = (24, 128)
# A survey returns to the same points in every sweep, so it keeps the sensors near so many of them.
_KEPT_PATCHES = 512
_SAMPLED_SENSORS = 32
_SENSOR_SITES = 9
# Objects that may be anywhere are tried on a lattice, with this step as a share of the range.
_STEP = 0.3
_STEPS_OUT = 4
# Around a found object the step follows how closely its position can be known. It is the usual step when the
# squares of the signals sum to this, and stays within the factors that follow.
_USUAL_ENERGY = 100.0
_STEP_FACTORS = (0.1, 1.5)


class Law(NamedTuple):
    """The part of the model that a survey may fit."""

    # The factor on every sensor's amplitude.
    scale: float
    alpha: float | None
    # What all sensors receive from objects that were not found.
    background: float = 0.0


class Geometry:
    """Points are rows of x and y, in units of d_min from the lowest x and y of any sensor."""

    def __init__(self, model: SurveyModel) -> None:
        self.model, self.sensors = model, model.sensors
        given = np.frombuffer(model.positions, "<f8").reshape(-1, 2)
        self._origin = given.min(axis=0)
        self.points = self.inward(given)
        self.x, self.y = self.points.T.copy()
        self.amplitudes = self._each(model.amplitudes)
        self.offsets = self._each(model.offsets or bytes(8))
        self.amplitude = float(np.median(self.amplitudes))
        self.range = model.d0 / model.d_min
        # The distance over which an object matters: its range, or d_min if that is longer.
        self.scale = max(self.range, 1.0)
        self._extent = self.points.max(axis=0)
        # Equal distances are ordered by place, because partitioning orders ties differently on each CPU.
        self._tie_break = np.arange(self.sensors) * (1e-7 / self.sensors)
        self._nearest = lru_cache(_KEPT_PATCHES)(self._find_nearest)
        self.patch_sensors = self._patch_sensors()
        self.cell = (model.spacing or model.d_min) / model.d_min
        self._offsets = _disc(1.5) if model.sites == "cells" else _disc(_STEPS_OUT)
        self.step = _STEP * self.scale
        self.patch_sites = (
            min(_SENSOR_SITES, self.sensors) if model.sites == "sensors" else len(self._offsets)
        )
        self._area = min(float((self._extent + self.scale).prod()), self.sensors * math.pi * self.scale**2)

    def inward(self, points: Array) -> Array:
        """From the user's coordinates."""
        return np.asarray((points - self._origin) / self.model.d_min)

    def outward(self, points: Array) -> Array:
        """To the user's coordinates."""
        return np.asarray(points * self.model.d_min + self._origin)

    def squared_distances(self, points: Array) -> Array:
        """By point, then by sensor."""
        across, up = points[..., :1] - self.x, points[..., 1:] - self.y
        return np.asarray(across * across + up * up)

    def in_range(self, squared: Array) -> Mask:
        return squared <= self.range**2 * _SQUARED_SLACK

    def signal(self, points: Array, law: Law) -> Array:
        """What objects at these points, and the background, add to each sensor's z."""
        total = np.zeros(self.sensors)
        for part in parts(len(points), self.sensors):
            total += attenuation(self.squared_distances(points[part]), law.alpha).sum(axis=0)
        return total * self.amplitudes * law.scale + law.background

    def nearest(self, points: Array, count: int) -> Indices:
        """For each point, its `count` nearest sensors, in the roster's order."""
        return np.array([self._nearest(x, y, count) for x, y in points.tolist()], np.intp).reshape(-1, count)

    def fine_steps(self, centres: Array, sensors: Indices, law: Law) -> Array:
        """The lattice's step around an object at each centre, given the sensors near it."""
        squared = (centres[:, :1] - self.x[sensors]) ** 2 + (centres[:, 1:] - self.y[sensors]) ** 2
        energy = ((self.amplitudes[sensors] * law.scale / (squared + 1)) ** 2).sum(axis=1)
        factors = np.sqrt(_USUAL_ENERGY / (energy + 1e-9)) / self.scale
        return np.asarray(self.step * factors.clip(*_STEP_FACTORS).round(2))

    def site_counts(self, steps: Array) -> Array:
        """About how many sites the whole field has, at each of these steps."""
        return self._area / steps**2 if self.model.sites == "anywhere" else np.full(len(steps), self.sensors)

    def sites_around(self, centres: Array, steps: Array) -> tuple[Array, Mask]:
        """For each centre, the sites near it, and which of them an object may take."""
        if self.model.sites == "sensors":
            sites = self.points[self.nearest(centres, self.patch_sites)]
            return sites, np.ones(sites.shape[:2], bool)
        if self.model.sites == "cells":
            last = np.maximum(np.ceil(self._extent / self.cell - 1e-6) - 1, 0)
            cells = np.clip(np.floor(centres / self.cell + 1e-6), 0, last)[:, None] + self._offsets
            return (cells + 0.5) * self.cell, ((cells >= 0) & (cells <= last)).all(axis=2)
        sites = centres[:, None] + self._offsets * steps[:, None, None]
        margin = self.range * (1 + 1e-6)
        return sites, ((sites >= -margin) & (sites <= self._extent + margin)).all(axis=2)

    def _find_nearest(self, x: float, y: float, count: int) -> Indices:
        across, up = x - self.x, y - self.y
        return np.sort((across * across + up * up + self._tie_break).argpartition(count - 1)[:count])

    def _each(self, packed: bytes) -> Array:
        return np.full(self.sensors, np.frombuffer(packed, "<f8"))

    def _patch_sensors(self) -> int:
        radius = _PATCH_RANGES * self.scale
        sample = self.points[:: math.ceil(self.sensors / _SAMPLED_SENSORS)]
        near = np.median([(self.squared_distances(point) <= radius**2).sum() for point in sample])
        return min(int(np.clip(near, *_PATCH_SENSORS)), self.sensors)


@lru_cache(maxsize=2)
def geometry_of(model: SurveyModel) -> Geometry:
    """Sensors in one process share it."""
    return Geometry(model)


def attenuation(squared: Array, alpha: float | None) -> Array:
    """The share of the amplitude that arrives, from squared distances in units of d_min."""
    if alpha is None:
        return (squared <= _SQUARED_SLACK).astype(float)
    if alpha == 2:
        return 1 / (squared + 1)
    return np.asarray(1 / (np.minimum(squared, 1e24) ** (alpha / 2) + 1))


def neighbour_counts(points: Array, others: Array, squared: float) -> Indices:
    """For each point, how many of the others lie within this squared distance."""
    counts = np.zeros(len(points), np.intp)
    for part in parts(len(points), len(others)):
        across, up = points[part, :1] - others[:, 0], points[part, 1:] - others[:, 1]
        counts[part] = (across * across + up * up < squared).sum(axis=1)
    return counts


def parts(rows: int, width: int) -> Iterator[slice]:
    """Slices of the rows, each small enough to work on at once."""
    step = max(_CHUNK // max(width, 1), 1)
    return (slice(start, start + step) for start in range(0, rows, step))


def _disc(radius: float) -> Array:
    steps = range(-int(radius), int(radius) + 1)
    return np.array([(x, y) for y in steps for x in steps if x * x + y * y <= radius**2], float)
