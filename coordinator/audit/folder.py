"""Auditing a whole record, and the files that a finished run leaves beside it."""

import io
from collections.abc import Callable, Iterable
from pathlib import Path

from coordinator import record
from coordinator.audit.auditor import Auditor
from coordinator.audit.findings import EpochAudit, Finding
from coordinator.audit.summary import Summarizer, Summary
from coordinator.audit.tables import DecisionsWriter, Table, alarms, objects, write_table
from nodes.storage import write_atomically

# Called with each epoch as it is judged, and the auditor, which has the header and the roster so far.
OnEpoch = Callable[[EpochAudit, Auditor], None]


class RunningAudit:
    """Judges and summarizes a record as its lines come. `keep` is as for `Summarizer`."""

    def __init__(
        self,
        header: record.Run,
        on_epoch: OnEpoch | None = None,
        max_messages: int | None = None,
        keep: int | None = None,
    ) -> None:
        self.auditor, self.summarizer = Auditor(header), Summarizer(header, keep)
        self._on_epoch, self._max_messages = on_epoch, max_messages

    def feed(self, event: record.Event | record.Damage) -> None:
        """Take the next line after the header."""
        if type(event) is not record.Report:
            self.summarizer.note(event)
        for audit in self.auditor.feed(event):
            self._take(audit)

    def summary(self) -> Summary:
        """Of the epochs judged so far."""
        return self.summarizer.summary(list(self.auditor.findings.values()), self.auditor.warnings())

    def finish(self) -> Summary:
        """Judge what is left, as no more lines will come."""
        for audit in self.auditor.finish():
            self._take(audit)
        return self.summary()

    def _take(self, audit: EpochAudit) -> None:
        most, spent = self._max_messages, len(audit.evidence.announcements)
        if most is not None and spent > most:
            audit.findings.append(
                Finding("degraded", "budget", f"{spent} messages, over the budget of {most}")
            )
        self.summarizer.add(audit)
        if self._on_epoch:
            self._on_epoch(audit, self.auditor)


def audit_events(
    events: Iterable[record.Event | record.Damage],
    on_epoch: OnEpoch | None = None,
    max_messages: int | None = None,
) -> Summary:
    """Judge a whole record. An epoch with more than `max_messages` announcements is degraded."""
    lines = iter(events)
    header = next(lines, None)
    if not isinstance(header, record.Run):
        return Summary(verdict="inconclusive", causes=["the record has no end, and not even one whole line"])
    running = RunningAudit(header, on_epoch, max_messages)
    for event in lines:
        running.feed(event)
    return running.finish()


def audit_folder(folder: Path, on_epoch: OnEpoch | None = None, max_messages: int | None = None) -> Summary:
    """Judge a saved run. Nothing is written."""
    return audit_events(record.read_record(folder), on_epoch, max_messages)


def conclude(folder: Path, on_epoch: OnEpoch | None = None) -> Summary:
    """Judge a run that has just ended, and write its `decisions.csv`, `alarms.csv` and `summary.json`."""
    with (folder / "decisions.csv").open("w", encoding="utf-8", newline="") as file:
        decisions = DecisionsWriter(file)

        def take(audit: EpochAudit, auditor: Auditor) -> None:
            decisions.add(audit)
            if on_epoch:
                on_epoch(audit, auditor)

        summary = audit_folder(folder, take)
    write_summary(folder, summary)
    return summary


def write_summary(folder: Path, summary: Summary) -> None:
    """Write `summary.json` and the tables that follow from it, each whole or not at all."""
    write_tables(folder, summary)
    write_atomically(folder / "summary.json", summary.to_json())


def write_tables(folder: Path, summary: Summary) -> None:
    """Write `alarms.csv` and, for a run that cancels, `objects.csv`."""
    _write_csv(folder / "alarms.csv", alarms(summary))
    if summary.survey:
        _write_csv(folder / "objects.csv", objects(summary))


def _write_csv(path: Path, table: Table) -> None:
    text = io.StringIO(newline="")
    write_table(text, table)
    write_atomically(path, text.getvalue().encode())
