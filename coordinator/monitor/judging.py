"""Judging a record as it is written, for a display. The audit after the run has the last word."""

from coordinator import record
from coordinator.audit import Auditor, EpochAudit

# The audit waits for a missing sensor's reports until the run ends. A display cannot.
PATIENCE_S = 1.5


class ImpatientAuditor:
    """Gives up on an epoch's missing reports once later ones have come, and none of its own for a while."""

    def __init__(self, header: record.Run) -> None:
        self.auditor = Auditor(header)
        # For each epoch not yet judged, when a report on it last came.
        self._reported_at: dict[int, float] = {}
        self._closed = self._judged = 0

    def feed(self, event: record.Event, now: float) -> list[EpochAudit]:
        # A run by the clock has cutoffs of its own.
        if (
            isinstance(event, record.Report)
            and event.epoch > self._judged
            and not self.auditor.header.periodic
        ):
            self._reported_at[event.epoch] = now
        elif isinstance(event, record.Close):
            self._closed = event.epoch
        audits = self.auditor.feed(event)
        for audit in audits:
            self._judged = audit.evidence.epoch
            self._reported_at.pop(self._judged, None)
        return audits

    def overdue(self, now: float) -> list[EpochAudit]:
        """The epochs that are no longer worth waiting for."""
        overdue, newest = self._judged, max(self._reported_at, default=0)
        while overdue < min(self._closed, newest - 1):
            if now - self._reported_at.setdefault(overdue + 1, now) < PATIENCE_S:
                break
            overdue += 1
        return self.feed(record.Cutoff(overdue), now) if overdue > self._judged else []
