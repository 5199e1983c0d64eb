"""The verdict on one epoch."""

from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from itertools import chain

from coordinator import record
from coordinator.audit.compliance import Breach, breaches_in_announcements, breaches_in_reports
from coordinator.audit.findings import EpochAudit, Evidence, Finding
from coordinator.audit.memory import MemoryCheck
from coordinator.audit.rules import RULES, Prediction, Rungs
from coordinator.centralized import Centralized, Statistic
from coordinator.faults import faults_on
from nodes.settings import Settings
from nodes.text import counted, listed, named, printable


class Judge:
    """Judges the epochs of one set of settings and one roster, in order."""

    def __init__(self, header: record.Run, life: record.Life | None = None) -> None:
        self.settings: Settings = life.settings if life and life.settings else header.settings
        settings, self._context = self.settings, header.context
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
        low |= stand_ins
        candidates = list(low)
        centralized = {candidates[index] for index in self.centralized.detect(list(low.values()))}
        detected = {name for name, report in reports.items() if report.detected}
        absent = [name for name in self.names if name not in reports] if settings.reports else []
        prediction = self._rule.predict(
            {places[n]: rung for n, rung in (rungs | unreported).items()}, evidence.epoch
        )

        findings = list(self._gaps_in_record(evidence, absent, record_is_whole))
        whole_bus = not any(finding.topic == "gap" for finding in findings)
        if whole_bus:
            findings += self._breaches(evidence, rungs)
        if (whole_bus or not absent) and (outside := self._ordered(detected - centralized)):
            findings.append(
                Finding("violation", "outside", f"detected outside centralized BH: {listed(outside)}")
            )
        if not findings:
            findings += self._shortfalls(evidence, absent, prediction, detected, centralized)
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

    def _breaches(self, evidence: Evidence, rungs: Mapping[str, int]) -> Iterator[Finding]:
        recorded = len(evidence.announcements)
        if evidence.closed and recorded > evidence.closed.messages:
            text = (
                f"the record holds {recorded} announcements, but the bus counted {evidence.closed.messages}"
            )
            yield Finding("violation", "surplus", text)
        by_topic: dict[str, list[Breach]] = {}
        for breach in chain(
            breaches_in_announcements(self._rule, evidence, self.places, rungs),
            breaches_in_reports(self._rule, evidence, self.places, rungs),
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

    def _shortfalls(
        self,
        evidence: Evidence,
        absent: list[str],
        prediction: Prediction,
        detected: set[str],
        centralized: set[str],
    ) -> Iterator[Finding]:
        settings, names = self.settings, self.names
        if absent:
            yield self._blame(evidence, f"absent {hash(tuple(absent))}", "absent, with no report", absent)
        if vacant := settings.sensors - len(names):
            yield Finding("degraded", "vacant", f"{vacant} of the {settings.sensors} sensors never joined")
        messages = len(evidence.announcements)
        if detected | centralized.intersection(absent) == centralized and messages == len(
            prediction.speakers
        ):
            return
        if len(prediction.detected) < len(centralized):
            capped = settings.cap is not None and len(prediction.speakers) > settings.cap
            why = (
                f"the cap of {settings.cap} messages ended the epoch" if capped else "the rule stopped early"
            )
            overshoot = (
                f" (it overshot by {len(prediction.speakers) - (settings.cap or 0)})" if capped else ""
            )
            found = f"`{settings.rule}` finds {len(prediction.detected)} where BH finds {len(centralized)}"
            yield Finding(
                "violation" if self._rule.always_equals_bh else "degraded", why, f"{why}{overshoot}: {found}"
            )
        if messages == len(prediction.speakers) and detected == {names[p] for p in prediction.detected} - set(
            absent
        ):
            return
        mishaps = list(self._mishaps(evidence))
        yield from mishaps
        if not mishaps:
            text = (
                f"nothing explains {counted(messages, 'message')} and {counted(len(detected), 'detection')} "
                f"where the rule predicts {len(prediction.speakers)} and {len(prediction.detected)}"
            )
            yield Finding("violation", "unexplained", text)
        elif evidence.closed and evidence.closed.reason == "deadline":
            yield Finding("degraded", "deadline", "the bus closed the epoch at its deadline")

    def _mishaps(self, evidence: Evidence) -> Iterator[Finding]:
        """What the channel did to sensors that followed the rule."""
        senders = {announcement.sensor for announcement in evidence.announcements}
        reports = evidence.reports.values()
        arrived_late = {late.sensor for late in evidence.late}
        unheard = {report.sensor for report in reports if report.announced} - senders
        groups = {
            "announcement arrived after the close": unheard & arrived_late,
            "announcement lost, or too late for the close": unheard - arrived_late,
            "cut off or held up until the epoch had closed": {r.sensor for r in reports if r.late},
            "bit arrived after its round": {
                a.sensor
                for a, marked in zip(evidence.announcements, evidence.marked, strict=True)
                if a.round < marked
            },
            "missed broadcasts, with repair off": {
                r.sensor
                for r in reports
                if not r.late and (r.heard < len(senders) or r.round < evidence.round)
            },
        }
        for what, group in groups.items():
            if group:
                yield self._blame(evidence, what, what, self._ordered(group))

    def _blame(self, evidence: Evidence, topic: str, what: str, names: list[str]) -> Finding:
        faults = faults_on(self._context.faults, names, evidence.epoch)
        because = f" (injected: {printable('; '.join(faults))})" if faults else ""
        return Finding("degraded", topic, f"{what}: {named(names)}{because}")
