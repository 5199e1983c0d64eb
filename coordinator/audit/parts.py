"""The seam through which a feature adds to a run's summary, and the parts that add up the outcomes."""

from collections import Counter, deque
from typing import Any

import msgspec

from coordinator import record
from coordinator.audit.findings import EpochAudit
from coordinator.workload import EpochLabel
from nodes.settings import Settings
from nodes.text import counted, listed, printable


class SummaryPart:
    """Accumulates one subject, in memory that does not grow with the epochs.

    List a subclass in `coordinator.audit.summary.PARTS`, and declare its fields in `Summary` there.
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

    def resume(self, fields: dict[str, Any]) -> None:
        """Take over the sums of an earlier observer, whose summary had these fields at the epoch just added.

        Without this, a restarted observer's part knows only the record's latest segments.
        """


class Totals(msgspec.Struct, frozen=True, kw_only=True):
    """Sums over every epoch judged, whether or not the summary still lists it."""

    epochs: int = 0
    verdicts: dict[str, int] = {}
    messages: int = 0
    # How many of the messages the bus did not hear in time.
    unheard: int = 0
    centralized: int = 0
    # For each sensor that has any, the epochs in which it detected, and in which it was absent.
    detections: dict[str, int] = {}
    absences: dict[str, int] = {}


class Score(msgspec.Struct, frozen=True):
    fdr: float
    power: float
    error_rate: float
    # The standard error of `fdr`, a mean over epochs that are taken for independent. None for one epoch.
    fdr_error: float | None = None


class Sums(SummaryPart):
    """Fills `Totals`."""

    def __init__(self, header: record.Run, keep: int | None = None) -> None:
        super().__init__(header, keep)
        self._verdicts, self._detections, self._absences = Counter[str](), Counter[str](), Counter[str]()
        self._messages = self._unheard = self._centralized = 0

    def add(self, audit: EpochAudit) -> None:
        self._verdicts[audit.verdict] += 1
        self._messages += audit.messages
        self._unheard += len(audit.unheard)
        self._centralized += len(audit.centralized)
        if audit.detected or audit.absent:
            self._detections.update(audit.detected)
            self._absences.update(audit.absent)

    def fields(self) -> dict[str, Any]:
        totals = Totals(
            epochs=self._verdicts.total(),
            verdicts=dict(self._verdicts.most_common()),
            messages=self._messages,
            unheard=self._unheard,
            centralized=self._centralized,
            detections=dict(self._detections.most_common()),
            absences=dict(self._absences.most_common()),
        )
        return {"totals": totals}

    def resume(self, fields: dict[str, Any]) -> None:
        totals: Totals = fields["totals"]
        self._verdicts, self._centralized = Counter(totals.verdicts), totals.centralized
        self._messages, self._unheard = totals.messages, totals.unheard
        self._detections, self._absences = Counter(totals.detections), Counter(totals.absences)


class AgainstTruth(SummaryPart):
    """FDR, power and error rate, where the record says which sensors were near an object."""

    def __init__(self, header: record.Run, keep: int | None = None) -> None:
        super().__init__(header, keep)
        self._epochs = self._epochs_with_objects = 0
        self._false_shares = self._powers = self._error_rates = self._squared_shares = 0.0
        self._unlabelled = frozenset(header.context.unlabelled_epochs)

    def add(self, audit: EpochAudit) -> None:
        if (near := audit.near_object) is None or audit.verdict == "inconclusive":
            return
        if audit.evidence.epoch in self._unlabelled:
            return
        false = len(set(audit.detected).difference(near))
        true = len(audit.detected) - false
        self._epochs += 1
        self._false_shares += (share := false / max(len(audit.detected), 1))
        self._squared_shares += share * share
        self._error_rates += (false + len(near) - true) / max(1, audit.settings.sensors - len(audit.liars))
        if near:
            self._epochs_with_objects += 1
            self._powers += true / len(near)

    def fields(self) -> dict[str, Any]:
        if not self._epochs:
            return {}
        power = self._powers / max(self._epochs_with_objects, 1)
        epochs, fdr = self._epochs, self._false_shares / self._epochs
        variance = max(0.0, self._squared_shares / epochs - fdr * fdr)
        error = (variance / (epochs - 1)) ** 0.5 if epochs > 1 else None
        return {"score": Score(fdr, power, self._error_rates / epochs, error)}


class Change(msgspec.Struct, frozen=True, kw_only=True):
    """What holds from `epoch` on."""

    epoch: EpochLabel
    time: str | None
    sensors: int
    added: list[str]
    retired: list[str]
    # The other settings that changed, with their new values as text.
    settings: dict[str, str]

    def __str__(self) -> str:
        moves = [f"{verb} {listed(n)}" for verb, n in (("added", self.added), ("retired", self.retired)) if n]
        settings = [f"{name} {value}" for name, value in self.settings.items()]
        facts = "; ".join([counted(self.sensors, "sensor"), *moves, *settings])
        return printable(f"From epoch {self.epoch}: {facts}")


class Changes(SummaryPart):
    """Fills `changes`."""

    def __init__(self, header: record.Run, keep: int | None = None) -> None:
        super().__init__(header, keep)
        self._changes: deque[Change] = deque(maxlen=keep)
        self._settings: Settings = header.settings
        self._roster: list[str] | None = None
        # What the latest epoch changed.
        self.news: Change | None = None

    def add(self, audit: EpochAudit) -> None:
        before, roster = self._settings, audit.roster if self._roster is None else self._roster
        self._settings, self._roster, self.news = audit.settings, audit.roster, None
        # The epochs of one life share these objects, so most epochs cost nothing here.
        if audit.settings is before and audit.roster is roster:
            return
        old, new = set(roster), set(audit.roster)
        if audit.settings == before and old == new:
            return
        self.news = Change(
            epoch=audit.label,
            time=audit.time,
            sensors=audit.settings.sensors,
            added=[name for name in audit.roster if name not in old],
            retired=[name for name in roster if name not in new],
            settings={
                name: str(value)
                for name, value in msgspec.structs.asdict(audit.settings).items()
                if name != "sensors" and value != getattr(before, name)
            },
        )
        self._changes.append(self.news)

    def fields(self) -> dict[str, Any]:
        return {"changes": list(self._changes)}

    def resume(self, fields: dict[str, Any]) -> None:
        self._changes = deque(fields["changes"], self.keep)
