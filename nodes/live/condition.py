"""Whether a live sensor can see: it may be warming up, stuck or blind. None of these changes a p-value."""

import itertools
import math
from collections import deque
from collections.abc import Iterable, Sequence
from statistics import median_high

from nodes.live.reading import Reading

WORKING, CALIBRATING, LEARNING, STUCK, BLIND = "", "calibrating", "learning", "stuck", "blind"
LEAST_BLIND_EPOCHS = 10
LEAST_STUCK_READINGS = 50
# A silence or a repetition is a fault once it is this many times as long as is usual for the device.
UNUSUAL = 5
_GAPS_KEPT = 9


class Repetition:
    """Counts identical readings in a row."""

    def __init__(self) -> None:
        self.length = 0
        self._last: object = None
        self._limit: float = LEAST_STUCK_READINGS

    @property
    def is_stuck(self) -> bool:
        return self.length >= self._limit

    def allow_for(self, calibration: Iterable[Sequence[float]]) -> None:
        """A coarse device repeats itself when it is well, and its calibration shows how much."""
        rows = (present for row in calibration if (present := _present(row)))
        runs = [sum(1 for _ in run) for _, run in itertools.groupby(rows)]
        # For a device that never moved, such as a leak meter, repeating itself is being well.
        self._limit = (
            math.inf if len(runs) == 1 else max(LEAST_STUCK_READINGS, UNUSUAL * max(runs, default=0))
        )

    def add(self, reading: Reading) -> None:
        seen = reading.p, _present((reading.values or {}).values())
        self.length = self.length + 1 if seen == self._last else 1
        self._last = seen


class Silence:
    """Counts epochs in a row that had no reading."""

    def __init__(self, first_within: int = 0) -> None:
        """The first reading may take `first_within` epochs to come."""
        self.length = 0
        self._gaps: deque[int] = deque(maxlen=_GAPS_KEPT)
        self._limit = max(LEAST_BLIND_EPOCHS, first_within)

    @property
    def is_blind(self) -> bool:
        return self.length >= self._limit

    def add(self, had_reading: bool) -> None:
        self.length += 1
        if had_reading:
            self._gaps.append(self.length)
            self._limit = max(LEAST_BLIND_EPOCHS, UNUSUAL * median_high(self._gaps))
            self.length = 0


def _present(values: Iterable[float]) -> list[float]:
    return [value for value in values if not math.isnan(value)]
