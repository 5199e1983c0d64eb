"""Where to draw each sensor, so that none hides another."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

Point = tuple[float, float]


class Layout(NamedTuple):
    """In units of the usual distance between neighbours, from the top left, with y running down."""

    points: list[Point]
    # The share of a unit that each sensor's mark may take: less where several stand at one position.
    sizes: list[float]
    # Sensors without a position. They stand in rows under the field.
    unplaced: int
    # In the user's coordinates: the top left, and the length of a unit.
    origin: Point
    unit: float

    def point_of(self, x: float, y: float) -> Point:
        """From the user's coordinates."""
        return (x - self.origin[0]) / self.unit, (self.origin[1] - y) / self.unit


def lay_out(names: Sequence[str], positions: Mapping[str, Point]) -> Layout | None:
    """None unless the positions tell at least two of the sensors apart."""
    crowds: dict[Point, list[int]] = defaultdict(list)
    for place, name in enumerate(names):
        if name in positions:
            crowds[positions[name]].append(place)
    if len(crowds) < 2:
        return None
    spots = np.array(list(crowds)) * (0.5, -0.5)  # halved, so that no difference can overflow
    left, top = spots.min(axis=0).tolist()
    spots -= (left, top)
    extent = float(spots.max()) or 1.0
    spots /= extent
    nearest = KDTree(spots).query(spots, k=2)[0][:, 1]
    spacing = max(float(np.median(nearest)), 1e-6)
    spots /= spacing

    points, sizes = [(0.0, 0.0)] * len(names), [1.0] * len(names)
    for (x, y), crowd in zip(spots.tolist(), crowds.values(), strict=True):
        side = math.ceil(math.sqrt(len(crowd)))
        middle_column, middle_row = (side - 1) / 2, (math.ceil(len(crowd) / side) - 1) / 2
        for index, place in enumerate(crowd):
            row, column = divmod(index, side)
            points[place] = x + (column - middle_column) / side, y + (row - middle_row) / side
            sizes[place] = 1 / side

    unplaced = [place for place, name in enumerate(names) if name not in positions]
    right, bottom = spots.max(axis=0).tolist()
    columns = max(int(right) + 1, math.isqrt(len(unplaced)))
    for index, place in enumerate(unplaced):
        row, column = divmod(index, columns)
        points[place] = float(column), bottom + 2 + row
    rounded = [(round(x, 3), round(y, 3)) for x, y in points]
    return Layout(rounded, sizes, len(unplaced), (2 * left, -2 * top), 2 * spacing * extent)
