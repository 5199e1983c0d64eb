"""Injected faults on one sensor's link and clock, the same for real processes and for the simulator."""

import random
from collections.abc import Iterable

import msgspec

from nodes import wire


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


class LinkFaults(msgspec.Struct, frozen=True, kw_only=True):
    """The faults injected into one sensor's link and clock."""

    loss: float = 0.0
    # A second, independent kind of loss: this share of frames, in runs of this mean length.
    burst_loss: float = 0.0
    burst_length: float = 1.0
    duplicate: float = 0.0
    delay_s: float = 0.0
    jitter_s: float = 0.0
    # Of the sensor's clock, as `Clock` takes them.
    drift: float = 0.0
    steps: tuple[tuple[int, float], ...] = ()

    @property
    def worst_loss(self) -> float:
        """The chance that a frame is lost, given that the one before it was."""
        staying = max(self.burst_loss, 1 - 1 / self.burst_length) if self.burst_loss else 0.0
        return 1 - (1 - self.loss) * (1 - staying)


NO_FAULTS = LinkFaults()


class _Direction:
    def __init__(self, faults: LinkFaults, seed: str) -> None:
        self._faults = faults
        self._random = random.Random(seed)
        self._in_burst = self._random.random() < faults.burst_loss

    def delays(self) -> list[float]:
        """When each copy of the next frame arrives, in seconds from now. Empty if it is lost."""
        faults, draw = self._faults, self._random.random
        if faults.burst_loss:
            leaving = 1 / faults.burst_length
            entering = leaving * faults.burst_loss / (1 - faults.burst_loss)
            self._in_burst = draw() >= leaving if self._in_burst else draw() < entering
        if self._in_burst or draw() < faults.loss:
            return []
        return [faults.delay_s + draw() * faults.jitter_s for _ in range(1 + (draw() < faults.duplicate))]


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
        "cut",
    )

    def __init__(self, faults: LinkFaults, seed: int, name: str) -> None:
        faulty = faults != NO_FAULTS
        self._up = _Direction(faults, f"{seed}/up/{name}") if faulty else None
        self._down = _Direction(faults, f"{seed}/down/{name}") if faulty else None
        self.cut = False
        self.clock = Clock(faults.drift, faults.steps) if faulty else None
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

    def farewell(self, welcome: wire.Welcome) -> wire.Farewell:
        received = self._received, self._received_bytes
        return wire.Farewell(
            welcome.run, welcome.name, received, self._lost_up, self._lost_down, self._duplicated
        )

    def _fate(self, direction: _Direction | None) -> list[float]:
        if self.cut:
            return []
        if direction is None:
            return [0.0]
        delays = direction.delays()
        self._duplicated += len(delays) > 1
        return delays
