"""What a rule does on a perfect channel: who speaks, and who then detects."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from nodes.rules import paper_tally, reach
from nodes.rungs import step_down, step_up
from nodes.settings import Settings


@dataclass(frozen=True)
class Prediction:
    speakers: frozenset[int]
    detected: frozenset[int]
    # Rounds for `paper`, waves for the other rules.
    steps: int


def predict(settings: Settings, rungs: Mapping[int, int], epoch: int = 1) -> Prediction:
    """`rungs` maps the place of each sensor that has a rung to it."""
    if settings.rule == "paper":
        return _predict_rounds(settings, rungs)
    silent = dict(rungs)
    speakers: list[int] = []
    waves = 0
    while wave := [
        place for place, rung in silent.items() if rung <= reach(settings, len(speakers), place, epoch)
    ]:
        waves += 1
        speakers += wave
        for place in wave:
            del silent[place]
    cut = (step_down if settings.adaptive else step_up)(rungs[place] for place in speakers)
    return Prediction(frozenset(speakers), _up_to(cut, {place: rungs[place] for place in speakers}), waves)


def _predict_rounds(settings: Settings, rungs: Mapping[int, int]) -> Prediction:
    tally = paper_tally(settings, Counter(rungs.values()), settings.sensors)
    return Prediction(_up_to(tally.rounds, rungs), _up_to(tally.last_crossing, rungs), tally.rounds)


def _up_to(limit: int, rungs: Mapping[int, int]) -> frozenset[int]:
    return frozenset(place for place, rung in rungs.items() if rung <= limit)
