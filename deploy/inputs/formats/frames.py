"""Data that a Python program holds: arrays, lists, mappings of columns, data frames and series."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deploy.inputs import limits
from deploy.inputs.cells import Typed, reading_of
from deploy.inputs.diagnostics import CellError, InMemory, listing
from deploy.inputs.headings import UNNAMED
from deploy.inputs.records import Records, records_of_grid
from deploy.inputs.spec import Kind
from deploy.inputs.tables import Table, TextBlock, p_values_of, plain_numbers
from nodes.errors import InputError
from nodes.scoring.calibration import MAX_MAGNITUDE
from nodes.scoring.scores import Floats

_SHAPES = {
    "p-values": "sensors, or epochs × sensors",
    "readings": "epochs × sensors, or epochs × sensors × modalities",
}
_NamedColumns = list[tuple[str, Any]]


def has_columns(data: Any) -> bool:
    """Whether the data names its columns or its rows, as an array does not."""
    if isinstance(data, list | tuple):
        return bool(data) and isinstance(data[0], Mapping)
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    return isinstance(data, Mapping) or hasattr(data, "columns") or _is_series(data)


def array_records(data: Any, name: str, kind: Kind, modalities: list[str] | None) -> Records:
    """The sensors are 1 to m and the epochs 1 to n, whether or not they have any reading."""
    array = _array(data, name)
    given = array.ndim
    if given not in ((1, 2) if kind == "p-values" else (1, 2, 3)):
        raise InputError(f"{name}: the shape must be {_SHAPES[kind]}, not {array.shape}")
    if not array.size:
        raise InputError(f"{name}: there are no {kind}")
    if array.size > limits.MAX_VALUES:
        raise InputError(f"{name}: the data is over the limit of {limits.MAX_VALUES:,} values")
    decimals = None
    try:
        if kind == "p-values":
            texts, values = p_values_of(_texts(array.ravel()), "point")
            decimals = np.array(texts, np.dtypes.StringDType())
        else:
            values = _readings(array.ravel())
    except CellError as error:
        place = zip(("row", "column", "modality"), np.unravel_index(error.index, array.shape), strict=False)
        raise InputError(f"{name}, {', '.join(f'{axis} {at + 1}' for axis, at in place)}: {error}") from None
    shape = (1, *array.shape) if given == 1 and kind == "p-values" else array.shape
    epochs, sensors, width = (*shape, 1, 1)[:3]
    if modalities is not None and len(modalities) != width:
        raise InputError(f"{name}: modalities names {listing(modalities)}, and the array has {width}")
    modalities = modalities or ([UNNAMED] if width == 1 else [str(each + 1) for each in range(width)])
    names = [str(sensor + 1) for sensor in range(sensors)]
    records = records_of_grid(name, values.reshape(epochs, sensors, width), names, modalities)
    return records if decimals is None else replace(records, decimals=decimals.reshape(epochs, -1).T.ravel())


def frame_table(data: Any, name: str, kind: Kind) -> Table:
    """Named columns, as a file would hold them."""
    if isinstance(data, Mapping) and data and not any(map(_is_sequence, data.values())):
        columns = [("sensor", list(data)), ("p" if kind == "p-values" else UNNAMED, list(data.values()))]
    elif _is_series(data):
        columns = _series_columns(data, kind)
    else:
        columns = _named_columns(data)
    return _table(name, columns)


def positions_table(data: Any, name: str) -> Table:
    """From sensors × 2, a mapping of names to pairs, or named columns."""
    if isinstance(data, Mapping) and not {"x", "y"} <= {str(heading).lower() for heading in data}:
        names, data = list(data), list(data.values())
    elif has_columns(data):
        return _table(name, _named_columns(data))
    else:
        names = None
    pairs = _array(data, name)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError(f"{name}: the shape must be sensors × 2, not {pairs.shape}")
    sensors = names or list(range(1, len(pairs) + 1))
    return _table(name, [("sensor", sensors), ("x", pairs[:, 0]), ("y", pairs[:, 1])])


def _table(name: str, columns: _NamedColumns) -> Table:
    cells: list[Sequence[str]] = []
    for heading, column in columns:
        array = _array(column, f"{name}, column {heading!r}")
        if array.ndim != 1 or (cells and len(array) != len(cells[0])):
            raise InputError(f"{name}: the column {heading!r} must have one value for each row")
        cells.append(_texts(array))
    if not cells or not cells[0]:
        raise InputError(f"{name}: there are no rows")
    block = TextBlock(range(1, len(cells[0]) + 1), dict(enumerate(cells)))
    header = [heading for heading, _ in columns]
    return Table(origin=InMemory(name), header=header, header_line=0, width=len(header), blocks=[block])


def _is_series(data: Any) -> bool:
    return hasattr(getattr(data, "index", None), "names") and not hasattr(data, "columns")


def _is_sequence(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _named_columns(data: Any) -> _NamedColumns:
    if isinstance(data, np.ndarray):
        return [(heading, data[heading]) for heading in data.dtype.names or ()]
    if isinstance(data, list | tuple):
        rows = [row if isinstance(row, Mapping) else {} for row in data]
        data = {heading: [row.get(heading) for row in rows] for heading in {h: 0 for r in rows for h in r}}
    if hasattr(data, "items"):
        return _index_columns(data) + [(_heading(heading), column) for heading, column in data.items()]
    return [(heading, data[heading]) for heading in getattr(data, "column_names", data.columns)]


def _series_columns(series: Any, kind: Kind) -> _NamedColumns:
    """A series by time is one sensor's. Any other index names the sensors of p-values."""
    index = _index_columns(series)
    if len(index) == 1 and index[0][0] == "" and kind == "p-values":
        index = [("sensor", index[0][1])]
    elif len(index) < 2 and (kind == "readings" or (index and _holds_times(index[0][1]))):
        index.append(("sensor", ["1" if series.name is None else _heading(series.name)] * len(series)))
    return [*index, ("p" if kind == "p-values" else UNNAMED, series)]


def _index_columns(data: Any) -> _NamedColumns:
    """A pandas index as columns, unless it only numbers the rows."""
    index: Any = getattr(data, "index", None)
    if not hasattr(index, "names") or (index.names == [None] and np.array_equal(index, range(len(index)))):
        return []
    levels = [(heading, index.get_level_values(level)) for level, heading in enumerate(index.names)]
    return [
        (("time" if _holds_times(level) else "") if heading is None else str(heading), level)
        for heading, level in levels
        if heading is None or heading not in getattr(data, "columns", ())
    ]


def _holds_times(column: Any) -> bool:
    return len(column) > 0 and isinstance(column[0], date | time | np.datetime64)


def _heading(label: object) -> str:
    return "_".join(str(part) for part in label if part != "") if isinstance(label, tuple) else str(label)


def _array(data: Any, name: str) -> NDArray[Any]:
    if not isinstance(data, np.ndarray) and hasattr(data, "__array__"):
        data = np.asarray(data)
    if isinstance(data, np.ma.MaskedArray):
        if data.dtype.kind == "f":
            return np.asarray(data.filled(np.nan))
        return np.where(np.ma.getmaskarray(data), np.array(None), data.data.astype(object))
    if isinstance(data, np.ndarray):
        return np.asarray(data)
    if not _is_sequence(data) or isinstance(data, set | frozenset):
        raise InputError(f"{name}: give an array, a list or a table, not {type(data).__name__}")
    rows = list(data)
    if not any(map(_is_sequence, rows)):
        return np.fromiter(rows, object, len(rows))
    # Each row keeps its own type, so that a float32 is not widened into more digits.
    parts = [_array(row if _is_sequence(row) else [row], name) for row in rows]
    for number, part in enumerate(parts, 1):
        if part.shape != parts[0].shape or not _is_sequence(rows[number - 1]):
            raise InputError(f"{name}, row {number}: its length is not that of the other rows")
    if len({part.dtype for part in parts}) > 1:
        parts = [np.array(_texts(part.ravel()), object).reshape(part.shape) for part in parts]
    return np.stack(parts)


def _readings(array: NDArray[Any]) -> Floats:
    if array.dtype == np.float64 or array.dtype.kind in "iub":
        values = array.astype(np.float64)
        if not (np.abs(values) > MAX_MAGNITUDE).any():
            return values
    return _numbers(_texts(array))


def _numbers(cells: Sequence[str]) -> Floats:
    quick = plain_numbers(cells, "point")
    if quick is not None and not (np.abs(quick[1]) > MAX_MAGNITUDE).any():
        return quick[1]
    values = np.empty(len(cells))
    for index, cell in enumerate(cells):
        try:
            values[index] = reading_of(cell, "point")
        except CellError as error:
            raise CellError(str(error), index) from None
    return values


def _texts(array: NDArray[Any]) -> Sequence[str]:
    if array.dtype.kind == "M":
        return list(np.datetime_as_string(array.astype("datetime64[us]")).tolist())
    if array.dtype.kind == "m":
        array = array / np.timedelta64(1, "s")
    return list(map(_text, array.tolist() if array.dtype == np.float64 else array))


def _text(value: object) -> str:
    """A float is its shortest decimal, in its own precision."""
    if isinstance(value, float | np.floating):
        return "" if value != value else Typed(str(value).removesuffix(".0"))
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None or value is np.ma.masked or repr(value) == "<NA>" else str(value)
