"""Pairing two sets of positions, such as the objects found and the true ones."""

from collections.abc import Sequence

import numpy as np

from nodes.statistics.distributions import Array

Points = Sequence[tuple[float, float]] | Array


def as_points(positions: Points) -> Array:
    """Rows of x and y, without those that are NaN: a field marks an absent object so."""
    points = np.array(positions, float).reshape(-1, 2)
    return np.asarray(points[~np.isnan(points).any(axis=1)])


def pair_up(first: Array, second: Array, limit: float) -> list[tuple[int, int, float]]:
    """As many pairs as lie within the limit, with the least total distance: two indices and a distance."""
    from scipy.optimize import linear_sum_assignment  # slow to load, and only --cancel needs it

    distances = np.hypot(first[:, :1] - second[:, 0], first[:, 1:] - second[:, 1])
    near = distances <= limit * (1 + 1e-9)
    # The power settles a tie on a line in favour of leaving an exact pair together.
    costs = np.where(near, (distances / limit) ** 0.99, 2 + min(distances.shape))
    pairs = zip(*linear_sum_assignment(costs), strict=True)
    return [(int(one), int(other), float(distances[one, other])) for one, other in pairs if near[one, other]]
