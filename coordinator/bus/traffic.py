"""Counting frames and bytes by kind."""

from collections import Counter

from nodes import wire

KINDS = {
    "announcement": "a sensor's first announcement of an epoch",
    "retransmission": "repeats of an announcement, and the bus's answers to them",
    "repair": "requests for missed entries, and the answers",
    "tick": "broadcasts that open, pace and close epochs",
    "relay": "broadcasts that carry announcements",
    "ack": "acknowledgements at the lockstep pace",
    "join": "joining, roll calls and leaving",
    "report": "audit reports, on their own socket",
    "observer": "between the bus and the observer",
    "dropped": "frames that the bus or the observer refused",
}


class Traffic:
    def __init__(self) -> None:
        self._counts: dict[str, list[int]] = {}
        self.dropped: Counter[str] = Counter()

    def count(self, kind: str, size: int, frames: int = 1) -> None:
        entry = self._counts.setdefault(kind, [0, 0])
        entry[0] += frames
        entry[1] += size

    def add(self, counts: wire.Counts) -> None:
        for kind, (frames, size) in counts.items():
            self.count(kind, size, frames)

    def drop(self, reason: str, size: int) -> None:
        self.count("dropped", size)
        self.dropped[reason] += 1

    def snapshot(self) -> wire.Counts:
        return {kind: (frames, size) for kind, (frames, size) in self._counts.items()}
