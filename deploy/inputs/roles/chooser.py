"""Finding a header's columns by name."""

import difflib
from collections.abc import Callable, Sequence

from deploy.inputs.diagnostics import listing, quote
from deploy.inputs.headings import fold, key
from deploy.inputs.housekeeping import is_enveloped
from deploy.inputs.numbers import CellError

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
        self.taken: dict[int, tuple[str, str]] = {}

    @property
    def free(self) -> list[int]:
        return [column for column in range(len(self.header)) if column not in self.taken]

    def take(self, column: int, role: str, reason: str) -> int:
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

    def named(self, name: str, flag: str, role: str = "") -> int:
        found = self.matches(name)
        if not found:
            close = difflib.get_close_matches(name, self.names(self.free), 1)
            hint = f"did you mean {quote(close[0])}?" if close else f"the columns are {listing(self.header)}"
            raise CellError(f"there is no column {quote(name)} for {flag}; {hint}")
        return self.take(self._only(found, flag), role, f"named by {flag}")

    def all_named(self, names: str, flag: str, role: str = "") -> list[int]:
        """`names` has commas between them, unless it is one heading with a comma in it."""
        return [self.named(name, flag, role) for name in self.split(names)]

    def split(self, names: str) -> list[str]:
        is_one = any("," in self.header[column] for column in self.matches(names))
        return [names] if is_one else [name.strip() for name in names.split(",")]

    def called(self, names: frozenset[str], nested: bool = False) -> list[int]:
        """The free columns that have one of these names."""
        keys = self.leaves if nested else self.keys
        return [column for column in self.free if keys[column] in names]

    def usual(self, tiers: Sequence[frozenset[str]], flag: str, role: str = "") -> int | None:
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
