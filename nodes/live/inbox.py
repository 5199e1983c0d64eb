"""Where what has arrived waits for its epoch."""

import heapq
import itertools
import logging
import threading
from collections import Counter
from typing import Generic, TypeVar

_log = logging.getLogger("hushnet")
MOST_WAITING = 4096
_FAR_AHEAD = 1000
_Item = TypeVar("_Item")


class Gathered:
    """Each quantity's value and extremes, over the readings since the last epoch."""

    def __init__(self) -> None:
        self.values: dict[str, float] = {}
        self._ends: dict[str, tuple[float, float]] = {}
        self._counts = Counter[str]()

    def add(self, values: dict[str, float], repeats: str | None = None) -> None:
        """With `repeats`, the epoch has only that one value. Without, its value is the newest."""
        for name, value in values.items():
            self._counts[name] += 1
            before = self.values.get(name, value)
            mean = before + (value - before) / self._counts[name]
            self.values[name] = before if repeats == "first" else mean if repeats == "mean" else value
            if repeats is None:
                least, most = self._ends.get(name, (value, value))
                self._ends[name] = min(least, value), max(most, value)

    def extremes(self) -> tuple[dict[str, float], dict[str, float]]:
        """The least and the most, where they differ from the value."""
        least = {name: low for name, (low, _) in self._ends.items() if low < self.values[name]}
        return least, {name: high for name, (_, high) in self._ends.items() if high > self.values[name]}


class Inbox(Generic[_Item]):
    """An item for a numbered epoch waits for it. Of the rest, the newest since an opening counts.

    With `queue`, each epoch takes the next item, whatever its number.
    """

    def __init__(self, queue: bool = False) -> None:
        self._queue = queue
        # A heap by epoch and then arrival, so that one far-off number holds up no other.
        self._waiting: list[tuple[int, int, _Item]] = []
        self._arrivals = itertools.count()
        self._newest: _Item | None = None
        self._room = threading.Condition()
        self._warned = False

    @property
    def is_full(self) -> bool:
        return len(self._waiting) >= MOST_WAITING

    @property
    def is_empty(self) -> bool:
        return not self._waiting and self._newest is None

    def put(self, epoch: int | None, item: _Item) -> None:
        """Waits while the inbox is full, so that a long file is read no faster than it is used."""
        with self._room:
            if self._queue or epoch is not None:
                self._room.wait_for(lambda: not self.is_full)
                heapq.heappush(self._waiting, (0 if self._queue else epoch or 0, next(self._arrivals), item))
            else:
                self._newest = item

    def take(self, epoch: int) -> _Item | None:
        with self._room:
            item, self._newest = self._newest, None
            self._room.notify()
            if self._queue:
                return heapq.heappop(self._waiting)[2] if self._waiting else None
            while self._waiting and (wanted := self._waiting[0][0]) <= epoch:
                waiting = heapq.heappop(self._waiting)[2]
                if wanted == epoch:
                    item = waiting
                elif epoch > 1:
                    self._warn(f"the row for epoch {wanted} came too late, at epoch {epoch}")
            if self._waiting and wanted > epoch + _FAR_AHEAD:
                self._warn(f"the next row is for epoch {wanted}, and the bus is at {epoch}")
            return item

    def _warn(self, problem: str) -> None:
        if not self._warned:
            self._warned = True
            _log.warning("%s; --queue plays one row an epoch whatever its number", problem)
