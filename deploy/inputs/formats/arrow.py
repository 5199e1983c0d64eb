"""Large text tables and Parquet, by Apache Arrow. Only this module imports it, and no sensor does."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from deploy.inputs import limits
from deploy.inputs.diagnostics import InMemory, NoRowsError, quote
from deploy.inputs.spec import DecimalMark
from deploy.inputs.tables import SAMPLE_ROWS, Block, Codes, Distinct, Table, check_size
from nodes.errors import InputError
from nodes.scoring.scores import Floats

# Arrow's own allocator keeps what is freed, where NumPy cannot use it.
_POOL = pa.system_memory_pool()
_USUAL_BLANKS = "^(NA|N/A|n/a|null|NULL|None|)$"
_PARQUET_ROWS = 2**16
_FEWEST_CODED = 500
_FRACTION = re.compile(r" *-?\d{0,8}[.,]\d+")


class _Coded(NamedTuple):
    """A column with few distinct cells, as names and times are, in a tenth of the memory."""

    codes: NDArray[np.uint16]
    cells: Any


class ArrowBlock(Block):
    def __init__(self, first_line: int, columns: list[Any]) -> None:
        self._first_line, self._rows = first_line, len(columns[0])
        self._columns = list(map(_compact, columns))

    @property
    def lines(self) -> Codes:
        return np.arange(self._first_line, self._first_line + self._rows, dtype=np.int32)

    def texts(self, columns: Sequence[int]) -> list[str]:
        return list(self._cells(columns).to_pylist())

    def head(self, column: int) -> list[str]:
        own = self._columns[column]
        head = _expanded(own, SAMPLE_ROWS) if isinstance(own, _Coded) else own[:SAMPLE_ROWS]
        return list(head.to_pylist())

    def distinct(self, columns: Sequence[int]) -> Distinct:
        own = self._columns[columns[0]]
        if len(columns) == 1 and isinstance(own, _Coded):
            return own.codes.astype(np.int32), own.cells.to_pylist()
        encoded = pc.dictionary_encode(self._cells(columns), memory_pool=_POOL)
        return _numpy(encoded.indices), encoded.dictionary.to_pylist()

    def floats(self, columns: Sequence[int], mark: DecimalMark | None) -> Floats | None:
        cells = self._cells(columns)
        if pc.max(pc.binary_length(cells, memory_pool=_POOL)).as_py() > limits.MAX_NUMBER_CHARACTERS:
            return None
        if mark == "comma":
            if pc.any(pc.match_substring(cells, ".")).as_py():
                return None
            cells = pc.replace_substring(cells, ",", ".", memory_pool=_POOL)
        values = _cast(cells)
        if values is None:
            cells = pc.ascii_trim_whitespace(cells, memory_pool=_POOL)
            values = _cast(pc.replace_substring_regex(cells, _USUAL_BLANKS, "nan", memory_pool=_POOL))
        return None if values is None or np.isinf(values).any() else values

    def _cells(self, columns: Sequence[int]) -> Any:
        chosen = [self._columns[column] for column in columns]
        chosen = [_expanded(own) if isinstance(own, _Coded) else own for own in chosen]
        return chosen[0] if len(chosen) == 1 else pa.concat_arrays(chosen, _POOL)


def _compact(column: Any) -> Any:
    if len(column) >= _FEWEST_CODED and not _FRACTION.fullmatch(column[0].as_py()):
        encoded = pc.dictionary_encode(column, memory_pool=_POOL)
        if len(encoded.dictionary) <= min(len(column) // 2, 2**16):
            return _Coded(
                _numpy(encoded.indices).astype(np.uint16), pa.concat_arrays([encoded.dictionary], _POOL)
            )
    # A copy sheds the room that the parser left for growth.
    return pa.concat_arrays([column], _POOL)


def _expanded(column: _Coded, rows: int | None = None) -> Any:
    # `pa.array` would import pandas, where that is installed.
    codes = column.codes[:rows]
    indices = pa.Array.from_buffers(pa.uint16(), len(codes), [None, pa.py_buffer(codes)])
    return pc.take(column.cells, indices, memory_pool=_POOL)


def _numpy(array: Any) -> NDArray[Any]:
    return np.from_dlpack(array)


def parse_block(content: bytes, lines: range, delimiter: str, width: int) -> Block | None:
    """None unless each line is one row of `width` cells."""
    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pa.BufferReader(content),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content) + 1),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            _POOL,
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != len(lines):
        return None
    return ArrowBlock(lines.start, [column.chunk(0) for column in table.combine_chunks(_POOL).columns])


def read_parquet(path: str, stream: BinaryIO) -> Table:
    from pyarrow import parquet

    origin = InMemory(path)
    blocks: list[Block] = []
    with _readable(origin):
        file = parquet.ParquetFile(stream)
        size = file.metadata.num_rows
        check_size(origin, size, size * file.metadata.num_columns // limits.MAX_CELLS_FOR_EACH_VALUE)
        header, rows = [name for name, _ in _flat(file.schema_arrow.empty_table())], 0
        for batch in file.iter_batches(_PARQUET_ROWS, use_threads=False):
            if len(batch) and header:
                blocks.append(ArrowBlock(rows + 1, [_text(column) for _, column in _flat(batch)]))
                rows += len(batch)
    if not blocks:
        raise NoRowsError(f"{origin}: the file has no rows")
    # pandas stores an index that has no name under such a one.
    header = ["" if name.startswith("__index_level_") else name for name in header]
    return Table(origin=origin, header=header, header_line=0, width=len(header), blocks=blocks, typed=True)


@contextmanager
def _readable(origin: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{origin}: this is not a readable Parquet file ({quote(str(error))})") from None


def _flat(batch: Any) -> list[tuple[str, Any]]:
    """The members of a struct get dotted names, as in JSON."""
    table = pa.table(batch)
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return list(zip(table.column_names, table.columns, strict=True))


def _text(column: Any) -> Any:
    """A float becomes its shortest decimal."""
    column = column.combine_chunks()
    if pa.types.is_timestamp(column.type) and column.type.tz:
        column = column.cast(pa.timestamp(column.type.unit, "UTC"))
    if pa.types.is_duration(column.type):
        column = pc.divide(column.cast(pa.duration("us"), safe=False).cast(pa.int64()), 1e6)
    try:
        return column.cast(pa.string()).fill_null("")
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return pa.repeat("(not text)", len(column))


def _cast(cells: Any) -> Floats | None:
    try:
        return _numpy(pc.cast(cells, pa.float64(), memory_pool=_POOL))
    except pa.ArrowInvalid:
        return None
