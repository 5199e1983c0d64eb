"""The parts of a summary that count frames and time."""

import statistics
from collections import Counter, deque
from typing import Any

import msgspec

from coordinator import record
from coordinator.audit.findings import EpochAudit
from coordinator.bus.traffic import KINDS, Traffic
from coordinator.summary_part import SummaryPart
from nodes import wire


class Volume(msgspec.Struct, frozen=True):
    frames: int = 0
    bytes: int = 0


class Injected(msgspec.Struct, frozen=True):
    """Frames that injected faults lost or doubled, as the sensors that lived to the end counted them."""

    lost: int = 0
    duplicated: int = 0


class Timing(msgspec.Struct, frozen=True):
    join_s: float = 0.0
    settle_s: float = 0.0
    epochs_s: float = 0.0
    roll_call_s: float = 0.0
    window_s: float = 0.0


class Frames(SummaryPart):
    """All traffic, from the ledgers of the bus and the observer and from the sensors' farewells."""

    def __init__(self, header: record.Run, keep: int | None = None) -> None:
        super().__init__(header, keep)
        self._ledgers: dict[tuple[str, int], record.Traffic] = {}
        self._lost_up = Traffic()
        self._received = Traffic()
        self._lost_down = self._duplicated = 0
        self._processes: set[str] = set()
        self._judged = Traffic()

    def note(self, event: record.Event | record.Damage) -> None:
        if isinstance(event, record.Process):
            self._processes.add(event.token)
        elif isinstance(event, record.Traffic):
            self._ledgers[event.source, event.life] = event
        elif isinstance(event, record.Farewell):
            self._lost_up.add(event.lost_up)
            self._received.add({"received": event.received})
            self._lost_down += event.lost_down
            self._duplicated += event.duplicated

    def add(self, audit: EpochAudit) -> None:
        if self.header.periodic and audit.evidence.announcements:
            places = {name: place for place, name in enumerate(audit.roster)}
            for each in audit.evidence.announcements:
                frame = wire.Announce(
                    self.header.run, places.get(each.sensor, 0), each.epoch, each.round, bytes(4)
                )
                self._judged.count("announcement", len(wire.encode(frame)))

    def fields(self) -> dict[str, Any]:
        traffic, sent = Traffic(), dict[str, Counter[str]]()
        for ledger in self._ledgers.values():
            traffic.add(ledger.counts)
            traffic.dropped.update(ledger.dropped)
            for name, kinds in ledger.by_sensor.items():
                sent.setdefault(name, Counter()).update(kinds)
        # A frame lost on its way up was still sent, and the bus cannot have counted it.
        lost_up = self._lost_up.snapshot()
        traffic.add(lost_up)
        counts = dict.fromkeys(KINDS, (0, 0)) | traffic.snapshot()
        if self.header.periodic:
            # By the clock, a ledger lags behind the epochs judged, or covers others too.
            counts["announcement"] = self._judged.snapshot().get("announcement", (0, 0))
        lost = self._lost_down + sum(frames for frames, _ in lost_up.values())
        return {
            "processes": len(self._processes),
            "traffic": {kind: Volume(*volume) for kind, volume in counts.items()},
            "injected": Injected(lost, self._duplicated),
            "dropped": dict(traffic.dropped),
            "received": Volume(*self._received.snapshot().get("received", (0, 0))),
            "sent_by_sensor": {name: dict(kinds) for name, kinds in sent.items()},
        }


class Times(SummaryPart):
    """How long joining, settling and all epochs took, on the bus's clock."""

    def __init__(self, header: record.Run, keep: int | None = None) -> None:
        super().__init__(header, keep)
        self._opened_at: float | None = None
        self._closed_at = 0.0
        self._settles: deque[float] = deque(maxlen=keep)
        self._pace = 0.0, 0.0

    def note(self, event: record.Event | record.Damage) -> None:
        if isinstance(event, record.Traffic) and event.source == "bus":
            self._pace = event.roll_call_s, event.window_s

    def add(self, audit: EpochAudit) -> None:
        if audit.evidence.opened and self._opened_at is None:
            self._opened_at = audit.evidence.opened.at
        if audit.evidence.closed:
            self._closed_at = audit.evidence.closed.at
        if (settle_s := audit.settle_s) is not None:
            self._settles.append(round(settle_s, 6))

    def fields(self) -> dict[str, Any]:
        if self._opened_at is None:
            return {}
        settle_s = round(statistics.median(self._settles or [0.0]), 6)
        epochs_s = round(max(0.0, self._closed_at - self._opened_at), 6)
        return {"timing": Timing(self._opened_at, settle_s, epochs_s, *self._pace)}
