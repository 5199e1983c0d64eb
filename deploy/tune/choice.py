"""The budget of false alarms, the table of settings, and how one is chosen and then tried on unseen data."""

import math
import re
from bisect import bisect_right
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import msgspec
import numpy as np

from coordinator.alarms.timeline import DAY_S, Spacing
from deploy.experiments.kernel import Integers
from nodes.errors import OptionError

CONFIDENCE = 0.95
_NUMBER = r"\d+\.?\d*(?:e-?\d+)?|\.\d+"
_RATE = re.compile(rf"({_NUMBER})\s*(?:(?:/|per|an?\b)\s*({_NUMBER})?\s*([a-z]+))?")
_DAYS = {
    **dict.fromkeys(("min", "minute"), 1 / 1440),
    **dict.fromkeys(("h", "hr", "hour"), 1 / 24),
    **dict.fromkeys(("d", "day"), 1.0),
    **dict.fromkeys(("w", "week"), 7.0),
    "month": 30.0,
    **dict.fromkeys(("y", "year"), 365.0),
}


class Budget(NamedTuple):
    """`rate` is in alarms a day or, with `by_epoch`, alarms an epoch."""

    rate: float
    by_epoch: bool
    time_in_alarm: float

    def alarms_in(self, epochs: int, spacing: Spacing) -> float:
        """How many false alarms it allows in so many epochs."""
        if self.by_epoch:
            return self.rate * epochs
        if spacing.length_s is None:
            raise OptionError(
                "the recordings do not say how long an epoch is: give {period}, such as 6s, "
                "or a budget in epochs, such as {false_alarms} 1/10000epochs"
            )
        return self.rate * epochs * spacing.length_s / DAY_S

    def allows(self, alarms: int, alarm_epochs: int, epochs: int, spacing: Spacing) -> bool:
        """Whether so many false alarms, and epochs with a detection, may fall in so many epochs."""
        return bool(
            alarms <= self.alarms_in(epochs, spacing) + 1e-9
            and alarm_epochs <= self.time_in_alarm * epochs + 1e-9
        )


def parse_budget(false_alarms: str, time_in_alarm: str) -> Budget:
    """From text such as 1/day, 2/week or 1/10000epochs, and such as 0.1% or 0.001."""
    found = _RATE.fullmatch(false_alarms.strip().lower())
    count, span, unit = (
        (float(found[1]), float(found[2] or 1), (found[3] or "").removesuffix("s")) if found else (0, 0, "")
    )
    if unit not in (*_DAYS, "epoch") or not (0 < span < math.inf and count < math.inf):
        raise OptionError(
            "{false_alarms}: {!r} is not a rate; write 1/day, 2/week or 1/10000epochs", false_alarms
        )
    found = re.fullmatch(rf"({_NUMBER})\s*(%?)", time_in_alarm.strip())
    share = float(found[1]) / (100 if found[2] else 1) if found else math.inf
    if share > 1:
        raise OptionError("{time_in_alarm}: {!r} is not a share; write 0.1% or 0.001", time_in_alarm)
    return Budget(count / span / _DAYS.get(unit, 1), unit == "epoch", share)


def upper_limit(alarms: int) -> float:
    """The Poisson mean at which so few alarms have a chance of only 1 − CONFIDENCE.

    By bisection, since importing SciPy would take as long as all the rest of a tuning.
    """
    counts = np.arange(alarms + 1)
    log_factorials = np.cumsum(np.log(np.maximum(counts, 1)))
    low, high = float(alarms), 2.0 * alarms + 10
    for _ in range(50):
        mean = (low + high) / 2
        chance = np.exp(counts * math.log(mean) - mean - log_factorials).sum()
        low, high = (mean, high) if chance > 1 - CONFIDENCE else (low, mean)
    return high


TUNING_FORMAT = 1


class Caught(msgspec.Struct, frozen=True, kw_only=True):
    """What one setting makes of the recordings of events."""

    events: int
    caught: int
    median_delay_epochs: float | None
    median_delay_s: float | None
    # The share of the events' epochs with a detection.
    coverage: float
    # As in a run's `score`, where the labels name sensors.
    power: float | None
    fdr: float | None


class Row(msgspec.Struct, frozen=True, kw_only=True):
    """One setting. A tolerance of None stands for no memory."""

    quorum: int
    tolerance: float | None
    alarms: int
    alarm_epochs: int
    alarms_per_day: float | None
    alarm_epochs_per_day: float | None
    time_in_alarm: float
    fits: bool
    sensitivity: float
    weakest_shift: float | None
    outlasting_epochs: int
    events: Caught | None


class Blame(msgspec.Struct, frozen=True):
    """A sensor, and the share of the empty epochs in which it detects."""

    sensor: str
    share: float


class HeldOut(msgspec.Struct, frozen=True, kw_only=True):
    """Sums over the recordings, each under the setting that the others alone would choose."""

    alarms: int
    alarm_epochs: int
    fits: bool
    # The least margin, from the one asked for, at which these sums fit. None if there is none.
    least_margin: int | None = None


class Tuning(msgspec.Struct, frozen=True, kw_only=True):
    """What `tune --json` prints. docs/methods.md says how the choice is made."""

    quorum: int | None = None
    tolerance: float | None = None
    days: float | None
    alarms_per_day: float | None = None
    alarm_epochs_per_day: float | None = None
    upper_alarms_per_day: float | None = None
    upper_alarms: float | None = None
    confidence: float = CONFIDENCE
    allowed_alarms: float
    allowed_time_in_alarm: float
    # The upper limit too is within the budget, and nothing in the recordings says that the next will differ.
    supported: bool = False
    # Sensors whose level wanders, in recordings too short to have seen every season.
    drifting: list[str] = []
    epochs: int
    epoch_length_s: float | None
    # The fewest that any empty recording has.
    sensors: int
    gamma: float
    margin: int
    chosen: Row | None
    held_out: HeldOut | None = None
    blame: list[Blame]
    table: list[Row]
    warnings: list[str] = []
    version: int = TUNING_FORMAT


_MOST_MARGIN = 8


def choose(table: Sequence[Row], fits: Sequence[bool], margin: int) -> int | None:
    """The index of the most sensitive row that fits, and would with up to `margin` fewer in its quorum."""
    eligible = []
    for _, group in groupby(range(len(table)), lambda index: table[index].tolerance):
        rows = list(group)
        quorums = [table[index].quorum for index in rows]
        for index, quorum in zip(rows, quorums, strict=True):
            lowest = bisect_right(quorums, quorum - margin) - 1
            if lowest >= 0 and all(fits[rows[lowest] : index + 1]):
                eligible.append(index)
    return max(eligible, key=lambda index: _merit(table[index]), default=None)


def _merit(row: Row) -> tuple[int, float, int]:
    return row.events.caught if row.events else 0, row.sensitivity, -row.quorum


def hold_out(
    table: Sequence[Row], costs: Integers, epochs: list[int], budget: Budget, spacing: Spacing, margin: int
) -> HeldOut | None:
    """`costs` is recordings × rows × (alarms, epochs in alarm). None unless every recording can be tried."""
    if len(epochs) < 2:
        return None
    total = costs.sum(axis=0)
    fits_without = [
        [budget.allows(alarms, length, sum(epochs) - own_epochs, spacing) for alarms, length in total - own]
        for own, own_epochs in zip(costs, epochs, strict=True)
    ]

    def tried(margin: int) -> HeldOut | None:
        chosen = [index for fits in fits_without if (index := choose(table, fits, margin)) is not None]
        if len(chosen) < len(epochs):
            return None
        alarms, length = costs[np.arange(len(epochs)), chosen].sum(axis=0).tolist()
        fits = budget.allows(alarms, length, sum(epochs), spacing)
        return HeldOut(alarms=alarms, alarm_epochs=length, fits=fits)

    if (result := tried(margin)) is None:
        return None
    wider = range(margin, margin + _MOST_MARGIN + 1)
    least = next((each for each in wider if (other := tried(each)) and other.fits), None)
    return msgspec.structs.replace(result, least_margin=least)
