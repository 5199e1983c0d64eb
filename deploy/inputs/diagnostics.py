"""How the readers word what they tell the user."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from nodes.errors import InputError

_LONGEST_QUOTE = 40
_MOST_LISTED = 6


@dataclass
class Diagnostics:
    """Notes say what was taken for what; warnings say what to doubt."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class InMemory(str):
    """The name of data that is in no file, and so has rows and not lines."""

    __slots__ = ()


def error_at(origin: str, line: int, cause: object) -> InputError:
    if isinstance(origin, InMemory):
        return InputError(f"{origin}, row {line}: {cause}" if line else f"{origin}: {cause}")
    return InputError(f"{origin}, line {line}: {cause}")


def quote(text: str) -> str:
    """A user's text, short and free of control characters."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "…")


def listing(names: Sequence[str]) -> str:
    shown = ", ".join(map(quote, names[:_MOST_LISTED]))
    return shown if len(names) <= _MOST_LISTED else f"{shown} and {len(names) - _MOST_LISTED:,} more"
