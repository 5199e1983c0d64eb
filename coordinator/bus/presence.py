"""What the bus says as its members go and come back."""

import math

from coordinator.bus.members import OBSERVER, Members
from nodes.text import named

# Gathers a crowd into one line, and lets a leave frame catch up with its disconnection.
_GATHER_S = 0.5


class Presence:
    """Call `stir` whenever a connection may have changed, and `news` by `wake_at`. It spans lives."""

    def __init__(self) -> None:
        self.wake_at = math.inf
        # For each name that has ever been on the bus: whether it was there at the last look.
        self._known: dict[str, bool] = {}

    def stir(self, now: float) -> None:
        self.wake_at = min(self.wake_at, now + _GATHER_S)

    def news(self, members: Members, now: float) -> list[str]:
        """A line for each kind of change. A first arrival is none."""
        if now < self.wake_at:
            return []
        self.wake_at = math.inf
        everyone = [*members.sensors.values(), *members.observers.values()]
        present = {member.name for member in everyone if member.is_present}
        left = {member.name for member in everyone if member.left}
        changes: dict[str, list[str]] = {}
        known, self._known = self._known, {}
        for name in (*members.names, OBSERVER):
            here = name in present
            if here or name in known:
                self._known[name] = here
            if known.get(name, here) != here:
                template = "regained {}" if here else "{} left" if name in left else "lost {}"
                changes.setdefault(template, []).append(name)
        return [template.format(_spelled(names)) for template, names in changes.items()]


def _spelled(names: list[str]) -> str:
    sensors = [name for name in names if name != OBSERVER]
    return " and ".join([named(sensors)] * bool(sensors) + ["the observer"] * (OBSERVER in names))
