"""Finding a header's columns by their names, and by what they hold."""

import difflib
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Any, Literal, Protocol

from deploy.inputs import vocabulary
from deploy.inputs.cells import Declared, is_missing, is_quantity
from deploy.inputs.description import Role
from deploy.inputs.diagnostics import CellError, listing, quote
from deploy.inputs.headings import fold, is_enveloped, key
from deploy.inputs.spec import DataSpec
from deploy.inputs.timestamps import looks_like_time

BY_NAME = "by its name"


class Chooser:
    """Hands out a header's columns, each to one role, and remembers why."""

    def __init__(self, header: Sequence[str]) -> None:
        self.header = list(header)
        self.keys = [key(name) for name in header]
        # The last part of a nested name, unless it is a gateway's or the like.
        self.leaves = [
            key(name.rpartition(".")[2]) if "." in name and not is_enveloped(name) else own
            for name, own in zip(header, self.keys, strict=True)
        ]
        self.taken: dict[int, tuple[Role, str]] = {}

    @property
    def free(self) -> list[int]:
        return [column for column in range(len(self.header)) if column not in self.taken]

    def take(self, column: int, role: Role, reason: str) -> int:
        self.taken[column] = role, reason
        return column

    def matches(self, name: str) -> list[int]:
        """The free columns with this name, spelt as exactly as any is."""
        free = self.free
        for same in (str.strip, fold, key):
            wanted = same(name)
            if found := [column for column in free if same(self.header[column]) == wanted]:
                return found
        endings = (f".{name.lower()}", f"column {name}")
        return [column for column in free if self.header[column].lower().endswith(endings)]

    def named(self, name: str, flag: str, role: Role = "not used") -> int:
        found = self.matches(name)
        if not found:
            close = difflib.get_close_matches(name, self.names(self.free), 1)
            hint = f"did you mean {quote(close[0])}?" if close else f"the columns are {listing(self.header)}"
            raise CellError(f"there is no column {quote(name)} for {flag}; {hint}")
        return self.take(self._only(found, flag), role, f"named by {flag}")

    def all_named(self, names: str, flag: str, role: Role = "not used") -> list[int]:
        """`names` has commas between them, unless it is one heading with a comma in it."""
        return [self.named(name, flag, role) for name in self.split(names)]

    def split(self, names: str) -> list[str]:
        is_one = any("," in self.header[column] for column in self.matches(names))
        return [names] if is_one else [name.strip() for name in names.split(",")]

    def called(self, names: frozenset[str], nested: bool = False) -> list[int]:
        """The free columns that have one of these names."""
        keys = self.leaves if nested else self.keys
        return [column for column in self.free if keys[column] in names]

    def usual(self, tiers: Sequence[frozenset[str]], flag: str, role: Role = "not used") -> int | None:
        for tier in tiers:
            if found := self.called(tier):
                return self.take(self._only(found, flag), role, BY_NAME)
        return None

    def names(self, columns: Sequence[int]) -> list[str]:
        return [self.header[column] for column in columns]

    def refuse_twins(self, columns: Sequence[int], spelling: Callable[[str], str] = str) -> None:
        seen = set()
        for name in self.names(columns):
            if spelling(name) in seen:
                raise CellError(f"two columns are called {quote(name)}; rename one")
            seen.add(spelling(name))

    def _only(self, found: list[int], flag: str) -> int:
        if len(found) > 1:
            raise CellError(
                f"the columns {listing(self.names(found))} could each be {flag}; name or rename one"
            )
        return found[0]


Content = Literal["numbers", "times", "text", "nothing"]

_FIRST_CELLS, _MOST_CELLS = 24, 5000
_FRACTIONS = re.compile(r"(?=.*\.)(?:-?\d+(?:\.\d+)?\0)+")
_WHOLE = re.compile(r"[+-]?\d+([.,]0*)?")
_ALMOST_A_NUMBER = re.compile(r"[<>≤≥].*\d|[+-]?inf(inity)?|#[A-Z/0]+[!?]", re.IGNORECASE)


class Sample(Protocol):
    """What a guess may look at: a whole `Table`, or one live row."""

    header: list[str] | None

    @property
    def headings(self) -> list[str]: ...
    def __len__(self) -> int: ...
    def sample(self, column: int) -> list[str]: ...
    def distinct(self, column: int) -> tuple[Any, list[str]]: ...
    def names(self, columns: Sequence[int]) -> tuple[Any, list[str]]: ...
    def count(self, *columns: int) -> int: ...


class Columns(Chooser):
    """A chooser that can look at the cells too."""

    def __init__(self, table: Sample, spec: DataSpec) -> None:
        super().__init__(table.headings)
        self.table, self.count = table, table.count
        self.warnings: list[str] = []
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
