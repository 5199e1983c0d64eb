"""The files beside the readings: a calibration, examples of events, and where the sensors are."""

import math
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from msgspec.structs import replace as with_flags
from numpy.typing import NDArray

from deploy.inputs import vocabulary
from deploy.inputs.cells import find_mark, name_of, reading_of
from deploy.inputs.description import EMPTY
from deploy.inputs.diagnostics import CellError, Diagnostics, error_at, listing, quote
from deploy.inputs.formats.frames import positions_table
from deploy.inputs.guess.columns import Chooser
from deploy.inputs.headings import UNNAMED
from deploy.inputs.reader import read_records
from deploy.inputs.records import Records
from deploy.inputs.sources import read_table
from deploy.inputs.spec import STDIN, DataSpec
from nodes.errors import InputError
from nodes.scoring.calibration import least_calibration
from nodes.scoring.scores import Floats


@dataclass(frozen=True)
class Training:
    records: Records
    spans: dict[str, slice]

    def values(self, name: str) -> Floats:
        return self.records.values[self.spans.get(name, slice(0))]

    def times_s(self, name: str) -> Floats | None:
        """When a sensor's rows were taken, if the file says."""
        tick_s, times = self.records.tick_s, self.records.times[self.spans.get(name, slice(0))]
        return times.astype(np.float64) * tick_s if tick_s else None

    def is_event(self, name: str) -> NDArray[np.bool_]:
        """Which of a sensor's rows are events: those labelled so, or all if there are no labels."""
        if self.records.labels is None:
            return np.ones(len(self.values(name)), bool)
        return np.equal(self.records.labels[self.spans.get(name, slice(0))], 1)


def read_training(
    path: str,
    spec: DataSpec,
    diagnostics: Diagnostics,
    modalities: list[str] | None,
    sensor: str | None = None,
    data: object = None,
    like: Records | None = None,
) -> Training:
    """With `modalities`, the values come in that order, whatever the file's.

    It is read `like` the readings of a replay. Without those, as in a live sensor, Arrow is not imported.
    """
    own = Diagnostics()
    if spec.by_extremes:
        spec = with_flags(spec, repeats=spec.repeats or "last")
    read = partial(read_records, training=True, owner=sensor, like=like, data=data, arrow=like is not None)
    try:
        records = read(Path(path), "readings", spec, own).without_gaps()
    except InputError:
        if spec.description is None or path == STDIN:
            raise
        own = Diagnostics(notes=[f"{path} does not fit the description, so its own was guessed"])
        records = read(Path(path), "readings", spec.without("description"), own).without_gaps()
    diagnostics.notes += own.notes
    diagnostics.warnings += own.warnings
    if modalities is not None:
        empty = [name for name, kind in own.left_out.items() if kind == EMPTY and name in modalities]
        values = (
            np.pad(records.values, [(0, 0), (0, len(empty))], constant_values=np.nan)
            if empty
            else records.values
        )
        columns = match_modalities(modalities, records.modalities + empty, path)
        records = replace(records, modalities=modalities, values=values[:, columns])
    return Training(records, records.spans())


def match_modalities(wanted: list[str], offered: list[str], origin: str) -> list[int]:
    if len(wanted) == len(offered) == 1 and UNNAMED in wanted + offered:
        return [0]
    chooser = Chooser(offered)
    for name in wanted:
        if len(chooser.matches(name)) != 1:
            raise InputError(
                f"{origin}: there is no column {quote(name)}, only {listing(offered)}; "
                "name the columns that the files share with --modalities"
            )
    return [chooser.matches(name)[0] for name in wanted]


def check_calibrate(spec: DataSpec) -> None:
    least = least_calibration(spec.score, spec.baseline)
    if spec.calibrate is not None and spec.calibrate < least:
        reason = f", since the first {spec.baseline} only start the baseline" if spec.baseline else ""
        raise InputError(f"--calibrate must be at least {least}{reason}, not {spec.calibrate}")


def read_positions(
    path: Path, spec: DataSpec, diagnostics: Diagnostics, data: object = None
) -> dict[str, tuple[float, float]]:
    """A sensor whose x and y are both empty has no position."""
    if data is None:
        table = read_table(path, "p-values", spec.without("description"), diagnostics, arrow=True)
    else:
        table = positions_table(data, str(path))
    rows = list(table.rows())
    try:
        sensor, x, y = _columns(table.header, table.width, spec)
    except CellError as error:
        raise error_at(table.origin, table.header_line, error) from None
    mark = spec.decimal or find_mark(cells[column] for _, cells in rows for column in (x, y))
    positions: dict[str, tuple[float, float]] = {}
    for number, (line, cells) in enumerate(rows, 1):
        try:
            name = (
                name_of("/".join(filter(None, (cells[c].strip() for c in sensor)))) if sensor else str(number)
            )
            position = reading_of(cells[x], mark), reading_of(cells[y], mark)
            if all(map(math.isnan, position)):
                continue
            if any(map(math.isnan, position)):
                raise CellError(f"sensor {quote(name)} has only one of x and y")
            if positions.setdefault(name, position) != position:
                raise CellError(f"sensor {quote(name)} already has a different position")
        except CellError as error:
            raise error_at(table.origin, line, error) from None
    if not positions:
        raise InputError(f"{table.origin}: the file has no positions")
    return positions


def _columns(header: list[str] | None, width: int, spec: DataSpec) -> tuple[list[int], int, int]:
    if header is None:
        if width != 3:
            raise CellError("there is no header; add a first line such as sensor,x,y")
        return [0], 1, 2
    chooser = Chooser(header)
    x, y = chooser.usual(vocabulary.X, "x"), chooser.usual(vocabulary.Y, "y")
    if x is None or y is None:
        raise CellError(f"positions need the columns sensor, x and y, not {listing(header)}")
    if spec.sensor_column and all(map(chooser.matches, chooser.split(spec.sensor_column))):
        return chooser.all_named(spec.sensor_column, "--sensor-column"), x, y
    sensor = chooser.usual(vocabulary.SENSOR, "the sensor")
    if sensor is None and len(chooser.free) > 1:
        raise CellError(f"which of {listing(chooser.names(chooser.free))} names the sensor? Call it sensor")
    return chooser.free if sensor is None else [sensor], x, y
