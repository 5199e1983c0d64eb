"""How the readers quote a user's text, and say where a fault lies."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from nodes.errors import OptionError

_LONGEST_QUOTE, _LONGEST_NAME = 40, 64
_MOST_LISTED = 6


class CellError(OptionError):
    """A bad cell or heading. Whoever knows its line adds that with `error_at`."""


class InMemory(str):
    """The name of data that has rows and no lines, as in memory or in Parquet."""

    __slots__ = ()


def error_at(origin: str, line: int, cause: object, column: str = "") -> OptionError:
    place = f"{origin}, {'row' if isinstance(origin, InMemory) else 'line'} {line}" if line else origin
    return OptionError("{}: {}", place + column, cause)


@contextmanager
def at_line(origin: str, line: int) -> Iterator[None]:
    """Gives a CellError that arises meanwhile its place."""
    try:
        yield
    except CellError as error:
        raise error_at(origin, line, error) from None


def quote(text: str, longest: int = _LONGEST_QUOTE) -> str:
    """A user's text, short and free of control characters."""
    return repr(text if len(text) <= longest else text[:longest] + "…")


def listing(names: Sequence[str]) -> str:
    shown = ", ".join(quote(name, _LONGEST_NAME) for name in names[:_MOST_LISTED])
    return shown if len(names) <= _MOST_LISTED else f"{shown} and {len(names) - _MOST_LISTED:,} more"
