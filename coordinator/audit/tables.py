"""The audit as CSV tables."""

import csv
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import TextIO

from coordinator.audit.findings import EpochAudit
from coordinator.audit.summary import Summary
from coordinator.centralized import Centralized
from nodes.text import spreadsheet_text

Cell = str | int | float | None
Table = tuple[list[str], list[list[Cell]]]

_SENT_KINDS = ("announcement", "retransmission", "repair", "ack", "join", "dropped")


def write_table(file: TextIO, table: Table) -> None:
    header, rows = table
    writer = csv.writer(file)
    writer.writerow(header)
    writer.writerows(
        [spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )


class DecisionsWriter:
    """`decisions.csv`. A cell is empty where the record does not say."""

    def __init__(self, file: TextIO) -> None:
        self._writer = csv.writer(file)
        self._writer.writerow(["epoch", "sensor", "p", "adjusted_p", "announced", "detected"])
        self._cells: list[str] = []

    def add(self, audit: EpochAudit, roster: Sequence[str], centralized: Centralized) -> None:
        self._cells += map(spreadsheet_text, roster[len(self._cells) :])
        self._writer.writerows(self._rows(audit, roster, centralized))

    def _rows(
        self, audit: EpochAudit, roster: Sequence[str], centralized: Centralized
    ) -> Iterator[Iterable[object]]:
        label = spreadsheet_text(audit.label) if isinstance(audit.label, str) else audit.label
        statistics, reports = audit.statistics(), audit.evidence.reports
        adjusted = dict(zip(statistics, centralized.adjust(list(statistics.values())), strict=True))
        senders = {announcement.sensor for announcement in audit.evidence.announcements}
        for name, cell in zip(roster, self._cells, strict=True):
            if report := reports.get(name):
                yield label, cell, report.p, adjusted.get(name), int(report.announced), int(report.detected)
            else:
                yield label, cell, None, None, int(name in senders), None


def cost_by_epoch(summary: Summary) -> Table:
    header = ["epoch", "verdict", "messages", "expected", "sensors", "near_object", "bh_finds", "paper_bound"]
    return header, [
        [
            e.epoch,
            e.verdict,
            e.messages,
            e.expected_messages,
            summary.sensors,
            e.near_object,
            len(e.centralized),
            e.paper_bound,
        ]
        for e in summary.epochs
    ]


def cost_by_sensor(summary: Summary, roster: Sequence[str]) -> Table:
    detections = Counter(name for epoch in summary.epochs for name in epoch.detected)
    absences = Counter(name for epoch in summary.epochs for name in epoch.absent)
    return ["sensor", *_SENT_KINDS, "detections", "absences"], [
        [
            name,
            *(summary.sent_by_sensor.get(name, {}).get(kind, 0) for kind in _SENT_KINDS),
            detections[name],
            absences[name],
        ]
        for name in roster
    ]


def cost_by_kind(summary: Summary) -> Table:
    return ["kind", "frames", "bytes"], [[kind, v.frames, v.bytes] for kind, v in summary.traffic.items()]
