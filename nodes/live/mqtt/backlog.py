"""The decisions that a broker has not yet taken."""

import threading
from collections import deque

from nodes.pipeline import Decision

MOST_WAITING = 10_000


class Backlog:
    """First in, first out. When it is full, the oldest decision that is not a detection makes room."""

    def __init__(self, size: int = MOST_WAITING) -> None:
        self._size = size
        # Detections that are older than all of `_newer`.
        self._older: deque[Decision] = deque()
        self._newer: deque[Decision] = deque()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._older) + len(self._newer)

    def add(self, decision: Decision) -> bool:
        """False if another had to be dropped."""
        with self._lock:
            has_room = len(self) < self._size
            if not has_room:
                while self._newer and self._newer[0].detected:
                    self._older.append(self._newer.popleft())
                (self._newer or self._older).popleft()
            self._newer.append(decision)
            return has_room

    def take(self) -> Decision | None:
        with self._lock:
            return (self._older or self._newer).popleft() if len(self) else None
