"""Taking slow drift out of a sensor's readings."""

import math
from bisect import bisect_left, insort
from collections import deque
from collections.abc import Sequence

import numpy as np

from nodes.scores import Floats


class _RunningMedian:
    def __init__(self, length: int) -> None:
        self._length = length
        self._by_age: deque[float] = deque()
        self._by_size: list[float] = []

    def subtract(self, value: float) -> float:
        if math.isnan(value):
            return value
        length, by_size = self._length, self._by_size
        residual = math.nan
        if len(by_size) == length:
            residual = value - (by_size[(length - 1) // 2] + by_size[length // 2]) / 2
            del by_size[bisect_left(by_size, self._by_age.popleft())]
        self._by_age.append(value)
        insort(by_size, value)
        return residual


class Baseline:
    """Takes from each value the median of that modality's previous `length`; NaN until there are enough."""

    def __init__(self, length: int, modalities: int) -> None:
        self._medians = [_RunningMedian(length) for _ in range(modalities)]

    def subtract(self, values: Sequence[float]) -> list[float]:
        return [median.subtract(value) for median, value in zip(self._medians, values, strict=True)]


def without_drift(series: Floats, length: int | None) -> Floats:
    """A whole series, one row a reading, as a fresh `Baseline` would leave it."""
    if length is None:
        return series
    residuals = np.empty_like(series)
    for index, column in enumerate(series.T):
        residuals[:, index] = np.fromiter(map(_RunningMedian(length).subtract, column.tolist()), float)
    return residuals
