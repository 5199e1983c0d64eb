"""Playing a whole sweep, and saving it as it goes. The command and Python both come here."""

import io
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from coordinator.audit.tables import Table, write_table
from deploy.display.console import console
from deploy.experiments.sweeping.grid import Grid
from deploy.experiments.sweeping.pool import playing
from deploy.experiments.sweeping.results import Results
from deploy.experiments.sweeping.runs import on_the_kernel, on_the_machines
from deploy.launch.limits import cores, make_room_to_simulate
from nodes.errors import InputError
from nodes.storage import replacing_text, write_atomically

_LINE_EVERY_S = 10.0


def play_sweep(
    results: Results,
    folder: Path | None,
    *,
    executor: Executor | None = None,
    jobs: int | None = None,
    lines: bool = False,
) -> None:
    """Fill in the `results`. With `lines`, progress is told even where there is no terminal."""
    grid = results.grid
    groups: dict[object, list[int]] = {}
    for index, case in enumerate(grid.cases):
        groups.setdefault(index if grid.timed else case.point, []).append(index)
    # Seed after seed, so that a sweep which is stopped has about as many runs at every point.
    work = [(group, seed) for seed in grid.seeds for group in groups.values()]
    engine = partial(on_the_machines, simulated=not grid.spec.on_processes) if grid.timed else on_the_kernel
    tasks = [partial(engine, [grid.cases[index] for index in group], seed) for group, seed in work]
    with (
        playing(tasks, executor, min(jobs or _workers(grid), len(tasks))) as outcomes,
        _saving(results, folder) as save,
        _progress(len(grid.cases) * len(grid.seeds), lines) as show,
    ):
        for task, runs in outcomes:
            group, seed = work[task]
            finished = {(index, seed): run for index, run in zip(group, runs, strict=True)}
            results.runs.update(finished)
            save(results.runs_table(finished))
            show(len(results.runs))


def _workers(grid: Grid) -> int:
    """One for each core, as far as the memory goes. Networks of real processes would disturb each other."""
    sensors = max(case.settings.sensors for case in grid.cases)
    for workers in range(1 if grid.spec.on_processes else cores(), 1, -1):
        with suppress(InputError):
            make_room_to_simulate(sensors * workers)
            return workers
    return 1


@contextmanager
def _saving(results: Results, folder: Path | None) -> Iterator[Callable[[Table], object]]:
    """Each run is added to runs.csv as it ends, so that even a sweep that is killed keeps it."""
    if folder is None:
        yield lambda _: None
        return
    write_atomically(path := folder / "scenario.toml", results.grid.scenario(path).encode())
    _write(folder / "runs.csv", results.runs_table())

    def append(table: Table) -> None:
        write_table(text := io.StringIO(newline=""), table)
        with (folder / "runs.csv").open("ab") as file:
            file.write(text.getvalue().partition("\n")[2].encode())

    try:
        yield append
    finally:
        _write(folder / "runs.csv", results.runs_table())
        _write(folder / "sweep.csv", results.sweep_table())
    if formats := [each for each in results.grid.spec.format if each != "none"]:
        # Matplotlib loads more slowly than many sweeps run.
        from deploy.experiments.sweeping.plots import plot

        plot(results, folder, formats)


def _write(path: Path, table: Table) -> None:
    with replacing_text(path) as file:
        write_table(file, table)


@contextmanager
def _progress(total: int, lines: bool) -> Iterator[Callable[[int], None]]:
    errors, next_at = console(stderr=True), time.monotonic() + _LINE_EVERY_S

    def say(done: int) -> None:
        nonlocal next_at
        if lines and time.monotonic() >= next_at:
            next_at = time.monotonic() + _LINE_EVERY_S
            errors.print(f"{done:,} of {total:,} runs played")

    if not (errors.is_terminal or errors.is_jupyter):
        yield say
        return
    columns = TextColumn("runs played"), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=errors, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("", total=total)
        yield lambda done: bar.update(task, completed=done)
