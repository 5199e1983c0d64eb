"""The rows of a text table. Arrow parses the regular stretches of a large one, and `csv` all else."""

import csv
import re
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from itertools import chain

import numpy as np

from deploy.inputs.diagnostics import Line, error_at
from deploy.inputs.formats.dialect import (
    NO_DELIMITER,
    Dialect,
    cells_or_line,
    find_dialect,
    fit_row,
    fits,
    is_comment,
    split_lines,
)
from deploy.inputs.formats.preamble import extent, filled, is_value
from deploy.inputs.numbers import CellError, is_missing
from deploy.inputs.spec import Kind
from deploy.inputs.tables import SAMPLE_ROWS, Block, Table, blocks_of

# From whole lines, their numbers, the delimiter and the width, to a block if they are regular.
BlockParser = Callable[[bytes, range, str, int], Block | None]

_SHORT = "taken to lack its last values, as it is short"
_NO_ROW = "skipped, as it is short and cannot be matched to the columns"
_CUT = "dropped, as it seems to be cut short"
# So many rows show how a column's numbers are written.
_TELLING_ROWS = 8
_DIGITS = re.compile(r"[+-]?(\d*)(?:([.,])(\d*))?")


def read_delimited(
    origin: str, pieces: Iterator[str], known: frozenset[str], kind: Kind, parse_block: BlockParser | None
) -> Table:
    """`pieces` hold whole lines."""
    taken, head = _head(pieces)
    dialect = find_dialect(origin, head, known)
    reader = _Rows(origin, dialect, head[: dialect.start], kind)
    rest = "".join(taken)[sum(map(len, head[: dialect.start])) :]
    blocks: list[Block] = []
    line = dialect.start + 1
    for piece in _whole_rows(chain([rest], pieces), dialect.width):
        block = parse_block and reader.parse_quickly(piece, line, parse_block)
        blocks += [block] if block else blocks_of(reader.rows(piece, line), dialect.width)
        line += len(block.lines) if block else piece.count("\n")
    return Table(
        origin=origin,
        header=dialect.header,
        header_line=dialect.header_line,
        width=dialect.width,
        blocks=blocks,
        skipped=dialect.skipped,
        unit_rows=dialect.unit_rows,
        odd_rows=dict(reader.odd),
    )


def lines_of(piece: str) -> list[str]:
    *ended, last = piece.split("\n")
    return [line + "\n" for line in ended] + [last] * bool(last)


def _head(pieces: Iterator[str]) -> tuple[list[str], list[str]]:
    """The pieces that were taken, and the first lines in them."""
    taken, head, wanted = [], [], SAMPLE_ROWS
    for piece in pieces:
        taken.append(piece)
        for line in lines_of(piece):
            head.append(line)
            # Long lines count for more, so that a very wide table is judged on fewer.
            if line.strip() and not line.startswith("#"):
                wanted -= min(1 + len(line) // 1000, 20)
            if wanted <= 0:
                return taken, head
    return taken, head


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
    def __init__(self, origin: str, dialect: Dialect, preamble: list[str], kind: Kind) -> None:
        self._origin, self._dialect, self._kind = origin, dialect, kind
        self.odd: defaultdict[str, list[int]] = defaultdict(list)
        # Files that were joined repeat their title, header and units.
        above = [line for line in preamble[-20:] if line.strip()]
        split = [cells_or_line(line, dialect.delimiter) for line in above] + [dialect.header or []]
        self._repeated = {tuple(map(str.strip, cells)) for cells in split if cells}
        self._last_cells = {cells[-1] for cells in self._repeated}
        starts = [
            f'"?{re.escape(cells[0])}["\\s]*[\\n{re.escape(dialect.delimiter)}]'
            for cells in self._repeated
            if cells[0]
        ]
        starts += [re.escape(line[:60]) for line in above]
        blank = f'[ \\t"{re.escape(dialect.delimiter)}]*[\\n#]'
        self._irregular = re.compile("\n(?:" + "|".join([blank, *starts]) + ")")
        # By a line's first byte, which is much quicker to look at.
        firsts = [
            *' \t"#\n',
            dialect.delimiter,
            *(line[0] for line in above),
            *(cells[0][:1] for cells in self._repeated),
        ]
        self._may_be_irregular = np.isin(
            np.arange(256), [each.encode(errors="replace")[0] for each in firsts if each]
        )

    def parse_quickly(self, piece: str, first: int, parse_block: BlockParser) -> Block | None:
        delimiter = self._dialect.delimiter
        quoted = '"' in piece
        if not piece.endswith("\n") or self._dialect.whole_times or not delimiter.isascii():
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
        return parse_block(
            content, lines, "\x1f" if delimiter == NO_DELIMITER else delimiter, self._dialect.width
        )

    def rows(self, piece: str, start: int) -> Iterator[Line]:
        lines = lines_of(piece)
        reader = split_lines(lines, self._dialect.delimiter, self._dialect.whole_times)
        width, last_cells = self._dialect.width, self._last_cells
        unended = 0 if piece.endswith("\n") else start + len(lines) - 1
        recent: deque[list[str]] = deque(maxlen=SAMPLE_ROWS)
        first = last = start - 1
        try:
            for cells in reader:
                first, last = last + 1, start - 1 + reader.line_num
                # Nearly every row passes this, and needs none of the slower checks.
                is_usual = len(cells) == width and cells[0][:1] > "#" and cells[-1].strip() not in last_cells
                if not is_usual or first != last or last == unended:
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
        width, header, delimiter = self._dialect.width, self._dialect.header, self._dialect.delimiter
        if first != last and sum(cell.count(delimiter) for cell in cells) >= width - 1:
            raise CellError("a quotation mark is opened and not closed, so it swallows the next rows")
        if not filled(cells) or is_comment(cells) or tuple(map(str.strip, cells)) in self._repeated:
            return []
        is_short = extent(cells) <= width and not fits(cells, width, header)
        if (is_unended or is_short) and len(cells) <= width and self._is_cut(cells, recent):
            self.odd[_CUT].append(first)
            return []
        if not is_short or (self._kind == "p-values" and not (is_unended and len(recent) >= _TELLING_ROWS)):
            return fit_row(cells, width, header, delimiter)
        # Between spaces, an empty cell leaves no trace of where it was.
        if delimiter == " " or not any(map(is_value, cells[1:])):
            self.odd[_CUT if is_unended else _NO_ROW].append(first)
            return []
        self.odd[_SHORT].append(first)
        return cells + [""] * (width - len(cells))

    def _is_cut(self, cells: list[str], recent: Sequence[list[str]]) -> bool:
        """Whether the last cell is only the start of what its column holds in all the rows before."""
        cell = cells[-1].strip()
        above = [text for row in recent if not is_missing(text := row[len(cells) - 1].strip())]
        if len(above) < _TELLING_ROWS or not cell or cell in above:
            return False
        own, others = _DIGITS.fullmatch(cell), [_DIGITS.fullmatch(text) for text in above]
        shapes = [match for match in others if match]
        if not own or len(shapes) * 2 < len(others):
            # A name, a timestamp, or a number with its unit or exponent.
            is_start = any(text.startswith(cell) for text in above)
            return (is_start or bool(own)) and len(cell) < min(map(len, above)) and not is_missing(cell)
        if not own[1] + (own[3] or "") or (own[2] and not own[3]):
            return all(match[3] or not match[2] for match in shapes)
        decimals = {len(match[3] or "") for match in shapes}
        if self._kind == "p-values":
            # A p-value that is cut can only get smaller, and matters if nothing is left of it.
            return not cell.strip("0.,") and len(own[3] or "") < max(decimals)
        if not own[2] and (0 not in decimals or len(own[1]) < min(len(match[1]) for match in shapes)):
            return True
        return len(decimals) == 1 and len(own[3] or "") < min(decimals)
