"""A file or a folder as arrays with a row for each sensor and time."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from deploy.inputs.description import Description
from deploy.inputs.diagnostics import InMemory
from nodes.scoring.scores import Floats

if TYPE_CHECKING:
    from coordinator.workload import EpochLabel


# In microseconds, as timestamps are kept.
HOUR, DAY = 3600 * 10**6, 86_400 * 10**6

Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
# Of NumPy's StringDType, which keeps short texts without a Python object for each.
Texts = NDArray[Any]


@dataclass(frozen=True, kw_only=True)
class Records:
    path: str
    # In order of first appearance.
    names: list[str]
    modalities: list[str]
    files: list[str]
    # What they were read by.
    description: Description = field(default_factory=Description)
    epoch_label: Callable[[int], "EpochLabel"] = int
    # False where the rows were only numbered.
    has_epochs: bool = False
    # The seconds that 1 stands for in `times`, unless they only count.
    tick_s: float | None = None
    # Whether a label is its whole epoch's, and does not say which sensors it marks.
    labels_epochs: bool = False
    # Whether values were carried into the epochs that have no row.
    is_held: bool = False
    # The arrays have an entry for each row. NaN is a missing value.
    sensors: NDArray[np.int32]
    # Whole numbers that order the rows, and the epochs that they fall in.
    times: Integers
    stamps: Integers
    values: Floats
    # p-values as they were written.
    decimals: Texts | None = None
    labels: NDArray[np.int8] | None = None
    # The file's index in the upper half, the line in the lower.
    places: Integers

    @property
    def sensor_columns(self) -> list[str]:
        return [column.name for column in self.description.columns or () if column.role == "sensor"]

    def take(self, rows: Integers | NDArray[np.bool_]) -> "Records":
        times = self.times[rows]
        return replace(
            self,
            sensors=self.sensors[rows],
            times=times,
            stamps=times if self.stamps is self.times else self.stamps[rows],
            values=self.values[rows],
            decimals=None if self.decimals is None else self.decimals[rows],
            labels=None if self.labels is None else self.labels[rows],
            places=self.places[rows],
        )

    def has_value(self) -> NDArray[np.bool_]:
        # Column by column, as NumPy is slow along a short axis.
        present = np.zeros(len(self.values), bool)
        for column in self.values.T:
            present |= column == column
        return present

    def without_gaps(self) -> "Records":
        """Only the rows that have a value."""
        present = self.has_value()
        return self if present.all() else self.take(present)

    def bounds(self) -> Integers:
        """Where each sensor's rows start, and the last one's end, once they are sorted by sensor."""
        return self.sensors.searchsorted(np.arange(len(self.names) + 1, dtype=np.int32))

    def spans(self) -> dict[str, slice]:
        bounds = self.bounds().tolist()
        return {name: slice(bounds[index], bounds[index + 1]) for index, name in enumerate(self.names)}


def records_of_grid(name: str, grid: Floats, sensors: list[str], modalities: list[str]) -> Records:
    """From epochs × sensors × modalities. The epochs are 1 to n."""
    times = np.tile(np.arange(1, len(grid) + 1), len(sensors))
    return Records(
        path=name,
        names=sensors,
        modalities=modalities,
        files=[InMemory(name)],
        sensors=np.arange(len(sensors), dtype=np.int32).repeat(len(grid)),
        times=times,
        stamps=times,
        values=grid.swapaxes(0, 1).reshape(len(times), -1).copy(),
        places=times,
    )


def pack_places(file: int, lines: Integers) -> Integers:
    return lines + (file << 32)


def unpack_place(files: list[str], place: int) -> tuple[str, int]:
    return files[place >> 32], int(place) & 0xFFFFFFFF


def distinct_stamps(stamps: Integers) -> Integers:
    """In rising order. On millions, sorting is several times as fast as NumPy's `unique`."""
    ordered = np.sort(stamps)
    return ordered.compress(np.append(True, ordered[1:] != ordered[:-1])[: len(ordered)])


def second_pass(times: Integers, sensors: NDArray[np.int32], hour: int) -> Mask:
    """Which rows are of the second pass through an hour that came twice, by their order in the file."""
    second = np.zeros(len(times), bool)
    near = np.flatnonzero(np.abs(times - hour) <= 3 * HOUR)
    for sensor in np.unique(sensors[near]):
        rows = near[sensors[near] == sensor]
        rows = rows[::-1] if np.sign(np.diff(times[rows])).sum() < 0 else rows
        rows = rows[(times[rows] >= hour) & (times[rows] < hour + HOUR)]
        steps = np.diff(times[rows])
        # Where the rows were sorted by local time, each time comes twice in a row.
        second[rows[1:]] = np.cumsum(steps < 0) > 0 if (steps < 0).any() else steps == 0
    return second
