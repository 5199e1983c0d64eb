"""Where the sensors are."""

import math
from contextlib import nullcontext
from pathlib import Path

from deploy.inputs import vocabulary
from deploy.inputs.cells import name_of
from deploy.inputs.columns import Chooser
from deploy.inputs.diagnostics import Diagnostics, error_at, listing, quote
from deploy.inputs.files import open_table
from deploy.inputs.memory import positions_table
from deploy.inputs.numbers import CellError, find_mark, reading_of
from deploy.inputs.spec import DataSpec
from nodes.errors import InputError


def read_positions(
    path: Path, spec: DataSpec, diagnostics: Diagnostics, data: object = None
) -> dict[str, tuple[float, float]]:
    """A sensor whose x and y are both empty has no position."""
    with (
        open_table(path, spec, diagnostics)
        if data is None
        else nullcontext(positions_table(data, str(path))) as table
    ):
        rows = list(table.rows)
    try:
        sensor, x, y = _columns(table.header, table.width, spec)
    except CellError as error:
        raise error_at(table.origin, table.header_line, error) from None
    mark = spec.decimal or find_mark(cells[column] for _, cells in rows for column in (x, y))
    positions: dict[str, tuple[float, float]] = {}
    for number, (line, cells) in enumerate(rows, 1):
        try:
            name = str(number) if sensor is None else name_of(cells[sensor])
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


def _columns(header: list[str] | None, width: int, spec: DataSpec) -> tuple[int | None, int, int]:
    if header is None:
        if width != 3:
            raise CellError("there is no header; add a first line such as sensor,x,y")
        return 0, 1, 2
    chooser = Chooser(header)
    x, y = chooser.usual(vocabulary.X, "x"), chooser.usual(vocabulary.Y, "y")
    if x is None or y is None:
        raise CellError(f"positions need the columns sensor, x and y, not {listing(header)}")
    sensor: int | None
    if spec.sensor_column and chooser.matches(spec.sensor_column):
        sensor = chooser.named(spec.sensor_column, "--sensor-column")
    else:
        sensor = chooser.usual(vocabulary.SENSOR, "the sensor")
    if sensor is None and len(chooser.free) > 1:
        raise CellError(f"which of {listing(chooser.names(chooser.free))} names the sensor? Call it sensor")
    return chooser.free[0] if sensor is None and chooser.free else sensor, x, y
