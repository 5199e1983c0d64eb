"""`paper`: the five steps of the paper's section 5, to the letter. In round i, rung i sends one bit."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from nodes.speaking.rule import Hearing, RuleSettings, SpeakingRule

_WORD_BYTES = 4


class Paper(SpeakingRule):
    options = ("preset", "stop", "cap")

    def is_due(self, rung: int, view: Hearing) -> bool:
        return rung <= view.round and not paper_tally(self.settings, Counter(view.rungs()), rung - 1).stopped

    def cut(self, rungs: Sequence[int], last_round: int) -> int:
        return paper_tally(self.settings, Counter(rungs), last_round).last_crossing

    def envelope(self, rung: int) -> tuple[int, int]:
        return rung, 0

    def rungs_in(self, round_: int, bodies: bytes) -> bytes:
        return round_.to_bytes(_WORD_BYTES) * (len(bodies) // _WORD_BYTES)

    def needs_another_round(self, counts: Mapping[int, int], last_round: int) -> bool:
        return not paper_tally(self.settings, counts, last_round).stopped


def paper_stops(settings: RuleSettings, round_: int, new: int, count: int) -> bool:
    """The paper's step 5, after a round in which `new` spoke and took the total to `count`."""
    if round_ >= settings.sensors or (settings.cap is not None and count > settings.cap):
        return True
    if round_ < settings.preset:
        return False
    return new == 0 if settings.stop == "silent" else count < round_


class Tally(NamedTuple):
    last_crossing: int  # the paper's t_max
    stopped: bool


def paper_tally(settings: RuleSettings, bits: Mapping[int, int], rounds: int) -> Tally:
    """The paper's steps 3 to 5 over at most `rounds` rounds, given the number of bits in each."""
    count = last_crossing = 0
    for round_ in range(1, rounds + 1):
        new = bits.get(round_, 0)
        count += new
        if count >= round_:
            last_crossing = round_
        if paper_stops(settings, round_, new, count):
            return Tally(last_crossing, True)
    return Tally(last_crossing, False)
