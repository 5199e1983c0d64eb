"""Which sensors' calibrations have gone stale."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any

from coordinator.summary_part import SummaryPart
from nodes.text import named

if TYPE_CHECKING:
    from coordinator import record
    from coordinator.audit.findings import EpochAudit

# Fewer epochs than this say nothing about a calibration.
_EPOCHS_TO_DOUBT_CALIBRATION = 10


class Staleness(SummaryPart):
    def __init__(self, header: record.Run, keep: int | None = None) -> None:
        super().__init__(header, keep)
        self._epochs, self._detections = 0, Counter[str]()

    def add(self, audit: EpochAudit) -> None:
        self._epochs += 1
        self._detections.update(audit.detected)

    def fields(self) -> dict[str, Any]:
        if not self.header.context.calibrated or self._epochs < _EPOCHS_TO_DOUBT_CALIBRATION:
            return {}
        busy = [name for name, count in self._detections.most_common() if count > self._epochs / 2]
        warning = (
            f"{named(busy)} detected in most epochs. Unless something stayed that long, this means a stale "
            "calibration: calibrate again, or take out drift with --baseline N"
        )
        return {"warnings": [warning] if busy else []}
