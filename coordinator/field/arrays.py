"""All the statistics of a field as tables. They are the very numbers that its sensors would draw."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray

from coordinator.field.field import Field
from nodes.statistics.distributions import Array
from nodes.statistics.draws import p_values_together
from nodes.statistics.laws import BLOCK, EPOCH, OBJECTS

# The cells of a table, and of a part that is drawn at once. The part should fit the processor's cache.
# A larger table would take fresh pages from the system each time, which costs more than it saves.
_TABLE, _PART = 1 << 18, 1 << 16


def tables(field: Field, ceiling: float = 1.0) -> Iterator[tuple[Array, NDArray[np.bool_]]]:
    """The statistics and the truth as epochs × places, for some epochs at a time.

    A statistic above the `ceiling` may be given as 1.
    """
    epochs, sensors = field.spec.epochs, len(field.layout.names)
    length, width = max(_TABLE // (field.hypotheses * BLOCK), 1) * BLOCK, _PART // min(epochs, BLOCK)
    for first in range(0, epochs, length):
        shape = min(length, epochs - first), sensors, field.spec.max_count
        statistics, objects = np.empty(shape), np.zeros(shape[:2], np.int32)
        for row, column in product(range(0, shape[0], BLOCK), range(0, sensors, width)):
            some = slice(column, min(column + width, sensors))
            owners, rows = field.world.exposure_of(some, slice(first + row, min(first + row + BLOCK, epochs)))
            objects[rows[:, EPOCH].astype(np.intp) - first - 1, owners] = rows[:, OBJECTS]
            groups = np.array(field.group_of[some])
            for group in set(field.group_of[some]):
                members = column + np.flatnonzero(groups == group)
                own = np.flatnonzero(groups[owners - column] == group)
                index = np.cumsum(groups == group) - 1
                exposure = index[owners[own] - column], rows.take(own, axis=0)
                block, spots = (first + row) // BLOCK, field.spots[members]
                # A slice is filled several times faster than a list of columns.
                places = some if len(members) == len(groups) else members
                for k, model in enumerate(field.models[group]):
                    statistics[row : row + BLOCK, places, k] = p_values_together(
                        model, field.seed, members.tolist(), epochs, exposure, block, ceiling, spots
                    ).T
        truth = objects[..., None] > np.arange(shape[2], dtype=np.int32)
        yield statistics.reshape(shape[0], -1), truth.reshape(shape[0], -1)
