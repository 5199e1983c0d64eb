"""The summary of a run: what `--json` prints and `summary.json` holds."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar, cast

import msgspec

from coordinator import record
from coordinator.alarms.alarm import Alarm, AlarmTotals
from coordinator.alarms.events import EventScore
from coordinator.audit.alarming import Alarms
from coordinator.audit.costs import (
    Channel,
    ChannelSummary,
    Energy,
    EnergySummary,
    Frames,
    Injected,
    Times,
    Timing,
    Volume,
)
from coordinator.audit.findings import SEVERITY, EpochAudit, Finding, Verdict, worst
from coordinator.audit.health import Conditions
from coordinator.audit.objects import Objects, SurveySummary, TrackedObject
from coordinator.audit.parts import AgainstTruth, Change, Changes, Score, SummaryPart, Sums, Totals
from coordinator.audit.spool import Spool
from coordinator.audit.staleness import Stale, Staleness
from coordinator.audit.tracing import TraceBound
from coordinator.bus.traffic import KINDS
from coordinator.faults import Fault, struck_by
from coordinator.field.counting import object_counts
from coordinator.workload import EpochLabel
from nodes.jsonl import json_lines
from nodes.scoring.why import Why
from nodes.settings import Settings
from nodes.text import printable

SUMMARY_FORMAT = 1
OWN_RULE = (
    "the rule is your own, so its count of messages was not predicted independently: "
    "the audit took each sensor's reach from its report, and checked the detections by its own BH"
)
# Each fills some fields of `Summary`.
PARTS: list[type[SummaryPart]] = [
    Frames,
    Times,
    Sums,
    AgainstTruth,
    Changes,
    Conditions,
    Alarms,
    Staleness,
    Objects,
    Energy,
    Channel,
    TraceBound,
]

# Of one topic: its first finding, the epoch of that, and the number of epochs.
Cause = tuple[Finding, EpochLabel, int]
Part = TypeVar("Part", bound=SummaryPart)


class EpochSummary(msgspec.Struct, frozen=True, kw_only=True):
    """One item of the summary's `epochs`."""

    epoch: EpochLabel
    verdict: Verdict
    detected: list[str]
    centralized: list[str]
    absent: list[str]
    # The sensors that announced, and how many of them the bus heard in time.
    messages: int
    heard: int | None = None
    expected_messages: int | None
    causes: list[str]
    # The paper's m1, and its bound on the messages, max{k, m1/(1 − γ)}. None without a truth.
    near_object: int | None
    paper_bound: float | None
    false_detections: int | None
    settle_s: float | None
    # Where sensors count objects: how many each one that detected finds near it.
    counts: dict[str, int] | None = None
    # When it opened by the wall clock. A simulation has none.
    time: str | None = None
    # With --cancel.
    objects: list[TrackedObject] | None = None
    survey_messages: int | None = None
    # The reason of each sensor that detected on readings.
    why: dict[str, Why] = {}


class Summary(msgspec.Struct, frozen=True, kw_only=True):
    """docs/auditing.md describes the fields."""

    verdict: Verdict
    causes: list[str]
    sensors: int = 0
    processes: int = 0
    gamma: float = 0.0
    rule: str = ""
    epochs: list[EpochSummary] = []
    traffic: dict[str, Volume] = msgspec.field(default_factory=lambda: dict.fromkeys(KINDS, Volume()))
    score: Score | None = None
    timing: Timing = Timing()
    version: int = SUMMARY_FORMAT
    simulated: bool = False
    synthetic: bool = False
    # Epochs opened together, so that the figures for one epoch's frames, energy and delay are null.
    batched: bool = False
    seed: int | None = None
    settings: Settings | None = None
    faults: list[Fault] = []
    injected: Injected = Injected()
    dropped: dict[str, int] = {}
    # The frames that all sensors heard: a broadcast counts once for each.
    received: Volume = Volume()
    # What each sensor sent between joining and leaving. A silent one is not listed.
    sent_by_sensor: dict[str, dict[str, int]] = {}
    missing_readings: int = 0
    notes: list[str] = []
    warnings: list[str] = []
    totals: Totals = Totals()
    changes: list[Change] = []
    # For each state but `ok`, such as `blind`: the sensors that were in it at the end.
    health: dict[str, list[str]] = {}
    # The sensors score readings, so the alarms are what a reader wants first.
    on_readings: bool = False
    alarms: list[Alarm] = []
    alarm_totals: AlarmTotals = AlarmTotals()
    event_score: EventScore | None = None
    stale: list[Stale] = []
    advice: list[str] = []
    survey: SurveySummary | None = None
    energy: EnergySummary | None = None
    channel: ChannelSummary | None = None
    # The sensors that a fault made lie. They are left out of the detections and of the score.
    liars: list[str] = []

    @property
    def messages(self) -> int:
        """The announcements of all epochs. A summary of the first release has no totals."""
        return self.totals.messages or sum(epoch.messages for epoch in self.epochs)

    def to_json(self) -> bytes:
        return b"".join(self.json_parts())

    def json_parts(self) -> Iterator[bytes]:
        """The epochs come one at a time, as they may be in a spool."""
        others = msgspec.json.format(json_lines([msgspec.structs.replace(self, epochs=[])]), indent=1)
        before, key, after = others.partition(b'\n "epochs": [')
        yield before + key
        for index, epoch in enumerate(self.epochs):
            text = b"\n" + msgspec.json.format(json_lines([epoch]), indent=1)
            yield b"," * bool(index) + text.replace(b"\n", b"\n  ")
        yield b"\n " * bool(self.epochs) + after + b"\n"


def summarize_epoch(audit: EpochAudit, settings: Settings, counts_objects: bool = False) -> EpochSummary:
    """The fields that follow from this epoch alone."""
    near = audit.near_object
    return EpochSummary(
        epoch=audit.label,
        verdict=audit.verdict,
        detected=audit.detected,
        centralized=audit.centralized,
        absent=audit.absent,
        messages=audit.messages,
        heard=len(audit.evidence.announcements),
        expected_messages=audit.expected_messages,
        causes=[finding.text for finding in audit.findings],
        near_object=None if near is None else len(near),
        paper_bound=None
        if near is None
        else round(max(settings.preset, len(near) / float(1 - settings.gamma)), 2),
        false_detections=None if near is None else len(set(audit.detected).difference(near)),
        settle_s=None if audit.settle_s is None else round(audit.settle_s, 6),
        counts=object_counts(audit.detected) if counts_objects else None,
        time=audit.time,
        why=audit.why,
    )


class Summarizer:
    """Builds a `Summary` as epochs are judged. With `keep`, each list holds only its latest so many."""

    def __init__(
        self, header: record.Run, keep: int | None = None, spool: Spool[EpochSummary] | None = None
    ) -> None:
        """With a `spool`, the summary's `epochs` is that, and can only be counted and read in order."""
        self._header, self._keep, self._settings = header, keep, header.settings
        self._parts = [part(header, keep) for part in PARTS]
        self._noting = [part for part in self._parts if type(part).note is not SummaryPart.note]
        self._epochs = deque[EpochSummary](maxlen=keep) if spool is None else spool
        self.causes: dict[tuple[Verdict, str], Cause] = {}

    def part(self, kind: type[Part]) -> Part:
        """The running part of this class, for a live view to read."""
        return next(part for part in self._parts if isinstance(part, kind))

    def note(self, event: record.Event | record.Damage) -> None:
        for part in self._noting:
            part.note(event)

    def add(self, audit: EpochAudit) -> EpochSummary:
        self._settings = audit.settings
        epoch = summarize_epoch(audit, audit.settings, self._header.context.counts_objects)
        for part in self._parts:
            part.add(audit)
            if more := part.epoch_fields(audit):
                epoch = msgspec.structs.replace(epoch, **more)
        self._epochs.append(epoch)
        for finding in audit.findings:
            key = finding.verdict, finding.topic
            if self._keep is not None and len(self.causes) >= self._keep and key not in self.causes:
                key = finding.verdict, "any other"
            first, label, count = self.causes.get(key, (finding, audit.label, 0))
            self.causes[key] = first, label, count + 1
        return epoch

    def resume(self, before: Summary, causes: list[Cause]) -> None:
        """As `SummaryPart.resume`."""
        self.causes = {(cause[0].verdict, cause[0].topic): cause for cause in causes}
        for part in self._parts:
            part.resume(msgspec.structs.asdict(before))

    def summary(self, of_record: list[Finding], warnings: Sequence[str] = ()) -> Summary:
        """The summary so far. `of_record` is what is wrong with the record."""
        settings, context = self._settings, self._header.context
        findings = of_record + [_cause(*cause) for cause in self.causes.values()]
        findings.sort(key=lambda finding: -SEVERITY[finding.verdict])
        fields: dict[str, Any] = {"notes": context.notes, "warnings": [*context.warnings, *warnings]}
        if settings.rule_id:
            fields["notes"] = [*context.notes, OWN_RULE]
        for part in self._parts:
            for name, value in part.fields().items():
                fields[name] = fields[name] + value if name in ("notes", "warnings") else value
        return Summary(
            verdict=worst(finding.verdict for finding in findings),
            causes=[finding.text for finding in findings],
            sensors=settings.sensors,
            gamma=float(settings.gamma),
            rule=settings.rule,
            epochs=list(epochs)
            if isinstance(epochs := self._epochs, deque)
            else cast(list[EpochSummary], epochs),
            simulated=context.simulated,
            synthetic=context.synthetic,
            liars=struck_by(context.faults, "lie"),
            seed=context.seed,
            settings=settings,
            faults=context.faults,
            missing_readings=context.missing_readings,
            **fields,
        )


def _cause(finding: Finding, label: EpochLabel, count: int) -> Finding:
    where = f"epoch {printable(str(label))}" + (f" (and {count - 1:,} more like it)" if count > 1 else "")
    return finding._replace(text=f"{where}: {finding.text}")
