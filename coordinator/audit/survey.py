"""The survey of an epoch, repeated from the record: who should have spoken, and each corrected statistic.

The fit is the sensors' own function of the announcements. All that they do around it is checked here.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TYPE_CHECKING

from coordinator import record
from coordinator.audit.compliance import Breach
from coordinator.audit.findings import EpochLines
from nodes.survey.model import LEVELS_A_DEVIATION, STAGES, SurveyModel, level_of, z_of

if TYPE_CHECKING:
    from nodes.survey.fit import Survey

# Hosts round differently. A z may be off by this much, and a corrected p-value by this share.
TOLERANCE = 1e-6


@dataclass
class SurveyAudit:
    # None without a survey, or if the record lacks a part of it.
    fit: "Survey | None" = None
    # For each sensor that spoke, the statistic that everyone works out from its message.
    implied: dict[str, Decimal] = field(default_factory=dict)
    breaches: list[Breach] = field(default_factory=list)


def repeat_survey(model: SurveyModel, evidence: EpochLines, places: Mapping[str, int]) -> SurveyAudit:
    from nodes.survey.fit import Survey

    lines = [line for line in evidence.survey if line.sensor in places and math.isfinite(line.z)]
    totals = {stage: sum(line.stage <= stage for line in lines) for stage in range(1, STAGES + 1)}
    if evidence.stages != totals or totals[STAGES] != len(evidence.survey):
        return SurveyAudit()
    stages = [Survey.begin(model)]
    for stage in totals:
        heard = ((places[line.sensor], level_of(line.z)) for line in lines if line.stage == stage)
        stages.append(stages[-1].after(tuple(heard)))
    audit, by_place = SurveyAudit(stages[-1]), stages[-1].announced_p_values()
    spoken: dict[str, record.Survey] = {}
    for line in lines:
        if spoken.setdefault(line.sensor, line) is not line:
            audit.breaches.append(("counted twice", line.sensor, "spoke twice in the survey"))
        audit.implied[line.sensor] = Decimal(repr(by_place[places[line.sensor]]))
    for name, report in evidence.reports.items():
        if name in places:
            problems = _breaches(stages, places[name], report, spoken.get(name), audit.implied.get(name))
            audit.breaches += [(topic, name, did) for topic, did in problems]
    return audit


def _breaches(
    stages: "list[Survey]",
    place: int,
    report: record.Report,
    line: record.Survey | None,
    implied: Decimal | None,
) -> Iterator[tuple[str, str]]:
    if report.missed and report.tested != 1:
        yield "wrong correction", f"missed a part of the survey, yet tested {report.tested} and not 1"
    if report.stage != (line.stage if line else report.stage * report.missed):
        yield "denied", f"reports that it spoke in stage {report.stage or 'none'}, and the record differs"
    if report.p is None:
        if line or report.statistic not in (None, 1):
            yield "no cause", "took part in the survey without a reading"
        return
    z = z_of(report.p)
    if line and abs(line.z - z) > 0.5 / LEVELS_A_DEVIATION + TOLERANCE:
        yield "false level", f"announced z = {line.z:g} in the survey, but its p-value gives {z:.4g}"
    if line and not stages[line.stage - 1].should_speak(place, z + TOLERANCE):
        yield "out of turn", f"spoke in stage {line.stage} of the survey at z = {z:.4g}, below its bar"
    if report.missed:
        return
    for survey in stages[: line.stage - 1 if line else STAGES]:
        if survey.should_speak(place, z - TOLERANCE):
            yield "missed turn", f"stayed silent in stage {survey.stage} of the survey at z = {z:.4g}"
            break
    expected = stages[-1].p_value(place, z) if implied is None else float(implied)
    if report.statistic is None or not math.isclose(
        report.statistic, expected, rel_tol=TOLERANCE, abs_tol=1e-300
    ):
        yield "wrong correction", f"tested {report.statistic}, where the survey gives {expected:.9g}"
