"""What the injected liars and mute sensors did to an epoch, beside what the true statistics would give."""

from collections.abc import Iterator, Mapping, Sequence, Set

from msgspec.structs import replace

from coordinator.audit.findings import EpochLines, Finding
from coordinator.audit.rules import is_past_a_limit
from coordinator.centralized import Centralized, Statistic
from coordinator.faults import Fault, in_order, struck_by
from nodes.settings import Settings
from nodes.text import counted, listed, named, natural_key, printable


class Liars:
    def __init__(self, faults: Sequence[Fault], settings: Settings) -> None:
        self.lying, self.mute = frozenset(struck_by(faults, "lie")), frozenset(struck_by(faults, "mute"))
        self._faults, self._distrust = in_order(faults), settings.distrust
        self._wary, self._trusting = Centralized(settings), Centralized(replace(settings, distrust=0))

    def __bool__(self) -> bool:
        return bool(self.lying or self.mute)

    def as_told(self, statistics: Mapping[str, Statistic], evidence: EpochLines) -> dict[str, Statistic]:
        """The statistics for which these sensors' conduct would have been honest."""
        lies = dict.fromkeys(self.lying & evidence.reports.keys(), self._wary.threshold(1))
        return {name: p for name, p in statistics.items() if name not in self.mute} | lies

    def judge(
        self, evidence: EpochLines, stand_ins: Mapping[str, Statistic], detected: Set[str]
    ) -> tuple[set[str], list[Finding]]:
        """The honest sensors that should detect, and what the others changed."""
        true = {**evidence.tested, **{n: p for n, p in stand_ins.items() if n not in self.lying}}
        told = self.as_told({**evidence.tested, **stand_ins}, evidence)
        unmuted = told | {name: p for name, p in true.items() if name in self.mute}
        # A safety switch or a limit needs no quorum.
        past = {name for name, report in evidence.reports.items() if is_past_a_limit(report)}
        by_truth = _detected(self._trusting, true) | past
        rightful = (_detected(self._wary, unmuted) & by_truth | past) - self.lying
        added = detected - by_truth - self.lying
        withheld = rightful - _detected(self._wary, told) - (past - self.mute)
        return rightful, list(self._findings(self.lying & told.keys(), added, withheld))

    def _findings(self, liars: Set[str], added: Set[str], withheld: Set[str]) -> Iterator[Finding]:
        outside = f"detected outside BH on the true statistics: {listed(sorted(added, key=natural_key))}"
        if added and len(liars) <= self._distrust:
            yield Finding("violation", "outside", outside)
        elif added:
            count = f"{counted(len(liars), 'liar')}, where the run withstands {self._distrust}"
            yield Finding("degraded", "liars", f"{outside}; added by {count}{self._injected('lie', liars)}")
        if withheld:
            lost = listed(sorted(withheld, key=natural_key))
            yield Finding(
                "degraded", "mute", f"not detected: {lost}; kept silent{self._injected('mute', self.mute)}"
            )

    def _injected(self, kind: str, names: Set[str]) -> str:
        specs = "; ".join(fault.spec for fault in self._faults if fault.kind == kind)
        return f": {named(sorted(names, key=natural_key))} (injected: {printable(specs)})"


def _detected(procedure: Centralized, statistics: Mapping[str, Statistic]) -> set[str]:
    names = list(statistics)
    return {names[index] for index in procedure.detect(list(statistics.values()))}
