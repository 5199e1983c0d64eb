"""The rows of a text table. Arrow parses the regular stretches of a large one, and `csv` all else."""

import csv
import re
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from itertools import chain

import numpy as np

from deploy.inputs import vocabulary
from deploy.inputs.cells import is_missing
from deploy.inputs.description import Description
from deploy.inputs.diagnostics import CellError, Line, error_at
from deploy.inputs.formats.dialect import (
    NO_DELIMITER,
    cells_or_line,
    extent,
    fit_row,
    fits,
    header_of,
    is_comment,
    is_next_header,
    is_value,
    split_lines,
)
from deploy.inputs.spec import Kind
from deploy.inputs.tables import SAMPLE_ROWS, Block, Table, blocks_of, table_of_records

# From whole lines, their numbers, the delimiter and the width, to a block if they are regular.
BlockParser = Callable[[bytes, range, str, int], Block | None]

_SHORT = "taken to lack its last values, as it is short"
_NO_ROW = "skipped, as it is short and cannot be matched to the columns"
_CUT = "dropped, as it seems to be cut short"
# So many rows show how a column's numbers are written.
_TELLING_ROWS = 8
# A title stands at most so many lines above its header.
_TITLE_LINES = 2
_DIGITS = re.compile(r"[+-]?(\d*)(?:([.,])(\d*))?")


class _SeveralTablesError(Exception):
    """A header has come that is not the first one again."""


def read_delimited(
    origin: str,
    pieces: Callable[[], Iterator[str]],
    layout: Description,
    kind: Kind,
    parse_block: BlockParser | None,
) -> Table:
    """`pieces` starts again at each call, and gives whole lines."""
    head = head_of(pieces(), layout.first_row or 1)
    header, width = header_of(head, layout)
    above = head[: (layout.first_row or 1) - 1]

    def body() -> Iterator[str]:
        rest = sum(map(len, above))
        for piece in pieces():
            if piece[rest:]:
                yield piece[rest:]
            rest = max(rest - len(piece), 0)

    reader = _Rows(origin, layout, header, width, above, kind)
    try:
        blocks = list(reader.blocks(body(), parse_block))
        table = Table(origin=origin, header=header, header_line=0, width=width, blocks=blocks)
    except _SeveralTablesError:
        reader = _Rows(origin, layout, header, width, above, kind)
        table = table_of_records(origin, reader.records(body()))
    table.header_line = max(layout.header_rows or [len(above) + 1])
    table.skipped = sum(bool(line.strip()) for line in above) - len(layout.header_rows or ())
    table.odd_rows = {fate: lines for fate, lines in reader.odd.items() if lines}
    return table


def lines_of(piece: str) -> list[str]:
    *ended, last = piece.split("\n")
    return [line + "\n" for line in ended] + [last] * bool(last)


def head_of(pieces: Iterator[str], first_row: int = 1) -> list[str]:
    """The lines before `first_row`, and a sample of those after it."""
    head, wanted = [], SAMPLE_ROWS
    for line in chain.from_iterable(map(lines_of, pieces)):
        head.append(line)
        # Long lines count for more, so that a very wide table is judged on fewer.
        if line.strip() and not line.startswith("#") and len(head) >= first_row:
            wanted -= min(1 + len(line) // 1000, 20)
        if wanted <= 0:
            break
    return head


def _whole_rows(pieces: Iterator[str], width: int) -> Iterator[str]:
    """Joins pieces, so that none ends inside quotes and a wide table's have enough rows for a block."""
    held: list[str] = []
    quotes = 0
    for piece in pieces:
        # A last line with no end stays with the lines before it, which show whether it is whole.
        if (
            held
            and piece.endswith("\n")
            and ((quotes % 2 == 0 and len(held) > width // 500) or len(held) > 16)
        ):
            yield "".join(held)
            held, quotes = [], 0
        held.append(piece)
        quotes += piece.count('"') if '"' in piece else 0
    yield "".join(held)


class _Rows:
    def __init__(
        self,
        origin: str,
        layout: Description,
        header: list[str] | None,
        width: int,
        above: list[str],
        kind: Kind,
    ) -> None:
        self._origin, self._kind, self._header, self._width = origin, kind, header, width
        self._delimiter, self._whole_times = layout.delimiter or ",", bool(layout.whole_times)
        self.odd: defaultdict[str, list[int]] = defaultdict(list)
        self._line, self._first_header = len(above) + 1, header
        # The table's title, and the last line that was no row, which may be the next table's.
        titles = [line for line in above[: min(layout.header_rows or [1]) - 1] if line.strip()]
        self._title = _title_of(cells_or_line(titles[-1], self._delimiter)) if titles else ""
        self._aside, self._takes_tables = (0, ""), False
        # Files that were joined repeat their title, header and units.
        above = [line for line in above[-20:] if line.strip()]
        split = [cells_or_line(line, self._delimiter) for line in above] + [header or []]
        self._repeated = {tuple(map(str.strip, cells)) for cells in split if cells}
        self._ends = {cells[end] for cells in self._repeated for end in (0, -1)}
        gap, firsts = re.escape(self._delimiter), [cells[0] for cells in self._repeated if cells[0]]
        starts = [f'"?{re.escape(first)}["\\s]*[\\n{gap}]' for first in firsts]
        starts += [re.escape(line[:60]) for line in above]
        self._irregular = re.compile("\n(?:" + "|".join([f'[ \\t"{gap}]*[\\n#]', *starts]) + ")")
        # By a line's first byte, which is much quicker to look at.
        letters = [
            text.encode(errors="replace")[0] for text in (*' \t"#\n', self._delimiter, *above, *firsts)
        ]
        self._may_be_irregular = np.isin(np.arange(256), letters)

    def blocks(self, pieces: Iterator[str], parse_block: BlockParser | None) -> Iterator[Block]:
        for piece in _whole_rows(pieces, self._width):
            block = parse_block and self._parse_quickly(piece, self._line, parse_block)
            yield from [block] if block else blocks_of(self._rows(piece, self._line), self._width)
            self._line += len(block.lines) if block else piece.count("\n")

    def records(self, pieces: Iterator[str]) -> Iterator[tuple[int, dict[str, str]]]:
        """The rows of several tables, each by the names in its own header, and with its title."""
        self._takes_tables = True
        for piece in _whole_rows(pieces, self._width):
            for line, cells in self._rows(piece, self._line):
                title = {"table title": self._title} if self._title else {}
                yield line, title | dict(zip(self._header or (), cells, strict=True))
            self._line += piece.count("\n")

    def _parse_quickly(self, piece: str, first: int, parse_block: BlockParser) -> Block | None:
        delimiter = self._delimiter
        quoted = '"' in piece
        if not piece.endswith("\n") or self._whole_times or not delimiter.isascii():
            return None
        if quoted and (delimiter == " " or ' "' in piece or piece.count('"') % 2):
            return None
        content = piece.encode(errors="replace")
        codes = np.frombuffer(content, np.uint8)
        starts = np.append(0, np.flatnonzero(codes == ord("\n"))[:-1] + 1)
        if self._may_be_irregular[codes[starts]].any() and self._irregular.search("\n" + piece):
            return None
        if delimiter == " ":
            piece = re.sub(r" ?\n ?", "\n", re.sub(r"[ \t]{2,}|\t", " ", piece)).lstrip(" ")
            content = piece.encode(errors="replace")
        lines = range(first, first + len(starts))
        return parse_block(content, lines, "\x1f" if delimiter == NO_DELIMITER else delimiter, self._width)

    def _rows(self, piece: str, start: int) -> Iterator[Line]:
        lines = lines_of(piece)
        reader = split_lines(lines, self._delimiter, self._whole_times)
        unended = 0 if piece.endswith("\n") else start + len(lines) - 1
        recent: deque[list[str]] = deque(maxlen=SAMPLE_ROWS)
        first = last = start - 1
        try:
            for cells in reader:
                first, last = last + 1, start - 1 + reader.line_num
                # Nearly every row passes this, and needs none of the slower checks.
                is_usual = len(cells) == self._width and cells[0][:1] > "#" and cells[0] not in self._ends
                if not is_usual or cells[-1].strip() in self._ends or first != last or last == unended:
                    cells = self._checked(cells, first, last, last == unended, recent)
                if cells:
                    recent.append(cells)
                    yield first, cells
        except CellError as error:
            raise error_at(self._origin, first, error) from None
        except csv.Error as error:
            raise error_at(self._origin, last + 1, f"{error}; is a quotation mark left open?") from None

    def _checked(
        self, cells: list[str], first: int, last: int, is_unended: bool, recent: Sequence[list[str]]
    ) -> list[str]:
        """The row at the table's width, or nothing if it is to be left out."""
        width, header, delimiter = self._width, self._header, self._delimiter
        if first != last and sum(cell.count(delimiter) for cell in cells) >= width - 1:
            raise CellError("a quotation mark is opened and not closed, so it swallows the next rows")
        if self._is_aside(cells, first):
            return []
        is_short = extent(cells) <= width and not fits(cells, width, header)
        if (is_unended or is_short) and len(cells) <= width and _is_cut(cells, recent, self._kind):
            self.odd[_CUT].append(first)
            return []
        if not is_short or (self._kind == "p-values" and not (is_unended and len(recent) >= _TELLING_ROWS)):
            return fit_row(cells, width, header, delimiter)
        # Between spaces, an empty cell leaves no trace of where it was.
        if delimiter == " " or not any(map(is_value, cells[1:])):
            self.odd[_CUT if is_unended else _NO_ROW].append(first)
            self._aside = first, _title_of(cells)
            return []
        self.odd[_SHORT].append(first)
        return cells + [""] * (width - len(cells))

    def _is_aside(self, cells: list[str], line: int) -> bool:
        """Whether it is blank, a comment or a header. A new header or title holds for the rows under it."""
        names = [cell.strip() for cell in cells]
        if not any(names):
            return True
        is_known = tuple(names) in self._repeated
        is_new = self._header is not None and not is_known and is_next_header(names, self._header)
        is_header = is_new or names == self._first_header
        if is_header:
            self._begin_table(names, line)
        elif is_known or is_comment(cells):
            self._aside = line, _title_of(cells)
        return is_header or is_known or is_comment(cells)

    def _begin_table(self, header: list[str], line: int) -> None:
        at, title = self._aside
        title = title if self._title and line - at <= _TITLE_LINES else self._title
        if (header, title) != (self._header, self._title) and not self._takes_tables:
            raise _SeveralTablesError
        if title != self._title and self.odd[_NO_ROW][-1:] == [at]:
            self.odd[_NO_ROW].pop()
        self._header, self._width, self._title = header, len(header), title
        self._ends |= {header[0], header[-1]}


def _title_of(cells: list[str]) -> str:
    """InfluxDB's annotations are as wide as the table, and no title."""
    is_annotation = cells[0].strip().lower() in vocabulary.ANNOTATIONS
    return "" if is_annotation else " ".join(cell.strip() for cell in cells if cell.strip()).strip("# ")


def _is_cut(cells: list[str], recent: Sequence[list[str]], kind: Kind) -> bool:
    """Whether the last cell is only the start of what its column holds in all the rows before."""
    cell, column = cells[-1].strip(), len(cells) - 1
    above = [text for row in recent if len(row) > column and not is_missing(text := row[column].strip())]
    if len(above) < _TELLING_ROWS or not cell or cell in above:
        return False
    own, shapes = _DIGITS.fullmatch(cell), list(filter(None, map(_DIGITS.fullmatch, above)))
    if own and 2 * len(shapes) >= len(above):
        return _is_cut_number(own, shapes, kind)
    # A name, a timestamp, or a number with its unit or exponent.
    is_start = bool(own) or any(text.startswith(cell) for text in above)
    return is_start and len(cell) < min(map(len, above)) and not is_missing(cell)


def _is_cut_number(own: re.Match[str], shapes: list[re.Match[str]], kind: Kind) -> bool:
    whole, mark, fraction = own.groups("")
    if not whole + fraction or (mark and not fraction):
        return all(match[3] or not match[2] for match in shapes)
    decimals = {len(match[3] or "") for match in shapes}
    if kind == "p-values":
        # A p-value that is cut can only get smaller, and matters if nothing is left of it.
        return not own[0].strip("0.,") and len(fraction) < max(decimals)
    if not mark and (0 not in decimals or len(whole) < min(len(match[1]) for match in shapes)):
        return True
    return len(decimals) == 1 and len(fraction) < min(decimals)
