"""Excel workbooks. They are read by rows, as `read_excel` would blank errors and fill in a sparse sheet."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

import openpyxl
import pandas as pd

from deploy.inputs import limits
from deploy.inputs.diagnostics import NoRowsError
from deploy.inputs.formats.header import Line, guess_rows, join_header
from deploy.inputs.table import SAMPLE_ROWS, Table, text_of
from nodes.errors import InputError, OptionError
from nodes.inputs.description import Description
from nodes.inputs.lines import extent
from nodes.inputs.wording import error_at, listing, quote

_RECALCULATE = "open the workbook, recalculate it (F9 in Excel, Ctrl+Shift+F9 in LibreOffice) and save it"


def read_workbook(
    origin: str, content: bytes, sheet: str | None, usual: frozenset[str], given: Description
) -> Table:
    try:
        # openpyxl warns of styles and extensions that it would lose on saving.
        with warnings.catch_warnings(action="ignore"):
            is_stale = _asks_to_be_calculated(origin, zipfile.ZipFile(io.BytesIO(content)))
            results = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
            name = _choose_sheet(origin, results, sheet)
            origin += f", sheet {quote(name)}" if len(results.sheetnames) > 1 else ""
            rows = list(_rows(origin, results[name]))
            _check_formulas(origin, results[name], formulas[name], is_stale)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML layers raise.
        raise InputError(f"{origin}: this is not a readable xlsx workbook ({quote(str(error))})") from None
    if not rows:
        raise NoRowsError(f"{origin}: the sheet has no rows")
    return _table(origin, rows, guess_rows(rows[:SAMPLE_ROWS], usual, given))


def _asks_to_be_calculated(origin: str, archive: zipfile.ZipFile) -> bool:
    """A library that writes formulas and cannot calculate them says so, and saves 0 for each result."""
    if "content.xml" in (names := archive.namelist()):
        raise InputError(f"{origin}: this is an OpenDocument file; save it as CSV or xlsx")
    if "[Content_Types].xml" not in names:
        raise InputError(f"{origin}: this is a zip archive of {listing(names)}; unpack it first")
    if sum(entry.file_size for entry in archive.infolist()) > limits.MAX_BYTES:
        raise InputError(f"{origin}: unpacked, it is over the limit of {limits.MAX_BYTES >> 20:,} MiB")
    book = archive.read("xl/workbook.xml") if "xl/workbook.xml" in names else b""
    return bool(re.search(rb"""(fullCalcOnLoad|forceFullCalc)=["'](1|true)|calcMode=["']manual""", book))


def _choose_sheet(origin: str, book: Any, wanted: str | None) -> str:
    names: list[str] = [sheet.title for sheet in book.worksheets]
    if wanted is not None and len(names) > 1:
        if matches := [name for name in names if name.strip().casefold() == wanted.strip().casefold()]:
            return matches[0]
        raise InputError(f"{origin}: there is no sheet {quote(wanted)}, only {listing(names)}")
    visible = [name for name in names if book[name].sheet_state == "visible"]
    cells = {n: [c for _, row in islice(_rows(origin, book[n]), SAMPLE_ROWS) for c in row] for n in visible}
    # A cover sheet of notes holds no table.
    tables = [name for name in visible if any(re.match(r"-?\d", cell) for cell in cells[name])]
    if len(tables := tables or [name for name in visible if cells[name]]) > 1:
        raise OptionError("{}: the sheets {} all hold data; choose one with {sheet}", origin, listing(tables))
    return (tables or names)[0]


def _rows(origin: str, sheet: Any) -> Iterator[Line]:
    # Some writers state the sheet's size wrongly.
    sheet.reset_dimensions()
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [value.strip() if isinstance(value, str) else text_of(value) for value in values]
        if any(cells):
            limits.check_shape(origin, number, len(cells))
            yield number, cells


def _check_formulas(origin: str, results: Any, formulas: Any, is_stale: bool) -> None:
    # For each column of formulas: the first line, and whether any has a result other than 0.
    columns: dict[int, tuple[int, bool]] = {}
    formulas.reset_dimensions()
    for number, (cells, sources) in enumerate(zip(results.rows, formulas.rows, strict=False), 1):
        for column, (cell, source) in enumerate(zip(cells, sources, strict=False)):
            if source.data_type == "f":
                if cell.value is None and cell.data_type == "n":
                    raise error_at(origin, number, f"a formula has no saved result; {_RECALCULATE}")
                first, has_result = columns.get(column, (number, False))
                columns[column] = first, has_result or bool(cell.value)
    if is_stale and (lines := [first for first, has_result in columns.values() if not has_result]):
        cause = "the formulas have never been calculated, and each holds 0 in place of its result"
        raise error_at(origin, min(lines), f"{cause}; {_RECALCULATE}")


def _table(origin: str, rows: list[Line], layout: Description) -> Table:
    header_rows, first = layout.header_rows or [], layout.first_row or 1
    kept = [row for row in rows if row[0] >= first or row[0] in header_rows] or rows
    start = min(len(cells) - extent(cells[::-1]) for _, cells in kept[:SAMPLE_ROWS])
    end = max(extent(cells) for _, cells in kept[:SAMPLE_ROWS])
    if outside := [number for number, cells in kept if any(cells[:start]) or extent(cells) > end]:
        raise error_at(origin, outside[0], "a cell lies outside the table's columns")
    lines = {number: (cells + [""] * end)[start:end] for number, cells in kept}
    levels = list(filter(None, map(lines.get, header_rows)))
    body = {number: cells for number, cells in lines.items() if number >= first and cells not in levels}
    frame = pd.DataFrame(list(body.values()), list(body), range(end - start), dtype=object)
    header = join_header(levels) if levels else None
    return Table(origin, frame, header, kept[0][0], layout, len(rows) - len(kept))
