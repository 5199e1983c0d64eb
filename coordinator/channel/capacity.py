"""How long the channel takes to carry things, found by playing them on it."""

import math

from coordinator.bus.traffic import Radio
from coordinator.channel.air import Air
from coordinator.channel.network import Routes

# About the bytes of an announcement, and of a tick or a relay without any.
_ANNOUNCEMENT_BYTES, _TICK_BYTES = 20, 44
_BYTES_PER_RUNG = 4


def broadcast_s(routes: Routes, radio: Radio, rungs: int = 0) -> float:
    """Until a tick with so many announcements has reached every sensor."""
    air = Air(routes, radio, "capacity")
    air.down(list(range(routes.network.sensors)), _TICK_BYTES + _BYTES_PER_RUNG * rungs, lambda *_: None, 0.0)
    return _drained_at(air)


def wave_s(routes: Routes, radio: Radio, speakers: int) -> float:
    """Until so many sensors, spread over the network, have been heard and told of each other."""
    air, sensors = Air(routes, radio, "capacity"), routes.network.sensors
    for index in range(speakers):
        air.up(index * sensors // speakers, _ANNOUNCEMENT_BYTES, lambda _: None, 0.0)
    return _drained_at(air) + broadcast_s(routes, radio, speakers)


def _drained_at(air: Air) -> float:
    now = 0.0
    while air.wake_at < math.inf:
        now = air.wake_at
        air.step()
    return now
