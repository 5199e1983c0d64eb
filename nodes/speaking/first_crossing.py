"""`first-crossing`: the paper's section 5.1, which stops where the sorted p-values first cross BH's line."""

from nodes.speaking.rule import MonotoneRule


class FirstCrossing(MonotoneRule):
    options = ("preset", "adaptive")

    def problem(self) -> str | None:
        if self.settings.adaptive and self.settings.preset != 1:
            return "--adaptive goes with --rule first-crossing and --preset 1 only"
        return None

    def reach(self, heard: int, place: int, epoch: int) -> int:
        return max(self.settings.preset, heard + 1)
