"""The alarms of a run, for its summary and for whoever follows it live."""

from typing import Any

from coordinator import record
from coordinator.alarms.events import EventScorer
from coordinator.alarms.timeline import DAY_S, Timeline
from coordinator.alarms.tracker import AlarmTracker, Heard
from coordinator.audit.findings import EpochAudit
from coordinator.audit.parts import SummaryPart
from nodes.text import counted, spoken_duration


class Alarms(SummaryPart):
    """`tracker` has the current alarm, the past ones and the totals."""

    def __init__(self, header: record.Run, keep: int | None = None) -> None:
        super().__init__(header, keep)
        self._timeline, self._settings = Timeline(header), header.settings
        spacing, context = self._timeline.spacing, header.context
        self.tracker = AlarmTracker(spacing, keep)
        self._event_epochs = frozenset(context.event_epochs or ())
        self._unlabelled = frozenset(context.unlabelled_epochs)
        is_labelled = context.event_epochs is not None or context.truth is not None
        self._scorer = EventScorer(spacing, keep) if is_labelled else None

    def add(self, audit: EpochAudit) -> None:
        self._settings, spacing = audit.settings, self._timeline.spacing
        moment = self._timeline.place(audit.evidence.epoch, audit.label, audit.time)
        if blocks := [
            (each.block_epochs, each.learns) for each in audit.evidence.progress.values() if each.block_epochs
        ]:
            spacing.block_epochs, spacing.learns = max(blocks)
        places = audit.settings.sensors
        alone, roster = (
            audit.settings.gamma / places,
            audit.roster if len(audit.roster) >= places else None,
        )
        self.tracker.add(Heard(moment, audit.detected, audit.evidence.reports, alone, roster))
        if self._scorer:
            in_event = moment.epoch in self._event_epochs or bool(audit.near_object)
            is_known = in_event or moment.epoch not in self._unlabelled
            self._scorer.add(moment, in_event if is_known else None, bool(audit.detected))

    def fields(self) -> dict[str, Any]:
        return {
            "on_readings": has_calibrations(self.header),
            "alarms": self.tracker.alarms,
            "alarm_totals": self.tracker.totals,
            "event_score": self._scorer.score if self._scorer else None,
            "advice": self._advice(),
        }

    def resume(self, fields: dict[str, Any]) -> None:
        self.tracker.resume(fields["alarms"], fields["alarm_totals"], self._timeline.last)

    def _advice(self) -> list[str]:
        gamma, length_s = float(self._settings.gamma), self._timeline.spacing.length_s
        if block_epochs := self._timeline.spacing.block_epochs:
            epochs = block_epochs / gamma
            every = spoken_duration(epochs * length_s) if length_s else counted(round(epochs), "epoch")
            return [f"γ = {gamma:g} allows a false alarm about once in {every} when nothing is there"]
        if not has_calibrations(self.header) or self._settings.quorum > 1:
            return []
        daily = gamma * DAY_S / length_s if length_s else 0
        allowed = f"{100 * gamma:.3g}% of epochs" + (f", or {daily:,.0f} a day," if daily >= 1 else "")
        return [
            f"γ = {gamma:g} allows a false alarm in {allowed} when nothing is there. "
            "--learn keeps them rare with nothing to tune, and `hushnet tune` finds a quorum for a budget"
        ]


def has_calibrations(header: record.Run) -> bool:
    """Whether the sensors score readings. An observer of live sensors is not told, and assumes so."""
    return header.context.calibrated or header.epochs is None
