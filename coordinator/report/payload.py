"""The data that the page's script draws from. assets/data.js reads it back."""

import base64
import zlib
from decimal import Context, Decimal

import msgspec

from coordinator.audit import Auditor, EpochAudit, Summary
from coordinator.centralized import Statistic
from coordinator.report.coordinates import lay_out
from coordinator.report.states import STATE_LABELS, Bit, State, cells_of
from nodes.text import listed, printable

# The browser unpacks one block of epochs at a time, so a long run opens as fast as a short one.
_CELLS_PER_BLOCK = 50_000
_EPOCHS_PER_BLOCK = 250
_NO_STATISTIC = -1
_MOST_DECADES = 1_000_000
_THREE_DIGITS = Context(prec=3)


class _Detail(msgspec.Struct):
    """One epoch. Times are in microseconds from its opening, or else from its first line in the record."""

    causes: list[str]
    statistics: list[int]
    expected: int | None
    opened: bool
    # Time, place (-1 for a stranger) and rung.
    announcements: list[tuple[int, int, int]]
    late: list[tuple[int, int]]
    rounds: int
    closed: tuple[int, str] | None


class Collector:
    """Takes each epoch from the audit, and keeps it packed."""

    def __init__(self) -> None:
        self._auditor: Auditor | None = None
        self.numbers: list[int] = []
        self._rows: list[bytes] = []
        self._blocks: list[str] = []
        self._block_starts: list[int] = []
        self._details: list[_Detail] = []

    def add(self, audit: EpochAudit, auditor: Auditor) -> None:
        self._auditor = auditor
        judge = auditor.judge
        self.numbers.append(audit.evidence.epoch)
        self._rows.append(cells_of(audit, judge.places, len(judge.names)))
        self._details.append(_detail(audit, auditor))
        held = len(self._details)
        if held >= _EPOCHS_PER_BLOCK or held * len(judge.names) >= _CELLS_PER_BLOCK:
            self._pack_block()

    def payload(self, summary: Summary) -> str | None:
        """JSON with no user's text outside base64, so that nothing in it can end its script element."""
        if self._auditor is None or not self._auditor.judge.names:
            return None
        self._pack_block()
        header, judge = self._auditor.header, self._auditor.judge
        names = judge.names
        layout = lay_out(names, header.context.positions)
        run = {
            "names": [printable(name) for name in names],
            "sensors": summary.sensors,
            "reports": header.settings.reports,
            "truth": header.context.truth is not None,
            "rule": summary.rule,
            "layout": layout and layout._asdict(),
            "line": [_code(judge.centralized.threshold(rank)) for rank in range(1, len(names) + 1)],
            "numbers": self.numbers,
            "labels": [printable(str(epoch.epoch)) for epoch in summary.epochs],
            "verdicts": [epoch.verdict for epoch in summary.epochs],
            "messages": [epoch.messages for epoch in summary.epochs],
            "detections": [len(epoch.detected) for epoch in summary.epochs],
            "faults": [
                {
                    "spec": printable(fault.spec),
                    "epoch": fault.epoch,
                    "sensors": listed(fault.sensors or [], 6),
                }
                for fault in summary.faults
            ],
            "blockStarts": self._block_starts,
        }
        not_yet_joined = bytes([State.ABSENT])
        return msgspec.json.encode(
            {
                "states": {state.name: state for state in State},
                "labels": [STATE_LABELS[state] for state in State],
                "bits": {bit.name: bit for bit in Bit},
                "run": _pack(msgspec.json.encode(run)),
                "cells": _pack(b"".join(row.ljust(len(names), not_yet_joined) for row in self._rows)),
                "blocks": self._blocks,
            }
        ).decode()

    def _pack_block(self) -> None:
        if self._details:
            self._block_starts.append(len(self.numbers) - len(self._details))
            self._blocks.append(_pack(msgspec.json.encode(self._details)))
            self._details = []


def _detail(audit: EpochAudit, auditor: Auditor) -> _Detail:
    evidence, places = audit.evidence, auditor.judge.places
    timed = (evidence.opened, *evidence.announcements[:1], evidence.closed, *evidence.late[:1])
    origin = next((line.at for line in timed if line), 0.0)

    def since(at: float) -> int:
        return round(min(max(0.0, at - origin), 1e9) * 1e6)

    statistics = audit.statistics()
    return _Detail(
        causes=[finding.text for finding in audit.findings],
        statistics=[_code(statistics.get(name)) for name in auditor.judge.names],
        expected=audit.expected_messages,
        opened=evidence.opened is not None,
        announcements=[(since(a.at), places.get(a.sensor, -1), a.rung) for a in evidence.announcements],
        late=[(since(late.at), places.get(late.sensor, -1)) for late in evidence.late],
        rounds=evidence.round,
        closed=(since(evidence.closed.at), evidence.closed.reason) if evidence.closed else None,
    )


def _code(p: Statistic | None) -> int:
    """Three digits after the number of decades below 1, so 0.0278 is 2278. A float would lose 1e-400."""
    if not p:
        return _NO_STATISTIC if p is None else 0
    if not isinstance(p, Decimal):
        p = _THREE_DIGITS.divide(*p.as_integer_ratio())
    text = f"{p:.2e}"
    return min(-int(text[5:]), _MOST_DECADES) * 1000 + int(text[0] + text[2:4])


def _pack(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data)).decode()
