"""Tables of where the sensors are: their positions, and the links between them."""

import math
from pathlib import Path

from deploy.inputs.diagnostics import Diagnostics
from deploy.inputs.formats.memory import positions_table, rows_table
from deploy.inputs.guess.columns import Columns
from deploy.inputs.sources import read_table
from deploy.inputs.spec import DataSpec
from deploy.inputs.table import Table, text_of
from deploy.inputs.warnings import warn_of_names
from nodes.errors import InputError
from nodes.inputs import headings, vocabulary
from nodes.inputs.cells import Numbers, find_mark, joined_name, name_of, plain
from nodes.inputs.description import DecimalMark
from nodes.inputs.wording import CellError, at_line, error_at, listing, quote

_LINK = ["from", "to", "delivery"]


def read_positions(
    path: Path, spec: DataSpec, said: Diagnostics, data: object
) -> dict[str, tuple[float, float]]:
    """`data` is the table itself, if a program has passed one. A sensor whose x and y are empty has none."""
    spec = spec.without("description")
    table = read_table(path, "p-values", spec, said) if data is None else positions_table(data, str(path))
    with at_line(table.origin, table.header_line):
        rows = _rows(table, _position_columns(Columns(table, spec)))
    mark = spec.decimal or find_mark(cell for row in rows for cell in row[:2])
    positions, numbers = dict[str, tuple[float, float]](), Numbers(None)
    for number, (line, (x, y, *names)) in enumerate(zip(table.lines, rows, strict=True), 1):
        with at_line(table.origin, line):
            name = name_of(joined_name(names)) if names else str(number)
            position = numbers.reading(x, mark)[0], numbers.reading(y, mark)[0]
            if sum(map(math.isnan, position)) == 1:
                raise CellError("sensor {} has only one of x and y", quote(name))
            if not math.isnan(position[0]) and positions.setdefault(name, position) != position:
                raise CellError("sensor {} already has a different position", quote(name))
    _check_names(table, list(positions), "positions", said)
    return positions


def read_links(path: Path, spec: DataSpec, said: Diagnostics, data: object) -> dict[tuple[str, str], float]:
    """Each directed link's chance of delivery."""
    # The columns are named, so that the header is found among any titles above it.
    own = DataSpec(encoding=spec.encoding, decimal=spec.decimal, modalities=_LINK)
    table = read_table(path, "p-values", own, said) if data is None else rows_table(data, str(path), _LINK)
    keys = list(map(headings.key, table.header or ()))
    if any(keys.count(name) != 1 for name in _LINK):
        cause = f"links need the columns from, to and delivery, not {listing(table.headings)}"
        raise error_at(table.origin, table.header_line, cause)
    rows = _rows(table, list(map(keys.index, _LINK)))
    mark, links = spec.decimal or find_mark(row[2] for row in rows), dict[tuple[str, str], float]()
    for line, (sender, receiver, cell) in zip(table.lines, rows, strict=True):
        with at_line(table.origin, line):
            link, chance = (name_of(sender), name_of(receiver)), _chance(cell, mark)
            if links.setdefault(link, chance) != chance:
                raise CellError("the link from {} to {} already has another delivery", *map(quote, link))
    _check_names(table, list({name: None for link in links for name in link}), "links", said)
    return links


def _rows(table: Table, columns: list[int]) -> list[list[str]]:
    return [list(map(text_of, row)) for row in table.frame[columns].to_numpy(object)]


def _check_names(table: Table, names: list[str], what: str, said: Diagnostics) -> None:
    if not names:
        raise InputError(f"{table.origin}: the file has no {what}")
    said.warnings += [f"{table.origin}: {warning}" for warning in warn_of_names(names)]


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


def _chance(cell: str, mark: DecimalMark | None) -> float:
    is_percent = cell.strip().endswith("%")
    # No chance has a thousands mark, so 0,950 and 1,000 have a decimal comma.
    number = plain(cell.strip().removesuffix("%"), mark or ("comma" if "," in cell else "point"))
    if number is None or not 0 <= (chance := float(number) / (100 if is_percent else 1)) <= 1:
        raise CellError("the delivery {} is not a chance from 0 to 1, or from 0% to 100%", quote(cell))
    return chance
