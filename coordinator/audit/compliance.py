"""Did each sensor follow the rule, given what it heard? Anything found here is a violation."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping

from coordinator import record
from coordinator.audit.findings import EpochLines
from coordinator.audit.rules import Rule, is_past_a_limit
from nodes.settings import Settings
from nodes.text import counted

# A topic, a sensor, and what that sensor did.
Breach = tuple[str, str, str]
_SLACK_NATS = 1e-6


class _Hearing:
    """A set of announcements that some sensor heard, with the rungs that a survey implied."""

    def __init__(
        self, rule: Rule, announcements: list[record.Announcement], implied: Mapping[str, int]
    ) -> None:
        self._rule, self._implied = rule, implied
        self._senders = {announcement.sensor for announcement in announcements} | implied.keys()
        self._rungs = [*implied.values(), *(announcement.rung for announcement in announcements)]
        self._cuts: dict[tuple[int | None, int], int] = {}

    def _detects(self, report: record.Report, rung: int) -> bool:
        key = own, rounds = None if report.sensor in self._senders else rung, report.round
        if key not in self._cuts:
            rungs = self._rungs if own is None else [*self._rungs, own]
            self._cuts[key] = self._rule.cut(rungs, rounds)
        return rung <= self._cuts[key]

    def breaches(self, report: record.Report, rung: int, place: int, on_bus: bool) -> Iterator[Breach]:
        """Where a sensor with a rung did what does not follow from hearing this."""
        name, rule = report.sensor, self._rule
        spoke = report.announced or name in self._implied
        if report.detected != (spoke and (is_past_a_limit(report) or self._detects(report, rung))):
            did = f"{'detected' if report.detected else 'did not detect'} at rung {rung}"
            yield "no cause", name, f"{did}, which does not follow from the {report.heard} it heard"
        if not spoke and not report.late and rule.prompts(rung, self._rungs, report, place):
            yield "missed turn", name, f"stayed silent at rung {rung} though its turn had come"
        heard = max(len(self._rungs), report.standing)
        if report.announced and not on_bus and rung > rule.limit(heard, report.round, place, report.epoch):
            yield "out of turn", name, f"reports that it announced rung {rung}, though its turn never came"


def breaches_in_announcements(
    rule: Rule,
    evidence: EpochLines,
    places: Mapping[str, int],
    rungs: Mapping[str, int],
    implied: Mapping[str, int],
) -> Iterator[Breach]:
    """Where the announcements on the bus break the rule."""
    numbers = sorted(announcement.number for announcement in evidence.announcements)
    seen = {line.sensor for line in evidence.survey}
    for announcement, marked in zip(evidence.announcements, evidence.marked, strict=True):
        name, rung = announcement.sensor, announcement.rung
        what = f"announced rung {rung} (entry {announcement.number})"
        report = evidence.reports.get(name)
        if name not in places:
            yield "stranger", name, f"{what} but is not on the roster"
            continue
        if name in seen:
            yield "counted twice", name, f"{what}, its second announcement of the epoch"
        seen.add(name)
        # A sensor can have heard only what was numbered before its own announcement.
        heard = bisect_left(numbers, announcement.number) + len(implied)
        if rule.settings.downlink == "speakers":
            # One that missed a lower count went by an older one, which only its report can tell.
            heard = max(evidence.standing, report.standing) if report else rule.settings.sensors
        limit = rule.limit(heard, marked, places[name], evidence.epoch)
        if not 1 <= rung <= limit:
            yield "out of turn", name, f"{what} out of turn: its reach was {limit}"
        if report and not report.announced:
            yield "denied", name, f"{what} but reports that it stayed silent"
        elif report and rungs.get(name) != rung:
            yield (
                "false rung",
                name,
                f"{what} but its statistic, {report.tested}, has rung {rungs.get(name, 'none')}",
            )


def breaches_in_reports(
    rule: Rule,
    evidence: EpochLines,
    places: Mapping[str, int],
    rungs: Mapping[str, int],
    implied: Mapping[str, int],
) -> Iterator[Breach]:
    """Where a sensor's report disagrees with the rule, or with the bus."""
    announcements, total = evidence.announcements, len(evidence.announcements)
    senders = {announcement.sensor for announcement in announcements}
    hearings: dict[int | frozenset[int], _Hearing] = {}
    hears_all = rule.settings.repair and rule.settings.downlink == "all"
    for name, report in evidence.reports.items():
        if report.heard > total or (report.heard < total and hears_all and not report.late):
            yield (
                "miscount",
                name,
                f"saw no gap, yet heard {counted(report.heard, 'announcement')} of the bus's {total}",
            )
            continue
        if report.round > evidence.round:
            yield "miscount", name, f"reports round {report.round}, which the bus never marked"
            continue
        rung = rungs.get(name)
        if rung is None or name not in places:
            if report.announced or report.detected:
                yield "no cause", name, f"{'detected' if report.detected else 'announced'} without a rung"
            continue
        if report.echoed and name not in senders:
            yield "vanished", name, "heard its announcement echoed, but the bus has no record of it"
        key = report.heard if report.numbers is None else frozenset(report.numbers)
        if key not in hearings:
            hearings[key] = _Hearing(rule, _heard(announcements, key), implied)
        yield from hearings[key].breaches(report, rung, places[name], name in senders)


def _heard(
    announcements: list[record.Announcement], which: int | frozenset[int]
) -> list[record.Announcement]:
    """The first so many, or those with these numbers."""
    return (
        announcements[:which] if isinstance(which, int) else [a for a in announcements if a.number in which]
    )


class MemoryCheck:
    """Does each statistic under --memory follow from the sensor's last one and its new p-value?

    The sum is stated again here, from docs/methods.md, and shares nothing with the sensors' code.
    """

    def __init__(self, settings: Settings, level: float, gaps: Mapping[int, int]) -> None:
        self._tolerance, self._gaps = settings.tolerance, gaps
        self._cap = max(10.0, 1 + math.log(settings.sensors / level))
        # The evidence of each sensor that reported the last epoch judged.
        self._epoch, self._last = 0, dict[str, float]()

    def breaches(self, evidence: EpochLines) -> Iterator[Breach]:
        epoch, now = evidence.epoch, {}
        last = self._last if epoch == self._epoch + 1 else {}
        for name, report in evidence.reports.items():
            if is_past_a_limit(report):
                continue
            now[name] = reported = -math.log(max(float(report.statistic or 0), 1e-300))
            known = 0.0 if epoch == 1 else None if name in evidence.new_processes else last.get(name)
            odds = 0.0 if report.p is None else 0.3 * max(float(report.p), 1e-300) ** -0.7
            gain = math.log(0.75 + 0.25 * odds / (1 + self._tolerance))
            # After a restart or a missing report, it may have had any evidence.
            least, most = (
                min(self._cap, max(0.0, max(0.0, before + self._gaps.get(epoch, 0) * math.log(0.75)) + gain))
                for before in ((0.0, self._cap) if known is None else (known, known))
            )
            if not least - _SLACK_NATS <= reported <= most + _SLACK_NATS:
                wrong = f"reports the statistic {report.statistic}, which does not follow from its p-values"
                yield "false evidence", name, wrong
        self._epoch, self._last = epoch, now
