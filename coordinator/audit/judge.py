"""The verdict on one epoch."""

from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from itertools import chain

from coordinator import record
from coordinator.audit.compliance import Breach, breaches_in_announcements, breaches_in_reports
from coordinator.audit.findings import EpochAudit, Evidence, Finding
from coordinator.audit.memory import MemoryCheck
from coordinator.audit.rules import RULES, Rungs
from coordinator.audit.shortfalls import Shortfalls
from coordinator.audit.survey import SurveyAudit, repeat_survey
from coordinator.centralized import Centralized, Statistic
from nodes.settings import Settings
from nodes.text import listed, printable


class Judge:
    """Judges the epochs of one set of settings and one roster, in order."""

    def __init__(self, header: record.Run, life: record.Life | None = None) -> None:
        self.settings: Settings = life.settings if life and life.settings else header.settings
        self._model = life.survey if life and life.settings else header.survey
        settings, self._context = self.settings, header.context
        self._length_s = header.epoch_length_s
        settings.check()
        settings.check_survey(self._model)
        self._rule, self._rungs = RULES[settings.rule](settings), Rungs(settings)
        self.centralized = Centralized(settings)
        self._memory = MemoryCheck(settings, self.centralized.level, self._context.gaps)
        # Most statistics are far above every threshold, and one comparison sets them aside.
        self._ceiling = Decimal(1.001 * float(self.centralized.threshold(settings.sensors)))
        self.names: list[str] = []
        self.places: dict[str, int] = {}

    def enrol(self, roster: record.Roster) -> None:
        if roster.first <= len(self.names):
            self.names[roster.first : roster.first + len(roster.names)] = roster.names
            self.places.update((name, place) for place, name in enumerate(roster.names, roster.first))

    def judge(self, evidence: Evidence, record_is_whole: bool) -> EpochAudit:
        """Without `record_is_whole`, a missing report may be the record's fault and not the sensor's."""
        settings, places, reports = self.settings, self.places, evidence.reports
        ceiling = self._ceiling
        low: dict[str, Statistic] = {}
        rungs: dict[str, int] = {}
        for name, report in reports.items():
            if (p := report.tested) is not None and p <= ceiling and name in places:
                low[name] = p
                if (rung := self._rungs.of(p)) is not None:
                    rungs[name] = rung
        unreported = {
            a.sensor: a.rung
            for a in evidence.announcements
            if a.sensor not in reports and a.sensor in places and 1 <= a.rung <= settings.sensors
        }
        stand_ins: dict[str, Statistic] = {n: self.centralized.threshold(r) for n, r in unreported.items()}
        survey = repeat_survey(self._model, evidence, places) if self._model else SurveyAudit()
        for name, p in survey.implied.items():
            if name not in reports or reports[name].missed:
                stand_ins[name] = p
                if rung := self._rungs.of(p):
                    unreported[name] = rung
        by_name = rungs | unreported
        implied = {name: by_name[name] for name in survey.implied if name in by_name}
        low |= stand_ins
        candidates = list(low)
        centralized = {candidates[index] for index in self.centralized.detect(list(low.values()))}
        detected = {name for name, report in reports.items() if report.detected}
        absent = [name for name in self.names if name not in reports] if settings.reports else []
        by_place, surveyed = {places[n]: rung for n, rung in by_name.items()}, {places[n] for n in implied}
        prediction = self._rule.predict(by_place, evidence.epoch, surveyed, evidence.standing)

        findings = list(self._gaps_in_record(evidence, absent, record_is_whole))
        if settings.cancel and survey.fit is None:
            findings.append(Finding("inconclusive", "gap", "the record lacks a part of the survey"))
        if settings.downlink == "speakers" and evidence.opened and not evidence.standing:
            findings.append(Finding("inconclusive", "gap", "the record lacks the standing count"))
        whole_bus = not any(finding.topic == "gap" for finding in findings)
        if whole_bus:
            findings += self._breaches(evidence, rungs, implied, survey.breaches)
        if (whole_bus or not (absent or settings.cancel)) and (
            outside := self._ordered(detected - centralized)
        ):
            findings.append(
                Finding("violation", "outside", f"detected outside centralized BH: {listed(outside)}")
            )
        if not findings:
            shortfalls = Shortfalls(self._rule, self._context.faults, self.names, evidence, rungs)
            findings += shortfalls.findings(absent, prediction, detected, centralized)
        return EpochAudit(
            self._context.label(evidence.epoch),
            evidence,
            findings,
            self._ordered(detected),
            self._ordered(centralized),
            absent,
            stand_ins,
            len(prediction.speakers) if settings.reports else None,
            self._near_object(evidence.epoch),
            settings,
            self.names,
            self._model,
            survey.fit,
            self._length_s,
        )

    def _ordered(self, names: Iterable[str]) -> list[str]:
        return sorted(names, key=lambda name: (self.places.get(name, len(self.names)), name))

    def _near_object(self, epoch: int) -> list[str] | None:
        truth = self._context.truth
        if truth is None or epoch > len(truth):
            return None
        return [self.names[place] for place in sorted(truth[epoch - 1]) if place < len(self.names)]

    def _gaps_in_record(
        self, evidence: Evidence, absent: list[str], record_is_whole: bool
    ) -> Iterator[Finding]:
        recorded = len(evidence.announcements)
        if evidence.opened is None or evidence.closed is None:
            missing = "opening" if evidence.opened is None else "close"
            yield Finding("inconclusive", "gap", f"the record lacks the epoch's {missing}")
        elif recorded < evidence.closed.messages:
            text = f"the record holds {recorded} of the bus's {evidence.closed.messages} announcements"
            yield Finding("inconclusive", "gap", text)
        elif absent and not record_is_whole:
            text = f"the record stops without the reports of {listed(absent)}"
            yield Finding("inconclusive", "cut", text)
        if not self.settings.reports:
            text = "reports were turned off, so messages are counted but decisions are not checked"
            yield Finding("inconclusive", "no reports", text)

    def _breaches(
        self,
        evidence: Evidence,
        rungs: Mapping[str, int],
        implied: Mapping[str, int],
        in_survey: list[Breach],
    ) -> Iterator[Finding]:
        recorded = len(evidence.announcements)
        if evidence.closed and recorded > evidence.closed.messages:
            text = (
                f"the record holds {recorded} announcements, but the bus counted {evidence.closed.messages}"
            )
            yield Finding("violation", "surplus", text)
        by_topic: dict[str, list[Breach]] = {}
        for breach in chain(
            in_survey,
            breaches_in_announcements(self._rule, evidence, self.places, rungs, implied),
            breaches_in_reports(self._rule, evidence, self.places, rungs, implied),
            self._memory.breaches(evidence) if self.settings.memory else (),
            (("reported twice", name, "reported twice") for name in evidence.reported_twice),
            (
                ("stranger", name, "reported but is not on the roster")
                for name in evidence.reports.keys() - self.places
            ),
        ):
            by_topic.setdefault(breach[0], []).append(breach)
        for topic, ((_, name, did), *others) in by_topic.items():
            likewise = f"; likewise {listed([other[1] for other in others])}" if others else ""
            yield Finding("violation", topic, f"sensor {printable(name)} {did}{likewise}")
