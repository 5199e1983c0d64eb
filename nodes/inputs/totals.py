"""Running totals, such as a meter's: finding them, and turning them into increments."""

import math
import re
from decimal import Decimal

import numpy as np

from nodes.inputs import vocabulary
from nodes.inputs.codes import Series
from nodes.inputs.description import Total
from nodes.inputs.headings import words
from nodes.inputs.wording import listing, quote
from nodes.scoring.scores import Floats

# Fewer readings, or fewer rises in either half of them, may well be chance or an event.
_TELLING_READINGS, _TELLING_RISES = 30, 5


class Meter:
    """Turns a running total into its increments."""

    def __init__(self) -> None:
        self._last = self._peak = math.nan
        self._fall, self._steps = 0.0, 0

    def increment(self, total: float, steps: int = 1) -> float:
        """For each step since the last reading. A fall has none, and nor has the leap back from a dip."""
        self._steps += steps
        if math.isnan(total):
            return total
        last, self._last, steps, self._steps = self._last, total, self._steps, 0
        if total < last:
            self._peak, self._fall = last, last - total
            return math.nan
        if total >= self._peak:
            self._peak = math.nan
            # A meter that was set back creeps up to its old reading, where one that dipped leaps to it.
            if total - last > self._fall / 2:
                return math.nan
        # The increment is rounded, so that equal ones stay equal.
        return float(f"{(Decimal(repr(total)) - Decimal(repr(last))) / steps:.12g}")


def increments(totals: Floats, steps: list[int], normal: int) -> Floats:
    """The first `normal` readings all count toward a calibration, so any that has none gets the median."""
    found = np.array(list(map(Meter().increment, totals.tolist(), steps)))
    first = np.flatnonzero(~np.isnan(totals))[:normal]
    if not (lacks := np.isnan(found[first])).all():
        found[first[lacks]] = np.quantile(found[first[~lacks]], 0.5, method="lower")
    return found


def describe_total(total: Total) -> str:
    where = "" if total.sensors is None else f" of {listing(total.sensors)}"
    return f"{quote(total.modality)}{where} is a total, so its increments are scored"


def guess_totals(series: Series, modalities: list[str], are_series: bool, are_named: bool) -> list[Total]:
    """A total is scored where nothing else is, or where the modalities `are_named` by the user.

    If the sensors `are_series` of any kind, as a wide table's are, a total may stand beside other sensors.
    """
    found = [_rising(series, *each, are_series and len(modalities) == 1) for each in enumerate(modalities)]
    if not np.any(found):
        return []
    is_total = dict(zip(series, np.transpose(found), strict=True))
    measuring = {name for name, own in series.items() if not np.isnan(own[:, ~is_total[name]]).all()}
    totals = []
    for column, modality in enumerate(modalities):
        meters = [name for name in series if is_total[name][column]]
        for scored in (True, False):
            own = [n for n in meters if scored == (are_named or _stands_alone(n, measuring, are_series))]
            totals += [Total(modality, scored, None if len(own) == len(series) else own)] if own else []
    return totals


def _rising(series: Series, column: int, modality: str, by_sensor: bool) -> list[bool]:
    """Whether one modality is a total at each sensor. `by_sensor`, its name says what it measures."""
    rises = [_rises(name if by_sensor else modality, own[:, column]) for name, own in series.items()]
    # A meter that stands still is one all the same, among others that run.
    are_all = not by_sensor and True in rises and False not in rises
    return [bool(does or are_all) for does in rises]


def _stands_alone(name: str, measuring: set[str], are_series: bool) -> bool:
    """`plug_energy` is beside `plug_power`, and a counter that is no meter's is beside any series."""
    if not are_series or not measuring or name in measuring:
        return name not in measuring
    device = [word for word in words(name) if word not in vocabulary.METERED]
    return device != words(name) and not any(words(other)[:-1] == device for other in measuring)


def _rises(name: str, series: Floats) -> bool | None:
    """Whether it rises as a total does. None if it does nothing that a total could not."""
    # Nearly every measurement shows itself in its first readings.
    first = series[:_TELLING_READINGS]
    if 3 * np.count_nonzero(first[1:] < first[:-1]) > _TELLING_READINGS:
        return False
    values = series[~np.isnan(series)]
    steps = np.diff(values)
    falls = np.flatnonzero(steps < 0)
    if (values < 0).any() or len(falls) > max(np.count_nonzero(steps > 0) / 4, 1):
        return False
    if _names_a_total(name) and len(values) >= 2 * _TELLING_RISES:
        return True
    if not vocabulary.MEASURED.isdisjoint(words(name)[-2:]):
        return False
    # A total falls as it dips for a reading or two, as it starts again, or on the rare day of a correction.
    after = np.maximum(values.take(falls + 2, mode="clip"), values.take(falls + 3, mode="clip"))
    lasting = falls[(after < values[falls]) & (falls < len(values) - 2)]
    corrections = np.count_nonzero(values[lasting + 1] > values[lasting] / 2)
    if len(lasting) > 1 + len(values) // 20 or corrections > 1 + len(values) // 2000:
        return False
    rises = min(int((half > 0).sum()) for half in np.array_split(steps, 2))
    return (len(values) >= _TELLING_READINGS and rises >= max(_TELLING_RISES, 4 * len(falls))) or None


def _names_a_total(name: str) -> bool:
    """`ENERGY.Today` or `Meter (kWh)`, but not `total_power`."""
    own = {*re.findall(r"[^\W\d_]+", name.rpartition(".")[2].lower()), *words(name)[-1:]}
    return bool(own & vocabulary.TOTALS) and not own & (vocabulary.MEASURANDS - vocabulary.TOTALS)
