"""The rows of a text table. The few lines that are odd are mended or set aside, and pandas reads the rest."""

import csv
import io
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from deploy.inputs.formats.header import (
    DATE_AND_TIME,
    NO_DELIMITER,
    filled,
    has_value,
    header_of,
    is_comment,
    is_next_header,
)
from deploy.inputs.limits import check_shape
from deploy.inputs.spec import DataSpec
from deploy.inputs.table import CUT, SAMPLE_ROWS, Integers, Table, joined_tables
from nodes.inputs import vocabulary
from nodes.inputs.cells import find_mark, is_missing
from nodes.inputs.description import DecimalMark, Description, Kind
from nodes.inputs.headings import key
from nodes.inputs.lines import extent, fits, misfit, split_line
from nodes.inputs.wording import error_at

_SHORT = "taken to lack its last values, as it is short"
_NO_ROW = "skipped, as it is short and cannot be matched to the columns"
_OPEN_QUOTE = "a quotation mark is opened and not closed, so it swallows the next rows"
# So many rows show how a column's numbers are written.
_TELLING_ROWS = 8
_DIGITS = re.compile(r"[+-]?(\d*)(?:([.,])(\d*))?")
# A table's first line, its headings and its title.
_Section = tuple[int, list[str], str]


def read_delimited(
    origin: str, content: bytes, head: list[str], layout: Description, kind: Kind, spec: DataSpec
) -> Table:
    (header, width), above = header_of(head, layout), head[: (layout.first_row or 1) - 1]
    text = _Text(origin, content, layout, kind, len(above), spec.decimal)
    sections = text.sections(
        header or ["?"] * width, header is not None, above, min(layout.header_rows or [1])
    )
    rows = defaultdict[tuple[tuple[str, ...], str], list[Integers]](list)
    for (start, names, title), end in zip(sections, [*(each[0] for each in sections[1:]), None], strict=True):
        rows[tuple(names), title].append(text.rows(slice(start, end), names))
    # A column that may name the sensors stays text, whatever it looks like.
    named = [*(spec.sensor_column or "").split(","), *layout.having("sensor", "variable")]
    naming = vocabulary.SENSOR_NAMES.union(vocabulary.MORE_SENSORS[2], map(key, named))
    frames = [text.frame(np.concatenate(own), list(names), naming) for (names, _), own in rows.items()]
    table = Table(origin, frames[0], header)
    if len(frames) > 1 and any(map(len, frames)):
        table = joined_tables(origin, [_named(frame, *own) for frame, own in zip(frames, rows, strict=True)])
    table.header_line, table.odd_rows = max(layout.header_rows or [len(above) + 1]), dict(text.odd)
    table.mark = text.mark
    table.skipped = sum(bool(line.strip()) for line in above) - len(layout.header_rows or ())
    if not len(table) and any(len(lines) > 1 for lines in text.odd.values()):
        raise error_at(origin, table.header_line, f"no row has the header's {width} cells")
    return table


def _named(frame: pd.DataFrame, header: tuple[str, ...], title: str) -> pd.DataFrame:
    # Joining columns of different types would round whole numbers, so all become objects.
    frame = frame.set_axis(header, axis=1).astype(object)
    frame = frame.loc[:, ~frame.columns.duplicated()]
    return frame.assign(**{"table title": title}) if title else frame


class _Text:
    """A file's lines, which are counted from 0 here."""

    def __init__(
        self,
        origin: str,
        content: bytes,
        layout: Description,
        kind: Kind,
        first: int,
        mark: DecimalMark | None,
    ) -> None:
        self._origin, self._kind, self._first, self.mark = origin, kind, first, mark
        self._gap = gap = layout.delimiter or ","
        if gap == " ":
            content = re.sub(DATE_AND_TIME.encode(), rb'"\1"', content) if layout.whole_times else content
            content = re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t]{2,}|\t", b" ", content))
        elif gap == NO_DELIMITER or not gap.isascii():
            content, self._gap = content.replace(gap.encode(), b"\x1f"), "\x1f"
        self._is_ended = content.endswith(b"\n")
        self._content = content if self._is_ended else content + b"\n"
        marks = self._content.translate(None, bytes(set(range(256)) - set(f'{self._gap}"\n'.encode())))
        self._widths = _widths_of(marks)
        self._is_row, self._is_mended = np.ones(len(self._widths), bool), False
        self._is_row[:first] = False
        self.odd = defaultdict[str, list[int]](list)

    @cached_property
    def _lines(self) -> list[bytes]:
        return self._content.split(b"\n")[:-1]

    def _cells(self, line: int) -> list[str]:
        return split_line(self._lines[line].decode(), self._gap) or [""]

    def sections(
        self, header: list[str], has_header: bool, above: list[str], header_row: int
    ) -> list[_Section]:
        """Sets aside blank lines, comments and headers. Each new header or title begins a table."""
        self._join_quoted(len(header))
        # Files that were joined repeat their title, header and units.
        known = [split_line(line, self._gap) for line in above[-20:] if line.strip()]
        titles = [split_line(line, self._gap) for line in above[: header_row - 1] if line.strip()]
        found = [(self._first, header, _title_of(titles[-1]) if titles else "")]
        for line in self._wordy({cells[0] for cells in known}):
            cells, (_, names, title) = self._cells(line), found[-1]
            is_new = has_header and cells not in known and is_next_header(cells, names)
            self._is_row[line] &= any(cells) and not (
                is_new or cells in [*known, header] or is_comment(cells)
            )
            if is_new or (has_header and cells == header):
                found.append((line, cells, title and (self._title_over(line, len(cells)) or title)))
        return found

    def rows(self, span: slice, header: list[str]) -> Integers:
        """The lines that hold a table's rows, once each has been brought to its width."""
        lines = np.flatnonzero(self._is_row[span])
        lines += span.start
        is_odd = (self._widths[span] != len(header))[self._is_row[span]]
        is_odd[-1:] |= not self._is_ended
        for place in np.flatnonzero(is_odd).tolist():
            line, cells = lines[place], self._cells(lines[place])
            is_last = not self._is_ended and line == len(self._widths) - 1
            is_short = extent(cells) <= len(header) and not fits(cells, header)
            recent = lines[max(place - (SAMPLE_ROWS if is_last else 3 * _TELLING_ROWS), 0) : place]
            if (is_last or is_short) and len(cells) <= len(header) and self._is_cut(cells, recent):
                fate = CUT
            elif not is_short or (self._kind == "p-values" and not (is_last and place >= _TELLING_ROWS)):
                if not fits(cells, header):
                    raise error_at(self._origin, line + 1, misfit(cells, header))
                fate = ""
            else:
                # Between spaces, an empty cell leaves no trace of where it was.
                fate = _SHORT if self._gap != " " and has_value(cells[1:]) else CUT if is_last else _NO_ROW
            self._is_row[line] = fate in ("", _SHORT)
            self._mend(line, (cells + [""] * len(header))[: len(header)])
            if fate:
                self.odd[fate].append(int(line) + 1)
        return np.asarray(lines[self._is_row[lines]]) if is_odd.any() else lines

    def frame(self, lines: Integers, header: list[str], naming: frozenset[str]) -> pd.DataFrame:
        check_shape(self._origin, len(lines), len(header))
        if not len(lines):
            return pd.DataFrame(columns=range(len(header)), dtype=object)
        stream = io.BytesIO(self._content)
        if self._is_mended or len(lines) < len(self._widths) - self._first:
            stream = io.BytesIO(b"\n".join([*map(self._lines.__getitem__, lines.tolist()), b""]))
        else:
            for _ in range(self._first):
                stream.readline()
        start, is_long = stream.tell(), len(lines) > SAMPLE_ROWS and self._kind == "readings"
        numbers = self._plain_columns(header, naming, islice(stream, SAMPLE_ROWS // 10)) if is_long else set()
        stream.seek(start)
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                frame = pd.read_csv(
                    stream,
                    sep=self._gap,
                    decimal="," if numbers and self.mark == "comma" else ".",
                    names=range(len(header)),
                    index_col=False,
                    dtype={column: object for column in range(len(header)) if column not in numbers},
                    na_values={column: ["", "NA"] for column in numbers},
                    keep_default_na=False,
                    skipinitialspace=self._gap != " ",
                    skip_blank_lines=False,
                )
            lines += 1
            frame.index = pd.Index(lines, copy=False)
        except ValueError:
            raise error_at(self._origin, 0, _OPEN_QUOTE) from None
        return frame

    def _plain_columns(self, header: list[str], naming: frozenset[str], lines: Iterator[bytes]) -> set[int]:
        """The columns that pandas may read as numbers, which needs a sure decimal mark."""
        rows = [split_line(line.decode(), self._gap) for line in lines]
        self.mark = self.mark or find_mark(cell for row in rows for cell in row[1:])
        point = "," if self.mark == "comma" else "."
        if point == self._gap or not (self.mark or self._gap == ","):
            return set()
        is_plain = re.compile(rf"-?(0|[1-9]\d{{0,12}})([{point}]\d+([eE][+-]\d\d)?)?|NA|").fullmatch
        found = set()
        for column, (name, *cells) in enumerate(zip(map(key, header), *rows, strict=False)):
            # As a number, ten past twelve in `12.10` would lose its 0.
            is_clock = name in vocabulary.TIME_OF_DAY_NAMES and re.fullmatch(r"\d\d?\.\d\d", cells[0])
            if all(map(is_plain, cells)) and not (name in naming or is_clock):
                found.add(column)
        return found

    def _mend(self, line: int, cells: list[str]) -> None:
        quoted = ('"' + cell.replace('"', '""').replace("\n", " ") + '"' for cell in cells)
        self._lines[line], self._widths[line], self._is_mended = (
            self._gap.join(quoted).encode(),
            len(cells),
            True,
        )

    def _join_quoted(self, width: int) -> None:
        """A cell in quotes may go on over several lines, which then become one."""
        for line in np.flatnonzero((self._widths == 0) & self._is_row).tolist():
            if not self._is_row[line] or self._lines[line].startswith(b"#"):
                continue
            rest = (self._lines[each].decode() + "\n" for each in range(line, len(self._lines)))
            reader = csv.reader(rest, delimiter=self._gap, skipinitialspace=True)
            try:
                cells = next(reader)
            except csv.Error:
                raise error_at(self._origin, line + 1, _OPEN_QUOTE) from None
            if reader.line_num > 1 and sum(cell.count(self._gap) for cell in cells) >= width - 1:
                raise error_at(self._origin, line + 1, _OPEN_QUOTE)
            self._is_row[line + 1 : line + reader.line_num] = False
            self._mend(line, cells)

    def _wordy(self, firsts: set[str]) -> Iterator[int]:
        """The lines in which no cell begins like a number, and those that begin with # or one of `firsts`."""
        gap, number = re.escape(self._gap), r'[" ]*[-+.]?\d'
        starts = "|".join(["#", *(f'{re.escape(first)}"? *[{gap}\\n]' for first in firsts if first)])
        pattern = rf'\n(?!\d|\Z)(?="?(?:{starts})|(?!{number}|[^\n]*{gap}{number}))'
        line = position = 0
        if self._first == 0 and not self._content[:1].isdigit():
            yield 0
        for found in re.finditer(pattern.encode(), self._content):
            line, position = line + self._content.count(b"\n", position, found.end()), found.end()
            if self._is_row[line]:
                yield line

    def _title_over(self, header: int, width: int) -> str:
        for line in (header - 1, header - 2):
            if line >= self._first and any(cells := self._cells(line)):
                if (
                    is_comment(cells)
                    or filled(cells) == 1
                    or (len(cells) < width and not has_value(cells[1:]))
                ):
                    self._is_row[line] = False
                    return _title_of(cells)
                break
        return ""

    def _is_cut(self, cells: list[str], recent: Integers) -> bool:
        """Whether the last cell is only the start of what its column holds in all the rows before."""
        cell, column, rows = (
            cells[-1],
            len(cells) - 1,
            map(self._cells, recent[self._is_row[recent]].tolist()),
        )
        above = [row[column] for row in rows if len(row) > column and not is_missing(row[column])]
        if len(above) < _TELLING_ROWS or not cell or cell in above:
            return False
        own, shapes = _DIGITS.fullmatch(cell), list(filter(None, map(_DIGITS.fullmatch, above)))
        if own and 2 * len(shapes) >= len(above):
            return _is_cut_number(own, shapes, self._kind)
        # It is a name, a timestamp, or a number with its unit or exponent.
        is_start = bool(own) or any(text.startswith(cell) for text in above)
        return is_start and len(cell) < min(map(len, above)) and not is_missing(cell)


def _widths_of(marks: bytes) -> NDArray[np.int32]:
    """From a text's delimiters, quotes and line ends: each line's cells, or 0 if it leaves a quote open."""
    marks = re.sub(rb'"[^"\n]*"', b"", marks.replace(b'""', b"")) if b'"' in marks else marks
    codes = np.frombuffer(marks, np.uint8)
    ends = np.flatnonzero(codes == ord("\n")).astype(np.int32)
    widths = np.diff(ends, prepend=np.int32(-1))
    widths[ends.searchsorted(np.flatnonzero(codes == ord('"')).astype(np.int32))] = 0
    return widths


def _is_cut_number(own: re.Match[str], shapes: list[re.Match[str]], kind: Kind) -> bool:
    (whole, mark, fraction), decimals = own.groups(""), {len(match[3] or "") for match in shapes}
    if not whole + fraction or (mark and not fraction):
        return all(match[3] or not match[2] for match in shapes)
    if kind == "p-values":
        # A p-value that is cut can only get smaller, and matters if nothing is left of it.
        return not own[0].strip("0.,") and len(fraction) < max(decimals)
    if not mark and (0 not in decimals or len(whole) < min(len(match[1]) for match in shapes)):
        return True
    return len(decimals) == 1 and len(fraction) < min(decimals)


def _title_of(cells: list[str]) -> str:
    """InfluxDB's annotations are as wide as the table, and no title."""
    return "" if cells[0].lower() in vocabulary.ANNOTATIONS else " ".join(filter(None, cells)).strip("# ")
