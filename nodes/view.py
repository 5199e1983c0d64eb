"""One sensor's view of one epoch: what it heard, whether its turn has come, and what it concludes."""

from functools import lru_cache

import msgspec

from nodes import wire
from nodes.pipeline import Decision, Measurement
from nodes.rungs import Ladder
from nodes.scoring.limits import LIMIT_VIEWS
from nodes.speaking.rule import SpeakingRule


class Silence(msgspec.Struct, gc=False):
    """All that is left of an epoch once a sensor has found that it has no rung, as it mostly does."""

    measurement: Measurement
    decided_us: int | None
    heard: int = 0

    def outcome(self, epoch: int, late: bool) -> wire.Outcome:
        own = self.measurement
        # The fields go by position, since keywords would make this twice as slow.
        return wire.Outcome(
            epoch,
            own.p,
            False,
            False,
            self.heard,
            1,
            False,
            late,
            None,
            own.statistic,
            own.condition,
            0,
            0,
            False,
            None,
            own.progress,
            self.decided_us,
        )


class EpochView:
    """Feed it the epoch's entries. Its listener asks it when to announce and what to decide."""

    __slots__ = (
        "_rule",
        "_rungs",
        "active_at",
        "announced",
        "decided",
        "decided_us",
        "detected",
        "echoed",
        "epoch",
        "heard",
        "measurement",
        "numbers",
        "place",
        "round",
        "rung",
        "standing",
    )

    def __init__(
        self, welcome: wire.Welcome, rule: SpeakingRule, epoch: int, measurement: Measurement
    ) -> None:
        self._rule, self.place = rule, welcome.place
        self.epoch, self.measurement = epoch, measurement
        self.rung = rule.spoken_rung(ladder_of(rule).rung(measurement.tested))
        self.round = 1
        self.heard = self.standing = 0
        self.announced = self.echoed = self.detected = self.decided = False
        self.decided_us: int | None = None
        # When it last sent or heard an announcement of this epoch. Either restarts the bus's window.
        self.active_at = 0.0
        # The sequence numbers heard, which are kept only where gaps are not repaired.
        self.numbers: list[int] | None = None
        # As wire words. A sensor with no rung needs only the count, and keeps none.
        self._rungs: tuple[bytes, ...] = ()

    @property
    def count(self) -> int:
        """The n from which the rule takes the reach."""
        return self.heard if self.heard > self.standing else self.standing

    @property
    def awaits_echo(self) -> bool:
        """Whether it has announced, and not yet heard that relayed."""
        return self.announced and not self.echoed

    @property
    def is_past_a_limit(self) -> bool:
        """Whether a safety switch or a limit holds. The sensor then needs no quorum."""
        own = self.measurement
        return own.why is not None and own.why.view in LIMIT_VIEWS and own.tested == 0

    def hear(self, number: int, entry: wire.Heard | wire.Packed, now: float) -> None:
        if self.numbers is not None:
            if number in self.numbers:
                return
            self.numbers.append(number)
        self.heard += entry.count
        if self.rung is not None or not self.decided:
            heard = self._listen_for_echo(entry, now)
            self._rungs += (self._rule.rungs_in(heard.round, heard.bodies),)

    def hear_relay(self, relay: wire.Relay, now: float) -> None:
        """A relay holds all the announcements so far, and only a speaker is sent one."""
        if self.announced and relay.count >= self.heard:
            self.heard, self.echoed, self.active_at = relay.count, True, now
            self._rungs = (wire.widen(relay.bodies, relay.count),)

    def begin_round(self, entry: wire.Round) -> None:
        self.round = max(self.round, min(entry.round, self._rule.settings.sensors))

    def rungs(self) -> tuple[int, ...]:
        """The rungs heard so far."""
        return wire.unpack_words(b"".join(self._rungs))

    def is_due(self) -> bool:
        """Whether the rule says to speak now."""
        return self.rung is not None and not self.announced and self._rule.is_due(self.rung, self)

    def is_unmoved_by(self, more: int) -> bool:
        """Whether it is sure neither to speak nor to decide on hearing so many more announcements."""
        if self.decided or self.rung is None or self.announced or self._rule.settings.cancel:
            return self.decided
        return self._rule.is_out_of_reach(self.rung, self.count + more, self)

    def announce(self, run: int, now: float) -> wire.Announce:
        """Its announcement, the first time or again."""
        self.announced, self.active_at = True, now
        round_, body = self._envelope()
        return wire.Announce(run, self.place, self.epoch, round_, wire.pack_words([body]))

    def is_certain(self) -> bool:
        """Whether nothing more can change its decision: it has no rung, or a monotone rule has detected."""
        if self.rung is None:
            return True
        return (
            self.echoed
            and self._rule.monotone
            and (self.rung > self._rule.settings.sensors or self.detects())
        )

    def detects(self) -> bool:
        """Whether it detects on what it has heard so far."""
        if self.rung is None or not self.announced:
            return False
        if self.is_past_a_limit:
            return True
        rungs = b"".join(self._rungs if self.echoed else (*self._rungs, wire.pack_words([self.rung])))
        may_detect = self.rung <= self._rule.highest_cut(len(rungs) // wire.WORD_BYTES)
        return may_detect and self.rung <= _cut(self._rule, rungs, self.round)

    def decide(self, name: str) -> Decision:
        self.decided, self.detected = True, self.detects()
        own = self.measurement
        why = own.why if self.detected else None
        return Decision(self.epoch, name, own.p, self.announced, self.detected, own.statistic, why=why)

    def outcome(self, late: bool) -> wire.Outcome:
        own = self.measurement
        actions = self.announced, self.detected, self.heard, self.round, self.echoed, late, self.numbers
        # The audit knows by this reason that no quorum applied.
        why = own.why if self.detected or self.is_past_a_limit else None
        return wire.Outcome(
            self.epoch,
            own.p,
            *actions,
            own.statistic,
            own.condition,
            self.standing,
            0,
            False,
            why,
            own.progress,
            self.decided_us,
            turn=self.rung and self._rule.turn(self.rung, self.place, self.epoch),
        )

    def _envelope(self) -> tuple[int, int]:
        assert self.rung is not None
        return self._rule.envelope(self.rung)

    def _listen_for_echo(self, entry: wire.Heard | wire.Packed, now: float) -> wire.Heard:
        heard, self.active_at = _unpacked(entry), now
        if self.awaits_echo:
            self.echoed = _holds_word(heard.places, self.place)
        return heard


@lru_cache(maxsize=16)
def ladder_of(rule: SpeakingRule) -> Ladder:
    return Ladder(rule.settings)


# Simulated sensors share a process and hear the same bytes; without these caches their work is quadratic.
@lru_cache(maxsize=256)
def _unpacked(entry: wire.Heard | wire.Packed) -> wire.Heard:
    return entry.unpacked()


@lru_cache(maxsize=256)
def _cut(rule: SpeakingRule, rungs: bytes, last_round: int) -> int:
    return rule.cut(wire.unpack_words(rungs), last_round)


def _holds_word(words: bytes, value: int) -> bool:
    wanted = wire.pack_words([value])
    at = words.find(wanted)
    while at > 0 and at % wire.WORD_BYTES:
        at = words.find(wanted, at + 1)
    return at >= 0
