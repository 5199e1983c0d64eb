"""Follows a traced run, and packs as many of its epochs' sequence charts as a page can carry."""

import math
from collections import defaultdict
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from coordinator import record
from coordinator.audit import AuditStream, EpochAudit, EpochSummary, Subscriber
from coordinator.channel.spec import MOST_TRACED
from coordinator.report.collector import pack
from coordinator.report.sequence import Part, chart_of
from coordinator.report.troubles import Trouble, Troubles
from nodes import wire

MOST_PACKED_BYTES = 3_000_000


class Charts(NamedTuple):
    # By the epoch's number.
    packed: dict[int, str]
    # How many epochs the trace holds whole, and the first that it does not.
    traced: int
    ends_in: int | None


class _Epoch(NamedTuple):
    """What is kept of a judged epoch until the record ends, since its frames may come later."""

    is_match: bool
    roster: list[str]
    opened_us: int
    closed: int | None
    # By place, in microseconds from the opening. It is NaN where the decision was not timed.
    decided: NDArray[np.float64]
    detected: frozenset[str]
    liars: frozenset[str]
    troubles: dict[str, tuple[Trouble, int | None]]
    rungs: dict[str, int]


class Traces(Subscriber):
    def __init__(self) -> None:
        self._context = record.Context()
        self._rows: dict[int, list[wire.Fate]] = defaultdict(list)
        self._epochs: dict[int, _Epoch] = {}

    def begin(self, stream: AuditStream, header: record.Run) -> None:
        self._context, self._troubles = header.context, Troubles(header.context)

    def note(self, line: record.Event | record.Damage) -> None:
        if type(line) is record.Trace:
            for row in line.rows:
                self._rows[row.epoch].append(row)

    def add(self, audit: EpochAudit, epoch: EpochSummary) -> None:
        lines = audit.evidence
        if not self._context.traced or lines.opened is None:
            return
        opened_us, troubles = round(lines.opened.at * 1e6), self._troubles.add(audit)
        if not lines.batched:
            decided = [report and report.decided_us for report in map(lines.reports.get, audit.roster)]
            self._epochs[lines.epoch] = _Epoch(
                audit.verdict == "match",
                audit.roster,
                opened_us,
                round(lines.closed.at * 1e6) - opened_us if lines.closed else None,
                np.array(decided, float) - opened_us,
                frozenset(audit.detected),
                audit.liars,
                troubles,
                {each.sensor: each.rung for each in lines.announcements},
            )

    def charts(self) -> Charts | None:
        """None without a trace. Where not all fit, the epochs with a problem go first, then the earliest."""
        if not self._context.traced:
            return None
        ends_in = max(self._rows) if sum(map(len, self._rows.values())) >= MOST_TRACED else None
        whole = [number for number in self._epochs if ends_in is None or number < ends_in]
        packed, size = {}, 0
        for number in sorted(whole, key=lambda number: self._epochs[number].is_match):
            epoch, parts = self._epochs[number], self._parts(number)
            chart = chart_of(self._frames(number, parts), epoch.roster, parts, epoch.closed)
            packed[number] = pack(msgspec.json.encode(chart))
            if (size := size + len(packed[number])) >= MOST_PACKED_BYTES:
                break
        return Charts(packed, len(whole), ends_in)

    def _parts(self, number: int) -> list[Part]:
        epoch, parts = self._epochs[number], []
        for name, decided in zip(epoch.roster, epoch.decided.tolist(), strict=True):
            trouble, until = epoch.troubles.get(name, (None, None))
            lies = name in epoch.liars
            parts.append(
                Part(
                    name in epoch.detected,
                    None if lies or math.isnan(decided) else int(decided),
                    epoch.rungs.get(name),
                    trouble,
                    until and until - epoch.opened_us,
                    lies,
                )
            )
        return parts

    def _frames(self, number: int, parts: list[Part]) -> list[wire.Fate]:
        """The frames that bear on the epoch, timed from its opening."""
        epoch = self._epochs[number]
        closed = math.inf if epoch.closed is None else epoch.opened_us + epoch.closed
        # Frames matter to a sensor until the close, or until it decides if that is later.
        ends = [max(closed, epoch.opened_us + (part.decided or 0)) for part in parts]
        last = max(ends)

        def bears(row: wire.Fate) -> bool:
            place = max(row.sender, row.receiver)
            if place >= len(parts) or (row.kind == "join" and row.at_us >= closed):
                return False
            if row.kind == "repair":
                return row.at_us <= ends[place]
            if row.epoch != number:
                # The tick that closes this epoch may also open the next, and is then counted there.
                return row.kind == "tick" and row.at_us == closed
            return row.at_us <= last or row.kind in ("announcement", "survey")

        rows = filter(bears, [*self._rows.get(number, ()), *self._rows.get(number + 1, ())])
        return [_since(row, epoch.opened_us) for row in sorted(rows, key=lambda row: row.at_us)]


def _since(row: wire.Fate, origin_us: int) -> wire.Fate:
    arrived_us = None if row.arrived_us is None else row.arrived_us - origin_us
    return msgspec.structs.replace(row, at_us=row.at_us - origin_us, arrived_us=arrived_us)
