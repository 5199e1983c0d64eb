"""How many false alarms the user will put up with, and how sure a recording can make them of it."""

import math
import re
from typing import NamedTuple

import numpy as np

from coordinator.alarms.timeline import DAY_S, Spacing
from nodes.errors import InputError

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
            raise InputError(
                "the recordings do not say how long an epoch is: give --period, such as 6s, "
                "or a budget in epochs, such as --false-alarms 1/10000epochs"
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
        raise InputError(
            f"--false-alarms: {false_alarms!r} is not a rate; write 1/day, 2/week or 1/10000epochs"
        )
    found = re.fullmatch(rf"({_NUMBER})\s*(%?)", time_in_alarm.strip())
    share = float(found[1]) / (100 if found[2] else 1) if found else math.inf
    if share > 1:
        raise InputError(f"--time-in-alarm: {time_in_alarm!r} is not a share; write 0.1% or 0.001")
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
