"""The rows of a text table. The few lines that are odd are mended or set aside, and pandas reads the rest."""

import codecs
import csv
import io
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain, islice, zip_longest
from typing import BinaryIO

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
from deploy.inputs.limits import MAX_ROWS, check_shape
from deploy.inputs.spec import DataSpec
from deploy.inputs.table import CUT, SAMPLE_ROWS, Integers, Mask, Table, joined_tables
from nodes.errors import InputError
from nodes.inputs import vocabulary
from nodes.inputs.cells import find_mark, is_missing
from nodes.inputs.description import Description, Kind
from nodes.inputs.headings import key
from nodes.inputs.lines import extent, fits, misfit, split_line
from nodes.inputs.wording import error_at

_SHORT = "taken to lack its last values, as it is short"
_NO_ROW = "skipped, as it is short and cannot be matched to the columns"
_OPEN_QUOTE = "a quotation mark is opened and not closed, so it swallows the next rows"
# So many rows show how a column's numbers are written.
_TELLING_ROWS = 8
_BLANKS = ["", "NA"]
_DIGITS = re.compile(r"[+-]?(\d*)(?:([.,])(\d*))?")
# A table's first line, its headings and its title.
_Section = tuple[int, list[str], str]


def read_delimited(
    origin: str,
    content: bytes,
    head: list[str],
    layout: Description,
    kind: Kind,
    spec: DataSpec,
    file: BinaryIO | None,
) -> Table:
    """With a `file`, `content` is only its start, and any odd line raises InputError."""
    (header, width), above = header_of(head, layout), head[: (layout.first_row or 1) - 1]
    text = _Text(origin, content, layout, kind, spec, header or ["?"] * width)
    if (plain := text.plain(file)) is not None:
        table = Table(origin, plain, header)
    elif file:
        raise InputError(f"{origin}: its lines must be looked at one by one")
    else:
        frames = text.frames(text.sections(header is not None, above, min(layout.header_rows or [1])))
        table = Table(origin, next(iter(frames.values())), header)
        if len(frames) > 1 and any(map(len, frames.values())):
            table = joined_tables(origin, [_named(frame, *own) for own, frame in frames.items()])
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


def _blocks(stream: BinaryIO) -> Iterator[bytes]:
    """Small enough for the processor's cache. Each ends with a line, unless that is very long."""
    return iter(lambda: stream.read(2**18) + stream.readline(2**20), b"")


class _Blocks:
    """A file for pandas that is made of blocks, so that a row can go before a text without copying it."""

    def __init__(self, first: bytes, rest: Iterator[bytes]) -> None:
        self._blocks = chain([first], rest)

    def __iter__(self) -> Iterator[bytes]:
        return self._blocks

    def read(self, _: int) -> bytes:
        return next(self._blocks, b"")


class _Text:
    """A file's lines, which are counted from 0 here."""

    def __init__(
        self, origin: str, content: bytes, layout: Description, kind: Kind, spec: DataSpec, header: list[str]
    ) -> None:
        self._origin, self._kind, self._header, self.mark = origin, kind, header, spec.decimal
        self._first, self._gap = (layout.first_row or 1) - 1, layout.delimiter or ","
        # A column that may name the sensors stays text, whatever it looks like.
        named = [*(spec.sensor_column or "").split(","), *layout.having("sensor", "variable")]
        self._naming = vocabulary.SENSOR_NAMES.union(vocabulary.MORE_SENSORS[2], map(key, named))
        if self._gap == " ":
            content = re.sub(DATE_AND_TIME.encode(), rb'"\1"', content) if layout.whole_times else content
            content = re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t]{2,}|\t", b" ", content))
        elif self._gap == NO_DELIMITER or not self._gap.isascii():
            content, self._gap = content.replace(self._gap.encode(), b"\x1f"), "\x1f"
        self._is_as_written = self._gap not in " \x1f"
        self._is_ended, self._has_quotes = content.endswith(b"\n"), b'"' in content
        self._content = content if self._is_ended else content + b"\n"
        self._mended, self.odd = dict[int, bytes](), defaultdict[str, list[int]](list)

    @cached_property
    def _widths(self) -> NDArray[np.int32]:
        """Each line's cells, or 0 if it leaves a quote open."""
        marks = self._content.translate(None, bytes(set(range(256)) - set(f'{self._gap}"\n'.encode())))
        check_shape(self._origin, marks.count(b"\n") - self._first, 1)
        codes = np.frombuffer(re.sub(rb'"[^"\n]*"', b"", marks.replace(b'""', b"")), np.uint8)
        ends = np.flatnonzero(codes == ord("\n"))
        widths = np.diff(ends, prepend=-1).astype(np.int32)
        widths[ends.searchsorted(np.flatnonzero(codes == ord('"')))] = 0
        return widths

    @cached_property
    def _is_row(self) -> Mask:
        return np.arange(len(self._widths)) >= self._first

    @cached_property
    def _starts(self) -> Integers:
        return np.append(0, np.flatnonzero(np.frombuffer(self._content, np.uint8) == ord("\n")) + 1)

    def _span(self, first: int, last: int) -> bytes:
        """These lines, with their ends. One that was mended must be asked for alone."""
        return self._mended.get(first) or self._content[self._starts[first] : self._starts[last + 1]]

    def _cells(self, line: int) -> list[str]:
        return split_line(self._span(line, line)[:-1].decode(), self._gap) or [""]

    def _body(self, file: BinaryIO | None = None) -> BinaryIO:
        stream = file or io.BytesIO(self._content)
        stream.seek(0)
        stream.seek(sum(map(len, islice(stream, self._first))))
        return stream

    def _plain_blocks(self, file: BinaryIO) -> Iterator[bytes]:
        """Stops pandas at a comment, or at anything that the file's start did not prepare it for."""
        signs = b"#\0\x1a" if self._has_quotes else b'#\0\x1a"'
        for block in _blocks(file):
            has_mark = not block.isascii() and codecs.BOM_UTF8 in block
            if has_mark or not block.endswith(b"\n") or any(sign in block for sign in signs):
                raise ValueError
            yield block

    def plain(self, file: BinaryIO | None) -> pd.DataFrame | None:
        """The table, if pandas alone shows that no line is odd. That saves every other pass."""
        if not (self._is_ended and self._is_long(self._body(file))) or (file and not self._is_as_written):
            return None
        # A comment, or a header of numbers that comes again, could pass for a row.
        if self._content.find(b"#", self._body().tell()) >= 0 or has_value(self._header):
            return None
        try:
            frame = self._parsed(self._body(file), self._header, self._plain_blocks if file else _blocks)
        except InputError:
            return None
        check_shape(self._origin, *frame.shape)

        def count(sign: str) -> int:
            blocks = (np.frombuffer(block, np.uint8) for block in _blocks(self._body(file)))
            return sum(int(np.count_nonzero(block == ord(sign))) for block in blocks)

        # A short row has no last cell, a header or a title has no number, and quotes may join lines.
        is_short = (last := frame.iloc[:, -1]).hasnans or (last.dtype.kind == "O" and (last == "").any())
        is_short = is_short and (self._has_quotes or count(self._gap) != frame.size - len(frame))
        is_joined = self._has_quotes and count("\n") != len(frame)
        if is_short or is_joined or all(c.dtype.kind not in "if" or c.hasnans for _, c in frame.items()):
            return None
        return frame.set_axis(frame.index + self._first)

    def _is_long(self, stream: BinaryIO) -> bool:
        return self._kind == "readings" and any(islice(stream, SAMPLE_ROWS, None))

    def sections(self, has_header: bool, above: list[str], header_row: int) -> list[_Section]:
        """Sets aside blank lines, comments and headers. Each new header or title begins a table."""
        self._join_quoted(len(header := self._header))
        # Files that were joined repeat their title, header and units.
        known = [split_line(line, self._gap) for line in above[-20:] if line.strip()]
        titles = [split_line(line, self._gap) for line in above[: header_row - 1] if line.strip()]
        found = [(self._first, header, _title_of(titles[-1]) if titles else "")]
        for line in self._wordy({cells[0] for cells in known}):
            cells, (_, names, title) = self._cells(line), found[-1]
            is_new = has_header and cells not in known and is_next_header(cells, names)
            if is_new or not any(cells) or cells in [*known, header] or is_comment(cells):
                self._is_row[line] = False
            if is_new or (has_header and cells == header):
                found.append((line, cells, title and (self._title_over(line, len(cells)) or title)))
        return found

    def frames(self, sections: list[_Section]) -> dict[tuple[tuple[str, ...], str], pd.DataFrame]:
        """The rows under each header and title."""
        rows = defaultdict[tuple[tuple[str, ...], str], list[Integers]](list)
        for (start, names, title), end in zip(sections, [*(s[0] for s in sections[1:]), None], strict=True):
            rows[tuple(names), title].append(self._rows(slice(start, end), names))
        return {own: self._frame(np.concatenate(lines), list(own[0])) for own, lines in rows.items()}

    def _rows(self, span: slice, header: list[str]) -> Integers:
        """The lines that hold a table's rows, once each has been brought to its width."""
        lines = np.flatnonzero(self._is_row[span]) + span.start
        check_shape(self._origin, len(lines), len(header))
        is_odd = self._widths[lines] != len(header)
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
        return np.asarray(lines[self._is_row[lines]])

    def _frame(self, lines: Integers, header: list[str]) -> pd.DataFrame:
        check_shape(self._origin, len(lines), len(header))
        if not len(lines):
            return pd.DataFrame(columns=range(len(header)), dtype=object)
        is_mended = np.isin(lines, list(self._mended))
        is_cut = (np.diff(lines) != 1) | is_mended[1:] | is_mended[:-1]
        firsts, lasts = lines[np.append(True, is_cut)].tolist(), lines[np.append(is_cut, True)].tolist()
        frame = self._parsed(io.BytesIO(b"".join(map(self._span, firsts, lasts))), header)
        if len(frame) != len(lines):
            raise error_at(self._origin, 0, _OPEN_QUOTE)
        return frame.set_axis(lines + 1)

    def _parsed(
        self, stream: BinaryIO, header: list[str], blocks: Callable[[BinaryIO], Iterator[bytes]] = _blocks
    ) -> pd.DataFrame:
        start, types = stream.tell(), dict[int, object](dict.fromkeys(range(len(header)), object))
        sample = stream.readlines(2**16)[: SAMPLE_ROWS // 10]
        stream.seek(start)
        types = self._text_types(header, sample) if self._is_long(stream) else types
        size = stream.seek(0, io.SEEK_END)
        stream.seek(start)
        # Skipping spaces slows pandas down. Where there are only a few, the cells are stripped later.
        is_spaced = self._has_quotes or f"{self._gap} ".encode() in self._content[: 2**16]
        numbers = set(range(len(header))) - set(types)
        # Given any type, pandas handles every column by itself, which is slow where there are many.
        is_wide = len(numbers) > 100 * len(types)
        # pandas makes numbers of categories such as `007` unless one is a word, so a row of words goes first.
        guard = self._gap.join("0" if column in numbers else "x" for column in range(len(header))) + "\n"
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                frame = pd.read_csv(
                    _Blocks(guard.encode(), blocks(stream)),
                    sep=self._gap,
                    decimal="," if numbers and self.mark == "comma" else ".",
                    names=range(len(header)),
                    index_col=False,
                    dtype=None if is_wide else types,
                    converters=dict.fromkeys(types, str) if is_wide else None,
                    na_values=dict.fromkeys(numbers, _BLANKS) if types else _BLANKS,
                    keep_default_na=False,
                    skipinitialspace=is_spaced and self._gap != " ",
                    skip_blank_lines=False,
                    # More rows than this must be short ones, which pandas would pad at great cost.
                    nrows=min(size // len(header), MAX_ROWS) + 2,
                )
            return frame.iloc[1:]
        except ValueError:
            raise error_at(self._origin, 0, _OPEN_QUOTE) from None

    def _text_types(self, header: list[str], lines: list[bytes]) -> dict[int, object]:
        """The columns that pandas must keep as text. It reads numbers only under a sure decimal mark."""
        rows = [split_line(line.decode(), self._gap) for line in lines]
        self.mark = self.mark or find_mark(cell for row in rows for cell in row[1:])
        point = "," if self.mark == "comma" else "."
        is_sure = point != self._gap and (self.mark or self._gap == ",")
        is_plain = re.compile(rf"-?(0|[1-9]\d{{0,12}})([{point}]\d+([eE][+-]\d\d)?)?|NA|").fullmatch
        types = dict[int, object]()
        for column, (name, *cells) in enumerate(zip_longest(map(key, header), *rows, fillvalue="")):
            # As a number, ten past twelve in `12.10` would lose its 0.
            is_clock = name in vocabulary.TIME_OF_DAY_NAMES and re.fullmatch(r"\d\d?\.\d\d", cells[0])
            if name in self._naming or is_clock or not (is_sure and all(map(is_plain, cells))):
                # Categories are the quickest way to read cells that repeat, and the slowest for others.
                repeats = name in self._naming or 2 * len(set(cells)) <= len(cells)
                # In a file that is sorted by sensor, a time comes again only much further down.
                repeats |= name in vocabulary.CLOCKS and self._content.count(cells[-1].encode(), 0, 2**20) > 1
                types[column] = "category" if repeats else object
        return types

    def _mend(self, line: int, cells: list[str]) -> None:
        quoted = ('"' + cell.replace('"', '""').replace("\n", " ") + '"' for cell in cells)
        self._mended[line], self._widths[line] = self._gap.join(quoted).encode() + b"\n", len(cells)

    def _join_quoted(self, width: int) -> None:
        """A cell in quotes may go on over several lines, which then become one."""
        for line in np.flatnonzero((self._widths == 0) & self._is_row).tolist():
            if not self._is_row[line] or self._span(line, line).startswith(b"#"):
                continue
            rest = (self._span(each, each).decode() for each in range(line, len(self._widths)))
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
                is_narrow = filled(cells) == 1 or (len(cells) < width and not has_value(cells[1:]))
                if is_narrow or is_comment(cells):
                    self._is_row[line] = False
                    return _title_of(cells)
                break
        return ""

    def _is_cut(self, cells: list[str], recent: Integers) -> bool:
        """Whether the last cell is only the start of what its column holds in all the rows before."""
        cell, column = cells[-1], len(cells) - 1
        rows = map(self._cells, recent[self._is_row[recent]].tolist())
        above = [row[column] for row in rows if len(row) > column and not is_missing(row[column])]
        if len(above) < _TELLING_ROWS or not cell or cell in above:
            return False
        own, shapes = _DIGITS.fullmatch(cell), list(filter(None, map(_DIGITS.fullmatch, above)))
        if own and 2 * len(shapes) >= len(above):
            return _is_cut_number(own, shapes, self._kind)
        # It is a name, a timestamp, or a number with its unit or exponent.
        is_start = bool(own) or any(text.startswith(cell) for text in above)
        return is_start and len(cell) < min(map(len, above)) and not is_missing(cell)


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
