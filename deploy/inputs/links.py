"""A table of links: from, to, and the chance of delivery."""

from pathlib import Path

from deploy.inputs.diagnostics import Diagnostics
from deploy.inputs.formats.memory import rows_table
from deploy.inputs.sources import read_table
from deploy.inputs.spec import DataSpec
from deploy.inputs.table import Table, text_of
from nodes.errors import InputError
from nodes.inputs import headings
from nodes.inputs.cells import find_mark, name_of, plain
from nodes.inputs.description import DecimalMark
from nodes.inputs.wording import CellError, error_at, listing, quote

_COLUMNS = ["from", "to", "delivery"]


def read_links(path: Path, spec: DataSpec, said: Diagnostics, data: object) -> dict[tuple[str, str], float]:
    """`data` is the table itself, if a program has passed one."""
    # The columns are named, so that the header is found among any titles above it.
    own = DataSpec(encoding=spec.encoding, decimal=spec.decimal, modalities=_COLUMNS)
    table = read_table(path, "p-values", own, said) if data is None else rows_table(data, str(path), _COLUMNS)
    links, line = dict[tuple[str, str], float](), table.header_line
    try:
        rows = table.frame[_columns_of(table)].to_numpy(object)
        mark = spec.decimal or find_mark(map(text_of, rows[:, 2]))
        for number, row in zip(table.frame.index, rows, strict=True):
            line, (sender, receiver, cell) = number, map(text_of, row)
            link, chance = (name_of(sender), name_of(receiver)), _chance(cell, mark)
            if links.setdefault(link, chance) != chance:
                raise CellError("the link from {} to {} already has another delivery", *map(quote, link))
    except CellError as error:
        raise error_at(table.origin, line, error) from None
    if not links:
        raise InputError(f"{table.origin}: the file has no links")
    return links


def _columns_of(table: Table) -> list[int]:
    keys = list(map(headings.key, table.header or ()))
    if any(keys.count(name) != 1 for name in _COLUMNS):
        raise CellError("links need the columns from, to and delivery, not {}", listing(table.headings))
    return list(map(keys.index, _COLUMNS))


def _chance(cell: str, mark: DecimalMark | None) -> float:
    is_percent = cell.strip().endswith("%")
    # No chance has a thousands mark, so 0,950 and 1,000 have a decimal comma.
    number = plain(cell.strip().removesuffix("%"), mark or ("comma" if "," in cell else "point"))
    if number is None or not 0 <= (chance := float(number) / (100 if is_percent else 1)) <= 1:
        raise CellError("the delivery {} is not a chance from 0 to 1, or from 0% to 100%", quote(cell))
    return chance
