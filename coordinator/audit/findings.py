"""Verdicts, and the evidence on one epoch that leads to them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple

from coordinator import record
from coordinator.centralized import Statistic
from coordinator.workload import EpochLabel
from nodes.scoring.learning import Progress
from nodes.scoring.why import Why
from nodes.settings import Settings
from nodes.survey.model import SurveyModel

if TYPE_CHECKING:
    from nodes.survey.fit import Survey

Verdict = Literal["match", "degraded", "inconclusive", "violation"]
# From best to worst.
EXIT_CODES: dict[Verdict, int] = {"match": 0, "degraded": 3, "inconclusive": 4, "violation": 1}
SEVERITY = {verdict: rank for rank, verdict in enumerate(EXIT_CODES)}
_NO_SETTINGS = Settings(sensors=1)


class Finding(NamedTuple):
    """One reason for a verdict other than `match`."""

    verdict: Verdict
    # Findings with the same topic are one cause of the run.
    topic: str
    text: str


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    return max(verdicts, key=SEVERITY.__getitem__, default="match")


@dataclass
class EpochLines:
    """The lines of the record that concern one epoch."""

    epoch: int
    opened: record.Open | None = None
    closed: record.Close | None = None
    round: int = 1
    announcements: list[record.Announcement] = field(default_factory=list)
    # For each announcement, the round that had been marked when it arrived.
    marked: list[int] = field(default_factory=list)
    survey: list[record.Survey] = field(default_factory=list)
    # For each stage of the survey that has ended, the announcements up to then.
    stages: dict[int, int] = field(default_factory=dict)
    # The last standing count, under --downlink speakers.
    standing: int = 0
    late: list[record.Late] = field(default_factory=list)
    reports: dict[str, record.Report] = field(default_factory=dict)
    reported_twice: list[str] = field(default_factory=list)
    # Of the sensors whose reports say how far they have learnt.
    progress: dict[str, Progress] = field(default_factory=dict)
    # Sensors for which this is the first report of a process.
    new_processes: set[str] = field(default_factory=set)
    # The life of the bus in which it opened, and the lives of the sensors that reported before that line.
    life: int = 0
    early_lives: dict[str, int] = field(default_factory=dict)
    # Once it has closed: with fewer reports than this, some are still awaited.
    fewest_reports: int = 0
    # It opened together with others, and so has no frames or times of its own.
    batched: bool = False

    @cached_property
    def tested(self) -> dict[str, Decimal]:
        """Once all reports are in: what each sensor gave to BH."""
        return {
            name: p
            for name, r in self.reports.items()
            if (p := r.p if r.statistic is None else r.statistic) is not None
        }

    def unheard(self) -> tuple[list[str], list[str]]:
        """Those who spoke and were not heard in time: under the rule, and in the survey."""
        spoke = [report for report in self.reports.values() if report.announced or report.stage]
        if not (spoke or self.late):
            return [], []
        heard = {line.sensor for line in self.announcements} | {line.sensor for line in self.survey}
        stages = {line.sensor: 0 for line in self.late} | {report.sensor: report.stage for report in spoke}
        unheard = [name for name in stages if name not in heard]
        return [name for name in unheard if not stages[name]], [name for name in unheard if stages[name]]

    def add(self, event: record.EpochEvent) -> None:
        """Take a line that came from the bus."""
        if type(event) is record.Announcement:
            self.announcements.append(event)
            self.marked.append(self.round)
        elif type(event) is record.Open:
            self.opened = event
        elif type(event) is record.Round:
            self.round = event.round
        elif type(event) is record.Close:
            self.closed = event
        elif type(event) is record.Survey:
            self.survey.append(event)
        elif type(event) is record.Stage:
            self.stages[event.stage] = event.messages
        elif type(event) is record.Standing:
            self.standing = event.count
        elif type(event) is record.Late:
            self.late.append(event)


@dataclass(frozen=True, slots=True)
class EpochAudit:
    """One epoch, judged. Lists of names are in roster order."""

    label: EpochLabel
    evidence: EpochLines
    findings: list[Finding]
    detected: list[str]
    centralized: list[str]
    absent: list[str]
    # What centralized BH was given for each sensor that spoke, then died or missed a part of the survey.
    stand_ins: dict[str, Statistic]
    expected_messages: int | None
    near_object: list[str] | None
    # Those in force in this epoch. A later life of the bus may have others.
    settings: Settings = _NO_SETTINGS
    roster: list[str] = field(default_factory=list)
    # With --cancel, the model and the audit's own fit, which has the objects.
    model: SurveyModel | None = None
    fit: "Survey | None" = None
    length_s: float | None = None
    # As in `EpochLines.unheard`.
    unheard: Sequence[str] = ()
    unheard_in_survey: Sequence[str] = ()
    liars: frozenset[str] = frozenset()

    @property
    def messages(self) -> int:
        """The sensors that announced under the rule, whether or not anyone heard them."""
        return len(self.evidence.announcements) + len(self.unheard)

    @property
    def survey_messages(self) -> int:
        return len(self.evidence.survey) + len(self.unheard_in_survey)

    @property
    def time(self) -> str | None:
        """When it opened by the wall clock, if the record says."""
        return self.evidence.opened.time if self.evidence.opened else None

    @property
    def verdict(self) -> Verdict:
        return worst(finding.verdict for finding in self.findings) if self.findings else "match"

    @property
    def settle_s(self) -> float | None:
        opened, announcements = self.evidence.opened, self.evidence.announcements
        if not (opened and announcements) or self.evidence.batched:
            return None
        return announcements[-1].at - opened.at

    def delay_s(self, report: record.Report) -> float | None:
        """From the opening to this sensor's decision, if they were timed by one clock."""
        if report.decided_us is None or self.evidence.opened is None:
            return None
        return round(report.decided_us / 1e6 - self.evidence.opened.at, 6)

    @property
    def why(self) -> dict[str, Why]:
        """The reason of each sensor that detected and gave one."""
        return {name: why for name, _, why in self.reasons()}

    def reasons(self) -> list[tuple[str, float, Why]]:
        """Each such sensor, its p-value and its reason, the smallest p-value first."""
        reports = map(self.evidence.reports.__getitem__, self.detected)
        given = [(r.sensor, 1.0 if r.p is None else float(r.p), r.why) for r in reports if r.why]
        return sorted(given, key=lambda reason: reason[1])

    def statistics(self) -> dict[str, Statistic]:
        """What centralized BH saw. Everyone else counts as p = 1."""
        return {**self.evidence.tested, **self.stand_ins}
