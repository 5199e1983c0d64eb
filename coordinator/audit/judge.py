"""The verdict on one epoch."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from decimal import Decimal
from itertools import chain
from typing import NamedTuple

from coordinator import record
from coordinator.audit.compliance import Breach, MemoryCheck, breaches_in_announcements, breaches_in_reports
from coordinator.audit.culprits import Culprits
from coordinator.audit.findings import EpochAudit, EpochLines, Finding
from coordinator.audit.liars import Liars
from coordinator.audit.rules import RULES, Everyone, Prediction, Reported, Rungs, is_past_a_limit
from coordinator.audit.shortfalls import Shortfalls
from coordinator.audit.survey import SurveyAudit, repeat_survey
from coordinator.centralized import Centralized, Statistic
from nodes.settings import Settings
from nodes.text import counted, listed, printable


class _Expected(NamedTuple):
    """What follows from one epoch's statistics."""

    # Of the sensors that reported a statistic with a rung, and of those whose survey message implies one.
    rungs: dict[str, int]
    implied: dict[str, int]
    stand_ins: dict[str, Statistic]
    centralized: set[str]
    prediction: Prediction


class Judge:
    """Judges the epochs of one set of settings and one roster, in order."""

    def __init__(self, header: record.Run, culprits: Culprits, life: record.Life | None = None) -> None:
        self.settings: Settings = life.settings if life and life.settings else header.settings
        self._model = life.survey if life and life.settings else header.survey
        settings, self._context = self.settings, header.context
        self._length_s, self._culprits = header.epoch_length_s, culprits
        self._counts_heard_only = header.counts_heard_only
        settings.check()
        settings.check_survey(self._model)
        self._rule = Reported(settings, {}) if settings.rule_id else RULES[settings.rule](settings)
        self._rungs = Rungs(settings)
        self.centralized = Centralized(settings)
        self._liars = Liars(self._context.faults, settings)
        self._memory = MemoryCheck(settings, self.centralized.level, self._context.gaps)
        # Most statistics are far above every threshold, and one comparison sets them aside.
        self._ceiling = Decimal(1.001 * float(self.centralized.threshold(settings.sensors)))
        self.names: list[str] = []
        self.places: dict[str, int] = {}

    def enrol(self, roster: record.Roster) -> None:
        if roster.first <= len(self.names):
            self.names[roster.first : roster.first + len(roster.names)] = roster.names
            self.places.update((name, place) for place, name in enumerate(roster.names, roster.first))

    def judge(self, evidence: EpochLines, record_is_whole: bool) -> EpochAudit:
        """The checks of docs/auditing.md, by their numbers there.

        Without `record_is_whole`, a missing report may be the record's fault and not the sensor's.
        """
        settings, reports = self.settings, evidence.reports
        survey = repeat_survey(self._model, evidence, self.places) if self._model else SurveyAudit()
        detected = {name for name, report in reports.items() if report.detected}
        absent = [name for name in self.names if name not in reports] if settings.reports else []

        if settings.rule_id:
            self._rule = Reported(settings, self._turns(evidence))

        # 1. What centralized BH finds, and what the rule does on a perfect channel.
        expected = self._expected(evidence, survey)
        # 2. Does the record hold the whole epoch?
        findings = list(self._gaps_in_record(evidence, survey, absent, record_is_whole))
        has_gap = any(finding.topic == "gap" for finding in findings)
        # 3. Did each sensor follow the rule, given what it heard?
        if not has_gap:
            findings += self._breaches(evidence, expected, survey)
        # 4. Is each detection one of BH's? A gap can hide the rung of an absent sensor, or a survey's.
        outside = self._ordered(detected - expected.centralized)
        if outside and not (has_gap and (absent or settings.cancel)):
            text = f"detected outside centralized BH: {listed(outside)}"
            findings.append(Finding("violation", "outside", text))
        # 5. Are the detections all of BH's, and the messages as predicted? If not, what explains it?
        if not findings:
            shortfalls = Shortfalls(self._rule, self._culprits, self.names, evidence, expected.rungs)
            findings += shortfalls.findings(absent, expected.prediction, detected, expected.centralized)
        centralized = expected.centralized
        # So far each liar has passed for a sensor whose statistic is what it said.
        if self._liars:
            centralized, by_liars = self._liars.judge(evidence, expected.stand_ins, detected)
            detected -= self._liars.lying
            findings += [] if has_gap else by_liars
        unheard, unheard_in_survey = ([], []) if self._counts_heard_only else evidence.unheard()

        return EpochAudit(
            self._context.label(evidence.epoch),
            evidence,
            findings,
            self._ordered(detected),
            self._ordered(centralized),
            absent,
            expected.stand_ins,
            len(expected.prediction.speakers) if settings.reports else None,
            self._near_object(evidence.epoch),
            settings,
            self.names,
            self._model,
            survey.fit,
            self._length_s,
            unheard,
            unheard_in_survey,
            liars=self._liars.lying,
        )

    def _turns(self, evidence: EpochLines) -> dict[int, int]:
        reports = evidence.reports.items()
        return {self.places.get(name, -1): report.turn for name, report in reports if report.turn is not None}

    def _expected(self, evidence: EpochLines, survey: SurveyAudit) -> _Expected:
        places, ceiling = self.places, self._ceiling
        low: dict[str, Statistic] = {n: p for n, p in evidence.tested.items() if p <= ceiling and n in places}
        if self._liars:
            low = self._liars.as_told(low, evidence)
        stand_ins = self._stand_ins(evidence, survey)
        rungs = self._rungs_of(low)
        all_rungs = rungs | self._rungs_of(stand_ins)
        if isinstance(self._rule, Everyone):
            none = self.settings.sensors + 1
            rungs = dict.fromkeys(evidence.reports.keys() & places.keys() - self._liars.mute, none) | rungs
            all_rungs = (
                {a.sensor: none for a in evidence.announcements if a.sensor in places} | rungs | all_rungs
            )
        implied = {name: all_rungs[name] for name in survey.implied if name in all_rungs}
        low |= stand_ins
        names = list(low)
        centralized = {names[index] for index in self.centralized.detect(list(low.values()))}
        by_place, surveyed = {places[n]: rung for n, rung in all_rungs.items()}, {places[n] for n in implied}
        prediction = self._rule.predict(by_place, evidence.epoch, surveyed, evidence.standing)
        if past := {name for name in rungs if is_past_a_limit(evidence.reports[name])}:
            centralized |= past
            prediction = replace(prediction, detected=prediction.detected | {places[name] for name in past})
        return _Expected(rungs, implied, stand_ins, centralized, prediction)

    def _stand_ins(self, evidence: EpochLines, survey: SurveyAudit) -> dict[str, Statistic]:
        """A sensor that spoke and left no usable report enters BH with what it told the others."""
        reports = evidence.reports
        stand_ins: dict[str, Statistic] = {
            a.sensor: self.centralized.threshold(a.rung)
            for a in evidence.announcements
            if a.sensor not in reports and a.sensor in self.places and 1 <= a.rung <= self.settings.sensors
        }
        return stand_ins | {n: p for n, p in survey.implied.items() if n not in reports or reports[n].missed}

    def _rungs_of(self, statistics: Mapping[str, Statistic]) -> dict[str, int]:
        return {name: rung for name, p in statistics.items() if (rung := self._rungs.of(p))}

    def _ordered(self, names: Iterable[str]) -> list[str]:
        return sorted(names, key=lambda name: (self.places.get(name, len(self.names)), name))

    def _near_object(self, epoch: int) -> list[str] | None:
        truth = self._context.truth
        if truth is None or epoch > len(truth):
            return None
        near = (self.names[place] for place in sorted(truth[epoch - 1]) if place < len(self.names))
        return [name for name in near if name not in self._liars.lying]

    def _gaps_in_record(
        self, evidence: EpochLines, survey: SurveyAudit, absent: list[str], record_is_whole: bool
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
        if self.settings.cancel and survey.fit is None:
            yield Finding("inconclusive", "gap", "the record lacks a part of the survey")
        if self.settings.downlink == "speakers" and evidence.opened and not evidence.standing:
            yield Finding("inconclusive", "gap", "the record lacks the standing count")

    def _breaches(self, evidence: EpochLines, expected: _Expected, survey: SurveyAudit) -> Iterator[Finding]:
        known = self._rule, evidence, self.places, expected.rungs, expected.implied
        recorded = len(evidence.announcements)
        if evidence.closed and recorded > evidence.closed.messages:
            held = counted(recorded, "announcement")
            text = f"the record holds {held}, but the bus counted {evidence.closed.messages}"
            yield Finding("violation", "surplus", text)
        by_topic: dict[str, list[Breach]] = {}
        for breach in chain(
            survey.breaches,
            breaches_in_announcements(*known),
            breaches_in_reports(*known),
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
