"""How the readers word what they tell the user."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from nodes.errors import InputError

_LONGEST_QUOTE, _LONGEST_NAME = 40, 64
_MOST_LISTED = 6


# A row's line number, and its cells.
Line = tuple[int, list[str]]


class NoRowsError(InputError):
    """In a folder, such a file is only warned of."""


class ColumnRole(NamedTuple):
    name: str
    role: str
    reason: str


class CellError(ValueError):
    """A bad cell. Whoever knows its line adds that."""

    def __init__(self, cause: str, index: int = 0) -> None:
        super().__init__(cause)
        self.index = index


@dataclass
class Diagnostics:
    """Notes say what was taken for what; warnings say what may be wrong."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # What each column was taken for, and what was left out with the reason, for `hushnet inspect`.
    columns: dict[str, ColumnRole] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)

    def absorb(self, other: "Diagnostics") -> None:
        self.notes += other.notes
        self.warnings += other.warnings
        self.columns |= other.columns
        self.left_out |= other.left_out


class InMemory(str):
    """The name of data that has rows and no lines, as in memory or in Parquet."""

    __slots__ = ()


def error_at(origin: str, line: int, cause: object) -> InputError:
    if isinstance(origin, InMemory):
        return InputError(f"{origin}, row {line}: {cause}" if line else f"{origin}: {cause}")
    return InputError(f"{origin}, line {line}: {cause}")


def quote(text: str, longest: int = _LONGEST_QUOTE) -> str:
    """A user's text, short and free of control characters."""
    return repr(text if len(text) <= longest else text[:longest] + "…")


def listing(names: Sequence[str]) -> str:
    shown = ", ".join(quote(name, _LONGEST_NAME) for name in names[:_MOST_LISTED])
    return shown if len(names) <= _MOST_LISTED else f"{shown} and {len(names) - _MOST_LISTED:,} more"
