"""Why an epoch in which every sensor followed the rule still fell short, or that nothing explains it."""

import zlib
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass

from coordinator import record
from coordinator.audit.culprits import Culprits, Symptom
from coordinator.audit.findings import EpochLines, Finding
from coordinator.audit.rules import Prediction, Rule
from nodes.text import counted, named


@dataclass(frozen=True)
class Shortfalls:
    """`names` is the roster, and `rungs` holds the sensors that have one."""

    rule: Rule
    culprits: Culprits
    names: list[str]
    evidence: EpochLines
    rungs: Mapping[str, int]

    def findings(
        self, absent: list[str], prediction: Prediction, detected: set[str], centralized: set[str]
    ) -> Iterator[Finding]:
        settings, evidence = self.rule.settings, self.evidence
        if absent:
            topic = f"absent {zlib.crc32(ascii(absent).encode())}"
            yield self._blame(topic, "absent, with no report", "absent", set(absent))
        if missed := {name for name, report in evidence.reports.items() if report.missed}:
            yield self._blame(
                "survey", "missed a part of the survey, and so counted as p = 1", "either way", missed
            )
        if vacant := settings.sensors - len(self.names):
            yield Finding("degraded", "vacant", f"{vacant} of the {settings.sensors} sensors never joined")
        excused, messages = missed.union(absent), len(evidence.announcements)
        as_predicted = messages == len(prediction.speakers)
        if as_predicted and detected | (centralized & excused) == centralized:
            return
        if len(prediction.detected) < len(centralized):
            yield self._stopped_early(prediction, len(centralized))
        if as_predicted and detected == {self.names[place] for place in prediction.detected} - excused:
            return
        mishaps = [self._blame(what, what, way, who) for what, (way, who) in self._mishaps().items() if who]
        if settings.downlink == "speakers" and self.rule.counts and messages > evidence.standing:
            mishaps.append(Finding("degraded", "window", "the window ended while the count was still rising"))
        yield from mishaps
        if not mishaps:
            text = (
                f"nothing explains {counted(messages, 'message')} and {counted(len(detected), 'detection')} "
                f"where the rule predicts {len(prediction.speakers)} and {len(prediction.detected)}"
            )
            yield Finding("violation", "unexplained", text)
        elif evidence.closed and evidence.closed.reason == "deadline":
            yield Finding("degraded", "deadline", "the bus closed the epoch at its deadline")

    def _stopped_early(self, prediction: Prediction, bh_finds: int) -> Finding:
        settings, why, overshoot = self.rule.settings, "the rule stopped early", ""
        if settings.cap is not None and len(prediction.speakers) > settings.cap:
            why = f"the cap of {counted(settings.cap or 0, 'message')} ended the epoch"
            overshoot = f" (it overshot by {len(prediction.speakers) - settings.cap})"
        found = f"`{settings.rule}` finds {len(prediction.detected)} where BH finds {bh_finds}"
        return Finding(
            "violation" if self.rule.always_equals_bh else "degraded", why, f"{why}{overshoot}: {found}"
        )

    def _mishaps(self) -> dict[str, tuple[Symptom, set[str]]]:
        """What the channel did to sensors that followed the rule, and in which direction."""
        evidence = self.evidence
        senders = {announcement.sensor for announcement in evidence.announcements}
        reports = evidence.reports.values()
        arrived_late = {late.sensor for late in evidence.late}
        unheard = {report.sensor for report in reports if report.announced} - senders
        behind = {
            r.sensor for r in reports if not r.late and (r.heard < len(senders) or r.round < evidence.round)
        }
        rounds = zip(evidence.announcements, evidence.marked, strict=True)
        mishaps: dict[str, tuple[Symptom, set[str]]] = {
            "announcement arrived after the close": ("either way", unheard & arrived_late),
            "announcement lost, or too late for the close": ("up", unheard - arrived_late),
            "cut off or held up until the epoch had closed": ("down", {r.sensor for r in reports if r.late}),
            "bit arrived after its round": ("either way", {a.sensor for a, now in rounds if a.round < now}),
        }
        if self.rule.settings.downlink == "all":
            return mishaps | {"missed broadcasts, with repair off": ("down", behind)}
        stale = {r.sensor for r in reports if r.standing != evidence.standing and r.sensor in self.rungs}
        # Without a report, there is no telling which count a speaker went by.
        return mishaps | {
            "missed the last relay": ("down", behind & senders),
            "missed a change of the standing count": ("down", stale if self.rule.counts else set()),
            "spoke, and left no report of what it had heard": ("absent", senders - evidence.reports.keys()),
        }

    def _blame(self, topic: str, what: str, symptom: Symptom, group: Set[str]) -> Finding:
        places = [place for place, name in enumerate(self.names) if name in group]
        opening = self.evidence.opened or record.Open(self.evidence.epoch, 0.0)
        because = self.culprits.because(places, self.names, symptom, opening, self.rule.settings)
        return Finding(
            "degraded", topic, f"{what}: {named([self.names[place] for place in places])}{because}"
        )
