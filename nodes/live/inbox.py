"""Where what has arrived waits for its epoch."""

import heapq
import itertools
import logging
import threading
from typing import Generic, TypeVar

_log = logging.getLogger("hushnet")
MOST_WAITING = 4096
_FAR_AHEAD = 1000
_Item = TypeVar("_Item")


class Inbox(Generic[_Item]):
    """An item for a numbered epoch waits for it. Of the rest, the newest since an opening counts.

    With `queue`, each epoch takes the next item, whatever its number.
    """

    def __init__(self, queue: bool = False) -> None:
        self._queue = queue
        # A heap by epoch and then arrival, so that one far-off number holds up no other.
        self._waiting: list[tuple[int, int, _Item | None]] = []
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

    def would_wait(self, epoch: int | None) -> bool:
        """Whether `put` would have to wait for room."""
        return self.is_full and (self._queue or epoch is not None)

    def put(self, epoch: int | None, item: _Item | None) -> None:
        """Waits while the inbox is full, so that a long file is read no faster than it is used."""
        with self._room:
            if self._queue or epoch is not None:
                self._room.wait_for(lambda: not self.is_full)
                heapq.heappush(self._waiting, (0 if self._queue else epoch or 0, next(self._arrivals), item))
            elif item is not None:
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
