"""A field played out: each object's position and signal in each epoch, and what that does to each sensor."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain, islice

import numpy as np

from coordinator.field.geometry import Indices, Layout
from coordinator.field.objects import Scatter, track
from coordinator.field.sensing import Sensing
from coordinator.field.spec import FieldSpec
from nodes.errors import OptionError
from nodes.statistics.distributions import Array
from nodes.statistics.laws import EPOCH, OBJECTS, SIGNAL

_MAX_APPEARANCES = 10_000_000
# Pairs of a sensor and an object that are worked on at once.
_CHUNK = 1 << 16


class World:
    def __init__(self, spec: FieldSpec, layout: Layout, sensing: Sensing, seed: int) -> None:
        self.layout, self.sensing, self.epochs = layout, sensing, spec.epochs
        self.scatter = Scatter(spec, layout, sensing.d0)
        self.objects = self.scatter.count + len(spec.placed)
        if self.objects * spec.epochs > _MAX_APPEARANCES:
            raise OptionError("{objects} times {epochs} must be at most {:,}", _MAX_APPEARANCES)
        # Two streams, so that the first epochs are the same however many follow.
        placing, signals = np.random.default_rng(seed).spawn(2)
        scattered = np.array(list(islice(self.scatter.epochs(placing), spec.epochs)))
        by_hand = [track(placed, spec.epochs)[:, None] for placed in spec.placed]
        # By epoch, then object.
        self.points: Array = np.concatenate([scattered, *by_hand], axis=1)
        self._present = ~np.isnan(self.points[..., 0])
        spread = signals.standard_normal((*self._present.shape, len(sensing.theta)))
        self.thetas: Array = sensing.theta + sensing.theta_sd * spread

    def truth(self, count: int = 1) -> list[Indices]:
        """For each epoch, the sensors with at least `count` objects in range."""
        sensors, rows = self._nearby
        enough = rows[:, OBJECTS] >= count
        epochs = rows[enough, EPOCH]
        order = np.argsort(epochs, kind="stable")
        return np.split(sensors[enough][order], np.searchsorted(epochs[order], np.arange(2, self.epochs + 1)))

    def exposure(self, sensor: int) -> Array:
        """One sensor's rows, as nodes.synthetic reads them."""
        if self.sensing.alpha is not None and self.objects:
            return self._dense(slice(sensor, sensor + 1)).squeeze(axis=0)
        return self._nearby[1][self._starts[sensor] : self._starts[sensor + 1]]

    def exposures(self) -> Iterator[tuple[Indices, Array]]:
        """The rows of all sensors, a part at a time, each with the sensor that it belongs to."""
        if self.sensing.alpha is None or not self.objects:
            yield self._nearby
            return
        for start, rows in self._dense_parts():
            yield np.arange(start, start + len(rows)).repeat(self.epochs), rows.reshape(-1, rows.shape[-1])

    def everything(self) -> Array:
        """A row for each sensor and each epoch."""
        return np.concatenate([rows for _, rows in self._dense_parts()])

    def _dense_parts(self) -> Iterator[tuple[int, Array]]:
        step = max(_CHUNK // max(self._present.size, 1), 1)
        for start in range(0, len(self.layout.names), step):
            yield start, self._dense(slice(start, start + step))

    def _dense(self, sensors: slice) -> Array:
        x, y = self.layout.points[sensors].T[:, :, None, None]
        distance = np.sqrt((self.points[..., 0] - x) ** 2 + (self.points[..., 1] - y) ** 2)
        distance[:, ~self._present] = np.inf
        rows = np.empty((len(distance), self.epochs, SIGNAL + len(self.sensing.theta)))
        rows[..., EPOCH] = np.arange(1, self.epochs + 1)
        rows[..., OBJECTS] = self.sensing.in_range(distance).sum(axis=-1)
        arriving = self.sensing.attenuation(distance)
        for modality in range(len(self.sensing.theta)):
            share = arriving[..., modality % arriving.shape[-1]]
            rows[..., SIGNAL + modality] = np.einsum("sek,ek->se", share, self.thetas[..., modality])
        return rows

    @cached_property
    def _nearby(self) -> tuple[Indices, Array]:
        """Rows for the sensors near an object, by sensor and then epoch. In the ideal model that is all."""
        epoch, index = np.nonzero(self._present)
        ideal_reach = self.sensing.d_min.tolist() if self.sensing.alpha is None else []
        found = self.layout.within(self.points[epoch, index], max([self.sensing.d0, *ideal_reach]))
        sensor = np.fromiter(chain.from_iterable(found), np.intp)
        sizes = np.fromiter(map(len, found), np.intp)
        epoch, index = epoch.repeat(sizes), index.repeat(sizes)
        distance = np.hypot(*(self.points[epoch, index] - self.layout.points[sensor]).T)
        keys, row = np.unique(sensor * self.epochs + epoch, return_inverse=True)
        rows = np.zeros((len(keys), SIGNAL + len(self.sensing.theta)))
        rows[:, EPOCH] = keys % self.epochs + 1
        np.add.at(rows[:, OBJECTS], row, self.sensing.in_range(distance))
        np.add.at(rows[:, SIGNAL:], row, self.sensing.attenuation(distance) * self.thetas[epoch, index])
        return keys // self.epochs, rows

    @cached_property
    def _starts(self) -> Indices:
        return np.searchsorted(self._nearby[0], np.arange(len(self.layout.names) + 1))
