"""`hushnet sweep`."""

import json
import sys
from pathlib import Path
from typing import Any

import click
from rich.progress import track

from coordinator.audit import EXIT_CODES
from coordinator.audit.costs import BATCHED
from coordinator.audit.tables import write_table
from coordinator.plan import Plan
from deploy.commands.common import json_option, out_option
from deploy.commands.flags import GroupedCommand
from deploy.display.console import console, table
from deploy.experiments import sweeping
from deploy.launch.folders import claim_folder
from deploy.launch.limits import make_room, make_room_to_simulate
from deploy.launch.playing import play
from deploy.run_options import COMMON, plan_options, scenario_and_flags
from nodes.errors import InputError, OptionError
from nodes.speaking import DISTRIBUTED
from nodes.storage import replacing_text
from nodes.text import counted, printable


@click.command(cls=GroupedCommand, common=COMMON)
@click.option(
    "--vary",
    required=True,
    multiple=True,
    metavar="NAME=VALUES",
    help="What to vary: loss=0,0.1,0.3 or delay=0:200ms:50ms.",
)
@click.option(
    "--runs",
    metavar="N",
    type=click.IntRange(1, 100_000),
    default=10,
    show_default=True,
    help="Seeds for each point.",
)
@click.option("--on-processes", is_flag=True, help="Use real processes instead of the simulator.")
@plan_options()
@out_option
@json_option
def sweep(
    vary: tuple[str, ...], runs: int, on_processes: bool, out: Path | None, as_json: bool, **options: Any
) -> None:
    """Vary one fault or setting, for each rule, and write sweep.csv and sweep.png.

    It takes the options of run. With --rule it sweeps that rule alone; otherwise every rule that the
    other options allow. `crash` is the share of sensors that are dead throughout.

    \b
    Example:
      hushnet sweep --vary loss=0:0.5:0.1 --no-repair
      hushnet sweep --vary crash=0%,10%,30% --rule horizon --runs 3 --on-processes
    """
    if len(vary) > 1:
        raise OptionError("a sweep varies one thing, so give {vary} once")
    axis = sweeping.parse_axis(vary[0])
    scenario, flags = scenario_and_flags(**options)
    if flags.get(axis.name.replace("-", "_")) is not None:
        raise OptionError("{vary} sets {0}, so leave out --{0}", axis.name)
    cases = _cases(axis, scenario, flags)
    if not cases[0][1].settings.reports:
        raise OptionError("a sweep measures what the sensors report, so {reports} must stay on")
    (make_room if on_processes else make_room_to_simulate)(max(plan.settings.sensors for _, plan in cases))
    folder, errors = claim_folder(out), console(stderr=True)
    points = []
    for value, first in track(
        cases, "sweeping", console=errors, transient=True, disable=not errors.is_terminal
    ):
        point = sweeping.Point(first.settings.rule, value, [])
        for seed in range(first.seed, first.seed + runs):
            summary = play(
                axis.plan(value, scenario, flags | {"rule": point.rule, "seed": seed}),
                simulated=not on_processes,
            )
            if summary.verdict == "violation":
                where = printable(f"{axis.name}={value}, rule {point.rule}, seed {seed}")
                errors.print(f"hushnet: violation at {where}: {summary.causes[0]}", soft_wrap=True)
                sys.exit(EXIT_CODES["violation"])
            point.samples.append(sweeping.sample(summary))
        points.append(point)
        # After each point, so that an interrupted sweep keeps what it has.
        with replacing_text(folder / "sweep.csv") as file:
            write_table(file, sweeping.as_table(axis, points))
    where = ("real processes" if on_processes else "simulated") + (
        "" if first.settings.repair else ", no repair"
    )
    title = f"{counted(runs, 'run')} a point, {where}; bars are 95% intervals"
    sweeping.plot(axis, points, title, folder / "sweep.png")
    if any(point.estimate("frames")[0] is None for point in points):
        errors.print(BATCHED, soft_wrap=True)
    if as_json:
        header, rows = sweeping.as_table(axis, points)
        click.echo(
            json.dumps(
                {"vary": axis.name, "rows": [dict(zip(header, row, strict=True)) for row in rows]}, indent=1
            )
        )
        return
    shown = [[p.rule, p.value, *(_with_error(*p.estimate(name)) for name in sweeping.SHOWN)] for p in points]
    console().print(table(["rule", axis.name, *(name.replace("_", " ") for name in sweeping.SHOWN)], shown))
    console().print(f"{title}. sweep.csv and sweep.png are in {printable(str(folder))}", soft_wrap=True)


def _cases(axis: sweeping.Axis, scenario: str | None, flags: dict[str, Any]) -> list[tuple[str, Plan]]:
    """Each value with its plan at the first seed, for each rule that can have them all."""
    cases: list[tuple[str, Plan]] = []
    refusals: list[InputError] = []
    for rule in [flags["rule"]] if flags["rule"] else DISTRIBUTED:
        try:
            cases += [(value, axis.plan(value, scenario, flags | {"rule": rule})) for value in axis.values]
        except InputError as error:
            refusals.append(error)
    if not cases:
        raise refusals[-1]
    return cases


def _with_error(mean: float | None, error: float | None) -> str | None:
    if mean is None:
        return None
    digits = 1 if mean >= 10 else 3
    return f"{mean:.{digits}f}" + ("" if error is None else f" ± {error:.{digits}f}")
