"""Counting frames and bytes by kind."""

from collections import Counter, defaultdict

from nodes import wire

KINDS = {
    "announcement": "a sensor's first announcement of an epoch",
    "survey": "a sensor's announcement in a stage of the survey",
    "retransmission": "repeats of an announcement, and the bus's answers to them",
    "repair": "requests for missed entries, and the answers",
    "tick": "broadcasts that open, pace and close epochs",
    "relay": "frames from the bus that carry announcements",
    "schedule": "broadcasts of the schedule and the standing count, and heartbeats",
    "ack": "acknowledgements at the lockstep pace",
    "join": "joining, roll calls and leaving",
    "report": "audit reports, on their own socket",
    "observer": "between the bus and the observer",
    "dropped": "frames that the bus or the observer refused",
}


class Traffic:
    """The frames and bytes that have passed the bus, by kind."""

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


class Airtime:
    """What sensors' radios carry in the epochs: everything but joining and the observer's frames."""

    def __init__(self) -> None:
        self.totals = Traffic()
        self._links: defaultdict[str, list[int]] = defaultdict(lambda: [0] * 4)

    def broadcast(self, kind: str, size: int) -> None:
        if kind != "join":
            self.totals.count("broadcast", size)

    def uplink(self, kind: str, name: str, size: int) -> None:
        self._count("uplink", 0, kind, name, size)

    def private(self, kind: str, name: str, size: int) -> None:
        self._count("private", 2, kind, name, size)

    def links(self) -> dict[str, tuple[int, int, int, int]]:
        """By sensor: the frames and bytes that it sent, then those sent to it alone."""
        return {name: (a, b, c, d) for name, (a, b, c, d) in self._links.items()}

    def _count(self, direction: str, column: int, kind: str, name: str, size: int) -> None:
        if kind not in ("join", "observer"):
            self.totals.count(direction, size)
            self._links[name][column] += 1
            self._links[name][column + 1] += size
