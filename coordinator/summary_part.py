"""The seam through which a feature adds to a run's summary."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from coordinator import record
    from coordinator.audit.findings import EpochAudit


class SummaryPart:
    """Accumulates one subject, in memory that does not grow with the epochs.

    List a subclass in `coordinator.audit.summary.PARTS`, and declare its fields in `Summary` there. That
    module imports it, so outside `coordinator.audit` it may import that package for annotations only.
    """

    def __init__(self, header: record.Run, keep: int | None = None) -> None:
        """With `keep`, a list that grows with the run holds only its latest so many items."""
        self.header, self.keep = header, keep

    def note(self, event: record.Event | record.Damage) -> None:
        """Take a line of the record. Reports come only with their epoch, in `add`."""

    def add(self, audit: EpochAudit) -> None:
        """Take the next judged epoch."""

    def epoch_fields(self, audit: EpochAudit) -> dict[str, Any]:
        """Fields of `EpochSummary` for the epoch just added."""
        return {}

    def fields(self) -> dict[str, Any]:
        """Fields of `Summary` so far, with no side effect. `notes` and `warnings` join the others'."""
        return {}
