"""The procedures as a fusion centre would run them: sort, then compare.

This is the audit's reference, so it imports nothing of the rungs or the speaking rules.
"""

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from nodes.settings import Settings

Statistic = Decimal | Fraction

_FLOAT_SLACK = 1e-9


@lru_cache(maxsize=16)
def _harmonic(m: int) -> Fraction:
    return Fraction(math.fsum(1 / i for i in range(1, m + 1)))


class Centralized:
    """Benjamini–Hochberg, Benjamini–Yekutieli, Gavrilov–Benjamini–Sarkar or a rival, as the settings ask."""

    def __init__(self, settings: Settings) -> None:
        self._m = settings.sensors
        self._adaptive = settings.adaptive
        self._gamma = float(settings.gamma)
        self._penalty = 1 + Fraction(settings.epsilon)
        if settings.dependence == "any":
            self._penalty *= _harmonic(self._m)
        self._level = Fraction(settings.gamma) / self._penalty
        # γ, less what --epsilon and --dependence take from it.
        self.level = float(self._level)
        self._quorum, self._distrust = settings.quorum, settings.distrust
        # Bonferroni and uncorrected testing compare every statistic with the threshold of one rank.
        self._one_rank = {"bonferroni": 1, "uncorrected": self._m}.get(settings.rule)

    def threshold(self, rank: int) -> Fraction:
        """The threshold of this rank, counted from 1."""
        divisor = self._m + 1 - rank * (1 - self._level) if self._adaptive else self._m
        return rank * self._level / divisor

    def detect(self, statistics: Sequence[Statistic]) -> set[int]:
        """The indices that the procedure rejects. Statistics left out of the m count as 1."""
        return self._detect(statistics, list(map(float, statistics)))

    def _detect(self, statistics: Sequence[Statistic], rough: list[float]) -> set[int]:
        ceiling = self._rough_threshold(self._m) * (1 + _FLOAT_SLACK)
        order = sorted(
            (index for index, p in enumerate(rough) if p <= ceiling),
            key=lambda index: (rough[index], statistics[index]),
        )
        if self._one_rank:
            return {index for index in order if self._passes(statistics[index], rough[index], self._one_rank)}
        # The smallest statistics may be lies, so the ranks count from the first after those.
        trusted = enumerate(order[self._distrust :], 1)
        passes = [self._passes(statistics[index], rough[index], rank) for rank, index in trusted]
        if self._adaptive:
            found = [*passes, False].index(False)
        else:
            found = max((rank for rank, passed in enumerate(passes, 1) if passed), default=0)
        if self._distrust and not found and self._quorum == 1:
            return {index for index in order if self._passes(statistics[index], rough[index], 1)}
        return set(order[: found + self._distrust]) if found >= self._quorum else set()

    def adjust(self, statistics: Sequence[Statistic]) -> list[float]:
        """Adjusted p-values: each is at most γ exactly when `detect` rejects it."""
        rough = list(map(float, statistics))
        order = sorted(range(len(rough)), key=rough.__getitem__)
        penalty, m = float(self._penalty), self._m
        adjusted = [1.0] * len(rough)
        if self._one_rank:
            adjusted = [min(1.0, penalty * p * m / self._one_rank) for p in rough]
        elif self._adaptive:
            running = 0.0
            for rank, index in enumerate(order, 1):
                p = rough[index]
                needed = penalty * p * (m + 1 - rank) / (rank * (1 - p)) if p < 1 else 1.0
                running = adjusted[index] = min(1.0, max(running, needed))
        else:
            running = 1.0
            for rank in range(len(order), 0, -1):
                index = order[rank - 1]
                if (needed := penalty * rough[index] * m / max(1, rank - self._distrust)) < running:
                    running = needed
                adjusted[index] = running
        if self._quorum > 1:
            # Nobody is rejected at a level at which the last of the quorum is not.
            last = self._quorum + self._distrust
            floor = adjusted[order[last - 1]] if len(order) >= last else 1.0
            adjusted = [max(value, floor) for value in adjusted]
        if not self._distrust and min(adjusted, default=1.0) > self._gamma * (1 + _FLOAT_SLACK):
            return adjusted
        # Rounding can leave a boundary case one float on the wrong side of γ.
        detected, above = self._detect(statistics, rough), math.nextafter(self._gamma, 1)
        return [
            min(value, self._gamma) if index in detected else value if value > above else above
            for index, value in enumerate(adjusted)
        ]

    def _rough_threshold(self, rank: int) -> float:
        level = self.level
        return rank * level / (self._m + 1 - rank + rank * level if self._adaptive else self._m)

    def _passes(self, p: Statistic, rough: float, rank: int) -> bool:
        line = self._rough_threshold(rank)
        if abs(rough - line) > _FLOAT_SLACK * line:
            return rough < line
        return p <= self.threshold(rank)
