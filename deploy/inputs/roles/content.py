"""What a column holds, as far as that bears on its role."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Literal

from deploy.inputs import vocabulary
from deploy.inputs.numbers import is_missing, is_quantity
from deploy.inputs.roles.chooser import Chooser
from deploy.inputs.sentinels import Declared
from deploy.inputs.spec import DataSpec
from deploy.inputs.tables import Table, count_distinct
from deploy.inputs.timestamps import looks_like_time

Content = Literal["numbers", "times", "text", "nothing"]

_FIRST_CELLS, _MOST_CELLS = 24, 5000
_FRACTIONS = re.compile(r"(?=.*\.)(?:-?\d+(?:\.\d+)?\0)+")
_WHOLE = re.compile(r"[+-]?\d+([.,]0*)?")
_ALMOST_A_NUMBER = re.compile(r"[<>≤≥].*\d|[+-]?inf(inity)?|#[A-Z/0]+[!?]", re.IGNORECASE)


class Columns(Chooser):
    """A chooser that can look at the cells too."""

    def __init__(self, header: Sequence[str], table: Table, spec: DataSpec) -> None:
        super().__init__(header)
        self.table = table
        self._declared = Declared(spec.missing).words
        self._seen: dict[int, tuple[Content, list[str]]] = {}

    def holds(self, column: int) -> Content:
        return self._look(column)[0]

    def cells(self, column: int) -> list[str]:
        """Some distinct cells, none of them missing."""
        return self._look(column)[1]

    def holding(self, content: Content) -> list[int]:
        return [column for column in self.free if self.holds(column) == content]

    def is_whole(self, column: int) -> bool:
        return all(map(_WHOLE.fullmatch, self.cells(column)))

    def may_name(self, column: int) -> bool:
        if self.holds(column) == "numbers":
            return all(_WHOLE.fullmatch(cell) or cell.isalnum() for cell in self.cells(column))
        return self.holds(column) == "text"

    def count(self, *columns: int) -> int:
        """How many different rows these columns have."""
        if len(columns) < 2:
            return len(self.table.distinct(columns[0])[1]) if columns else 1
        return count_distinct([self.table.distinct(column)[0] for column in columns])

    def _look(self, column: int) -> tuple[Content, list[str]]:
        if column not in self._seen:
            first = self.table.sample(column)
            if _FRACTIONS.fullmatch("\0".join(cells := first[:_FIRST_CELLS]) + "\0"):
                # The usual column, of which a wide table has thousands.
                return self._seen.setdefault(column, ("numbers", list(dict.fromkeys(cells))))
            cells = self._present(dict.fromkeys(first), _FIRST_CELLS)
            content = _content_of(cells)
            is_value = self.leaves[column] in vocabulary.VALUE
            if content in ("text", "nothing") or (is_value and content == "times"):
                cells = self._present(self.table.distinct(column)[1], _MOST_CELLS)
                # A column of states has numbers for some entities, and words for others.
                content = "numbers" if is_value and any(map(is_quantity, cells)) else _content_of(cells)
            self._seen[column] = content, cells
        return self._seen[column]

    def _present(self, cells: Iterable[str], most: int) -> list[str]:
        present = (cell.strip() for cell in cells if not is_missing(cell))
        return list(islice((cell for cell in present if cell.lower() not in self._declared), most))


def _content_of(cells: list[str]) -> Content:
    if not cells:
        return "nothing"
    if 2 * sum(map(looks_like_time, cells)) > len(cells):
        return "times"
    numbers = sum(is_quantity(cell) or bool(_ALMOST_A_NUMBER.fullmatch(cell)) for cell in cells)
    return "numbers" if 2 * numbers >= len(cells) else "text"
