"""A shared channel's links and routes for the page, and a map of its own where positions tangle them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csgraph
from scipy.spatial.distance import cdist

from coordinator.channel.network import Network, Routes
from coordinator.report.coordinates import Layout, lay_out

# With more pairs of neighbours than this, the page has only those on a route.
MOST_PAIRS = 30_000
# Arranging takes the square of the number of sensors, in memory and for each of its rounds.
_MOST_ARRANGED = 2000
_MOST_ROUNDS, _MOST_WORK = 150, 30_000_000
# Links are short enough to read on a map where they span less than this share of its usual distance.
_READABLE_SPAN = 0.35
_Points = NDArray[np.float64]
# Two places, the lower first, and the chance of delivery from each to the other.
_Pair = tuple[int, int, float, float]


def network_for_page(network: Network, names: Sequence[str], layout: Layout | None) -> dict[str, object]:
    """`layout` is that of the sensors' positions."""
    parents = Routes(network).parents if network.links else {}
    ends = sorted({(min(a, b), max(a, b)) for a, b, _ in network.links or ()})
    pairs = [(a, b, network.chance(a, b), network.chance(b, a)) for a, b in ends]
    by_links = _by_links(pairs, names, layout)
    is_cut = len(pairs) > MOST_PAIRS
    return {
        "root": network.root,
        "parents": parents,
        "pairs": [p for p in pairs if not is_cut or parents.get(p[0]) == p[1] or parents.get(p[1]) == p[0]],
        "leftOut": len(pairs) - len(parents) if is_cut else 0,
        "layout": by_links and by_links._asdict(),
    }


def _by_links(pairs: list[_Pair], names: Sequence[str], layout: Layout | None) -> Layout | None:
    """None unless the links are much shorter on it than between the positions."""
    if not pairs or len(names) > _MOST_ARRANGED:
        return None
    span = _span(np.array(layout.points), pairs) if layout else np.inf
    if span < _READABLE_SPAN:
        return None
    points = _arranged(pairs, len(names))
    if _span(points, pairs) > 0.75 * span:
        return None
    return lay_out(names, {name: (x, y) for name, (x, y) in zip(names, points.tolist(), strict=True)})


def _span(points: _Points, pairs: list[_Pair]) -> float:
    """The mean length of a link, over the mean distance between any two sensors."""
    distances = cdist(points, points)
    return float(np.mean([distances[a, b] for a, b, _, _ in pairs]) / distances.mean())


def _arranged(pairs: list[_Pair], sensors: int) -> _Points:
    """Points whose distances follow those along the links, by stress majorization. A weak link is longer."""
    a, b, there, back = np.array(pairs).T
    graph = coo_array((2 - there * back, (a.astype(int), b.astype(int))), (sensors, sensors))
    wanted = csgraph.shortest_path(graph.tocsr(), directed=False)
    # Classical scaling on a sample of the columns gives the start. Noise parts sensors with the same links.
    squares = wanted[:, :: 1 + sensors // 100] ** 2
    squares -= squares.mean(axis=0) + squares.mean(axis=1, keepdims=True) - squares.mean()
    points = np.linalg.svd(squares, full_matrices=False)[0][:, :2]
    points = points * wanted.max() / np.ptp(points) + np.random.default_rng(0).normal(0, 0.05, (sensors, 2))
    weights = 1 / np.where(wanted > 0, wanted, np.inf) ** 2
    rounds = min(_MOST_ROUNDS, _MOST_WORK // sensors**2)
    for _ in range(rounds):
        pull = weights * wanted / np.maximum(cdist(points, points), 1e-9)
        moved = weights @ points + pull.sum(axis=1, keepdims=True) * points - pull @ points
        points = (points + moved / weights.sum(axis=1, keepdims=True)) / 2
    # The long side lies across the page, and then crowded sensors push each other apart.
    points = (points - points.mean(axis=0)) @ np.linalg.svd(points - points.mean(axis=0), False)[2].T
    room = 0.55 * np.ptp(points) / np.sqrt(sensors)
    for _ in range(rounds):
        push = np.maximum(room / np.maximum(cdist(points, points), 1e-9) - 1, 0) / 4
        np.fill_diagonal(push, 0)
        points += push.sum(axis=1, keepdims=True) * points - push @ points
    return np.asarray(points)
