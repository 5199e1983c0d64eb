"""A radio that all share: frames take airtime, queue for it, and are forwarded hop by hop.

Carrier sense is ideal. A transmission starts once none of its ends hears another, and nothing collides.
"""

import heapq
import itertools
import math
import random
from collections import defaultdict, deque
from collections.abc import Callable, Collection
from dataclasses import dataclass

from coordinator.bus.traffic import Radio
from coordinator.channel.network import TRIES, Routes

# It is told of each place that a frame was for, and whether the frame got there.
Arrive = Callable[[int, bool], None]


@dataclass(slots=True)
class _Packet:
    size: int
    # The sensors to which each forwarder passes it on, and those that it is for.
    branches: dict[int, list[int]]
    ends: Collection[int]
    arrive: Arrive


@dataclass(slots=True)
class _Hop:
    packet: _Packet
    sender: int
    # Those that have yet to acknowledge it, and of those the ones that have yet to hear it.
    waiting: list[int]
    unheard: set[int]
    tries: int = 0


class Air:
    """Call `step` at `wake_at`, for as long as that is finite."""

    def __init__(self, routes: Routes, radio: Radio, seed: str) -> None:
        self.routes, network = routes, routes.network
        self._network, self._radio, self._draw = network, radio, random.Random(seed).random
        # By place: the frames and bytes that it sent, then those that it received.
        self.loads = [[0] * 4 for _ in range(network.sensors)]
        # A station has a queue, and senses the carrier. Where all hear all, one serves them all.
        self._is_one_station = network.links is None
        self._queues: defaultdict[int, deque[_Hop]] = defaultdict(deque)
        self._busy_until = [0.0] * network.sensors
        self._agenda: list[tuple[float, int, Callable[[int, float], None], int]] = []
        self._order = itertools.count()

    @property
    def wake_at(self) -> float:
        return self._agenda[0][0] if self._agenda else math.inf

    def step(self) -> None:
        now, _, action, station = heapq.heappop(self._agenda)
        action(station, now)

    def up(self, place: int, size: int, arrive: Callable[[bool], None], now: float) -> None:
        if not self.routes.reaches(place):
            return arrive(False)
        branches = {child: [parent] for child, parent in self.routes.path(place)}
        packet = _Packet(size, branches, [self._network.root], lambda _, arrived: arrive(arrived))
        return self._reach(packet, place, now)

    def down(self, places: list[int], size: int, arrive: Arrive, now: float) -> None:
        """One transmission from each forwarder serves all its children."""
        for place in itertools.filterfalse(self.routes.reaches, places):
            arrive(place, False)
        self._reach(_Packet(size, self.routes.branches(places), set(places), arrive), self._network.root, now)

    def _reach(self, packet: _Packet, place: int, now: float) -> None:
        if children := packet.branches.get(place):
            station = 0 if self._is_one_station else place
            self._queues[station].append(_Hop(packet, place, children, set(children)))
            if len(self._queues[station]) == 1:
                self._at(now, self._try, station)
        if place in packet.ends:
            packet.arrive(place, True)

    def _lose(self, packet: _Packet, first: int) -> None:
        behind = [first]
        while behind:
            behind += packet.branches.get(place := behind.pop(), ())
            if place in packet.ends:
                packet.arrive(place, False)

    def _at(self, time: float, action: Callable[[int, float], None], station: int) -> None:
        heapq.heappush(self._agenda, (time, next(self._order), action, station))

    def _try(self, station: int, now: float) -> None:
        hop, busy_until = self._queues[station][0], self._busy_until
        receivers = () if self._is_one_station else hop.waiting
        if (free_at := max(busy_until[each] for each in (station, *receivers))) > now:
            return self._at(free_at, self._try, station)
        ends_at = now + self._radio.airtime_s(1, hop.packet.size)
        for listener in (station, *self._network.delivery[station]):
            busy_until[listener] = max(busy_until[listener], ends_at)
        return self._at(ends_at, self._transmitted, station)

    def _transmitted(self, station: int, now: float) -> None:
        queue = self._queues[station]
        hop, waiting = queue[0], []
        self._charge(hop.sender, 0, hop.packet.size)
        for receiver in hop.waiting:
            if heard := self._crosses(hop.sender, receiver):
                self._charge(receiver, 2, hop.packet.size)
                if receiver in hop.unheard:
                    hop.unheard.remove(receiver)
                    self._reach(hop.packet, receiver, now)
            if not (heard and self._crosses(receiver, hop.sender)):
                waiting.append(receiver)
        hop.waiting, hop.tries = waiting, hop.tries + 1
        if not waiting or hop.tries == TRIES:
            for receiver in sorted(hop.unheard):
                self._lose(hop.packet, receiver)
            queue.popleft()
        if queue:
            # Stations that have waited for this one go before its next frame.
            self._at(now, self._try, station)

    def _crosses(self, sender: int, receiver: int) -> bool:
        chance = self._network.chance(sender, receiver)
        return chance == 1 or self._draw() < chance

    def _charge(self, place: int, column: int, size: int) -> None:
        self.loads[place][column] += 1
        self.loads[place][column + 1] += size
