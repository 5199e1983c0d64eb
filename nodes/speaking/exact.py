"""`exact`: always equal to BH, whatever the p-values, for about γm/2 more messages."""

from nodes.speaking.rule import MonotoneRule


class Exact(MonotoneRule):
    def reach(self, heard: int, place: int, epoch: int) -> int:
        # Rotated each epoch, so that the eager places do not fall on the same batteries.
        return (place + epoch - 1) % self.settings.sensors + 1 + heard
