"""In a run by the clock: how long an epoch's missing reports are awaited before their sensors are absent."""

import math
from collections import deque
from dataclasses import dataclass

from coordinator.bus.pacing import WINDOWS_TO_REPAIR

# An epoch's reports get this long, and longer in case its close needs repair.
REPORT_GRACE_S = 3.0
_EVERY_S = 0.5
# A longer gap between two looks is a stall of the observer, during which reports lay unread.
_STALL_S = 2 * _EVERY_S


@dataclass(slots=True)
class _Wait:
    epoch: int
    until: float
    # At lockstep, the first epoch to open after this one closed. The bus keeps it open until every sensor
    # has heard that close, which is when a sensor reports. 0 at the quiet pace, and once it has closed.
    witness: int


class Cutoffs:
    """Tell it of each opening and close in the bus's order, and call `due` by `wake_at`."""

    def __init__(self, deadline_s: float) -> None:
        self._deadline_s = deadline_s
        self._waits: deque[_Wait] = deque()
        self._unwitnessed: deque[_Wait] = deque()
        self._opened = 0
        self._not_before = 0.0
        self._looked_at = self.wake_at = math.inf

    def opened(self, epoch: int) -> None:
        self._opened = epoch

    def closed(self, epoch: int, lockstep: bool, window_s: float, now: float) -> None:
        until = now + REPORT_GRACE_S + WINDOWS_TO_REPAIR * window_s
        while self._unwitnessed and self._unwitnessed[0].witness <= epoch:
            earlier = self._unwitnessed.popleft()
            earlier.until, earlier.witness = until, 0
        self._waits.append(wait := _Wait(epoch, until, 0))
        if lockstep:
            # The deadline is for a long period, in which no witness opens.
            wait.until, wait.witness = until + self._deadline_s, max(epoch, self._opened) + 1
            self._unwitnessed.append(wait)

    def hold(self, until: float) -> None:
        """Give up on no epoch before then."""
        self._not_before = max(self._not_before, until)

    def due(self, now: float) -> int | None:
        """The newest epoch to give up on, if there is one."""
        if (gap_s := now - self._looked_at) > _STALL_S:
            self._not_before += gap_s
            for wait in self._waits:
                wait.until += gap_s
        epoch = None
        while now >= self._next_at():
            epoch = self._waits.popleft().epoch
        if epoch:
            self.hold(now + _EVERY_S)
        self._looked_at = now if self._waits else math.inf
        self.wake_at = min(self._next_at(), self._looked_at + _EVERY_S)
        return epoch

    def _next_at(self) -> float:
        if not self._waits or 0 < self._waits[0].witness <= self._opened:
            return math.inf
        return max(self._waits[0].until, self._not_before)
