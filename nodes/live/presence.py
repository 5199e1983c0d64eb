"""Which of a device's quantities still come. One may die while the others live, or get another name."""

from collections.abc import Container, Iterable
from dataclasses import dataclass

from nodes.live.condition import LEAST_BLIND_EPOCHS, UNUSUAL

# A quantity is expected once it has come this often, and is missed once this many messages have lacked it.
_TELLING_MESSAGES = 10
_MOST_QUANTITIES = 1024


@dataclass(slots=True)
class _Lapse:
    """How long a quantity has been away, and the longest that it has come back from."""

    length: int = 0
    longest: int = 0

    def is_beyond(self, least: int) -> bool:
        return self.length >= max(least, UNUSUAL * self.longest)


@dataclass(slots=True)
class _Quantity:
    # The topic that brings it, and the numbers of its first and its last message.
    part: str
    first: int
    # Its lapses are counted both in that topic's messages and in epochs.
    messages: _Lapse
    epochs: _Lapse
    # A switch may rightly be left out for as long as it does not change.
    is_switch: bool
    last: int = 0
    count: int = 0
    has_failed: bool = False


class Presence:
    """Give it each message, and end each epoch. A value stands for `hold` epochs, unless its hold ends."""

    def __init__(self, hold: int = 0) -> None:
        self.hold = hold
        # The values of these stand no longer, though their hold may not have run out.
        self.ended: set[str] = set()
        # These have failed or stopped coming, and those that have stayed so are a fault.
        self.gone: set[str] = set()
        self.dead: list[str] = []
        self._quantities: dict[str, _Quantity] = {}
        self._messages = 0

    @property
    def standing(self) -> list[str]:
        """The quantities that had a value in the latest epoch, new or held."""
        known = self._quantities.items()
        return [name for name, its in known if its.epochs.length <= self.hold + 1 and name not in self.ended]

    def expect(self, names: Iterable[str], part: str, switches: Container[str]) -> None:
        for name in names:
            if name not in self._quantities and len(self._quantities) < _MOST_QUANTITIES:
                first = self._messages + 1
                self._quantities[name] = _Quantity(part, first, _Lapse(), _Lapse(), name in switches)

    def add(self, part: str, present: Iterable[str], failed: Iterable[str]) -> None:
        """Take a message. Only a quantity that is expected can be missed."""
        self._messages += 1
        for name in present:
            if its := self._quantities.get(name):
                # A lapse that had a known cause says nothing of the quantity's habits.
                is_habit = not its.has_failed and (name not in self.ended or name in self.gone)
                for lapse in (its.messages, its.epochs):
                    lapse.longest, lapse.length = max(lapse.longest, lapse.length * is_habit), 0
                its.part, its.last, its.count, its.has_failed = part, self._messages, its.count + 1, False
            self.ended.discard(name)
        for its in self._quantities.values():
            if its.part == part and its.last < self._messages:
                its.messages.length += 1
        for name in failed:
            if its := self._quantities.get(name):
                its.has_failed = True
            if len(self.ended) < _MOST_QUANTITIES:
                self.ended.add(name)

    def end_epoch(self) -> dict[str, str]:
        """Returns the new name of each quantity that has just turned out to be renamed."""
        gone = []
        for name, its in self._quantities.items():
            its.epochs.length += 1
            if its.has_failed or self._is_missed(its):
                gone.append(name)
        self.ended.update(gone)
        renamed = {}
        for name in gone:
            if heir := self._heir_of(self._quantities[name]):
                renamed[name], self._quantities[heir].first = heir, self._quantities.pop(name).first
        known = self._quantities
        self.gone = known.keys() & gone
        self.dead = [name for name in sorted(self.gone) if known[name].epochs.length > LEAST_BLIND_EPOCHS]
        return renamed

    def _is_missed(self, its: _Quantity) -> bool:
        if its.is_switch or min(its.count, self._messages - its.last) < _TELLING_MESSAGES:
            return False
        # A quantity on a topic of its own may be sent only when it changes, so it gets its whole hold.
        patience = max(LEAST_BLIND_EPOCHS, self.hold + 2)
        return its.messages.is_beyond(_TELLING_MESSAGES) or its.epochs.is_beyond(patience)

    def _heir_of(self, gone: _Quantity) -> str | None:
        """A quantity that began after this one's last value, and has kept coming."""
        newer = {
            name: its.first
            for name, its in self._quantities.items()
            if its.first > gone.last and its.count >= _TELLING_MESSAGES and name not in self.ended
        }
        # A probe that says that it has failed is still there under its own name.
        return None if gone.has_failed else min(newer, key=newer.__getitem__, default=None)
