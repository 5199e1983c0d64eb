"""`make bench`, which runs `python -m tests.benchmarks`."""

import sys
from collections.abc import Callable, Iterator

import click
import msgspec

from deploy.cli import run_command
from deploy.display.console import console, table
from deploy.display.summary import rounded
from deploy.launch.limits import make_room, make_room_to_simulate
from nodes.errors import InputError
from tests.benchmarks import (
    alarms,
    arithmetic,
    broker,
    commands,
    loading,
    long_runs,
    network,
    replays,
    rivals,
    sweeps,
    ways,
)
from tests.benchmarks.figures import Figure, Reading, figures

# Each benchmark, given a size and a seed, and its usual sizes.
_BENCHMARKS: dict[str, tuple[Callable[[int, int], Iterator[Reading]], list[int]]] = {
    "ways": (ways.ways, [36]),
    "compose": (ways.compose, [10, 100]),
    "latency": (network.latency, [625, 3025]),
    "replay": (network.replay, [625]),
    "idle": (network.idle, [625]),
    "cost": (network.cost, [625, 1225, 2025, 3025]),
    "rivals": (rivals.rivals, [625, 3025]),
    "detection": (rivals.detection, [625, 3025]),
    "channel": (rivals.channel, [100]),
    "listening": (rivals.listening, [625, 3025]),
    "fit": (arithmetic.fit_time, [625, 3025]),
    "alarms": (alarms.rivals, [54]),
    "history": (replays.history, [10_400]),
    "tune": (alarms.tuning_speed, [54]),
    "loading": (loading.loading, [2_000_000, 10_000_000]),
    "mqtt": (broker.publishing, [20]),
    "observer": (long_runs.stopping, [75_000]),
    "disk": (long_runs.disk, [14_400]),
    "soak": (commands.soak, [20]),
    "simulate": (commands.simulation, [1_000_000]),
    "figure7": (arithmetic.figure_7_speed, [5000]),
    "sweep": (sweeps.without_faults, [20_000]),
    "cores": (sweeps.on_two_cores, [100]),
}
# How to check that the machine can hold a size, where that is a number of sensors.
_ROOM = dict.fromkeys(
    ("latency", "replay", "idle", "cost", "rivals", "detection", "mqtt", "soak"), make_room
) | dict.fromkeys(("simulate", "listening"), make_room_to_simulate)


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(_BENCHMARKS)))
@click.option(
    "--runs",
    metavar="N",
    type=click.IntRange(1, 100),
    default=3,
    show_default=True,
    help="Times to measure each.",
)
@click.option(
    "--size",
    "sizes",
    multiple=True,
    type=click.IntRange(10, 10_000_000),
    metavar="N",
    help="Sensors (or a benchmark's runs, epochs or rows) in place of the usual. Repeatable.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
def bench(names: tuple[str, ...], runs: int, sizes: tuple[int, ...], as_json: bool) -> None:
    """Measure this machine: each figure beside its baseline, with their ratio and its spread.

    With no NAME, all run, which takes some hours. Run it on an idle Linux machine.

    \b
    Example:
      make bench BENCH="latency replay --size 625"
    """
    if sys.platform != "linux":
        raise InputError("the benchmarks read /proc, so they need Linux")
    work = [(name, size) for name in names or _BENCHMARKS for size in sizes or _BENCHMARKS[name][1]]
    for name, size in work:
        if name in _ROOM:
            _ROOM[name](size)
    readings: list[Reading] = []
    try:
        for name, size in work:
            for seed in range(1, runs + 1):
                console(stderr=True).print(f"{name}, size {size:,}: {seed} of {runs}", style="dim")
                readings += _BENCHMARKS[name][0](size, seed)
    finally:
        _show(figures(readings), as_json)


def _show(results: list[Figure], as_json: bool) -> None:
    if as_json:
        click.echo(msgspec.json.format(msgspec.json.encode({"figures": results}), indent=1))
    elif results:
        header = ["what", "where", "measured", "baseline", "ratio", "spread"]
        console().print(table(header, map(_row, results), (0, 1)))


def _row(figure: Figure) -> list[str | None]:
    return [
        figure.what,
        figure.where,
        f"{rounded(figure.value)} {figure.unit}",
        *(None if each is None else rounded(each) for each in (figure.baseline, figure.ratio)),
        "–".join(map(rounded, figure.spread)),
    ]


if __name__ == "__main__":
    run_command(bench)
