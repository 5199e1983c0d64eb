"""A file or a folder as a DataFrame with a row for each sensor and time."""

from collections.abc import Callable, Container
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from coordinator.workload import EpochLabel
from deploy.inputs.table import Integers, Mask
from nodes.inputs.description import Description
from nodes.scoring.scores import Floats

_LINES_IN_A_FILE = 2**32


@dataclass(frozen=True, kw_only=True)
class Records:
    path: str
    files: list[str]
    # What they were read by.
    description: Description
    # In order of first appearance.
    names: list[str]
    modalities: list[str]
    # Sorted by `sensor`, a place in `names`, and then by `time`, a whole number. `stamp` is the time's epoch,
    # `place` is the file and the line, and `label` is there if a file gives the truth.
    rows: pd.DataFrame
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
        return len(self.rows)

    @cached_property
    def sensors(self) -> Integers:
        return np.asarray(self.rows["sensor"])

    @cached_property
    def times(self) -> Integers:
        return np.asarray(self.rows["time"])

    @cached_property
    def stamps(self) -> Integers:
        return np.asarray(self.rows["stamp"])

    @property
    def labels(self) -> NDArray[np.int8] | None:
        return np.asarray(self.rows["label"]) if "label" in self.rows else None

    def place_of(self, row: Any) -> tuple[str, int]:
        return file_and_line(self.files, self.rows["place"].iloc[row])

    def take(self, rows: Integers | Mask) -> "Records":
        if rows.dtype == bool and rows.all():
            return self
        places = np.flatnonzero(rows) if rows.dtype == bool else rows
        return replace(
            self,
            rows=self.rows.take(places).reset_index(drop=True),
            values=self.values.take(places, 0),
            extremes=None if self.extremes is None else self.extremes.take(places, 0),
        )

    def with_modalities(self, kept: Mask) -> "Records":
        if kept.all():
            return self
        extremes = None if self.extremes is None else self.extremes[:, :, kept]
        modalities = list(compress(self.modalities, kept))
        return replace(self, modalities=modalities, values=self.values[:, kept], extremes=extremes)

    def with_sensors(self, kept: Mask) -> "Records":
        records = self.take(kept[self.sensors])
        records = records.having(sensor=(np.cumsum(kept) - 1)[records.sensors])
        return replace(records, names=list(compress(self.names, kept)))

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

    def having(self, **columns: Any) -> "Records":
        return replace(self, rows=self.rows.assign(**columns))

    def has_value(self) -> Mask:
        # NumPy is slow along a short axis, so this goes column by column.
        return np.asarray(reduce(np.logical_or, (column == column for column in self.values.T)))

    def without_gaps(self) -> "Records":
        """Only the rows that have a value."""
        return self.take(self.has_value())

    def spans(self) -> dict[str, slice]:
        bounds = self.sensors.searchsorted(np.arange(len(self.names) + 1, dtype=self.sensors.dtype)).tolist()
        return {name: slice(bounds[place], bounds[place + 1]) for place, name in enumerate(self.names)}

    def series(self) -> dict[str, Floats]:
        """Each sensor's part of `values`, as a view."""
        return {name: self.values[span] for name, span in self.spans().items()}


def places_of(file: int, lines: Integers) -> Integers:
    return lines + file * _LINES_IN_A_FILE if file else lines


def file_and_line(files: list[str], place: int) -> tuple[str, int]:
    file, line = divmod(int(place), _LINES_IN_A_FILE)
    return files[file], line


def distinct_stamps(stamps: Integers) -> Integers:
    """In rising order."""
    # Hashing is quickest in pieces that fit the processor's cache.
    return np.unique(np.concatenate(list(map(pd.unique, np.array_split(stamps, len(stamps) // 2**16 + 1)))))


def steps_of(times: Integers) -> Floats:
    return np.diff(times).astype(np.float64)
