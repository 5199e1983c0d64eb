"""Did each sensor follow the rule, given what it heard? Anything found here is a violation."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping

from coordinator import record
from coordinator.audit.findings import Evidence
from coordinator.audit.rules import Rule

# A topic, a sensor, and what that sensor did.
Breach = tuple[str, str, str]


class _Hearing:
    """A set of announcements that some sensor heard, with the rungs that a survey implied."""

    def __init__(
        self, rule: Rule, announcements: list[record.Announcement], implied: Mapping[str, int]
    ) -> None:
        self._rule = rule
        self._senders = {announcement.sensor for announcement in announcements} | implied.keys()
        self._rungs = [*implied.values(), *(announcement.rung for announcement in announcements)]
        self.count = len(self._rungs)
        self._cuts: dict[tuple[int | None, int], int] = {}

    def detects(self, report: record.Report, rung: int) -> bool:
        key = own, rounds = None if report.sensor in self._senders else rung, report.round
        if key not in self._cuts:
            rungs = self._rungs if own is None else [*self._rungs, own]
            self._cuts[key] = self._rule.cut(rungs, rounds)
        return rung <= self._cuts[key]

    def prompts(self, report: record.Report, rung: int, place: int) -> bool:
        return self._rule.prompts(rung, self._rungs, report, place)


def breaches_in_announcements(
    rule: Rule,
    evidence: Evidence,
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
    evidence: Evidence,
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
            yield "miscount", name, f"saw no gap, yet heard {report.heard} announcements of the bus's {total}"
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
            heard = (
                announcements[:key] if isinstance(key, int) else [a for a in announcements if a.number in key]
            )
            hearings[key] = _Hearing(rule, heard, implied)
        hearing = hearings[key]
        spoke = report.announced or name in implied
        if report.detected != (spoke and hearing.detects(report, rung)):
            did = "detected" if report.detected else "did not detect"
            yield (
                "no cause",
                name,
                f"{did} at rung {rung}, which does not follow from the {report.heard} it heard",
            )
        if not spoke and not report.late and hearing.prompts(report, rung, places[name]):
            yield "missed turn", name, f"stayed silent at rung {rung} though its turn had come"
        could_speak = rung <= rule.limit(
            max(hearing.count, report.standing), report.round, places[name], evidence.epoch
        )
        if report.announced and name not in senders and not could_speak:
            yield "out of turn", name, f"reports that it announced rung {rung}, though its turn never came"
