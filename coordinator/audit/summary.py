"""The summary of a run: what `--json` prints and `summary.json` holds."""

import statistics
from collections import Counter

import msgspec

from coordinator import record
from coordinator.audit.findings import SEVERITY, EpochAudit, Finding, Verdict, worst
from coordinator.bus.traffic import KINDS, Traffic
from coordinator.faults import Fault
from coordinator.field.counting import object_counts
from coordinator.workload import EpochLabel
from nodes.jsonl import json_lines
from nodes.settings import Settings
from nodes.text import named, printable

SUMMARY_FORMAT = 1
# Fewer epochs than this say nothing about a calibration.
_EPOCHS_TO_DOUBT_CALIBRATION = 10


class EpochSummary(msgspec.Struct, frozen=True, kw_only=True):
    epoch: EpochLabel
    verdict: Verdict
    detected: list[str]
    centralized: list[str]
    absent: list[str]
    messages: int
    expected_messages: int | None
    causes: list[str]
    # The paper's m1, and its bound on the messages, max{k, m1/(1 − γ)}. None without a truth.
    near_object: int | None
    paper_bound: float | None
    false_detections: int | None
    settle_s: float | None
    # Where sensors count objects: how many each one that detected finds near it.
    counts: dict[str, int] | None = None


class Volume(msgspec.Struct, frozen=True):
    frames: int = 0
    bytes: int = 0


class Score(msgspec.Struct, frozen=True):
    fdr: float
    power: float
    error_rate: float


class Timing(msgspec.Struct, frozen=True):
    join_s: float = 0.0
    settle_s: float = 0.0
    epochs_s: float = 0.0
    roll_call_s: float = 0.0
    window_s: float = 0.0


class Injected(msgspec.Struct, frozen=True):
    """Frames that injected faults lost or doubled, as the sensors that lived to the end counted them."""

    lost: int = 0
    duplicated: int = 0


class Summary(msgspec.Struct, frozen=True, kw_only=True):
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
    seed: int | None = None
    settings: Settings | None = None
    faults: list[Fault] = []
    injected: Injected = Injected()
    dropped: dict[str, int] = {}
    # The frames that all sensors heard: a broadcast counts once for each.
    received: Volume = Volume()
    # The bus's count of what each sensor sent between joining and leaving. A silent one is not listed.
    sent_by_sensor: dict[str, dict[str, int]] = {}
    missing_readings: int = 0
    notes: list[str] = []
    warnings: list[str] = []

    @property
    def messages(self) -> int:
        return sum(epoch.messages for epoch in self.epochs)

    def to_json(self) -> bytes:
        return msgspec.json.format(json_lines([self]), indent=1) + b"\n"


def summarize_epoch(audit: EpochAudit, settings: Settings, counts_objects: bool = False) -> EpochSummary:
    near = audit.near_object
    return EpochSummary(
        epoch=audit.label,
        verdict=audit.verdict,
        detected=audit.detected,
        centralized=audit.centralized,
        absent=audit.absent,
        messages=len(audit.evidence.announcements),
        expected_messages=audit.expected_messages,
        causes=[finding.text for finding in audit.findings],
        near_object=None if near is None else len(near),
        paper_bound=None
        if near is None
        else round(max(settings.preset, len(near) / float(1 - settings.gamma)), 2),
        false_detections=None if near is None else len(set(audit.detected).difference(near)),
        settle_s=None if audit.settle_s is None else round(audit.settle_s, 6),
        counts=object_counts(audit.detected) if counts_objects else None,
    )


class Summarizer:
    def __init__(self, header: record.Run) -> None:
        self._header = header
        self._epochs: list[EpochSummary] = []
        # For each topic: its first finding, the epoch of that, and the number of epochs.
        self._causes: dict[tuple[Verdict, str], tuple[Finding, EpochLabel, int]] = {}
        self._ledgers: dict[tuple[str, int], record.Traffic] = {}
        self._lost_up = Traffic()
        self._received = Traffic()
        self._lost_down = self._duplicated = 0
        self._processes: set[str] = set()
        self._opened_at: float | None = None
        self._closed_at = 0.0

    def note(self, event: record.Event | record.Damage) -> None:
        if isinstance(event, record.Process):
            self._processes.add(event.token)
        elif isinstance(event, record.Traffic):
            self._ledgers[event.source, event.life] = event
        elif isinstance(event, record.Farewell):
            self._lost_up.add(event.lost_up)
            self._received.add({"received": event.received})
            self._lost_down += event.lost_down
            self._duplicated += event.duplicated

    def add(self, audit: EpochAudit) -> None:
        self._epochs.append(
            summarize_epoch(audit, self._header.settings, self._header.context.counts_objects)
        )
        if audit.evidence.opened and self._opened_at is None:
            self._opened_at = audit.evidence.opened.at
        if audit.evidence.closed:
            self._closed_at = audit.evidence.closed.at
        for finding in audit.findings:
            first, label, count = self._causes.get(
                (finding.verdict, finding.topic), (finding, audit.label, 0)
            )
            self._causes[finding.verdict, finding.topic] = first, label, count + 1

    def summary(self, of_record: list[Finding]) -> Summary:
        settings, context = self._header.settings, self._header.context
        findings = of_record + [self._cause(*cause) for cause in self._causes.values()]
        findings.sort(key=lambda finding: -SEVERITY[finding.verdict])
        traffic, sent = Traffic(), dict[str, Counter[str]]()
        for ledger in self._ledgers.values():
            traffic.add(ledger.counts)
            traffic.dropped.update(ledger.dropped)
            for name, kinds in ledger.by_sensor.items():
                sent.setdefault(name, Counter()).update(kinds)
        # A frame lost on its way up was still sent, and the bus cannot have counted it.
        lost_up = self._lost_up.snapshot()
        traffic.add(lost_up)
        counts = dict.fromkeys(KINDS, (0, 0)) | traffic.snapshot()
        return Summary(
            verdict=worst(finding.verdict for finding in findings),
            causes=[finding.text for finding in findings],
            sensors=settings.sensors,
            processes=len(self._processes),
            gamma=float(settings.gamma),
            rule=settings.rule,
            epochs=self._epochs,
            traffic={kind: Volume(*volume) for kind, volume in counts.items()},
            score=self._score(),
            timing=self._timing(),
            simulated=context.simulated,
            seed=context.seed,
            settings=settings,
            faults=context.faults,
            injected=Injected(
                self._lost_down + sum(frames for frames, _ in lost_up.values()), self._duplicated
            ),
            dropped=dict(traffic.dropped),
            received=Volume(*self._received.snapshot().get("received", (0, 0))),
            sent_by_sensor={name: dict(kinds) for name, kinds in sent.items()},
            missing_readings=context.missing_readings,
            notes=context.notes,
            warnings=context.warnings + self._stale_calibration(),
        )

    def _cause(self, finding: Finding, label: EpochLabel, count: int) -> Finding:
        where = f"epoch {printable(str(label))}" + (f" (and {count - 1:,} more like it)" if count > 1 else "")
        return finding._replace(text=f"{where}: {finding.text}")

    def _score(self) -> Score | None:
        outcomes = [
            (len(epoch.detected), epoch.false_detections, epoch.near_object)
            for epoch in self._epochs
            if epoch.false_detections is not None
            and epoch.near_object is not None
            and epoch.verdict != "inconclusive"
        ]
        if not outcomes:
            return None
        powers = [(found - false) / near for found, false, near in outcomes if near]
        errors = statistics.fmean(false + near - (found - false) for found, false, near in outcomes)
        return Score(
            fdr=statistics.fmean(false / max(found, 1) for found, false, _ in outcomes),
            power=statistics.fmean(powers or [0.0]),
            error_rate=errors / self._header.settings.sensors,
        )

    def _timing(self) -> Timing:
        if self._opened_at is None:
            return Timing()
        settles = [epoch.settle_s for epoch in self._epochs if epoch.settle_s is not None]
        paces = [(t.roll_call_s, t.window_s) for t in self._ledgers.values() if t.source == "bus"]
        return Timing(
            self._opened_at,
            round(statistics.median(settles or [0.0]), 6),
            round(max(0.0, self._closed_at - self._opened_at), 6),
            *(paces[-1] if paces else ()),
        )

    def _stale_calibration(self) -> list[str]:
        if not self._header.context.calibrated or len(self._epochs) < _EPOCHS_TO_DOUBT_CALIBRATION:
            return []
        detections = Counter(name for epoch in self._epochs for name in epoch.detected)
        busy = [name for name, count in detections.most_common() if count > len(self._epochs) / 2]
        if not busy:
            return []
        return [
            f"{named(busy)} detected in most epochs. Unless something stayed that long, this means a stale "
            "calibration: calibrate again, or take out drift with --baseline N"
        ]
