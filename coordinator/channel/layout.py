"""From a run's options to its network, which is refused if it could not carry the run."""

import math
import statistics
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain

from coordinator.bus.config import MAX_LOSS, Timing
from coordinator.bus.speakers import standing_for
from coordinator.bus.traffic import Radio
from coordinator.channel.capacity import broadcast_s, wave_s
from coordinator.channel.network import Network, Routes
from coordinator.workload import Workload
from nodes.errors import InputError, OptionError
from nodes.settings import Settings
from nodes.speaking.rule import MonotoneRule, SpeakingRule
from nodes.text import counted, named, natural_key

Links = Mapping[tuple[str, str], float]
_Found = list[tuple[int, int, float]] | None
_MOST_LINKS = 2_000_000
# Rounding must not put a sensor that is exactly at the range out of it.
_RANGE_SLACK = 1 + 1e-9


def network_of(workload: Workload, radio: Radio, range_: float | None, links: Links | None) -> Network:
    """With neither a range nor links, all hear all. Raises InputError unless every sensor has a route."""
    roster = workload.roster
    points = (
        [workload.positions[name] for name in roster] if workload.positions.keys() >= set(roster) else None
    )
    if links is not None:
        places = {name: place for place, name in enumerate(roster)}
        if len(roster) > 1 and (unlinked := sorted(places.keys() - set(chain(*links)), key=natural_key)):
            raise OptionError("{links} has no link from or to {}", named(unlinked))
        # A table may describe more sensors than take part.
        pairs = ((places.get(a, -1), places.get(b, -1), chance) for (a, b), chance in links.items())
        found: _Found = sorted(
            (a, b, chance) for a, b, chance in pairs if min(a, b) >= 0 and a != b and chance
        )
    elif range_ is not None and points is None:
        raise OptionError("{range} needs every sensor's position: give {positions}")
    else:
        found = _within(points, range_) if points and range_ else None
    network = Network(len(roster), 0, found)
    if radio.bus_at is None:
        root = _nearest_the_middle(points) if links is None else _best_connected(network)
    elif str(radio.bus_at) in roster:
        root = roster.index(str(radio.bus_at))
    else:
        raise InputError(f"radio.bus_at: there is no sensor {str(radio.bus_at)!r}")
    _check_routes(Routes(network := Network(len(roster), root, found)), roster, points if range_ else None)
    return network


def _within(points: Sequence[tuple[float, float]], range_: float) -> _Found:
    from scipy.spatial import KDTree

    tree = KDTree(points)
    count = tree.count_neighbors(tree, range_ * _RANGE_SLACK) - len(points)
    if count == len(points) * (len(points) - 1):
        return None
    if count > _MOST_LINKS:
        raise OptionError("{range} {:g} makes {:,} links, and the most is {:,}", range_, count, _MOST_LINKS)
    pairs = tree.query_pairs(range_ * _RANGE_SLACK)
    return sorted((a, b, 1.0) for pair in pairs for a, b in (pair, pair[::-1]))


def _nearest_the_middle(points: Sequence[tuple[float, float]] | None) -> int:
    if points is None:
        return 0
    middle = [statistics.fmean(axis) for axis in zip(*points, strict=True)]
    return min(range(len(points)), key=lambda place: math.dist(points[place], middle))


def _best_connected(network: Network) -> int:
    """The sensor that the most others can reach, and with the fewest transmissions in all."""
    import numpy as np
    from scipy.sparse import csgraph, dok_array

    graph = dok_array((network.sensors, network.sensors))
    for place in range(network.sensors):
        for neighbour, cost in network.hops_from(place):
            graph[place, neighbour] = cost
    rows = map(partial(csgraph.dijkstra, graph.tocsr(), True), range(network.sensors))
    ranks = [(np.isinf(costs).sum(), costs[np.isfinite(costs)].sum()) for costs in rows]
    return ranks.index(min(ranks))


def _check_routes(routes: Routes, roster: list[str], points: Sequence[tuple[float, float]] | None) -> None:
    cut_off = [place for place in range(len(roster)) if not routes.reaches(place)]
    if not cut_off:
        return
    why = "A hop needs a link in each direction"
    if points:
        from scipy.spatial import KDTree

        reached = KDTree([point for place, point in enumerate(points) if routes.reaches(place)])
        why = (
            f"The nearest is {reached.query([points[place] for place in cut_off])[0].min():.4g} from the rest"
        )
    names = named([roster[place] for place in cut_off])
    raise InputError(
        f"the network is not connected: {len(cut_off):,} of {len(roster):,} sensors have no route "
        f"to the bus at {roster[routes.network.root]} ({names}). {why}"
    )


def worst_loss(network: Network) -> float:
    """The most that a route loses, as far as a window can allow for it."""
    routes = Routes(network)
    return min(MAX_LOSS, max(map(routes.loss, range(network.sensors))))


def check_period(
    network: Network, radio: Radio, timing: Timing, rule: SpeakingRule, settings: Settings, workload: Workload
) -> None:
    """Raise InputError if the frames of a usual epoch would take longer than the period."""
    if timing.period_s is None:
        return
    sensors, routes = settings.sensors, Routes(network)
    near = statistics.fmean(map(len, workload.truth)) if workload.truth else 0.0
    heard = min(sensors, standing_for(round(near)) if settings.downlink == "speakers" else round(near))
    reach = statistics.fmean(
        min(sensors, rule.reach(heard, place, 1)) if isinstance(rule, MonotoneRule) else 1
        for place in (0, sensors // 2, sensors - 1)
    )
    # Where nothing is near, a share γ/m of the sensors stands on each rung.
    speakers = (
        sensors if rule.spoken_rung(None) else min(sensors, round(near + float(settings.gamma) * reach))
    )
    needed_s = wave_s(routes, radio, speakers)
    if settings.downlink == "all":
        # One tick opens the epoch and another closes it. At lockstep, every sensor answers each.
        needed_s += 2 * (
            wave_s(routes, radio, sensors) if settings.pace == "lockstep" else broadcast_s(routes, radio)
        )
    if needed_s > timing.period_s:
        raise OptionError(
            "the channel cannot carry {period} {:g}s: at {:,.0f} bit/s, an epoch of about {} takes {:.3g} s",
            *(timing.period_s, radio.bits_per_second, counted(speakers, "announcement"), needed_s),
        )
