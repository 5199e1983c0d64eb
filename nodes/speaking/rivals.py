"""What hushnet is compared with. As rules, they meet the same faults, the same radio and the same audit."""

from collections.abc import Sequence

from nodes.errors import OptionError, as_field
from nodes.speaking.rule import MonotoneRule


class Censored(MonotoneRule):
    """Quantised BH: each sensor with a rung sends it to a centre."""

    waits_to_hear = False

    def reach(self, heard: int, place: int, epoch: int) -> int:
        return self.settings.sensors


class Everyone(Censored):
    """A plain fusion centre, which also hears from the sensors that have no rung."""

    def check(self) -> None:
        if self.settings.cancel:
            raise OptionError("{rule} everyone cannot go with {cancel}; use censored")

    def spoken_rung(self, rung: int | None) -> int:
        return rung or self.settings.sensors + 1

    def reach(self, heard: int, place: int, epoch: int) -> int:
        return self.settings.sensors + 1


class Uncorrected(Censored):
    """Each sensor with p ≤ γ detects, whatever the others say."""

    def check(self) -> None:
        if self.settings.quorum > 1 or self.settings.distrust:
            option = as_field("distrust" if self.settings.distrust else "quorum")
            raise OptionError(
                option + " cannot go with {rule} {}, where each decides alone", self.settings.rule
            )

    def highest_cut(self, speakers: int) -> int:
        return self.reach(0, 0, 1)

    def cut(self, rungs: Sequence[int], last_round: int) -> int:
        return self.highest_cut(len(rungs))


class Bonferroni(Uncorrected):
    """Each sensor with p ≤ γ/m detects."""

    def reach(self, heard: int, place: int, epoch: int) -> int:
        return 1
