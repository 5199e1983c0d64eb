"""The sizes past which a file is refused."""

from nodes.errors import InputError

MAX_BYTES = 4 * 2**30
MAX_ROWS = 30_000_000
MAX_VALUES = 120_000_000
MAX_LINE_CHARACTERS = 16 * 2**20
MAX_SCENARIO_BYTES = 16 * 2**20
MAX_COLUMNS = 250_000
# A table may have this many cells for each value that is allowed, since most columns hold none.
_CELLS_FOR_EACH_VALUE = 8


def check_size(origin: str, readings: int, values: int) -> None:
    if readings > MAX_ROWS or values > MAX_VALUES:
        limit = f"{MAX_ROWS:,} readings or {MAX_VALUES:,} values"
        raise InputError(f"{origin}: the data is over the limit of {limit}; split it by time")


def check_shape(origin: str, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"{origin}: the table is over the limit of {MAX_COLUMNS:,} columns")
    check_size(origin, rows, rows * columns // _CELLS_FOR_EACH_VALUE)
