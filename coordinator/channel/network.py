"""Who hears whom on a shared channel, and the routes that frames take to the bus and back."""

import heapq
import math
from collections.abc import Iterable, Set
from functools import cached_property

import msgspec

# How often one hop is tried before its frame is given up.
TRIES = 16


class Network(msgspec.Struct, frozen=True, dict=True):
    """The bus stands at the sensor `root`, and uses its radio. All are known by their places."""

    sensors: int
    root: int
    # From, to, and the chance of delivery. None where all hear all, and lose nothing.
    links: list[tuple[int, int, float]] | None = None

    @cached_property
    def delivery(self) -> list[dict[int, float]]:
        """For each sensor, those that hear it, each with its chance."""
        heard_by: list[dict[int, float]] = [{} for _ in range(self.sensors)]
        for sender, receiver, chance in self.links or ():
            heard_by[sender][receiver] = chance
        return heard_by

    def chance(self, sender: int, receiver: int) -> float:
        return 1.0 if self.links is None else self.delivery[sender].get(receiver, 0.0)

    def hops_from(self, sender: int) -> Iterable[tuple[int, float]]:
        """Each neighbour with its expected transmissions. A try counts once its acknowledgement is back."""
        for receiver, chance in self.delivery[sender].items():
            if both_ways := chance * self.chance(receiver, sender):
                yield receiver, 1 / both_ways


class Routes:
    """The tree of the routes with the fewest expected transmissions. A sensor that is `out` is a leaf."""

    def __init__(self, network: Network, out: Set[int] = frozenset()) -> None:
        self.network, root = network, network.root
        # The next hop towards the bus. A sensor that is cut off has none, and neither has the root.
        self.parents: dict[int, int] = {}
        if network.links is None:
            self.parents = {place: root for place in range(network.sensors) if place != root}
            return
        costs, frontier = {root: 0.0}, [(0.0, root)]
        while frontier:
            cost, place = heapq.heappop(frontier)
            if cost > costs[place] or (place in out and place != root):
                continue
            for neighbour, more in network.hops_from(place):
                if cost + more < costs.get(neighbour, math.inf):
                    costs[neighbour], self.parents[neighbour] = cost + more, place
                    heapq.heappush(frontier, (cost + more, neighbour))

    def reaches(self, place: int) -> bool:
        return place == self.network.root or place in self.parents

    def path(self, place: int) -> list[tuple[int, int]]:
        """The hops from a sensor to the bus."""
        hops = []
        while place in self.parents:
            hops.append((place, place := self.parents[place]))
        return hops

    def branches(self, places: Iterable[int]) -> dict[int, list[int]]:
        """The part of the tree that leads to these sensors, as each forwarder's children."""
        children: dict[int, list[int]] = {}
        seen: set[int] = set()
        for place in places:
            while place in self.parents and place not in seen:
                seen.add(place)
                children.setdefault(self.parents[place], []).append(place)
                place = self.parents[place]
        return children

    def loss(self, place: int) -> float:
        """The share of frames that this sensor's route loses for all its tries, in the worse direction."""
        chance, hops = self.network.chance, self.path(place)
        up = math.prod(1 - (1 - chance(child, parent)) ** TRIES for child, parent in hops)
        down = math.prod(1 - (1 - chance(parent, child)) ** TRIES for child, parent in hops)
        return 1 - min(up, down)
