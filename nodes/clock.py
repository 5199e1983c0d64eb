"""A sensor's own clock, on which it keeps the schedule, with any faults injected into it."""

from collections.abc import Iterable


class Clock:
    """`drift` is the share by which it runs fast. A step is an epoch, and the seconds gained before it."""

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
