"""The rungs and the speaking rules, stated again from docs/methods.md.

Nothing here comes from the sensors' code, so that a bug there cannot hide by being shared.
"""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from coordinator.centralized import Centralized
from coordinator.record import Report
from nodes.settings import Settings


class Rungs:
    """The smallest i whose threshold is at least p, from the thresholds of the centralized procedure."""

    def __init__(self, settings: Settings) -> None:
        self._sensors, self._threshold = settings.sensors, lru_cache(1 << 16)(Centralized(settings).threshold)
        self._rough = lru_cache(1 << 16)(lambda rung: float(self._threshold(rung)))

    def of(self, p: Decimal | Fraction | None) -> int | None:
        if p is None:
            return None
        rough = float(p)
        rung = 1 + bisect_left(range(1, self._sensors + 1), rough, key=self._rough)
        # Rounding keeps the order, so only equal floats leave a doubt.
        while rung <= self._sensors and rough == self._rough(rung) and p > self._threshold(rung):
            rung += 1
        return rung if rung <= self._sensors else None


def is_past_a_limit(report: Report) -> bool:
    """Whether a safety switch or a limit held, which neither the memory nor a quorum may hold back."""
    return report.why is not None and report.why.view in ("on", "above", "below") and report.tested == 0


@dataclass(frozen=True)
class Prediction:
    """What a rule does on a perfect channel, by place."""

    speakers: frozenset[int]
    detected: frozenset[int]
    # Rounds for `paper`, waves for the other rules.
    steps: int


class Monotone:
    """A sensor speaks once its rung is within its reach. Subclasses say what that is."""

    # It can never fall short of BH unless the channel or a sensor failed.
    always_equals_bh = False
    # Whether a sensor speaks can depend on the count that it goes by.
    counts = True

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    def reach(self, heard: int, place: int, epoch: int) -> int:
        raise NotImplementedError

    def limit(self, heard: int, last_round: int, place: int, epoch: int) -> int:
        """The highest rung that can rightly have been announced."""
        return min(self.reach(heard, place, epoch), self.settings.sensors)

    def prompts(self, rung: int, heard: Sequence[int], report: Report, place: int) -> bool:
        """Whether a sensor that has heard these rungs must have spoken."""
        return rung <= self.reach(max(len(heard), report.standing), place, report.epoch)

    def cut(self, rungs: Sequence[int], last_round: int) -> int:
        """R, on these rungs."""
        liars = self.settings.distrust
        # If that many of the lowest rungs are lies, the others must pass without them.
        passes = [rung <= rank for rank, rung in enumerate(sorted(rungs)[liars:], 1)]
        if self.settings.adaptive:
            found = [*passes, False].index(False)
        else:
            found = len(passes) - [*reversed(passes), True].index(True)
        if liars:
            found = max(found, 1)
        return found if found >= self.settings.quorum else 0

    def predict(self, rungs: Mapping[int, int], epoch: int, surveyed: Set[int], standing: int) -> Prediction:
        """`rungs` is by place. The places in `surveyed` count as heard, and need not speak."""
        spoken = {place: rungs[place] for place in surveyed}
        waves = 0
        while wave := {
            place: rung
            for place, rung in rungs.items()
            if place not in spoken and rung <= self.reach(max(len(spoken), standing), place, epoch)
        }:
            spoken |= wave
            waves += 1
        return Prediction(
            frozenset(spoken.keys() - surveyed), _up_to(self.cut(list(spoken.values()), 1), spoken), waves
        )


class Exact(Monotone):
    always_equals_bh = True

    def reach(self, heard: int, place: int, epoch: int) -> int:
        return heard + 1 + (place + epoch - 1) % self.settings.sensors


class FirstCrossing(Monotone):
    def reach(self, heard: int, place: int, epoch: int) -> int:
        return max(heard + 1, self.settings.preset)


class Horizon(Monotone):
    def reach(self, heard: int, place: int, epoch: int) -> int:
        return _poisson_mean(heard, self.settings.delta / (heard + 1) / (heard + 2))


@lru_cache(maxsize=8192)
def _poisson_mean(count: int, chance: float) -> int:
    """The smallest whole mean at which `count` or fewer have at most this chance."""
    from scipy.special import gammainccinv

    return math.ceil(float(gammainccinv(count + 1, chance)))


class Censored(Monotone):
    always_equals_bh, counts = True, False

    def reach(self, heard: int, place: int, epoch: int) -> int:
        return self.settings.sensors


class Everyone(Censored):
    """The judge gives the rung m + 1 to each sensor that has none."""

    def reach(self, heard: int, place: int, epoch: int) -> int:
        return self.settings.sensors + 1

    def limit(self, heard: int, last_round: int, place: int, epoch: int) -> int:
        return self.settings.sensors + 1


class Uncorrected(Censored):
    def cut(self, rungs: Sequence[int], last_round: int) -> int:
        return self.settings.sensors


class Bonferroni(Censored):
    def reach(self, heard: int, place: int, epoch: int) -> int:
        return 1

    def cut(self, rungs: Sequence[int], last_round: int) -> int:
        return 1


class Reported(Monotone):
    """A user's own rule, in one epoch. Each report says how many its sensor had to hear before it spoke."""

    def __init__(self, settings: Settings, turns: Mapping[int, int]) -> None:
        super().__init__(settings)
        self._turns = turns

    def reach(self, heard: int, place: int, epoch: int) -> int:
        # A sensor that left no report is in the prediction only because it spoke.
        return self.settings.sensors if heard >= self._turns.get(place, 0) else 0


class Paper:
    """In round i the sensors at rung i send a bit, until a round stops the epoch."""

    always_equals_bh, counts = False, True

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    def limit(self, heard: int, last_round: int, place: int, epoch: int) -> int:
        # A late bit can stop, in hindsight, a round in which a sensor had rightly spoken.
        return last_round

    def prompts(self, rung: int, heard: Sequence[int], report: Report, place: int) -> bool:
        return rung <= min(report.round, self._stopping_round(heard))

    def cut(self, rungs: Sequence[int], last_round: int) -> int:
        ordered, last = sorted(rungs), min(last_round, self._stopping_round(rungs))
        return max((i for i, rung in enumerate(ordered[:last], 1) if rung <= i), default=0)

    def predict(self, rungs: Mapping[int, int], epoch: int, surveyed: Set[int], standing: int) -> Prediction:
        rounds = self._stopping_round(list(rungs.values()))
        return Prediction(
            _up_to(rounds, rungs), _up_to(self.cut(list(rungs.values()), rounds), rungs), rounds
        )

    def _stopping_round(self, rungs: Sequence[int]) -> int:
        settings, bits, total = self.settings, Counter(rungs), 0
        for i in range(1, settings.sensors):
            total += bits[i]
            exhausted = bits[i] == 0 if settings.stop == "silent" else total < i
            if (exhausted and i >= settings.preset) or (settings.cap is not None and total > settings.cap):
                return i
        return settings.sensors


Rule = Monotone | Paper
RULES: dict[str, type[Rule]] = {
    "horizon": Horizon,
    "exact": Exact,
    "first-crossing": FirstCrossing,
    "paper": Paper,
    "everyone": Everyone,
    "censored": Censored,
    "bonferroni": Bonferroni,
    "uncorrected": Uncorrected,
}


def _up_to(limit: int, rungs: Mapping[int, int]) -> frozenset[int]:
    return frozenset(place for place, rung in rungs.items() if rung <= limit)
