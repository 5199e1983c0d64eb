"""Data that a Python program holds, and Parquet, which pandas makes into such data."""

import io
from collections.abc import Iterable, Mapping
from datetime import date, time
from importlib.util import find_spec
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from deploy.inputs.formats.documents import with_json_cells_opened
from deploy.inputs.limits import check_shape, check_size
from deploy.inputs.table import Table, text_of
from nodes.errors import InputError, OptionError
from nodes.inputs.description import UNNAMED, Column, Description, Kind
from nodes.inputs.wording import InMemory, listing, quote

_SHAPES = {
    "p-values": "sensors, or epochs × sensors",
    "readings": "epochs × sensors, or epochs × sensors × modalities",
}
_Columns = list[tuple[str, Any]]


def read_parquet(origin: str, content: bytes) -> Table:
    if not find_spec("pyarrow"):
        raise InputError(f"{origin}: this is Parquet; to read it, run pip install 'hushnet[parquet]'")
    from pyarrow import ArrowException, parquet

    try:
        size = parquet.read_metadata(io.BytesIO(content))
        check_shape(origin, size.num_rows, size.num_columns)
        frame = pd.read_parquet(io.BytesIO(content), use_threads=False)
    except (ArrowException, OSError, ValueError) as error:
        raise InputError(f"{origin}: this is not a readable Parquet file ({quote(str(error))})") from None
    return with_json_cells_opened(_table(origin, _columns_of(frame)))


def memory_table(data: Any, name: str, kind: Kind, modalities: list[str] | None) -> Table:
    """An array has no header, and comes with its whole description."""
    value = "p" if kind == "p-values" else UNNAMED
    if isinstance(data, Mapping) and data and not any(map(_is_sequence, data.values())):
        return _table(name, [("sensor", list(data)), (value, list(data.values()))])
    if not isinstance(data, pd.Series):
        if _has_columns(data):
            return _table(name, _columns_of(data))
        return _array_table(data, name, kind, modalities)
    # A series by time is one sensor's. Any other index names the sensors of p-values.
    index = _index_of(data)
    if [heading for heading, _ in index] == [""] and kind == "p-values":
        index = [("sensor", data.index)]
    elif len(index) < 2 and (kind == "readings" or _holds_times(data.index)):
        index.append(("sensor", ["1" if data.name is None else _heading(data.name)] * len(data)))
    return _table(name, [*index, (value, data)])


def positions_table(data: Any, name: str) -> Table:
    """From sensors × 2, a mapping of names to pairs, or named columns."""
    is_by_name = isinstance(data, Mapping) and not {"x", "y"} <= {str(heading).lower() for heading in data}
    if not is_by_name and _has_columns(data):
        return _table(name, _columns_of(data))
    pairs = _array(list(data.values()) if is_by_name else data, name)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError(f"{name}: the shape must be sensors × 2, not {pairs.shape}")
    sensors = list(data) if is_by_name else range(1, len(pairs) + 1)
    return _table(name, [("sensor", sensors), ("x", pairs[:, 0]), ("y", pairs[:, 1])])


def rows_table(data: Any, name: str, header: list[str]) -> Table:
    """From named columns, or from rows whose cells are in the order of `header`."""
    if _has_columns(data):
        return _table(name, _columns_of(data))
    rows = np.asarray(data, object)
    if rows.ndim != 2 or rows.shape[1] != len(header):
        raise InputError(f"{name}: each row must have {listing(header)}")
    return _table(name, list(zip(header, rows.T.tolist(), strict=True)))


def _array_table(data: Any, name: str, kind: Kind, modalities: list[str] | None) -> Table:
    """The sensors are 1 to m and the epochs 1 to n, whether or not they have any reading."""
    array = _array(data, name)
    if not 1 <= array.ndim <= (2 if kind == "p-values" else 3):
        raise InputError(f"{name}: the shape must be {_SHAPES[kind]}, not {array.shape}")
    if not array.size:
        raise InputError(f"{name}: there are no {kind}")
    check_size(name, 0, array.size)
    rows, sensors, width = (*array.shape, 1, 1)[:3]
    if modalities is not None and len(modalities) != width:
        raise OptionError("{}: {modalities} names {}, and the array has {}", name, listing(modalities), width)
    modalities = modalities or ([UNNAMED] if width == 1 else [str(each + 1) for each in range(width)])
    is_list = array.ndim == 1 and kind == "p-values"
    series = product([None] if is_list else map(str, range(1, sensors + 1)), modalities)
    columns = [Column(f"column {place}", "values", "", *each) for place, each in enumerate(series, 1)]
    cells = _cells((array.astype(np.int64) if array.dtype == bool else array).reshape(rows, -1))
    layout = Description(rows="sensors" if is_list else "readings", columns=columns, totals=[])
    frame = pd.DataFrame(cells, range(1, rows + 1), dtype=cells.dtype)
    return Table(InMemory(name), frame, None, layout=layout)


def _table(name: str, columns: _Columns) -> Table:
    arrays = [_array(column, f"{name}, column {heading!r}") for heading, column in columns]
    for (heading, _), array in zip(columns, arrays, strict=True):
        if array.ndim != 1 or array.shape != arrays[0].shape:
            raise InputError(f"{name}: the column {heading!r} must have one value for each row")
    if not arrays or not len(arrays[0]):
        raise InputError(f"{name}: there are no rows")
    index = range(1, len(arrays[0]) + 1)
    frame = pd.DataFrame({n: pd.Series(own, index, own.dtype) for n, own in enumerate(map(_cells, arrays))})
    return Table(InMemory(name), frame, [heading for heading, _ in columns])


def _has_columns(data: Any) -> bool:
    if isinstance(data, list | tuple):
        return bool(data) and isinstance(data[0], Mapping)
    has_fields = isinstance(data, np.ndarray) and bool(data.dtype.names)
    return has_fields or isinstance(data, Mapping) or hasattr(data, "columns")


def _columns_of(data: Any) -> _Columns:
    if isinstance(data, list | tuple):
        rows = [row if isinstance(row, Mapping) else {} for row in data]
        data = {heading: [row.get(heading) for row in rows] for heading in {h: 0 for r in rows for h in r}}
    if hasattr(data, "items"):
        return _index_of(data) + [(_heading(heading), column) for heading, column in data.items()]
    names = data.dtype.names if isinstance(data, np.ndarray) else getattr(data, "column_names", data.columns)
    return [(heading, data[heading]) for heading in names or ()]


def _index_of(data: Any) -> _Columns:
    """A pandas index as columns, unless it only numbers the rows."""
    index = getattr(data, "index", None)
    if not isinstance(index, pd.Index) or (index.names == [None] and index.equals(pd.RangeIndex(len(index)))):
        return []
    levels = [(heading, index.get_level_values(level)) for level, heading in enumerate(index.names)]
    return [
        (("time" if _holds_times(level) else "") if heading is None else str(heading), level)
        for heading, level in levels
        if heading is None or heading not in getattr(data, "columns", ())
    ]


def _holds_times(index: pd.Index) -> bool:
    return len(index) > 0 and isinstance(index[0], date | time)


def _heading(label: object) -> str:
    return "_".join(str(part) for part in label if part != "") if isinstance(label, tuple) else str(label)


def _is_sequence(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _array(data: Any, name: str) -> NDArray[Any]:
    if isinstance(data, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(data), "", _cells(data.data).astype(object))
    if hasattr(data, "__array__"):
        return np.asarray(data)
    if not _is_sequence(data) or isinstance(data, set | frozenset):
        raise InputError(f"{name}: give an array, a list or a table, not {type(data).__name__}")
    if not any(map(_is_sequence, rows := list(data))):
        return np.fromiter(rows, object, len(rows))
    # Each row keeps its own type, so that a float32 is not widened into more digits.
    parts = [_cells(_array(row, name)).astype(object) if _is_sequence(row) else np.empty(()) for row in rows]
    if odd := [number for number, part in enumerate(parts, 1) if part.shape != parts[0].shape]:
        raise InputError(f"{name}, row {odd[0]}: its length is not that of the other rows")
    return np.stack(parts)


def _cells(array: NDArray[Any]) -> NDArray[Any]:
    """As a `Table` holds them: 64-bit numbers as they are, and all else as text."""
    if array.dtype in (np.float64, np.int64):
        return array
    if array.dtype == object:
        return np.fromiter(map(text_of, array.ravel()), object, array.size).reshape(array.shape)
    codes, found = pd.factorize(array.ravel())
    return np.asarray(np.array([*map(text_of, found), ""], object)[codes]).reshape(array.shape)
