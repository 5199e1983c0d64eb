"""One sensor's view of an epoch under --cancel: the stages of the survey, and then the rule."""

from decimal import Decimal
from functools import lru_cache
from weakref import WeakValueDictionary

from msgspec.structs import replace

from nodes import wire
from nodes.pipeline import Decision, Measurement
from nodes.source import as_decimal
from nodes.speaking.rule import SpeakingRule
from nodes.survey.fit import Survey
from nodes.survey.model import STAGES, level_of, z_of
from nodes.view import EpochView, ladder_of

# Simulated sensors share a process, and those that heard the same share a fit while any of them needs it.
_FITS: WeakValueDictionary[tuple[Survey, tuple[wire.Heard, ...]], Survey] = WeakValueDictionary()


class SurveyView(EpochView):
    """A sensor speaks at most once. If that is in the survey, everyone can work out its rung."""

    __slots__ = ("_entries", "_implied", "_spoke_in", "_survey", "_z")

    def __init__(
        self, welcome: wire.Welcome, rule: SpeakingRule, epoch: int, measurement: Measurement
    ) -> None:
        super().__init__(welcome, rule, epoch, measurement)
        assert welcome.survey is not None
        self.rung = None
        self._z = None if measurement.p is None else z_of(measurement.p)
        # None once it has missed a part, after which it has no correction that it can trust.
        self._survey: Survey | None = Survey.begin(welcome.survey)
        self._entries: dict[int, wire.Heard] = {}
        self._spoke_in = self._implied = 0

    @property
    def count(self) -> int:
        return self.heard + self._implied

    @property
    def _surveying(self) -> bool:
        return self._survey is not None and not self._survey.finished

    def hear(self, number: int, entry: wire.Heard | wire.Packed, now: float) -> None:
        if entry.round > STAGES:
            super().hear(number, entry, now)
        elif self._surveying:
            self._entries[number] = self._listen_for_echo(entry, now)

    def begin_round(self, entry: wire.Round) -> None:
        survey = self._survey
        if survey is None or survey.finished or entry.round <= survey.stage:
            return
        heard = [each for _, each in sorted(self._entries.items()) if each.round <= survey.stage]
        whole = entry.round == survey.stage + 1 and sum(each.count for each in heard) == entry.messages
        if not whole or self.is_due() or self.awaits_echo:
            self._miss()
            return
        self._survey = survey = _after(survey, tuple(each for each in heard if each.round == survey.stage))
        if survey.finished and self._z is not None:
            own = (
                survey.announced_p_values()[self.place]
                if self._spoke_in
                else survey.p_value(self.place, self._z)
            )
            self.measurement = replace(self.measurement, statistic=as_decimal(own))
            self.rung = ladder_of(self._rule).rung(self.measurement.statistic)
        if self.rung is not None:
            implied = _implied_rungs(survey, self._rule)
            self._rungs, self._implied = (implied, *self._rungs), len(implied) // wire.WORD_BYTES

    def is_due(self) -> bool:
        if self._survey is None or self._survey.finished:
            return super().is_due()
        return self._z is not None and not self.announced and self._survey.should_speak(self.place, self._z)

    def is_certain(self) -> bool:
        return not self._surveying and super().is_certain()

    def decide(self, name: str) -> Decision:
        if self._surveying:
            self._miss()
        decision = super().decide(name)
        return replace(
            decision,
            announced=self.announced or self._spoke_in > 0,
            objects=self._survey.objects if self._survey else None,
        )

    def outcome(self, late: bool) -> wire.Outcome:
        outcome = replace(super().outcome(late), stage=self._spoke_in, missed=self._survey is None)
        return replace(outcome, announced=False, echoed=False) if self._spoke_in else outcome

    def _envelope(self) -> tuple[int, int]:
        if self._survey is None or self._survey.finished:
            round_, body = super()._envelope()
            return STAGES + round_, body
        assert self._z is not None
        self._spoke_in = self._survey.stage
        return self._spoke_in, level_of(self._z)

    def _miss(self) -> None:
        self._survey, self.announced = None, False
        self.measurement = replace(self.measurement, statistic=Decimal(1))


def _after(survey: Survey, entries: tuple[wire.Heard, ...]) -> Survey:
    if (after := _FITS.get((survey, entries))) is None:
        places = wire.unpack_words(b"".join(entry.places for entry in entries))
        levels = wire.unpack_words(b"".join(entry.bodies for entry in entries))
        after = _FITS[survey, entries] = survey.after(tuple(zip(places, levels, strict=True)))
    return after


@lru_cache(maxsize=32)
def _implied_rungs(survey: Survey, rule: SpeakingRule) -> bytes:
    rungs = (ladder_of(rule).rung(as_decimal(p)) for p in survey.announced_p_values().values())
    return wire.pack_words([rung for rung in rungs if rung is not None])
