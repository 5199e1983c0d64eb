"""Where the sensors are."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from nodes.errors import OptionError
from nodes.statistics.distributions import Array
from nodes.statistics.instrument import LARGEST

Indices = NDArray[np.intp]

PAPER_SPACING = 4.0
# A cell's centre is exactly d0 from its corners, and rounding must not push it out of range.
RANGE_SLACK = 1 + 1e-9


@dataclass(frozen=True)
class Layout:
    names: list[str]
    points: Array
    spacing: float
    # None unless the sensors fill a grid, row by row.
    columns: int | None = None

    @cached_property
    def tree(self) -> Any:
        return scipy.spatial.KDTree(self.points, balanced_tree=False)

    def within(self, centres: Array, radius: float) -> list[list[int]]:
        """For each centre, the sensors no further than the radius."""
        return list(self.tree.query_ball_point(centres, radius * RANGE_SLACK))

    def cell_corners(self) -> Indices:
        """The first corner of each cell that has all four."""
        if self.columns is None:
            return np.empty(0, np.intp)
        first = np.arange(max(len(self.names) - self.columns - 1, 0))
        return first[first % self.columns < self.columns - 1]


def grid(sensors: int, spacing: float | None = None, names: list[str] | None = None) -> Layout:
    columns = math.isqrt(sensors - 1) + 1
    spacing = spacing or PAPER_SPACING
    rows, across = np.divmod(np.arange(sensors), columns)
    names = names or [str(number) for number in range(1, sensors + 1)]
    return Layout(names, np.column_stack((across, rows)) * float(spacing), spacing, columns)


def surveyed(positions: Mapping[str, tuple[float, float]], spacing: float | None = None) -> Layout:
    """Sensors where the user says. Their spacing is the median distance to a nearest neighbour."""
    points = np.array(list(positions.values()), dtype=float)
    if not len(points) or not (np.abs(points) <= LARGEST).all():
        raise OptionError("{positions} must place at least one sensor, at finite coordinates")
    if spacing is None:
        distinct = np.unique(points, axis=0)
        nearest = scipy.spatial.KDTree(distinct).query(distinct, k=2)[0][:, 1]
        spacing = float(np.median(nearest)) if len(distinct) > 1 else PAPER_SPACING
    return Layout(list(positions), points, spacing)
