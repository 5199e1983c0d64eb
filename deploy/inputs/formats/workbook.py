"""Excel workbooks."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import date, time
from itertools import chain, dropwhile, islice
from typing import Any, BinaryIO

import openpyxl

from deploy.inputs import limits
from deploy.inputs.cells import Typed
from deploy.inputs.description import Description
from deploy.inputs.diagnostics import Line, NoRowsError, error_at, listing, quote
from deploy.inputs.formats.dialect import extent, filled, join_header
from deploy.inputs.tables import SAMPLE_ROWS, Table, blocks_of
from nodes.errors import InputError

_RECALCULATE = "open the workbook, recalculate it (F9 in Excel, Ctrl+Shift+F9 in LibreOffice) and save it"


def read_workbook(
    origin: str, stream: BinaryIO, sheet: str | None, locate: Callable[[list[Line]], Description]
) -> Table:
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        with _readable(origin):
            is_stale = _asks_to_be_calculated(origin, zipfile.ZipFile(stream))
            results = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(stream, read_only=True)
        with closing(results), closing(formulas):
            name = _choose_sheet(origin, results, sheet)
            if len(results.sheetnames) > 1:
                origin = f"{origin}, sheet {quote(name)}"
            return _table(origin, _rows(origin, results[name], formulas[name], is_stale), locate)


def _asks_to_be_calculated(origin: str, archive: zipfile.ZipFile) -> bool:
    """A library that writes formulas and cannot calculate them says so, and saves 0 for each result."""
    names = archive.namelist()
    if "[Content_Types].xml" not in names:
        if "content.xml" in names:
            raise InputError(f"{origin}: this is an OpenDocument file; save it as CSV or xlsx")
        raise InputError(f"{origin}: this is a zip archive of {listing(names)}; unpack it first")
    if sum(entry.file_size for entry in archive.infolist()) > limits.MAX_BYTES:
        raise InputError(f"{origin}: the workbook unpacks to over {limits.MAX_BYTES / 2**30:g} GiB")
    book = archive.read("xl/workbook.xml") if "xl/workbook.xml" in names else b""
    return bool(re.search(rb"""(fullCalcOnLoad|forceFullCalc)=["'](1|true)|calcMode=["']manual""", book))


@contextmanager
def _readable(origin: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML layers raise.
        raise InputError(f"{origin}: this is not a readable xlsx workbook ({quote(str(error))})") from None


def _choose_sheet(origin: str, book: Any, wanted: str | None) -> str:
    names: list[str] = [sheet.title for sheet in book.worksheets]
    if wanted is not None and len(names) > 1:
        if matches := [name for name in names if name.strip().casefold() == wanted.strip().casefold()]:
            return matches[0]
        raise InputError(f"{origin}: there is no sheet {quote(wanted)}, only {listing(names)}")
    visible = [name for name in names if book[name].sheet_state == "visible"]
    samples = {name: list(islice(_rows(origin, book[name]), SAMPLE_ROWS)) for name in visible}
    used = [name for name in visible if samples[name]]
    # A cover sheet of notes holds no table.
    tables = [name for name in used if any(_has_digit_cell(cells) for _, cells in samples[name])] or used
    if len(tables) > 1:
        raise InputError(f"{origin}: the sheets {listing(tables)} all hold data; choose one with --sheet")
    if not tables:
        raise NoRowsError(f"{origin}: the file has no rows")
    return tables[0]


def _has_digit_cell(cells: list[str]) -> bool:
    return any(cell.lstrip("-")[:1].isdigit() for cell in cells)


def _rows(origin: str, sheet: Any, formulas: Any = None, is_stale: bool = False) -> Iterator[Line]:
    # The first line of each column that has a formula saved as 0, and the columns that have other results.
    zeros: dict[int, int] = {}
    calculated = set()
    with _readable(origin):
        # Some writers state the sheet's size wrongly.
        sheet.reset_dimensions()
        written: Iterator[Any] = iter(())
        if formulas is not None:
            formulas.reset_dimensions()
            written = formulas.iter_rows(values_only=True)
        for number, cells in enumerate(sheet.iter_rows(), 1):
            for column, (cell, source) in enumerate(zip(cells, next(written, ()), strict=False)):
                if cell.value is None and source is not None and cell.data_type == "n":
                    raise error_at(origin, number, f"a formula has no saved result; {_RECALCULATE}")
                if is_stale and source != cell.value:
                    if cell.value:
                        calculated.add(column)
                    else:
                        zeros.setdefault(column, number)
            if filled(texts := [_text(cell.value) for cell in cells]):
                yield number, texts
    if lines := [line for column, line in zeros.items() if column not in calculated]:
        cause = "the formulas have never been calculated, and each holds 0 in place of its result"
        raise error_at(origin, min(lines), f"{cause}; {_RECALCULATE}")


def _text(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float):
        return Typed(repr(value).removesuffix(".0"))
    return "" if value is None else str(value)


def _table(origin: str, rows: Iterator[Line], locate: Callable[[list[Line]], Description]) -> Table:
    sample = list(islice(rows, SAMPLE_ROWS))
    if not sample:
        raise InputError(f"{origin}: the sheet has no rows")
    layout = locate(sample)
    header_rows, first = layout.header_rows or [], layout.first_row or 1
    kept = [row for row in sample if row[0] >= first or row[0] in header_rows] or sample
    margin = min(next(index for index, cell in enumerate(cells) if cell.strip()) for _, cells in kept)
    width = max(extent(cells) for _, cells in kept) - margin
    levels = [(cells[margin:] + [""] * width)[:width] for number, cells in kept if number in header_rows]

    def body() -> Iterator[Line]:
        for number, cells in dropwhile(lambda row: row[0] < first, chain(sample, rows)):
            if filled(cells[:margin]) or extent(cells) > margin + width:
                raise error_at(origin, number, "a cell lies outside the table's columns")
            if (cells := (cells[margin:] + [""] * width)[:width]) not in levels:
                yield number, cells

    return Table(
        origin=origin,
        header=join_header(levels) if levels else None,
        header_line=kept[0][0],
        width=width,
        blocks=list(blocks_of(body(), width)),
        layout=layout,
        skipped=len(sample) - len(kept),
    )
