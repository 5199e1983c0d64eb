"""What is said on standard error while a run goes on."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from coordinator.bus.config import BusStatus
from deploy.display.console import console
from nodes.text import counted, printable

_LINE_EVERY_S = 2.0


def remark(text: str) -> None:
    """One line on standard error. A part that is left running outlives a terminal that has gone."""
    logging.getLogger("hushnet").warning("%s", printable(text))


def print_diagnostics(notes: Iterable[str], warnings: Iterable[str]) -> None:
    """A line for each, on standard error."""
    errors = console(stderr=True)
    for note in notes:
        errors.print(printable(note), style="dim", soft_wrap=True)
    for warning in warnings:
        errors.print(f"warning: {printable(warning)}", style="yellow", soft_wrap=True)


@contextmanager
def progress(sensors: int, epochs: int | None) -> Iterator[Callable[[BusStatus], None]]:
    """Bars on a terminal, and an occasional line anywhere else or for a run without end."""
    errors = console(stderr=True)
    if not errors.is_terminal or epochs is None:
        yield status_lines(sensors, epochs)
        return
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=errors, transient=True, refresh_per_second=4) as bars:
        joining, playing = (
            bars.add_task("sensors joined", total=sensors),
            bars.add_task("epochs closed", total=epochs),
        )

        def update(status: BusStatus) -> None:
            bars.update(joining, completed=status.joined)
            bars.update(playing, completed=status.closed)

        yield update


def status_lines(sensors: int, epochs: int | None) -> Callable[[BusStatus], None]:
    """A line every few seconds on who has joined, or on how many epochs have closed."""
    errors = console(stderr=True)
    said, next_at = "", time.monotonic() + _LINE_EVERY_S

    def say(status: BusStatus) -> None:
        nonlocal said, next_at
        line = f"{status.joined:,} of {counted(sensors, 'sensor')} joined"
        if status.closed and epochs is not None:
            line = f"{status.closed:,} of {counted(epochs, 'epoch')} closed"
        complete = status.closed == epochs or (status.joined == sensors and not status.closed)
        if line != said and (complete or time.monotonic() >= next_at):
            said, next_at = line, time.monotonic() + _LINE_EVERY_S
            errors.print(line, style="dim")

    return say
