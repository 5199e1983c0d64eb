"""Auditing a whole record, and the files that a finished run leaves beside it."""

from collections.abc import Callable, Iterable
from pathlib import Path

from coordinator import record
from coordinator.audit.auditor import Auditor
from coordinator.audit.findings import EpochAudit, Finding
from coordinator.audit.summary import Summarizer, Summary
from coordinator.audit.tables import DecisionsWriter
from coordinator.centralized import Centralized
from nodes.storage import write_atomically

# Called with each epoch as it is judged, and the auditor, which has the header and the roster so far.
OnEpoch = Callable[[EpochAudit, Auditor], None]


def audit_events(
    events: Iterable[record.Event | record.Damage],
    on_epoch: OnEpoch | None = None,
    max_messages: int | None = None,
) -> Summary:
    lines = iter(events)
    header = next(lines, None)
    if not isinstance(header, record.Run):
        return Summary(verdict="inconclusive", causes=["the record has no end, and not even one whole line"])
    auditor, summarizer = Auditor(header), Summarizer(header)

    def take(audits: list[EpochAudit]) -> None:
        for audit in audits:
            if max_messages is not None and (spent := len(audit.evidence.announcements)) > max_messages:
                audit.findings.append(
                    Finding("degraded", "budget", f"{spent} messages, over the budget of {max_messages}")
                )
            summarizer.add(audit)
            if on_epoch:
                on_epoch(audit, auditor)

    for event in lines:
        if type(event) is not record.Report:
            summarizer.note(event)
        if audits := auditor.feed(event):
            take(audits)
    take(auditor.finish())
    return summarizer.summary(list(auditor.findings.values()))


def audit_folder(folder: Path, on_epoch: OnEpoch | None = None, max_messages: int | None = None) -> Summary:
    """Judge a saved run. Nothing is written."""
    return audit_events(record.read_record(folder), on_epoch, max_messages)


def conclude(folder: Path) -> Summary:
    """Judge a run that has just ended, and write its `decisions.csv` and `summary.json`."""
    with (folder / "decisions.csv").open("w", encoding="utf-8", newline="") as file:
        decisions = DecisionsWriter(file)

        def add(audit: EpochAudit, auditor: Auditor) -> None:
            decisions.add(audit, audit.roster, Centralized(audit.settings))

        summary = audit_folder(folder, add)
    write_atomically(folder / "summary.json", summary.to_json())
    return summary
