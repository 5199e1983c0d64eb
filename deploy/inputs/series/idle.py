"""Series that measure nothing, as only their values show: counters, and those with no value at all."""

from dataclasses import replace

import numpy as np

from deploy.inputs import vocabulary
from deploy.inputs.headings import words
from deploy.inputs.records import Records
from deploy.inputs.roles.roles import EMPTY
from nodes.scores import Floats

ONLY_RISES = "it only rises, as a counter does"
# Fewer readings, or fewer rises in either half of them, may well be chance or an event.
_TELLING_READINGS, _TELLING_RISES = 30, 5
_GLANCE = 2000


def leave_out_idle(records: Records, by_sensor: bool, keep_empty: bool) -> tuple[Records, dict[str, str]]:
    """Modalities are left out, and with `by_sensor` whole sensors, but never all of either."""
    left: dict[str, str] = {}
    if len(records.modalities) > 1:
        spans = list(records.spans().values())
        for column, name in enumerate(records.modalities):
            if reason := _why_idle(name, [records.values[span, column] for span in spans], keep_empty):
                left[name] = reason
        left = _but_not_all(left, len(records.modalities))
        if left:
            kept = [column for column, name in enumerate(records.modalities) if name not in left]
            modalities = [records.modalities[column] for column in kept]
            records = replace(records, modalities=modalities, values=records.values[:, kept])
    if not by_sensor:
        return records, left
    idle = {
        name: reason
        for name, span in records.spans().items()
        if (reason := _why_idle(name, list(records.values[span].T), keep_empty))
    }
    idle = _but_not_all(idle, len(records.names))
    if idle:
        stays = np.array([name not in idle for name in records.names])
        records = records.take(stays[records.sensors])
        records = replace(
            records,
            names=[name for name in records.names if name not in idle],
            sensors=(np.cumsum(stays, dtype=np.int32) - 1)[records.sensors],
        )
    return records, left | idle


def _but_not_all(idle: dict[str, str], count: int) -> dict[str, str]:
    if len(idle) == count:
        idle = {name: reason for name, reason in idle.items() if reason == EMPTY}
    return idle if len(idle) < count else {}


def _why_idle(name: str, series: list[Floats], keep_empty: bool) -> str | None:
    is_counter, is_empty = False, True
    for own in series:
        # Nearly every measurement shows itself in its first readings.
        for values in (own[:_GLANCE], own):
            values = values[~np.isnan(values)]
            steps = np.diff(values)
            falls = steps < 0
            # A counter falls only as it starts again.
            if (
                falls.sum() > 1 + len(values) // 50
                or (values[1:][falls] > values[:-1][falls] / 2).any()
                or (values < 0).any()
            ):
                return None
        is_empty &= not len(values)
        halves = [int((half > 0).sum()) for half in np.array_split(steps, 2)]
        is_counter |= len(values) >= _TELLING_READINGS and min(halves) >= max(
            _TELLING_RISES, 4 * int(falls.sum())
        )
    if is_empty:
        return None if keep_empty else EMPTY
    return ONLY_RISES if is_counter and vocabulary.MEASURED.isdisjoint(words(name)) else None
