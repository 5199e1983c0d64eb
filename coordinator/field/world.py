"""A field played out: each object's position and signal in each epoch, and what that does to each sensor."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain, islice, pairwise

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
        # A signal that decays reaches every sensor in every epoch.
        self._is_dense = sensing.alpha is not None and self.objects > 0

    def truth(self, count: int = 1) -> list[Indices]:
        """For each epoch, the sensors with at least `count` objects in range."""
        sensors, rows = self._nearby
        enough = rows[:, OBJECTS] >= count
        sensors, bounds = sensors[enough], rows[enough, EPOCH].searchsorted(np.arange(1, self.epochs + 2))
        return [sensors[start:stop] for start, stop in pairwise(bounds.tolist())]

    def exposure(self, sensor: int) -> Array:
        """One sensor's rows, as nodes.synthetic reads them."""
        if self._is_dense:
            return self._dense(slice(sensor, sensor + 1), slice(0, self.epochs)).squeeze(axis=0)
        order, starts = self._by_sensor
        return self._nearby[1][order[starts[sensor] : starts[sensor + 1]]]

    def exposures(self) -> Iterator[tuple[Indices, Array]]:
        """The rows of all sensors, a part at a time, each with the sensor that it belongs to."""
        if not self._is_dense:
            sensors, rows = self._nearby
            yield sensors[self._by_sensor[0]], rows[self._by_sensor[0]]
            return
        yield from self._dense_parts(slice(0, len(self.layout.names)), slice(0, self.epochs))

    def exposure_of(self, sensors: slice, epochs: slice) -> tuple[Indices, Array]:
        """The rows of some sensors in some epochs, counted from 0, each with its sensor."""
        if self._is_dense:
            owners, rows = zip(*self._dense_parts(sensors, epochs), strict=True)
            return np.concatenate(owners), np.concatenate(rows)
        during = slice(*self._epoch_starts[[epochs.start, epochs.stop]])
        near, found = self._nearby[0][during], self._nearby[1][during]
        wanted = np.flatnonzero((sensors.start <= near) & (near < sensors.stop))
        return near[wanted], found.take(wanted, axis=0)

    def everything(self) -> Array:
        """A row for each sensor and each epoch."""
        sensors = len(self.layout.names)
        parts = self._dense_parts(slice(0, sensors), slice(0, self.epochs))
        return np.concatenate([rows for _, rows in parts]).reshape(sensors, self.epochs, -1)

    def _dense_parts(self, sensors: slice, epochs: slice) -> Iterator[tuple[Indices, Array]]:
        step = max(_CHUNK // max(self._present[epochs].size, 1), 1)
        for start in range(sensors.start, sensors.stop, step):
            rows = self._dense(slice(start, min(start + step, sensors.stop)), epochs)
            yield np.arange(start, start + len(rows)).repeat(rows.shape[1]), rows.reshape(-1, rows.shape[-1])

    def _dense(self, sensors: slice, epochs: slice) -> Array:
        x, y = self.layout.points[sensors].T[:, :, None, None]
        points, thetas = self.points[epochs], self.thetas[epochs]
        distance = np.sqrt((points[..., 0] - x) ** 2 + (points[..., 1] - y) ** 2)
        distance[:, ~self._present[epochs]] = np.inf
        rows = np.empty((*distance.shape[:2], SIGNAL + len(self.sensing.theta)))
        rows[..., EPOCH] = np.arange(epochs.start, epochs.stop) + 1
        rows[..., OBJECTS] = self.sensing.in_range(distance).sum(axis=-1)
        arriving = self.sensing.attenuation(distance)
        for modality in range(len(self.sensing.theta)):
            share = arriving[..., modality % arriving.shape[-1]]
            rows[..., SIGNAL + modality] = np.einsum("sek,ek->se", share, thetas[..., modality])
        return rows

    @cached_property
    def _nearby(self) -> tuple[Indices, Array]:
        """Rows for the sensors near an object, by epoch and then sensor. In the ideal model that is all."""
        m, modalities = len(self.layout.names), len(self.sensing.theta)
        epoch, index = np.nonzero(self._present)
        # Objects come back to the same spots, so the sensors near each spot are looked up once.
        points = self.points[epoch, index]
        _, first, spot = np.unique(points.view(complex).ravel(), return_index=True, return_inverse=True)
        sizes, sensor, distance = self._around(points[first])
        # A pair is a spot and a sensor near it. Each appearance of an object takes all the pairs of its spot.
        counts = sizes[spot]
        pair = np.arange(counts.sum()) + (sizes.cumsum()[spot] - counts.cumsum()).repeat(counts)
        cells, _, row = np.unique(
            (epoch * m).repeat(counts) + sensor[pair], return_index=True, return_inverse=True
        )
        rows = np.empty((len(cells), SIGNAL + modalities))
        rows[:, EPOCH] = cells // m + 1
        rows[:, OBJECTS] = np.bincount(row, self.sensing.in_range(distance)[pair])
        arriving = self.sensing.attenuation(distance)
        for modality, theta in enumerate(self.thetas[epoch, index].T):
            share = arriving[:, modality % arriving.shape[-1]]
            rows[:, SIGNAL + modality] = np.bincount(row, share[pair] * theta.repeat(counts))
        return cells % m, rows

    def _around(self, spots: Array) -> tuple[Indices, Indices, Array]:
        """How many sensors are near each spot, and then, spot after spot, which they are and how far."""
        ideal_reach = self.sensing.d_min.tolist() if self.sensing.alpha is None else []
        found = self.layout.within(spots, max([self.sensing.d0, *ideal_reach]))
        sizes = np.fromiter(map(len, found), np.intp)
        sensor = np.fromiter(chain.from_iterable(found), np.intp)
        return sizes, sensor, np.hypot(*(spots.repeat(sizes, axis=0) - self.layout.points[sensor]).T)

    @cached_property
    def _epoch_starts(self) -> Indices:
        return self._nearby[1][:, EPOCH].searchsorted(np.arange(1, self.epochs + 2))

    @cached_property
    def _by_sensor(self) -> tuple[Indices, Indices]:
        """The nearby rows' order by sensor, and where each sensor's begin in it."""
        order = np.argsort(sensors := self._nearby[0], kind="stable")
        return order, sensors[order].searchsorted(np.arange(len(self.layout.names) + 1))
