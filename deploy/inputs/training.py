"""The files beside the readings: a calibration, examples of events, and where the sensors are."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from msgspec.structs import replace as with_options

from deploy.inputs.diagnostics import Diagnostics
from deploy.inputs.formats.memory import positions_table
from deploy.inputs.guess.columns import Columns
from deploy.inputs.reader import Request, read_records
from deploy.inputs.records import Records
from deploy.inputs.sources import read_table
from deploy.inputs.spec import STDIN, DataSpec
from deploy.inputs.table import Mask, text_of
from nodes.errors import InputError, OptionError
from nodes.inputs import headings, vocabulary
from nodes.inputs.cells import Numbers, find_mark, joined_name, name_of
from nodes.inputs.description import EMPTY, UNNAMED
from nodes.inputs.wording import CellError, error_at, listing, quote
from nodes.scoring.scores import Floats


class Training:
    def __init__(self, records: Records) -> None:
        self.records, self.spans = records, records.spans()

    def values(self, name: str) -> Floats:
        return self.records.values[self.spans.get(name, slice(0))]

    def times_s(self, name: str) -> Floats | None:
        """When a sensor's rows were taken, if the file says."""
        tick_s, times = self.records.tick_s, self.records.times[self.spans.get(name, slice(0))]
        return times.astype(np.float64) * tick_s if tick_s else None

    def is_event(self, name: str) -> Mask:
        """Which of a sensor's rows are events: those labelled so, or all if there are no labels."""
        if (labels := self.records.labels) is None:
            return np.ones(len(self.values(name)), bool)
        return np.equal(labels[self.spans.get(name, slice(0))], 1)


def read_training(
    path: str,
    spec: DataSpec,
    said: Diagnostics,
    modalities: list[str] | None,
    sensor: str | None = None,
    data: object = None,
    like: Records | None = None,
) -> Training:
    """With `modalities`, the values come in that order, whatever the file's."""
    wants_extremes = spec.learn is not None and spec.repeats is None
    spec = with_options(spec, repeats=spec.repeats or "last") if spec.by_extremes else spec
    request, own = Request(Path(path), "readings", spec, data, True, sensor, like), Diagnostics()
    try:
        records = read_records(request, own)
    except InputError:
        if spec.description is None or path == STDIN:
            raise
        own = Diagnostics(notes=[f"{path} does not fit the description, so its own was guessed"])
        records = read_records(replace(request, spec=spec.without("description")), own)
    records = records.to_learn().without_gaps()
    if wants_extremes and records.extremes is not None and records.tick_s:
        # A sensor takes an epoch's extremes from all the rows of its history that fall in it.
        values = np.hstack([records.extremes, records.values[:, np.newaxis]]).reshape(3 * len(records), -1)
        records = replace(records.take(np.arange(len(records)).repeat(3)), values=values)
    records = replace(records, extremes=None)
    said.absorb(own)
    if modalities is None:
        return Training(records)
    empty = [name for name, why in records.left_out.items() if why == EMPTY and name in modalities]
    offered, values = (
        records.modalities + empty,
        np.column_stack([records.values, np.full((len(records), len(empty)), np.nan)]),
    )
    is_lone = len(modalities) == len(offered) == 1 and UNNAMED in modalities + offered
    found = [[0] if is_lone else headings.matching(name, offered) for name in modalities]
    if lacking := [quote(name) for name, places in zip(modalities, found, strict=True) if len(places) != 1]:
        cause = "{}: there is no column {}, only {}; name the columns that the files share with {modalities}"
        raise OptionError(cause, path, lacking[0], listing(offered))
    return Training(replace(records, modalities=modalities, values=values[:, np.ravel(found)]))


def read_positions(
    path: Path, spec: DataSpec, said: Diagnostics, data: object
) -> dict[str, tuple[float, float]]:
    """A sensor whose x and y are both empty has no position."""
    spec = spec.without("description")
    table = read_table(path, "p-values", spec, said) if data is None else positions_table(data, str(path))
    positions, line, numbers = dict[str, tuple[float, float]](), table.header_line, Numbers(None)
    try:
        rows = table.frame[_position_columns(Columns(table, spec))].to_numpy(object)
        mark = spec.decimal or find_mark(map(text_of, rows[:, :2].ravel()))
        for number, row in enumerate(rows, 1):
            line, (x, y, *names) = table.frame.index[number - 1], map(text_of, row)
            name = name_of(joined_name(names)) if names else str(number)
            position = numbers.reading(x, mark)[0], numbers.reading(y, mark)[0]
            if sum(map(math.isnan, position)) == 1:
                raise CellError("sensor {} has only one of x and y", quote(name))
            if not math.isnan(position[0]) and positions.setdefault(name, position) != position:
                raise CellError("sensor {} already has a different position", quote(name))
    except CellError as error:
        raise error_at(table.origin, line, error) from None
    if not positions:
        raise InputError(f"{table.origin}: the file has no positions")
    return positions


def _position_columns(columns: Columns) -> list[int]:
    """Those of x and y, and then any that name the sensor."""
    if columns.table.header is None:
        if len(columns.header) != 3:
            raise CellError("there is no header; add a first line such as sensor,x,y")
        return [1, 2, 0]
    x, y = (columns.usual(names, "positions", "values") for names in (vocabulary.X, vocabulary.Y))
    if x is None or y is None:
        raise CellError("positions need the columns sensor, x and y, not {}", listing(columns.header))
    if columns.spec.sensor_column and headings.has_all(columns.spec.sensor_column, columns.header):
        return [x, y, *columns.all_named("sensor_column", "sensor")]
    if (sensor := columns.usual(vocabulary.SENSOR, "sensor_column", "sensor")) is None and columns.free[1:]:
        raise CellError("which of {} names the sensor? Call it sensor", listing(columns.names(columns.free)))
    return [x, y, *(columns.free if sensor is None else [sensor])]
