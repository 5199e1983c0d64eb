"""Where the objects are in each epoch."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from coordinator.field.geometry import Layout
from coordinator.field.spec import FieldSpec, PlacedObject, Placement
from nodes.errors import InputError, OptionError
from nodes.statistics.distributions import Array

_MOST_BY_DEFAULT = 15
_SENSORS_AN_OBJECT = 33
_ATTEMPTS = 30
_STEPS = np.array([(1.0, 0.0), (-1.0, 0.0), (0.0, 1.0), (0.0, -1.0)])


def default_objects(sensors: int) -> int:
    return min(max(sensors // _SENSORS_AN_OBJECT, 1), _MOST_BY_DEFAULT)


class Scatter:
    """The objects that are placed at random."""

    def __init__(self, spec: FieldSpec, layout: Layout, d0: float) -> None:
        self._layout, self._d0 = layout, d0
        self._motion, self._overlap = spec.motion, spec.overlap
        unasked = 0 if spec.placed else default_objects(len(layout.names))
        self.count = unasked if spec.objects is None else spec.objects
        self._corners = layout.cell_corners()
        self.placement: Placement = spec.placement or ("cells" if len(self._corners) else "sensors")
        if self.placement == "cells" and not len(self._corners):
            raise InputError('field.placement "cells" needs a grid of at least 4 sensors')
        cells = self.placement == "cells"
        self._sites = layout.points[self._corners] + layout.spacing / 2 if cells else layout.points
        self._low, self._high = layout.points.min(axis=0), layout.points.max(axis=0)

    def epochs(self, rng: np.random.Generator) -> Iterator[Array]:
        points = self._scatter(rng)
        while True:
            yield points
            if self._motion == "jump":
                points = self._scatter(rng)
            elif self._motion == "walk":
                points = self._walk(points, rng)

    def _scatter(self, rng: np.random.Generator) -> Array:
        if self._overlap or not self.count:
            return self._propose(self.count, rng, repeats=True)
        taken: set[int] = set()
        chosen: list[Array] = []
        for _ in range(_ATTEMPTS if self.count <= len(self._sites) else 0):
            chosen += self._keep_apart(self._propose(self.count, rng), taken, self.count - len(chosen))
            if len(chosen) == self.count:
                return np.array(chosen)
        # Random packing jams well before the field is full.
        packed = self._tight_packing
        if len(packed) < self.count:
            raise OptionError(
                "{objects}: {:,} objects do not fit among {:,} sensors without sharing one; ask for at most "
                "{:,}, or set field.overlap = true",
                self.count,
                len(self._layout.names),
                len(packed),
            )
        return packed[rng.choice(len(packed), self.count, replace=False)]

    def _propose(self, count: int, rng: np.random.Generator, *, repeats: bool = False) -> Array:
        if self.placement == "anywhere":
            return rng.uniform(self._low, self._high, (count, 2))
        return self._sites[rng.choice(len(self._sites), count, replace=repeats)]

    def _keep_apart(self, candidates: Array, taken: set[int], wanted: int) -> list[Array]:
        kept: list[Array] = []
        for point, sensors in zip(candidates, self._layout.within(candidates, self._d0), strict=True):
            if len(kept) < wanted and taken.isdisjoint(sensors):
                taken.update(sensors)
                kept.append(point)
        return kept

    @cached_property
    def _tight_packing(self) -> Array:
        return np.array(self._keep_apart(self._sites, set(), len(self._sites)))

    @cached_property
    def _site_tree(self) -> Any:
        return scipy.spatial.KDTree(self._sites)

    def _walk(self, points: Array, rng: np.random.Generator) -> Array:
        """Each object tries one step of the spacing, and stays put if another is in the way."""
        steps = _STEPS[rng.integers(len(_STEPS), size=len(points))] * self._layout.spacing
        targets: Array = np.clip(points + steps, self._low, self._high)
        if self.placement != "anywhere":
            targets = self._sites[self._site_tree.query(points + steps)[1]]
        if self._overlap:
            return targets
        before, after = self._layout.within(points, self._d0), self._layout.within(targets, self._d0)
        taken = {sensor for sensors in before for sensor in sensors}
        moved = points.copy()
        for index, (old, new) in enumerate(zip(before, after, strict=True)):
            taken.difference_update(old)
            free = taken.isdisjoint(new)
            taken.update(new if free else old)
            if free:
                moved[index] = targets[index]
        return moved


def track(placed: PlacedObject, epochs: int) -> Array:
    """An object placed by hand, epoch by epoch. While it is absent its position is NaN."""
    age = np.arange(1, epochs + 1) - placed.first_epoch
    points = np.array(placed.at, dtype=float) + age[:, None] * np.array(placed.velocity)
    points[: placed.first_epoch - 1] = points[placed.last_epoch or epochs :] = np.nan
    return np.asarray(points)
