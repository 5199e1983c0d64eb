"""What only a series' values show: codes for no reading, running totals, and an hour that came twice."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from deploy.inputs import vocabulary
from deploy.inputs.cells import CODES, Declared, Range, Verdict
from deploy.inputs.description import Code, Total
from deploy.inputs.headings import names_a_total, words
from deploy.inputs.records import DAY, HOUR, Integers, Records, second_pass
from deploy.inputs.tables import Codes
from nodes.scoring.scores import Floats

# Fewer readings, or fewer rises in either half of them, may well be chance or an event.
_TELLING_READINGS, _TELLING_RISES = 30, 5
_GLANCE = 2000
# Three centuries. A longer log has a clock that cannot be trusted.
_MOST_HOURS = 300 * 8766
# A value that no list has is a code only if it lies this many times the others' spread away from them.
_FAR = 5

# A modality's place, a sensor's, a value that may or may not be a code there, and the range of the others.
Doubt = tuple[int, int, float, Range]


def guess_codes(records: Records, declared: Declared, normal: int = 0) -> tuple[list[Code], list[Doubt]]:
    """The numbers that are no reading, and those that only the user can settle.

    The user has called each sensor's first `normal` readings normal, so no unlisted value there is sure.
    """
    if "none" in declared.words:
        return [], []
    verdicts = [
        (column, *found)
        for column in range(len(records.modalities))
        for found in _verdicts(records, column, declared, normal)
    ]
    sure = {code for _, _, code, verdict, _ in verdicts if verdict == "no reading"} | declared.numbers
    blanked: defaultdict[tuple[int, float], list[str]] = defaultdict(list)
    kept, doubts = set(), []
    for column, sensor, code, verdict, others in verdicts:
        # A buoy that writes 999 for no wind direction writes 99 for no wind.
        has_kin = not sure.isdisjoint(vocabulary.CODE_KIN.get(code, ()))
        if verdict == "no reading" or (has_kin and (verdict == "doubtful" or not others.size)):
            blanked[column, code].append(records.names[sensor])
        else:
            kept.add((column, code))
            doubts += [(column, sensor, code, others)] * (verdict == "doubtful")
    return [
        Code(code, records.modalities[column], names if (column, code) in kept else None)
        for (column, code), names in blanked.items()
    ], doubts


def _verdicts(
    records: Records, column: int, declared: Declared, normal: int
) -> Iterator[tuple[int, float, Verdict, Range]]:
    """For each sensor, and each value there that may be a code."""
    values, spans = records.values[:, column].copy(), list(records.spans().values())
    listed = CODES | declared.numbers
    unlisted = dict(found for span in spans for found in _far_off(values[span], listed))
    codes = np.array([*listed, *unlisted], float)
    least = np.abs(codes).min()
    rows = np.flatnonzero((values >= least) | (values <= -least))
    for sensor in np.unique(records.sensors[rows[np.isin(values[rows], codes)]]).tolist():
        own = values[spans[sensor]]
        is_code = np.isin(own, codes)
        rest = own[~is_code & ~np.isnan(own)]
        others = Range(float(rest.min()), float(rest.max()), len(rest)) if len(rest) else Range()
        for code in set(own[is_code].tolist()) - declared.numbers:
            verdict = declared.judge(code, others, records.modalities[column])
            if code in unlisted and others.gap(code) > max(others.high - others.low, 0):
                verdict = declared.settle("doubtful" if code in own[:normal] else unlisted[code])
            yield sensor, code, verdict, others


def _far_off(series: Floats, listed: frozenset[float]) -> Iterator[tuple[float, Verdict]]:
    """A least or greatest value that repeats exactly, far from readings that do not."""
    if len(series) < _TELLING_READINGS:
        return
    # The middle of the first few values shows at a glance that nearly every extreme is near them.
    first = sorted({value for value in series[:_TELLING_READINGS].tolist() if value == value}) or [0.0]
    lower, upper = first[len(first) // 4], first[-1 - len(first) // 4]
    for code in (float(np.fmin.reduce(series)), float(np.fmax.reduce(series))):
        if len(first) > 8 and abs(code - lower) < _FAR * (upper - lower):
            continue
        # Zero is what much that is switched off reads.
        if not code or code in listed or len(rows := np.flatnonzero(series == code)) < 2:
            continue
        if verdict := _judge_unlisted(code, series[np.abs(series - code) > 0], rows, len(series)):
            yield code, verdict


def _judge_unlisted(code: float, rest: Floats, rows: NDArray[np.intp], length: int) -> Verdict | None:
    if len(rest) < 10 or len(np.unique(rest[:_GLANCE])) < 5:
        return None
    low, high = np.quantile(rest, [0.05, 0.95])
    if high == low or np.abs(rest - code).min() <= _FAR * (high - low):
        return None
    # An event that holds a sensor at its limit comes in one stretch, and after the calibration.
    is_early, stretches = rows[0] < length / 2, 1 + np.count_nonzero(np.diff(rows) > 1)
    is_round = code % 1 == 0 or bool(re.fullmatch(r"-?(\d)[.]?(\1[.]?)+", str(code)))
    if is_round and code < min(low, 0) and (is_early or stretches > 1 or low > 0):
        return "no reading"
    if is_early and stretches > 2:
        return "no reading" if abs(code) > 100 * np.abs(rest).max() else "doubtful"
    return None


def guess_totals(records: Records, are_series: bool, are_named: bool) -> list[Total]:
    """A total is scored where nothing else is, or where the modalities `are_named` by the user.

    If the sensors `are_series` of any kind, as a wide table's are, a total may stand beside other sensors.
    """
    spans, is_one = records.spans(), are_series and len(records.modalities) == 1
    series = {
        modality: {name: values[span] for name, span in spans.items()}
        for modality, values in zip(records.modalities, records.values.T, strict=True)
    }
    found = {modality: set(_rising(own, modality, is_one)) for modality, own in series.items()}
    if not any(found.values()):
        return []
    measuring = {
        name
        for modality, own in series.items()
        for name in own.keys() - found[modality]
        if not np.isnan(own[name]).all()
    }
    return [
        Total(modality, scored, None if len(own) == len(spans) else own)
        for modality, names in found.items()
        for scored in (True, False)
        if (
            own := [
                n
                for n in spans
                if n in names and scored == (are_named or _stands_alone(n, measuring, are_series))
            ]
        )
    ]


def _rising(series: dict[str, Floats], modality: str, are_series: bool) -> list[str]:
    """The sensors at which one modality is a total."""
    rises = {name: _rises(name if are_series else modality, own) for name, own in series.items()}
    # A meter that stands still is one all the same, among others that run.
    are_all = not are_series and True in rises.values() and False not in rises.values()
    return [name for name, does in rises.items() if does or are_all]


def _stands_alone(name: str, measuring: set[str], are_series: bool) -> bool:
    """`plug_energy` is beside `plug_power`, and a counter that is no meter's is beside any series."""
    if not are_series or not measuring or name in measuring:
        return name not in measuring
    device = [word for word in words(name) if word not in vocabulary.METERED]
    return device != words(name) and not any(words(other)[:-1] == device for other in measuring)


def _rises(name: str, series: Floats) -> bool | None:
    """Whether it rises as a total does. None if it does nothing that a total could not."""
    # Nearly every measurement shows itself in its first readings.
    if 3 * sum(new < old for old, new in pairwise(series[:_TELLING_READINGS].tolist())) > _TELLING_READINGS:
        return False
    values = series[~np.isnan(series)]
    steps = np.diff(values)
    falls, rises = np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)
    if (values < 0).any() or falls > max(rises / 4, 1):
        return False
    if names_a_total(name) and len(values) >= 2 * _TELLING_RISES:
        return True
    if not vocabulary.MEASURED.isdisjoint(words(name)[-2:]) or not _falls_as_a_total(values):
        return False
    halves = [int((half > 0).sum()) for half in np.array_split(steps, 2)]
    return (len(values) >= _TELLING_READINGS and min(halves) >= max(_TELLING_RISES, 4 * int(falls))) or None


def _falls_as_a_total(values: Floats) -> bool:
    """A total falls as it starts again, or dips for a reading or two and then goes on from where it was."""
    falls = np.flatnonzero(np.diff(values) < 0)
    dips = (
        np.maximum(values.take(falls + 2, mode="clip"), values.take(falls + 3, mode="clip")) >= values[falls]
    )
    resets = values[falls + 1] <= values[falls] / 2
    return bool((dips | resets | (falls == len(values) - 2)).all()) and (~dips).sum() <= 1 + len(values) // 20


def guess_repeated_hours(times: Integers, sensors: Codes, values: Floats) -> list[int]:
    """The hours of a night in which most sensors' local times go back, or come twice, with new readings."""
    hours = times // HOUR
    hours -= (start := int(hours.min())) - 1
    if hours.max() > _MOST_HOURS:
        return []
    # A message that came late adds no row to its hour, and one that came twice adds few.
    counts = np.append(np.bincount(hours), 0)
    is_crowded = counts[1:-1] >= np.maximum(1.5 * np.maximum(counts[:-2], counts[2:]), 2)
    found = []
    for hour in _unordered_hours(times, sensors) if is_crowded.any() else ():
        within = (times >= hour) & (times < hour + HOUR)
        second = second_pass(times, sensors, hour)
        if 2 * len(np.unique(sensors[second])) <= len(np.unique(sensors[within])):
            continue
        rows = np.column_stack([sensors[within], times[within] - hour, np.nan_to_num(values[within])])
        is_new = len(np.unique(rows, axis=0)) > np.count_nonzero(within & ~second)
        day = np.datetime64(hour + HOUR, "us").item()
        is_season = isinstance(day, date) and day.weekday() == 6 and day.month in (3, 4, 9, 10, 11)
        is_sure = is_new and np.ptp(times[second]) >= HOUR // 2
        if is_crowded[hour // HOUR - start] and (is_season or is_sure):
            found.append(hour)
    return found


def _unordered_hours(times: Integers, sensors: Codes) -> list[int]:
    """Those around midnight in which some sensor's times do not run on, if they do so at other hours."""
    if not (night := np.flatnonzero((times + 2 * HOUR) % DAY < 7 * HOUR)).size:
        return []
    night = night[np.argsort(sensors[night].astype(np.uint16), kind="stable")]
    steps, same = np.diff(times[night]), np.diff(sensors[night]) == 0
    if np.count_nonzero(same & (steps < 0)) > np.count_nonzero(same & (steps > 0)):
        steps = -steps
    hours = times[night[1:]] // HOUR
    odd = np.unique(hours[same & (steps <= 0) & (hours == times[night[:-1]] // HOUR)])
    # The clocks go back once a year, and never in the hour after one in which they did.
    is_lone = np.diff(odd, prepend=odd[:1] - 2) > 1
    is_lone &= np.diff(odd, append=odd[-1:] + 2) > 1
    is_rare = len(odd) <= 2 + int(np.ptp(times)) // (100 * DAY)
    return [hour * HOUR for hour in odd[is_lone].tolist() if is_rare and (hour + 1) % 24 < 5]
