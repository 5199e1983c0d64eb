"""The audit as CSV tables, and the files that a finished run leaves beside its record."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, lru_cache
from pathlib import Path
from typing import TextIO

import msgspec

from coordinator import record
from coordinator.alarms.alarm import sentences
from coordinator.audit.findings import EpochAudit
from coordinator.audit.stream import AuditStream, OnEpoch, Subscriber
from coordinator.audit.summary import EpochSummary, Summary
from coordinator.centralized import Centralized
from nodes import wire
from nodes.storage import remove_drafts, replacing_text, write_atomically
from nodes.text import spreadsheet_text

Cell = str | int | float | None
Table = tuple[list[str], Iterable[list[Cell]]]

SUMMARY_NAME = "summary.json"
_NEEDS_QUOTES = re.compile('[,"\r\n]')
_SENT_KINDS = ("announcement", "retransmission", "repair", "ack", "join", "dropped")
# A spreadsheet's cell holds 32,767 characters.
_MOST_REASONS = 50


def conclude(
    folder: Path, on_epoch: OnEpoch | None = None, lines: Iterable[record.Event | record.Damage] | None = None
) -> Summary:
    """Judge a run's record, or its `lines`, and write `decisions.csv`, `alarms.csv` and `summary.json`."""
    with tabulating(folder, AuditStream(on_epoch)) as stream:
        stream.take(lines or record.read_record(folder))
        summary = stream.finish()
    write_summary(folder, summary)
    return summary


@contextmanager
def tabulating(folder: Path, stream: AuditStream) -> Iterator[AuditStream]:
    """Write `decisions.csv` as the stream judges the epochs, and `frames.csv` at the end of a trace."""
    remove_drafts(path := folder / "decisions.csv")
    with replacing_text(path) as file:
        stream.subscribe(DecisionsWriter(file))
        stream.subscribe(frames := _Frames())
        yield stream
    if stream.header and stream.header.context.traced:
        with replacing_text(folder / "frames.csv") as file:
            write_table(file, frames.table(stream.header.context, stream.auditor.judge.names))


def write_summary(folder: Path, summary: Summary) -> None:
    """Write `summary.json` and the tables that follow from it, each whole or not at all."""
    tables = {"alarms.csv": alarms(summary)} | ({"objects.csv": objects(summary)} if summary.survey else {})
    for name, table in tables.items():
        write_table(text := io.StringIO(newline=""), table)
        write_atomically(folder / name, text.getvalue().encode())
    write_atomically(folder / SUMMARY_NAME, summary.to_json())


def read_summary(path: Path) -> Summary | None:
    """None if there is none, as when its observer did not live to write it."""
    try:
        return msgspec.json.decode(path.read_bytes(), type=Summary)
    except (OSError, msgspec.DecodeError):
        return None


def write_table(file: TextIO, table: Table) -> None:
    header, rows = table
    writer = csv.writer(file)
    writer.writerow(header)
    writer.writerows(map(_safe, row) for row in rows)


class DecisionsWriter(Subscriber):
    """`decisions.csv`. A cell is empty where the record does not say."""

    def __init__(self, file: TextIO) -> None:
        self._file, self._cell = file, cache(_csv_cell)
        self._centralized = lru_cache(1)(Centralized)
        file.write("epoch,sensor,p,adjusted_p,announced,detected,statistic,time,delay_s\r\n")

    def add(self, audit: EpochAudit, epoch: EpochSummary) -> None:
        """The rows are put together by hand, as `csv` would take longer than the whole audit."""
        label, time = _csv_cell(audit.label), _csv_cell(audit.time)
        statistics, evidence = audit.statistics(), audit.evidence
        values = self._centralized(audit.settings).adjust(list(statistics.values()))
        # Few of them differ.
        texts = {value: repr(value) for value in set(values)}
        adjusted = dict(zip(statistics, map(texts.get, values), strict=True))
        # No quorum raises the adjusted p-value of a switch or a limit.
        adjusted |= {name: "0.0" for name in audit.centralized if statistics[name] == 0}
        senders = {each.sensor for each in evidence.announcements} | {each.sensor for each in evidence.survey}
        senders.update(audit.unheard)
        # The end of a row, by when its sensor decided. In a simulation, most decide at one instant.
        rows, ends = [], dict[int | None, str]()
        for name in audit.roster:
            if (report := evidence.reports.get(name)) is None:
                rows.append(f"{label},{self._cell(name)},,,{int(name in senders)},,,{time},\r\n")
                continue
            if (end := ends.get(report.decided_us)) is None:
                delay_s = audit.delay_s(report)
                end = ends[report.decided_us] = f"{time},{'' if delay_s is None else f'{delay_s:.6f}'}\r\n"
            p = "" if report.p is None else str(report.p)
            spoke = "1" if report.announced or report.stage else "0"
            detected = "1" if report.detected and name not in audit.liars else "0"
            tested = p if report.statistic is None else str(report.statistic)
            rows.append(
                f"{label},{self._cell(name)},{p},{adjusted.get(name, '')},{spoke},{detected},{tested},{end}"
            )
        self._file.write("".join(rows))


class _Frames(Subscriber):
    def __init__(self) -> None:
        self._rows: list[wire.Fate] = []

    def note(self, line: record.Event | record.Damage) -> None:
        if type(line) is record.Trace:
            self._rows += line.rows

    def table(self, context: record.Context, roster: Sequence[str]) -> Table:
        ends = {**dict(enumerate(roster)), wire.THE_BUS: "bus", wire.EVERYONE: "all"}
        return ["epoch", "at_s", "kind", "from", "to", "bytes", "fate", "arrived_s"], [
            [
                context.label(row.epoch) if row.epoch else None,
                f"{row.at_us / 1e6:.6f}",
                row.kind,
                ends.get(row.sender),
                ends.get(row.receiver),
                row.size,
                "lost" if row.lost else "delivered",
                None if row.arrived_us is None else f"{row.arrived_us / 1e6:.6f}",
            ]
            for row in sorted(self._rows, key=lambda row: row.at_us)
        ]


def _csv_cell(cell: Cell) -> str:
    text = "" if cell is None else str(_safe(cell))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def alarms(summary: Summary) -> Table:
    """`alarms.csv`. A semicolon stands between the sensors, and a backslash before one in a name."""
    epoch_s = summary.alarm_totals.epoch_length_s
    header = ["alarm", "start", "end", "start_time", "end_time", "duration_s", "epochs", "peak", "ongoing"]
    return [*header, "sensors", "why", "ending", "developments"], [
        [
            *(a.number, a.start, a.end, a.start_time, a.end_time, a.duration_s, a.epochs, a.peak),
            int(a.ongoing),
            ";".join(name.replace("\\", "\\\\").replace(";", "\\;") for name in a.sensors),
            " | ".join(sentences(a.why, epoch_s, _MOST_REASONS)),
            a.ending,
            " | ".join(f"{each.time} {each.sentence(epoch_s)}" for each in a.developments[-_MOST_REASONS:]),
        ]
        for a in summary.alarms
    ]


def objects(summary: Summary) -> Table:
    """`objects.csv`."""
    return ["epoch", "track", "x", "y", "uncertainty"], [
        [epoch.epoch, found.track, found.x, found.y, found.uncertainty]
        for epoch in summary.epochs
        for found in epoch.objects or ()
    ]


def cost_by_epoch(summary: Summary) -> Table:
    header = ["epoch", "verdict", "messages", "expected", "sensors", "near_object", "bh_finds", "paper_bound"]
    return [*header, "heard"], (
        [
            e.epoch,
            e.verdict,
            e.messages,
            e.expected_messages,
            summary.sensors,
            e.near_object,
            len(e.centralized),
            e.paper_bound,
            e.heard,
        ]
        for e in summary.epochs
    )


def cost_by_sensor(summary: Summary, roster: Sequence[str]) -> Table:
    return ["sensor", *_SENT_KINDS, "detections", "absences", "survey"], [
        [
            name,
            *(summary.sent_by_sensor.get(name, {}).get(kind, 0) for kind in _SENT_KINDS),
            summary.totals.detections.get(name, 0),
            summary.totals.absences.get(name, 0),
            summary.sent_by_sensor.get(name, {}).get("survey", 0),
        ]
        for name in roster
    ]


def cost_by_kind(summary: Summary) -> Table:
    return ["kind", "frames", "bytes"], [[kind, v.frames, v.bytes] for kind, v in summary.traffic.items()]


def _safe(cell: Cell) -> Cell:
    return spreadsheet_text(cell) if isinstance(cell, str) else cell
