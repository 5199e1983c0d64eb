"""Where the objects are in each epoch."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from coordinator.field.choices import Choices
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
        # The sensors in range of each site that has been tried.
        self._in_range: dict[int, list[int]] = {}

    def epochs(self, rng: np.random.Generator) -> Iterator[Array]:
        choices = Choices(rng, len(self._sites), self.count)
        points = self._scatter(rng, choices)
        while True:
            yield points
            if self._motion == "jump":
                points = self._scatter(rng, choices)
            elif self._motion == "walk":
                choices.rewind()
                points = self._walk(points, rng)

    def _scatter(self, rng: np.random.Generator, choices: Choices) -> Array:
        if self._overlap or not self.count:
            return self._propose(rng)
        taken: set[int] = set()
        chosen: list[Any] = []
        for _ in range(_ATTEMPTS if self.count <= len(self._sites) else 0):
            chosen += _keep_apart(self._candidates(rng, choices), taken, self.count - len(chosen))
            if len(chosen) == self.count:
                return np.array(chosen) if self.placement == "anywhere" else self._sites.take(chosen, axis=0)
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
        choices.rewind()
        return packed[rng.choice(len(packed), self.count, replace=False)]

    def _propose(self, rng: np.random.Generator) -> Array:
        if self.placement == "anywhere":
            return rng.uniform(self._low, self._high, (self.count, 2))
        return self._sites[rng.choice(len(self._sites), self.count)]

    def _candidates(self, rng: np.random.Generator, choices: Choices) -> Iterable[tuple[Any, list[int]]]:
        """Points, or else the numbers of sites, each with the sensors in its range."""
        if self.placement == "anywhere":
            points = self._propose(rng)
            return zip(points, self._layout.within(points, self._d0), strict=True)
        sites, in_range = choices.take(), self._in_range
        if len(in_range) < len(self._sites) and (unseen := [site for site in sites if site not in in_range]):
            in_range.update(zip(unseen, self._layout.within(self._sites[unseen], self._d0), strict=True))
        return zip(sites, map(in_range.__getitem__, sites), strict=True)

    @cached_property
    def _tight_packing(self) -> Array:
        everywhere = enumerate(self._layout.within(self._sites, self._d0))
        return self._sites[_keep_apart(everywhere, set(), len(self._sites))]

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


def _keep_apart(candidates: Iterable[tuple[Any, list[int]]], taken: set[int], wanted: int) -> list[Any]:
    """The first candidates that share no sensor, with each other or with those `taken`."""
    kept = []
    for candidate, sensors in candidates:
        if taken.isdisjoint(sensors):
            taken.update(sensors)
            kept.append(candidate)
            if len(kept) == wanted:
                break
    return kept


def track(placed: PlacedObject, epochs: int) -> Array:
    """An object placed by hand, epoch by epoch. While it is absent its position is NaN."""
    age = np.arange(1, epochs + 1) - placed.first_epoch
    points = np.array(placed.at, dtype=float) + age[:, None] * np.array(placed.velocity)
    points[: placed.first_epoch - 1] = points[placed.last_epoch or epochs :] = np.nan
    return np.asarray(points)
