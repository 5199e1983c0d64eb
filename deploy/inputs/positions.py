"""Where the sensors are."""

import math
from pathlib import Path

from deploy.inputs import vocabulary
from deploy.inputs.cells import name_of
from deploy.inputs.diagnostics import Diagnostics, error_at, listing, quote
from deploy.inputs.formats.files import read_table
from deploy.inputs.formats.memory import positions_table
from deploy.inputs.numbers import CellError, find_mark, reading_of
from deploy.inputs.roles.chooser import Chooser
from deploy.inputs.spec import DataSpec
from nodes.errors import InputError


def read_positions(
    path: Path, spec: DataSpec, diagnostics: Diagnostics, data: object = None
) -> dict[str, tuple[float, float]]:
    """A sensor whose x and y are both empty has no position."""
    if data is None:
        table = read_table(path, "p-values", spec, diagnostics, arrow=True)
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
