"""The parts of a summary that add up the epochs' outcomes."""

from collections import Counter
from typing import Any

import msgspec

from coordinator import record
from coordinator.audit.findings import EpochAudit
from coordinator.audit.health import Health
from coordinator.summary_part import SummaryPart


class Totals(msgspec.Struct, frozen=True, kw_only=True):
    """Sums over every epoch judged, whether or not the summary still lists it."""

    epochs: int = 0
    verdicts: dict[str, int] = {}
    messages: int = 0
    centralized: int = 0
    # For each sensor that has any, the epochs in which it detected, and in which it was absent.
    detections: dict[str, int] = {}
    absences: dict[str, int] = {}


class Score(msgspec.Struct, frozen=True):
    fdr: float
    power: float
    error_rate: float


class Sums(SummaryPart):
    """Fills `Totals`."""

    def __init__(self, header: record.Run, keep: int | None = None) -> None:
        super().__init__(header, keep)
        self._verdicts, self._detections, self._absences = Counter[str](), Counter[str](), Counter[str]()
        self._messages = self._centralized = 0

    def add(self, audit: EpochAudit) -> None:
        self._verdicts[audit.verdict] += 1
        self._messages += len(audit.evidence.announcements)
        self._centralized += len(audit.centralized)
        self._detections.update(audit.detected)
        self._absences.update(audit.absent)

    def fields(self) -> dict[str, Any]:
        totals = Totals(
            epochs=self._verdicts.total(),
            verdicts=dict(self._verdicts.most_common()),
            messages=self._messages,
            centralized=self._centralized,
            detections=dict(self._detections.most_common()),
            absences=dict(self._absences.most_common()),
        )
        return {"totals": totals}


class Conditions(SummaryPart):
    """Which sensors are blind, stuck, warming up or absent."""

    def __init__(self, header: record.Run, keep: int | None = None) -> None:
        super().__init__(header, keep)
        self.health = Health()

    def add(self, audit: EpochAudit) -> None:
        self.health.add(audit)

    def fields(self) -> dict[str, Any]:
        return {"health": self.health.unwell(), "warnings": self.health.warnings()}


class AgainstTruth(SummaryPart):
    """FDR, power and error rate, where the record says which sensors were near an object."""

    def __init__(self, header: record.Run, keep: int | None = None) -> None:
        super().__init__(header, keep)
        self._epochs = self._epochs_with_objects = 0
        self._false_shares = self._powers = self._error_rates = 0.0

    def add(self, audit: EpochAudit) -> None:
        if (near := audit.near_object) is None or audit.verdict == "inconclusive":
            return
        false = len(set(audit.detected).difference(near))
        true = len(audit.detected) - false
        self._epochs += 1
        self._false_shares += false / max(len(audit.detected), 1)
        self._error_rates += (false + len(near) - true) / audit.settings.sensors
        if near:
            self._epochs_with_objects += 1
            self._powers += true / len(near)

    def fields(self) -> dict[str, Any]:
        if not self._epochs:
            return {}
        power = self._powers / max(self._epochs_with_objects, 1)
        return {"score": Score(self._false_shares / self._epochs, power, self._error_rates / self._epochs)}
