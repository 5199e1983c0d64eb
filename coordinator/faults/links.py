"""What a run's faults add up to on each link, and how long the bus must therefore wait."""

import math
from collections.abc import Sequence

from msgspec.structs import replace

from coordinator.bus.config import MAX_LOSS, Timing
from coordinator.bus.pacing import EARLY_CLOSE_CHANCE, copies_needed
from coordinator.faults import MAX_DRIFT, Direction, Fault
from nodes.errors import InputError
from nodes.session import SLOW_HELLO_RETRY_S
from nodes.transport.impairment import LinkFaults, OneWay

# To rejoin, a sensor must hear the bus, say hello, be welcomed and answer the roll call.
_WAIT_IN_TRIPS = 3


def link_faults(faults: Sequence[Fault], name: str | None) -> LinkFaults:
    """One sensor's link; with no name, that of a sensor which no fault names."""
    own = [fault for fault in faults if fault.epoch is None and fault.strikes(name)]
    return LinkFaults(
        up=_one_way(own, "up"),
        down=_one_way(own, "down"),
        drift=math.fsum(fault.value for fault in own if fault.kind == "drift"),
        steps=tuple(sorted((fault.step_epoch, fault.value) for fault in own if fault.step_epoch)),
        conduct=next((fault.kind for fault in own if fault.kind == "lie" or fault.kind == "mute"), None),
    )


def _one_way(faults: Sequence[Fault], direction: Direction) -> OneWay:
    """Each kind is sorted, so that the order of the faults changes no draw."""
    acting = [fault for fault in faults if fault.direction in (None, direction)]

    def values(kind: str) -> tuple[float, ...]:
        return tuple(sorted(fault.value for fault in acting if fault.kind == kind))

    return OneWay(
        loss=1 - math.prod(1 - share for share in values("loss")),
        bursts=tuple(sorted((f.value, f.burst_length) for f in acting if f.kind == "burst" and f.value)),
        duplicates=values("duplicate"),
        delay_s=math.fsum(values("delay")),
        jitters_s=values("jitter"),
        latencies_s=values("latency"),
    )


def sized_for(timing: Timing, faults: Sequence[Fault], route_loss: float = 0.0) -> Timing:
    """The timing, with every wait long enough for the worst link. Raises InputError if none could be.

    `route_loss` is what a channel's worst route loses besides.
    """
    named = {name for fault in faults if fault.epoch is None for name in fault.sensors or ()}
    links = {link_faults(faults, name) for name in (None, *named)}
    ways = [way for link in links for way in (link.up, link.down)]
    loss = round(max(way.mean_loss for way in ways), 12)
    if loss > MAX_LOSS:
        raise InputError(
            f"together, the faults lose {loss:.1%} of a link's frames; the most is {MAX_LOSS:.0%}"
        )
    if max(abs(link.drift) for link in links) > MAX_DRIFT:
        raise InputError(f"together, the faults make a clock drift by over {MAX_DRIFT * 1e6:.0f}ppm")
    burst = max(1 + math.fsum(length - 1 for _, length in way.bursts) for way in ways)
    trip_s = max(_slowest_s(link.up) + _slowest_s(link.down) for link in links)
    hellos_s = (copies_needed(loss, burst) - 1) * SLOW_HELLO_RETRY_S
    return replace(
        timing,
        expect_loss=max(timing.expect_loss, min(MAX_LOSS, loss + route_loss * (1 - loss))),
        expected_burst=burst,
        # A roll call sees one draw of a random delay, and that may be a short one.
        window_s=max(timing.window_s, trip_s),
        deadline_s=max(timing.deadline_s, _WAIT_IN_TRIPS * trip_s),
        join_wait_s=max(timing.join_wait_s, _WAIT_IN_TRIPS * trip_s + hellos_s),
    )


def _slowest_s(way: OneWay) -> float:
    """An exponential delay has no bound, so it counts with one that it almost never passes."""
    return way.delay_s + sum(way.jitters_s) - math.log(EARLY_CLOSE_CHANCE) * sum(way.latencies_s)
