"""Many small samples without replacement, at a fraction of the cost of asking NumPy for each."""

import numpy as np

_BATCH = 512
# Larger samples gain nothing from a batch.
_MOST_BATCHED = 32


class Choices:
    """Each `take()` is what `rng.choice(among, count, replace=False)` would give."""

    def __init__(self, rng: np.random.Generator, among: int, count: int) -> None:
        self._rng, self._among, self._count = rng, among, count
        # Floyd's algorithm draws below the first `count` of these, and a shuffle below the rest.
        self._bounds = np.r_[among - count + 1 : among + 1, count:1:-1]
        self._ahead: list[list[int]] = []

    def take(self) -> list[int]:
        if self._count > _MOST_BATCHED:
            return list(self._rng.choice(self._among, self._count, replace=False).tolist())
        if not self._ahead:
            self._before = self._rng.bit_generator.state
            self._ahead = self._batch()[::-1]
        return self._ahead.pop()

    def rewind(self) -> None:
        """Leave the generator as if nothing had been drawn ahead, so that it can serve another purpose."""
        if self._ahead:
            self._rng.bit_generator.state = self._before
            self._rng.integers(self._bounds, size=(_BATCH - len(self._ahead), len(self._bounds)))
            self._ahead = []

    def _batch(self) -> list[list[int]]:
        draws = self._rng.integers(self._bounds, size=(_BATCH, len(self._bounds))).T.copy()
        chosen, samples = draws[: self._count], np.arange(_BATCH)
        for index in range(1, self._count):
            chosen[index, (chosen[:index] == chosen[index]).any(axis=0)] = self._bounds[index] - 1
        for index, other in zip(range(self._count - 1, 0, -1), draws[self._count :], strict=True):
            chosen[other, samples], chosen[index] = chosen[index].copy(), chosen[other, samples]
        return list(chosen.T.tolist())
