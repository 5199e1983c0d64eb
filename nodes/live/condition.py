"""Whether a sensor can see: it may be warming up, stuck, blind, or too slow to gather evidence."""

import itertools
import math
from collections import deque
from collections.abc import Iterable, Sequence
from statistics import median_high, median_low

from nodes.live.reading import Reading
from nodes.scoring.why import Why

WORKING, CALIBRATING, LEARNING, STUCK, BLIND, SLOW = "", "calibrating", "learning", "stuck", "blind", "slow"
LEAST_BLIND_EPOCHS = 10
LEAST_STUCK_READINGS = 50
# A silence or a repetition is a fault once it is this many times as long as is usual for the device.
UNUSUAL = 5
_GAPS_KEPT, _TELLING_GAPS = 9, 4
_MOST_CONDITION_CHARS = 32


def stuck_after(calibration: Iterable[object]) -> float:
    """How many equal readings in a row are a fault. A coarse device repeats itself when it is well."""
    runs = [sum(1 for _ in run) for _, run in itertools.groupby(calibration)]
    # For a device that never moved, such as a leak meter, repeating itself is being well.
    return math.inf if len(runs) == 1 else max(LEAST_STUCK_READINGS, UNUSUAL * max(runs, default=0))


def stuck_on(modalities: Sequence[str]) -> str:
    """The condition of a sensor of which these modalities are stuck."""
    return f"{STUCK}: {', '.join(modalities)}"[:_MOST_CONDITION_CHARS]


def blind_to(modalities: Sequence[str]) -> str:
    """The condition of a sensor of which these modalities no longer come, while others do."""
    return f"{BLIND}: {', '.join(modalities)}"[:_MOST_CONDITION_CHARS]


def is_frozen(why: Why | None) -> bool:
    """Whether the score `extremes`, which knows how long a modality usually stands still, finds it stuck."""
    return bool(
        why and why.view == "unchanged" and why.value >= max(LEAST_STUCK_READINGS, UNUSUAL * why.usual)
    )


class _Run:
    """Counts equal values in a row."""

    def __init__(self, limit: float) -> None:
        self.limit, self._length, self._last = limit, 0, object()

    @property
    def is_stuck(self) -> bool:
        return self._length >= self.limit

    def add(self, seen: object) -> None:
        self._length, self._last = self._length + 1 if seen == self._last else 1, seen


class Repetition:
    """Notices when whole readings repeat for too long, or one modality of them."""

    def __init__(self) -> None:
        self._whole = _Run(LEAST_STUCK_READINGS)
        self._modalities: dict[str, _Run] = {}

    @property
    def stuck(self) -> list[str]:
        return [name for name, run in self._modalities.items() if run.is_stuck]

    @property
    def condition(self) -> str:
        return STUCK if self._whole.is_stuck else stuck_on(self.stuck) if self.stuck else WORKING

    def allow_for(self, calibration: Sequence[Sequence[float | None]], modalities: Sequence[str]) -> None:
        self._whole.limit = stuck_after(filter(None, map(_present, calibration)))
        columns = zip(modalities, map(_present, zip(*calibration, strict=True)), strict=False)
        self._modalities = {name: _Run(stuck_after(column)) for name, column in columns if column}

    def add(self, reading: Reading) -> None:
        values = reading.values or {}
        self._whole.add((reading.p, _present(values.values())))
        for name, run in self._modalities.items():
            if not math.isnan(value := values.get(name, math.nan)):
                run.add(value)

    def without_stuck(self, reading: Reading) -> Reading:
        if self._whole.is_stuck:
            return reading._replace(values={})
        stuck = self.stuck
        return reading._replace(values={k: v for k, v in (reading.values or {}).items() if k not in stuck})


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

    @property
    def usual_gap(self) -> int | None:
        """The epochs from one reading to the next, once there have been a few."""
        return median_low(self._gaps) if len(self._gaps) >= _TELLING_GAPS else None

    def add(self, had_reading: bool) -> None:
        self.length += 1
        if had_reading:
            self._gaps.append(self.length)
            self._limit = max(LEAST_BLIND_EPOCHS, UNUSUAL * median_high(self._gaps))
            self.length = 0


def _present(values: Iterable[float | None]) -> list[float]:
    return [value for value in values if value is not None and not math.isnan(value)]
