"""`hushnet sweep`."""

import json
import sys
from pathlib import Path
from typing import Any

import click

from coordinator.audit import EXIT_CODES
from coordinator.audit.costs import BATCHED
from deploy.commands.common import json_option, out_option
from deploy.commands.flags import GroupedCommand
from deploy.display.console import console, prints_aside, table
from deploy.display.progress import print_diagnostics
from deploy.experiments.sweeping.axes import parse_axis
from deploy.experiments.sweeping.grid import Grid
from deploy.experiments.sweeping.measures import MEASURES
from deploy.experiments.sweeping.results import Results
from deploy.experiments.sweeping.sweep import play_sweep
from deploy.launch.folders import claim_folder
from deploy.run_options import COMMON, plan_options, scenario_and_flags
from nodes.errors import RunError
from nodes.text import counted, printable


def _listed(text: str | None) -> tuple[str, ...] | None:
    return None if text is None else tuple(item.strip() for item in text.split(","))


@click.command(cls=GroupedCommand, common=COMMON)
@click.option(
    "--vary",
    multiple=True,
    metavar="NAME=VALUES",
    help="An option, a fault or field.KEY, as in loss=0,0.1,0.3 or delay=0:200ms:50ms. Several make a grid.",
)
@click.option("--runs", metavar="N", type=int, help="Seeds for each point.  [default: 10]")
@click.option(
    "--timed", is_flag=True, default=None, help="Measure frames, times and charge even without a fault."
)
@click.option(
    "--on-processes", is_flag=True, default=None, help="Use real processes instead of the simulator."
)
@click.option("--measure", metavar="A,B", help=f"What to show and plot, of {', '.join(MEASURES)}.")
@click.option("--format", "formats", metavar="A,B", help="The plot's: png, pdf, svg or none.  [default: png]")
@click.option(
    "--jobs", metavar="N", type=click.IntRange(1, 1024), help="Runs at once.  [default: one a core]"
)
@plan_options()
@out_option
@json_option
def sweep(
    vary: tuple[str, ...],
    measure: str | None,
    formats: str | None,
    jobs: int | None,
    out: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Compare rules over a grid of faults and settings, on the same draws.

    It takes the options of run, and writes runs.csv, sweep.csv, a plot and the scenario that repeats it.
    --rule takes several. Without it, the sweep plays each of hushnet's own that the other options allow.

    \b
    Example:
      hushnet sweep --vary sensors=100,400,1600 --rule horizon,censored,mine.py:Double
      hushnet sweep --vary loss=0:0.4:0.1 --vary crash=0%,30% --measure power,frames --format pdf
    """
    given = {key: options.pop(key) for key in ("runs", "timed", "on_processes")}
    given |= {"measure": _listed(measure), "format": _listed(formats)}
    rules = _listed(options.pop("rule")) or ()
    with prints_aside(as_json):
        grid = Grid(*scenario_and_flags(**options), axes=list(map(parse_axis, vary)), rules=rules, **given)
        folder, results, errors = claim_folder(out), Results(grid), console(stderr=True)
        print_diagnostics(grid.notes, grid.warnings)
        try:
            play_sweep(results, folder, jobs=jobs, lines=True)
        except (KeyboardInterrupt, RunError) as error:
            kept = counted(len(results.runs), "finished run")
            raise RunError(f"{str(error) or 'interrupted'}; {folder} has {kept}") from None
    print_diagnostics((), results.gaps())
    if grid.timed and any(run.sample.get("frames") is None for run in results.runs.values()):
        errors.print(BATCHED, soft_wrap=True)
    if as_json:
        header, rows = results.sweep_table()
        about = {
            "vary": ",".join(axis.name for axis in grid.axes),
            "held": grid.held(),
            "folder": str(folder),
        }
        click.echo(
            json.dumps(about | {"rows": [dict(zip(header, row, strict=True)) for row in rows]}, indent=1)
        )
    else:
        _show(results, folder)
    for (index, seed), run in sorted(results.runs.items()):
        if run.verdict == "violation":
            where = f"{grid.where(grid.cases[index])}, seed {seed}"
            errors.print(printable(f"hushnet: violation at {where}: {run.cause}"), soft_wrap=True)
            sys.exit(EXIT_CODES["violation"])


def _show(results: Results, folder: Path) -> None:
    grid, shown, points = results.grid, results.shown(), results.points()
    # Each verdict but `match` has a column once it occurs.
    verdicts = [v for v in EXIT_CODES if v not in ("match", *shown) and any(p.estimate(v)[0] for p in points)]
    rows = [
        [
            point.case.settings.rule,
            *grid.values(point.case),
            *(_with_error(*point.estimate(name)) for name in shown),
            *(_with_error(point.estimate(name)[0], None) for name in verdicts),
        ]
        for point in points
    ]
    titles = (name.replace("_", " ") for name in (*shown, *verdicts))
    if not (output := console()).is_terminal:
        # In a file or a pipe, a row stays on one line.
        output.width = sys.maxsize
    output.print(table(["rule", *(axis.name for axis in grid.axes), *titles], rows))
    for line in results.caption().splitlines():
        console().print(printable(line), soft_wrap=True)
    if not grid.timed:
        console().print("--timed also measures frames, times and charge.")
    files = ", ".join(sorted(path.name for path in folder.iterdir()))
    console().print(printable(f"{folder} has {files}"), soft_wrap=True)


def _with_error(mean: float | None, error: float | None) -> str | None:
    if mean is None:
        return None
    digits = 1 if mean >= 10 else 3
    return f"{mean:.{digits}f}" + ("" if error is None else f" ± {error:.{digits}f}")
