"""Handing out a table's columns, each to one role, by their names and by what they hold."""

import difflib
import math
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Any, Literal

from deploy.inputs.spec import DataSpec
from deploy.inputs.table import Table
from nodes.errors import as_flag
from nodes.inputs import headings, vocabulary
from nodes.inputs.cells import WHOLE, Numbers, is_missing, is_quantity, is_switch, looks_like_time
from nodes.inputs.description import Column, Role
from nodes.inputs.wording import CellError, listing, quote
from nodes.scoring.limits import is_safety_switch

BY_NAME, BY_OPTION = "by its name", "named by "
Content = Literal["numbers", "times", "text", "nothing"]

_FIRST_CELLS, _MOST_CELLS = 24, 5000
# What R and pandas write over the row numbers.
_INDEX = re.compile(r"(?i)|unnamed: ?\d+|\.\.\.1|#|index|row\.?names")
# A column of these is refused, and not left out as text: bounds, errors, and numbers as accountants or
# programs print them, such as `(5.1)`, `5.1-` and `np.float64(5.1)`.
_ALMOST_A_NUMBER = re.compile(
    r"(?i)[<>≤≥].*\d|[+-]?inf(inity)?|#[A-Z/0]+[!?]|-?\d[\d.,]*(-|\*|'[CF])"
    r"|(b?'|\[|(np\.\w+|decimal|tensor)?\('?)-?\d[\d.,]*(\\[rn])*[,')\]]+"
)


class Columns:
    def __init__(self, table: Table, spec: DataSpec) -> None:
        self.table, self.count, self.spec, self.header = table, table.count, spec, table.headings
        self.keys = list(map(headings.key, self.header))
        # A nested name goes by its last part, unless it is a gateway's or the like.
        self.leaves = [headings.key(n) if headings.is_enveloped(n) else headings.leaf(n) for n in self.header]
        self.taken: dict[int, Column] = {}
        # In a tidy table, the names under the variable.
        self.series: list[Column] = []
        self.warnings: list[str] = []
        self._numbers = Numbers(spec.missing)
        self._seen: dict[int, tuple[Content, list[str]]] = {}

    @property
    def free(self) -> list[int]:
        return [column for column in range(len(self.header)) if column not in self.taken]

    def take(self, column: int, role: Role, reason: str, **more: Any) -> int:
        self.taken[column] = Column(self.header[column] or f"column {column + 1}", role, reason, **more)
        return column

    def having(self, *roles: Role) -> list[int]:
        return [column for column, own in self.taken.items() if own.role in roles]

    def in_order(self, role: Role) -> list[int]:
        """As an option gave them, or else from left to right."""
        found = self.having(role)
        are_named = all(self.taken[column].reason.startswith(BY_OPTION) for column in found)
        return found if are_named else sorted(found)

    def names(self, columns: Iterable[int]) -> list[str]:
        return [self.header[column] for column in columns]

    def matches(self, name: str) -> list[int]:
        """The free columns that a user's name may mean."""
        free = self.free
        return [free[place] for place in headings.matching(name, self.names(free))]

    def named(self, name: str, option: str, role: Role) -> int:
        if not (found := self.matches(name)):
            raise no_such(name, option, self.names(self.free))
        return self.take(self._only(found, option), role, BY_OPTION + as_flag(option))

    def all_named(self, option: str, role: Role) -> list[int]:
        """The columns that an option names, if it is given and is not `none`."""
        if (names := getattr(self.spec, option)) in (None, "none"):
            return []
        return [self.named(name, option, role) for name in headings.names_in(names, self.header)]

    def called(self, names: frozenset[str], nested: bool = False) -> list[int]:
        """The free columns that have one of these names."""
        return [column for column in self.free if (self.leaves if nested else self.keys)[column] in names]

    def usual(self, tiers: Sequence[frozenset[str]], option: str, role: Role) -> int | None:
        found = next(filter(None, map(self.called, tiers)), None)
        return self.take(self._only(found, option), role, BY_NAME) if found else None

    def candidates(self, are_wanted: bool) -> tuple[list[int], int | None]:
        """The free columns less row numbers and second clocks, and the column of row numbers."""
        free = self.free
        for column in free if are_wanted else ():
            if column > 1 and not self.header[column] and self.holds(column) == "numbers":
                raise CellError("column {} has values and no heading; give it one", column + 1)
        indexes = {column for column in free if _INDEX.fullmatch(self.header[column])}
        rest = [c for c in free if c not in indexes and self.keys[c] not in vocabulary.CLOCKS]
        return rest, next((c for c in free[:1] if c in indexes and self.holds(c) != "nothing"), None)

    def refuse_twins(self, columns: list[int], spelling: Callable[[str], str] = str) -> None:
        first = {spelling(self.header[column]): column for column in reversed(columns)}
        if twins := [column for column in columns if first[spelling(self.header[column])] != column]:
            raise CellError("two columns are called {}; rename one", quote(self.header[twins[0]]))

    def holds(self, column: int) -> Content:
        return "numbers" if self._is_read(column) else self._look(column)[0]

    def _is_read(self, column: int) -> bool:
        """Whether it is known for numbers with no look at its text, which is slow in a wide table."""
        cells = self.table.column(column)
        return cells.dtype.kind in "if" and not math.isnan(cells[0])

    def cells(self, column: int) -> list[str]:
        """Some distinct cells, none of them missing."""
        return self._look(column)[1]

    def holding(self, content: Content) -> list[int]:
        return [column for column in self.free if self.holds(column) == content]

    def is_whole(self, column: int) -> bool:
        if self._is_read(column) and self.table.column(column)[0] % 1 > 0:
            return False
        return all(map(WHOLE.fullmatch, self.cells(column)))

    def may_name(self, column: int) -> bool:
        if self.holds(column) == "numbers":
            return all(WHOLE.fullmatch(cell) or cell.isalnum() for cell in self.cells(column))
        return self.holds(column) == "text"

    def _only(self, found: list[int], option: str) -> int:
        if len(found) > 1:
            cause = f"the columns {{}} could each be {{{option}}}; name or rename one"
            raise CellError(cause, listing(self.names(found)))
        return found[0]

    def _look(self, column: int) -> tuple[Content, list[str]]:
        if column not in self._seen:
            cells = self._present(dict.fromkeys(self.table.sample(column)), _FIRST_CELLS)
            content, is_state = self._content_of(column, cells), self.leaves[column] in vocabulary.VALUE
            if content in ("text", "nothing") or (is_state and content == "times"):
                cells = self._present(self.table.distinct(column)[1], _MOST_CELLS)
                # A column of states has numbers or switches for some entities, and words for others.
                has_values = is_state and (any(map(is_quantity, cells)) or self._has_safety_switch(cells))
                content = "numbers" if has_values else self._content_of(column, cells)
            self._seen[column] = content, cells
        return self._seen[column]

    def _has_safety_switch(self, states: list[str]) -> bool:
        names = (cell for column in range(len(self.header)) for cell in self.table.sample(column))
        return any(map(is_switch, states)) and any(map(is_safety_switch, names))

    def _present(self, cells: Iterable[str], most: int) -> list[str]:
        present = (cell for cell in cells if not (is_missing(cell) or self._numbers.says_no_reading(cell)))
        return list(islice(map(str.strip, present), most))

    def _content_of(self, column: int, cells: list[str]) -> Content:
        if not cells:
            return "nothing"
        if 2 * sum(map(looks_like_time, cells)) > len(cells):
            return "times"
        numbers = sum(is_quantity(cell) or bool(_ALMOST_A_NUMBER.fullmatch(cell)) for cell in cells)
        numbers += sum(map(is_switch, cells)) if is_safety_switch(self.header[column]) else 0
        return "numbers" if 2 * numbers >= len(cells) else "text"


def no_such(name: str, option: str, offered: list[str]) -> CellError:
    close = difflib.get_close_matches(name, offered, 1)
    hint = f"did you mean {quote(close[0])}?" if close else f"the columns are {listing(offered)}"
    return CellError(f"there is no column {{}} for {{{option}}}; {{}}", quote(name), hint)
