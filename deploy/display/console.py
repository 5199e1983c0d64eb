"""Consoles and tables that treat all text as text."""

import sys
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext, redirect_stdout

from rich import box
from rich.console import Console
from rich.table import Table

from nodes.text import printable

VERDICT_STYLES = {
    "match": "bold green",
    "degraded": "bold yellow",
    "inconclusive": "bold blue",
    "violation": "bold red",
}


def console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    return Console(
        stderr=stderr, markup=False, emoji=False, highlight=False, width=None if stream.isatty() else 120
    )


def prints_aside(as_json: bool) -> AbstractContextManager[object]:
    """What a user's own code prints must not end up in the output of --json."""
    return redirect_stdout(sys.stderr) if as_json else nullcontext()


def table(
    header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: Sequence[int] = (0,)
) -> Table:
    """Numbers to the right, and the columns of text to the left."""
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for index, title in enumerate(header):
        result.add_column(title, justify="left" if index in text_columns else "right", overflow="fold")
    for row in rows:
        result.add_row(*map(_cell, row))
    return result


def _cell(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:,}" if isinstance(value, int) else printable(str(value))
