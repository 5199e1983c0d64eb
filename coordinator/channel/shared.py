"""The bus behind a shared radio. It takes neither a queue for silence, nor for loss."""

import math
from collections.abc import Callable

from coordinator.bus.bus import Bus
from coordinator.bus.config import BusConfig
from coordinator.bus.speakers import Speakers
from coordinator.bus.traffic import Airtime
from coordinator.channel.air import Air
from coordinator.channel.bus import ChannelBus
from coordinator.channel.capacity import broadcast_s, wave_s
from coordinator.channel.network import Routes
from nodes import wire

# A sensor's window under --downlink speakers is fixed as it opens, so it allows for this many waves of all m.
_WAVES_IN_A_WINDOW = 1.5


class _RadioLoads(Airtime):
    """The ledger's counts of airtime, from what the radios really did."""

    def __init__(self, air: Air, roster: list[str]) -> None:
        super().__init__()
        self._air, self._roster = air, roster
        self.held_repeats = 0

    def totals(self) -> wire.Counts:
        sent, sent_bytes, received, received_bytes = map(sum, zip(*self._air.loads, strict=True))
        held = self.held_repeats, 0
        return {"uplink": (sent, sent_bytes), "private": (received, received_bytes), "held": held}

    def links(self) -> dict[str, tuple[int, int, int, int]]:
        return {name: (a, b, c, d) for name, (a, b, c, d) in zip(self._roster, self._air.loads, strict=True)}


class SharedBus(ChannelBus):
    """Joining takes no airtime, though it needs a route."""

    def _add_channel(self, now: float) -> None:
        super()._add_channel(now)
        config = self._config
        assert self._spec.network is not None
        routes, radio = Routes(self._spec.network), self._spec.radio
        self._air = Air(routes, radio, f"{self._spec.seed}/air/{self._life}")
        self._medium.airtime = self._loads = _RadioLoads(self._air, config.roster)
        self._speakers = self._downlink if isinstance(self._downlink, Speakers) else None
        self.pacing.trip_s = 2 * broadcast_s(routes, radio)
        if self._speakers:
            self.pacing.longest_queue_s = _WAVES_IN_A_WINDOW * wave_s(routes, radio, config.settings.sensors)
        self._out: set[int] = set()
        # The arrivals that are still due of all frames but repeats, and the repeats that are on their way.
        self._under_way = 0
        self._repeats: set[tuple[int, int]] = set()
        # Until then, sensors may be about to answer what has just reached them.
        self._answers_until = 0.0

    def _reroute(self) -> None:
        """Routes go around a sensor that is dead or out. Those that leave at the end still forward."""
        network, sensors = self._air.routes.network, self._config.settings.sensors
        if network.links is None or self.phase in ("joining", "ending", "finished"):
            return
        out = {place for kind, place in self._outages if self._is_out(kind, place)}
        if len(self._tokens) < sensors:
            out |= set(range(sensors)) - self._tokens.keys()
        if out != self._out:
            self._out, self._air.routes = out, Routes(network, out)
            self.pacing.trip_s = max(self.pacing.trip_s, 2 * broadcast_s(self._air.routes, self._spec.radio))

    def _is_busy(self) -> bool:
        return self._under_way > 0 or self._now < self._answers_until

    def _carry_up(self, sent: wire.Fate, arrive: Callable[[bool], None]) -> None:
        self._reroute()
        place, repeat = sent.sender, (sent.sender, sent.epoch)

        def arrive_first(carried: bool) -> None:
            self._under_way -= 1
            arrive(carried)

        def arrive_again(carried: bool) -> None:
            self._repeats.remove(repeat)
            arrive(carried)

        if sent.kind == "join" or self._is_out("partition", place):
            arrive(self._air.routes.reaches(place))
        elif sent.kind != "retransmission" or not self._speakers:
            self._under_way += 1
            self._air.up(place, sent.size, arrive_first, self._now)
        elif self._is_busy() or self._speakers.owes_relay(sent.epoch) or repeat in self._repeats:
            # The sensor repeats by its clock, and its radio holds that back while the answer is queued.
            self._loads.held_repeats += 1
        else:
            self._repeats.add(repeat)
            self._air.up(place, sent.size, arrive_again, self._now)

    def _carry_down(self, sent: wire.Fate, places: list[int], arrive: Callable[[int, bool], None]) -> None:
        self._reroute()

        def arrive_by_air(place: int, carried: bool) -> None:
            self._under_way -= 1
            self._answers_until = self._now + self.pacing.roll_call_s
            arrive(place, carried)

        if sent.kind == "join":
            for place in places:
                arrive(place, self._air.routes.reaches(place))
        else:
            self._under_way += len(places)
            self._air.down(places, sent.size, arrive_by_air, self._now)

    def _catch_up(self, now: float) -> None:
        while (due_at := self._air.wake_at) <= now:
            super()._catch_up(due_at)
            self._air.step()
            self._send_outgoing()
        super()._catch_up(now)

    def _advance(self, now: float) -> float:
        return min(super()._advance(now), self._air.wake_at)

    def _advance_bus(self, now: float) -> float:
        """The bus sends its ticks only into an idle channel. Sensors on a schedule need it to keep time."""
        self.pacing.is_queued = self._is_busy()
        idle_at = self._answers_until if now < self._answers_until else math.inf
        if self.pacing.is_queued and not self._speakers:
            return idle_at
        return min(super()._advance_bus(now), idle_at)


def kind_of_bus(config: BusConfig) -> type[Bus]:
    if config.channel is None:
        return Bus
    return SharedBus if config.channel.network else ChannelBus
