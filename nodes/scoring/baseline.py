"""Taking slow drift out of a sensor's readings."""

import math
from bisect import bisect_left, insort
from collections import deque
from collections.abc import Sequence

import numpy as np

from nodes.scoring.scores import Floats


class _RunningMedian:
    def __init__(self, length: int, recent: Sequence[float] = ()) -> None:
        self._length = length
        self.by_age = deque(recent[-length:])
        self._by_size = sorted(self.by_age)

    def subtract(self, value: float) -> float:
        if math.isnan(value):
            return value
        length, by_size = self._length, self._by_size
        residual = math.nan
        if len(by_size) == length:
            residual = value - (by_size[(length - 1) // 2] + by_size[length // 2]) / 2
            del by_size[bisect_left(by_size, self.by_age.popleft())]
        self.by_age.append(value)
        insort(by_size, value)
        return residual


class Baseline:
    """Takes from each value the median of that modality's previous `length`; NaN until there are enough."""

    def __init__(self, length: int, modalities: int, recent: Sequence[Sequence[float]] = ()) -> None:
        """`recent` is what `recent()` gave, to go on from."""
        self._length = length
        self._medians = [_RunningMedian(length, values) for values in recent or [()] * modalities]

    @property
    def is_ready(self) -> bool:
        """Whether any modality has enough values."""
        return any(len(median.by_age) == self._length for median in self._medians)

    def recent(self) -> list[list[float]]:
        """Each modality's last values, oldest first."""
        return [list(median.by_age) for median in self._medians]

    def subtract(self, values: Sequence[float]) -> list[float]:
        """Take the next reading, and give what is left of it."""
        return [median.subtract(value) for median, value in zip(self._medians, values, strict=True)]


def without_drift(series: Floats, length: int | None) -> Floats:
    """A whole series, one row a reading, as a fresh `Baseline` would leave it."""
    if length is None:
        return series
    residuals = np.empty_like(series)
    for index, column in enumerate(series.T):
        residuals[:, index] = np.fromiter(map(_RunningMedian(length).subtract, column.tolist()), float)
    return residuals
