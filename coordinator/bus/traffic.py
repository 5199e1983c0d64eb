"""Counting frames and bytes by kind, and what they would cost a battery."""

from collections import Counter, defaultdict

import msgspec

from nodes import wire
from nodes.errors import InputError

KINDS = {
    "announcement": "a sensor's first announcement of an epoch, heard or not",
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
_LARGEST = 1e12


class Traffic:
    """The frames and bytes that have passed the bus, by kind."""

    def __init__(self) -> None:
        self._counts: defaultdict[str, list[int]] = defaultdict(lambda: [0, 0])
        self.dropped: Counter[str] = Counter()

    def count(self, kind: str, size: int, frames: int = 1) -> None:
        entry = self._counts[kind]
        entry[0] += frames
        entry[1] += size

    def add(self, counts: wire.Counts) -> None:
        for kind, (frames, size) in counts.items():
            self.count(kind, size, frames)

    def of(self, kind: str) -> tuple[int, int]:
        frames, size = self._counts.get(kind, (0, 0))
        return frames, size

    def set(self, kind: str, counts: tuple[int, int]) -> None:
        self._counts[kind] = list(counts)

    def drop(self, reason: str, size: int) -> None:
        self.count("dropped", size)
        self.dropped[reason] += 1

    def snapshot(self) -> wire.Counts:
        return {kind: (frames, size) for kind, (frames, size) in self._counts.items()}


class Airtime:
    """What sensors' radios carry in the epochs: everything but joining and the observer's frames."""

    def __init__(self) -> None:
        self._totals = Traffic()
        self._links: defaultdict[str, list[int]] = defaultdict(lambda: [0] * 4)

    def broadcast(self, kind: str, size: int) -> None:
        if kind != "join":
            self._totals.count("broadcast", size)

    def uplink(self, kind: str, name: str, size: int) -> None:
        self._count("uplink", 0, kind, name, size)

    def private(self, kind: str, name: str, size: int) -> None:
        self._count("private", 2, kind, name, size)

    def totals(self) -> wire.Counts:
        return self._totals.snapshot()

    def links(self) -> dict[str, tuple[int, int, int, int]]:
        """By sensor: the frames and bytes that it sent, then those sent to it alone."""
        return {name: (a, b, c, d) for name, (a, b, c, d) in self._links.items()}

    def _count(self, direction: str, column: int, kind: str, name: str, size: int) -> None:
        if kind not in ("join", "observer"):
            self._totals.count(direction, size)
            self._links[name][column] += 1
            self._links[name][column + 1] += size


class Radio(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A scenario's [radio] table. The defaults are a CC2420's."""

    bits_per_second: float = 250_000.0
    send_ma: float = 17.4
    receive_ma: float = 18.8
    # What the layers below add to each frame.
    header_bytes: int = 60
    # Each sensor's battery. This is about two AA cells.
    battery_mah: float = 2500.0
    # On a shared channel, the sensor at which the bus stands. By default that is the most central.
    bus_at: str | int | None = None

    def check(self) -> None:
        for name, value in msgspec.structs.asdict(self).items():
            if name != "bus_at" and not (least := 1 if name == "bits_per_second" else 0) <= value <= _LARGEST:
                raise InputError(f"radio.{name} must be between {least} and {_LARGEST:g}, not {value}")

    def airtime_s(self, frames: int, size: int) -> float:
        return 8 * (size + frames * self.header_bytes) / self.bits_per_second

    def charge_uc(self, sent: float, sent_bytes: float, received: float, received_bytes: float) -> float:
        """Microcoulombs for so many frames and bytes each way."""
        milliamp_bytes = self.send_ma * (sent_bytes + sent * self.header_bytes) + self.receive_ma * (
            received_bytes + received * self.header_bytes
        )
        return 8000 * milliamp_bytes / self.bits_per_second
