"""Injected faults on one sensor's link and clock, the same for real processes and for the simulator."""

import math
import random
from collections.abc import Iterable
from typing import Literal

import msgspec

from nodes import wire

# A liar always announces rung 1, and a mute sensor never announces.
Conduct = Literal["lie", "mute"]


class Clock:
    """The clock on which a sensor keeps a schedule.

    `drift` is the share by which it runs fast. A step is an epoch, and the seconds gained before it.
    """

    __slots__ = ("_gained_s", "_rate", "_steps")

    def __init__(self, drift: float = 0.0, steps: Iterable[tuple[int, float]] = ()) -> None:
        self._rate, self._gained_s = 1 + drift, 0.0
        self._steps = sorted(steps, reverse=True)

    def read(self, now: float) -> float:
        return now * self._rate + self._gained_s

    def when(self, reading: float) -> float:
        """The true time at which it will show `reading`."""
        return (reading - self._gained_s) / self._rate

    def step_before(self, epoch: int) -> None:
        """Take the steps that come just before this epoch opens."""
        while self._steps and self._steps[-1][0] <= epoch:
            self._gained_s += self._steps.pop()[1]


class OneWay(msgspec.Struct, frozen=True, kw_only=True):
    """The faults in one direction of a link. Each acts independently of the others."""

    loss: float = 0.0
    # Each loses a share of the frames, in runs of a mean length.
    bursts: tuple[tuple[float, float], ...] = ()
    # Each is the chance of one more copy.
    duplicates: tuple[float, ...] = ()
    delay_s: float = 0.0
    # The bounds of uniform delays, and the means of exponential ones.
    jitters_s: tuple[float, ...] = ()
    latencies_s: tuple[float, ...] = ()

    @property
    def mean_loss(self) -> float:
        return 1 - (1 - self.loss) * math.prod(1 - share for share, _ in self.bursts)


class LinkFaults(msgspec.Struct, frozen=True, kw_only=True):
    """The faults injected into one sensor's link and clock."""

    up: OneWay = OneWay()
    down: OneWay = OneWay()
    # Of the sensor's clock, as `Clock` takes them.
    drift: float = 0.0
    steps: tuple[tuple[int, float], ...] = ()
    conduct: Conduct | None = None


NO_FAULTS = LinkFaults()


class _Direction:
    def __init__(self, faults: OneWay, seed: str) -> None:
        self._faults = faults
        self._random = random.Random(seed)
        self._in_burst = [self._random.random() < share for share, _ in faults.bursts]

    def delays(self) -> list[float]:
        """When each copy of the next frame arrives, in seconds from now. Empty if it is lost."""
        faults, draw, in_burst = self._faults, self._random.random, self._in_burst
        for index, (share, length) in enumerate(faults.bursts):
            entering = share / (1 - share) / length
            in_burst[index] = draw() >= 1 / length if in_burst[index] else draw() < entering
        if True in in_burst or draw() < faults.loss:
            return []
        delays = [self._delay_s()]
        for chance in faults.duplicates:
            if draw() < chance:
                delays.append(self._delay_s())
        return delays

    def _delay_s(self) -> float:
        delay_s = self._faults.delay_s
        for most_s in self._faults.jitters_s:
            delay_s += most_s * self._random.random()
        for mean_s in self._faults.latencies_s:
            delay_s += mean_s * self._random.expovariate(1)
        return delay_s


class Impairment:
    """Decides the fate of each frame on a link, and counts what it did."""

    __slots__ = (
        "_down",
        "_duplicated",
        "_lost_down",
        "_lost_up",
        "_received",
        "_received_bytes",
        "_up",
        "clock",
        "conduct",
        "cut",
    )

    def __init__(self, faults: LinkFaults, seed: int, name: str) -> None:
        self._up = _Direction(faults.up, f"{seed}/up/{name}") if faults.up != NO_FAULTS.up else None
        self._down = _Direction(faults.down, f"{seed}/down/{name}") if faults.down != NO_FAULTS.down else None
        self.cut, self.conduct = False, faults.conduct
        self.clock = Clock(faults.drift, faults.steps) if faults.drift or faults.steps else None
        self._lost_up: wire.Counts = {}
        self._lost_down = self._duplicated = self._received = self._received_bytes = 0

    def sending(self, frame: wire.Uplink, size: int) -> list[float]:
        """The delay of each copy of an outgoing frame. A lost frame has none."""
        delays = self._fate(self._up)
        if not delays:
            kind = wire.UPLINK_KINDS[type(frame)]
            frames, total = self._lost_up.get(kind, (0, 0))
            self._lost_up[kind] = frames + 1, total + size
        return delays

    def receiving(self, size: int) -> list[float]:
        """The delay of each copy of an incoming frame. A lost frame has none."""
        delays = self._fate(self._down)
        self._lost_down += not delays
        self._received += len(delays)
        self._received_bytes += size * len(delays)
        return delays

    def count_received(self, frames: int, size: int) -> None:
        """For frames that a driver delivers without asking for their fate."""
        self._received += frames
        self._received_bytes += size

    def with_losses(self, reports: wire.Reports) -> wire.Reports:
        """Add the frames lost since the last report, so that a crash does not take their count with it."""
        if not self._lost_up:
            return reports
        lost, self._lost_up = self._lost_up, {}
        return msgspec.structs.replace(reports, lost_up=lost)

    def take_counts(self) -> tuple[tuple[int, int], wire.Counts, int, int]:
        """What has happened on the link since the last call, as in `wire.Farewell`."""
        counts = (self._received, self._received_bytes), self._lost_up, self._lost_down, self._duplicated
        self._lost_up = {}
        self._lost_down = self._duplicated = self._received = self._received_bytes = 0
        return counts

    def farewell(self, welcome: wire.Welcome) -> wire.Farewell:
        return wire.Farewell(welcome.run, welcome.name, *self.take_counts())

    def _fate(self, direction: _Direction | None) -> list[float]:
        if self.cut:
            return []
        if direction is None:
            return [0.0]
        delays = direction.delays()
        self._duplicated += len(delays) > 1
        return delays
