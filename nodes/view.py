"""One sensor's view of one epoch: what it heard, whether its turn has come, and what it concludes."""

from functools import lru_cache

from nodes import wire
from nodes.pipeline import Measurement
from nodes.rungs import Ladder
from nodes.speaking.rule import SpeakingRule


class EpochView:
    __slots__ = (
        "_rule",
        "_rungs",
        "active_at",
        "announced",
        "detected",
        "echoed",
        "epoch",
        "heard",
        "measurement",
        "numbers",
        "place",
        "round",
        "rung",
    )

    def __init__(self, rule: SpeakingRule, place: int, epoch: int, measurement: Measurement) -> None:
        self._rule, self.place = rule, place
        self.epoch, self.measurement = epoch, measurement
        self.rung = _ladder(rule).rung(measurement.tested)
        self.round = 1
        self.heard = 0
        self.announced = self.echoed = self.detected = False
        # When it last sent or heard an announcement of this epoch. Either restarts the bus's window.
        self.active_at = 0.0
        self.numbers: list[int] | None = None if rule.settings.repair else []
        # As wire words. A sensor with no rung needs only the count, and keeps none.
        self._rungs: tuple[bytes, ...] = ()

    def hear(self, number: int, entry: wire.Heard, now: float) -> None:
        if self.numbers is not None:
            if number in self.numbers:
                return
            self.numbers.append(number)
        self.heard += len(entry.places) // wire.WORD_BYTES
        if self.rung is None:
            return
        self.active_at = now
        self._rungs += (self._rule.rungs_in(entry.round, entry.bodies),)
        if self.announced and not self.echoed:
            self.echoed = _holds_word(entry.places, self.place)

    def rungs(self) -> tuple[int, ...]:
        """The rungs heard so far."""
        return wire.unpack_words(b"".join(self._rungs))

    def is_due(self) -> bool:
        """Whether the rule says to speak now."""
        return self.rung is not None and not self.announced and self._rule.is_due(self.rung, self)

    def announcement(self, run: int) -> wire.Announce:
        assert self.rung is not None
        round_, body = self._rule.envelope(self.rung)
        return wire.Announce(run, self.place, self.epoch, round_, wire.pack_words([body]))

    def detects_already(self) -> bool:
        """Under a monotone rule a detection is final, so it need not wait for the close."""
        return self.echoed and self._rule.monotone and self.detects()

    def detects(self) -> bool:
        if self.rung is None or not self.announced:
            return False
        own = [] if self.echoed else [self.rung]
        if self.rung > self.heard + len(own):
            return False
        return self.rung <= _cut(self._rule, b"".join(self._rungs) + wire.pack_words(own), self.round)

    def outcome(self, late: bool) -> wire.Outcome:
        return wire.Outcome(
            self.epoch,
            self.measurement.p,
            self.announced,
            self.detected,
            self.heard,
            self.round,
            self.echoed,
            late,
            self.numbers,
            self.measurement.statistic,
            self.measurement.condition,
        )


@lru_cache(maxsize=16)
def _ladder(rule: SpeakingRule) -> Ladder:
    return Ladder(rule.settings)


# Simulated sensors share a process and hear the same bytes; without this their work is quadratic.
@lru_cache(maxsize=256)
def _cut(rule: SpeakingRule, rungs: bytes, last_round: int) -> int:
    return rule.cut(wire.unpack_words(rungs), last_round)


def _holds_word(words: bytes, value: int) -> bool:
    wanted = wire.pack_words([value])
    at = words.find(wanted)
    while at > 0 and at % wire.WORD_BYTES:
        at = words.find(wanted, at + 1)
    return at >= 0
