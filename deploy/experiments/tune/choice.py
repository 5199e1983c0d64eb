"""Choosing a setting from the table, and trying that way of choosing on recordings that it has not seen."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import groupby

import msgspec
import numpy as np

from coordinator.alarms.timeline import Spacing
from deploy.experiments.tune.budget import Budget
from deploy.experiments.tune.result import HeldOut, Row
from deploy.experiments.tune.series import Integers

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
