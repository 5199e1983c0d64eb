"""The alarms of a run, for its summary and for whoever follows it live."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from coordinator.alarms.timeline import Timeline
from coordinator.alarms.tracker import AlarmTracker
from coordinator.summary_part import SummaryPart

if TYPE_CHECKING:
    from coordinator import record
    from coordinator.audit.findings import EpochAudit


class Alarms(SummaryPart):
    """`tracker` has the current alarm, the past ones and the totals."""

    def __init__(self, header: record.Run, keep: int | None = None) -> None:
        super().__init__(header, keep)
        self._timeline = Timeline(header)
        self.tracker = AlarmTracker(self._timeline.spacing, keep)

    def add(self, audit: EpochAudit) -> None:
        self.tracker.add(self._timeline.place(audit), audit.detected)

    def fields(self) -> dict[str, Any]:
        return {"alarms": self.tracker.alarms, "alarm_totals": self.tracker.totals}
