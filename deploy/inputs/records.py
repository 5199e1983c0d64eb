"""A file or a folder as arrays with a row for each sensor and time."""

from collections.abc import Callable, Container
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from coordinator.workload import EpochLabel
from deploy.inputs.table import Integers, Mask, unique
from nodes.inputs.description import Description
from nodes.scoring.scores import Floats

_BY_ROW = ("sensors", "times", "stamps", "origins", "labels", "values", "extremes")


@dataclass(frozen=True, kw_only=True)
class Records:
    path: str
    # What they were read by.
    description: Description
    # In order of first appearance.
    names: list[str]
    modalities: list[str]
    # The rows are sorted by sensor, which is a place in `names`, and then by time, a whole number.
    sensors: Integers
    times: Integers
    # Each time's epoch.
    stamps: Integers
    # Each row's number in the order of the files, from which `locate` finds the file and the line.
    origins: Integers
    locate: Callable[[int], tuple[str, int]]
    # The truth, if a file gives it.
    labels: NDArray[np.int8] | None
    # Rows × modalities, with NaN for no reading. A p-value is its place in `decimals`, where it is exact.
    values: Floats
    # Rows × 2 × modalities: the least and the most of the readings that a row stands for, if it has several.
    extremes: Floats | None = None
    decimals: list[str] = field(default_factory=list)
    epoch_label: Callable[[int], EpochLabel] = int
    # It is False where the rows were only numbered.
    has_epochs: bool = False
    # The seconds that 1 stands for in a time, unless they only count.
    tick_s: float | None = None
    # Whether a label is its whole epoch's, and does not say which sensors it marks.
    labels_epochs: bool = False
    # Whether values were carried into the epochs that have no row.
    is_held: bool = False
    # The columns and series that hold no measurement, each with the reason.
    left_out: dict[str, str] = field(default_factory=dict)
    # By sensor and modality: the safety switches, and those together with what is read only for a limit.
    switches: frozenset[tuple[str, str]] = frozenset()
    unlearnt: frozenset[tuple[str, str]] = frozenset()

    def __len__(self) -> int:
        return len(self.sensors)

    def take(self, rows: Integers | Mask) -> "Records":
        if rows.dtype == bool and rows.all():
            return self
        places = np.flatnonzero(rows) if rows.dtype == bool else rows
        arrays = ((name, getattr(self, name)) for name in _BY_ROW)
        return replace(self, **{name: own.take(places, 0) for name, own in arrays if own is not None})

    def with_modalities(self, kept: Mask) -> "Records":
        if kept.all():
            return self
        extremes = None if self.extremes is None else self.extremes[:, :, kept]
        modalities = list(compress(self.modalities, kept))
        return replace(self, modalities=modalities, values=self.values[:, kept], extremes=extremes)

    def with_sensors(self, kept: Mask) -> "Records":
        records = self.take(kept[self.sensors])
        sensors = (np.cumsum(kept) - 1)[records.sensors]
        return replace(records, sensors=sensors, names=list(compress(self.names, kept)))

    def least_and_most(self) -> tuple[Floats, Floats]:
        """Of the readings that each of `values` stands for."""
        if self.extremes is None:
            return self.values, self.values
        return np.fmin(self.extremes[:, 0], self.values), np.fmax(self.extremes[:, 1], self.values)

    def cells_of(self, series: Container[tuple[str, str]]) -> Mask:
        """Which of `values` belong to these series, each a sensor and a modality."""
        return np.array([[(s, m) in series for m in self.modalities] for s in self.names])[self.sensors]

    def to_learn(self) -> "Records":
        """The same rows, less the series that are not learnt. One modality stays, though it be empty."""
        if not self.unlearnt:
            return self
        is_unlearnt = self.cells_of(self.unlearnt)
        values = np.where(is_unlearnt, np.nan, self.values)
        kept = np.asarray(~(is_unlearnt.any(axis=0) & np.isnan(values).all(axis=0)))
        kept[0] |= not kept.any()
        return replace(self, values=values).with_modalities(kept)

    def has_value(self) -> Mask:
        # NumPy is slow along a short axis, so the answers are joined column by column.
        return ~np.asarray(reduce(np.logical_and, np.isnan(self.values).T))

    def without_gaps(self) -> "Records":
        """Only the rows that have a value."""
        return self.take(self.has_value())

    def spans(self) -> dict[str, slice]:
        bounds = self.sensors.searchsorted(np.arange(len(self.names) + 1, dtype=self.sensors.dtype)).tolist()
        return {name: slice(bounds[place], bounds[place + 1]) for place, name in enumerate(self.names)}

    def series(self) -> dict[str, Floats]:
        """Each sensor's part of `values`, as a view."""
        return {name: self.values[span] for name, span in self.spans().items()}


def distinct_stamps(stamps: Integers) -> Integers:
    """In rising order."""
    return np.sort(unique(stamps))


def steps_of(times: Integers) -> Floats:
    return np.diff(times).astype(np.float64)
