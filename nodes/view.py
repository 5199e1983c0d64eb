"""One sensor's view of one epoch: what it heard, whether its turn has come, and what it concludes."""

from decimal import Decimal
from functools import lru_cache

from nodes import wire
from nodes.rules import paper_tally, reach
from nodes.rungs import step_down, step_up
from nodes.settings import Settings

_ONE_BIT = wire.pack_words([0])


class EpochView:
    __slots__ = (
        "_bits",
        "_bodies",
        "_place",
        "_settings",
        "active_at",
        "announced",
        "detected",
        "echoed",
        "epoch",
        "heard",
        "numbers",
        "p",
        "round",
        "rung",
    )

    def __init__(
        self, settings: Settings, place: int, epoch: int, p: Decimal | None, rung: int | None
    ) -> None:
        self._settings, self._place = settings, place
        self.epoch, self.p, self.rung = epoch, p, rung
        self.round = 1
        self.heard = 0
        self.announced = self.echoed = self.detected = False
        # When it last sent or heard an announcement of this epoch. Either restarts the bus's window.
        self.active_at = 0.0
        self.numbers: list[int] | None = None if settings.repair else []
        self._bodies: tuple[bytes, ...] = ()
        self._bits: dict[int, int] | None = {} if settings.rule == "paper" else None

    def hear(self, number: int, entry: wire.Heard, now: float) -> None:
        if self.numbers is not None:
            if number in self.numbers:
                return
            self.numbers.append(number)
        count = len(entry.places) // wire.WORD_BYTES
        self.heard += count
        if self.rung is None:
            return
        self.active_at = now
        if self._bits is None:
            self._bodies += (entry.bodies,)
        else:
            self._bits[entry.round] = self._bits.get(entry.round, 0) + count
        if self.announced and not self.echoed:
            self.echoed = _holds_word(entry.places, self._place)

    def is_due(self) -> bool:
        """Whether the rule says to speak now."""
        if self.rung is None or self.announced:
            return False
        if self._bits is None:
            return self.rung <= reach(self._settings, self.heard, self._place, self.epoch)
        return self.rung <= self.round and not paper_tally(self._settings, self._bits, self.rung - 1).stopped

    def announcement(self, run: int) -> wire.Announce:
        assert self.rung is not None
        if self._bits is None:
            return wire.Announce(run, self._place, self.epoch, 1, wire.pack_words([self.rung]))
        return wire.Announce(run, self._place, self.epoch, self.rung, _ONE_BIT)

    def detects_already(self) -> bool:
        """Under a monotone rule a detection is final, so it need not wait for the close."""
        return self.echoed and self._bits is None and self.detects()

    def detects(self) -> bool:
        if self.rung is None or not self.announced:
            return False
        own = 0 if self.echoed else 1
        if self.rung > self.heard + own:
            return False
        if self._bits is None:
            bodies = b"".join(self._bodies) + wire.pack_words([self.rung] * own)
            return self.rung <= _cut(bodies, self._settings.adaptive)
        bits = {**self._bits, self.rung: self._bits.get(self.rung, 0) + own}
        return self.rung <= paper_tally(self._settings, bits, self.round).last_crossing

    def outcome(self, late: bool) -> wire.Outcome:
        return wire.Outcome(
            self.epoch,
            self.p,
            self.announced,
            self.detected,
            self.heard,
            self.round,
            self.echoed,
            late,
            self.numbers,
        )


# Simulated sensors share a process and hear the same bytes; without this their work is quadratic.
@lru_cache(maxsize=256)
def _cut(bodies: bytes, adaptive: bool) -> int:
    return (step_down if adaptive else step_up)(wire.unpack_words(bodies))


def _holds_word(words: bytes, value: int) -> bool:
    wanted = wire.pack_words([value])
    at = words.find(wanted)
    while at > 0 and at % wire.WORD_BYTES:
        at = words.find(wanted, at + 1)
    return at >= 0
