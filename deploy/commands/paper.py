"""`hushnet paper`."""

import json
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from deploy.commands.common import json_option, out_option
from deploy.display.console import console
from deploy.launch.folders import claim_folder
from nodes.errors import OptionError, RunError
from nodes.text import counted, printable

if TYPE_CHECKING:
    from deploy.experiments.studies.on_processes import Replay


@click.command()
@click.argument("figures", nargs=-1, metavar="[FIGURE]...")
@click.option(
    "--runs",
    type=click.IntRange(1, 10_000_000),
    default=5000,
    metavar="N",
    help="Runs a point.  [default: 5000]",
)
@click.option("--seed", type=click.IntRange(0), default=0, metavar="S", help="Seeds the draws.  [default: 0]")
@click.option("--on-processes", is_flag=True, help="Also replay the first draws on real sensor processes.")
@out_option
@json_option
def paper(
    figures: tuple[str, ...], runs: int, seed: int, on_processes: bool, out: Path | None, as_json: bool
) -> None:
    """Reproduce the paper's figures, each as a CSV file and a picture.

    FIGURE is 1 to 11, a panel such as 7a, or one of the tables rules, counting, entropy, cancel and
    cancel-weak. With none, all are made. It exits 1 if a replay on processes disagrees with its study.

    \b
    Example:
      hushnet paper --out figures
      hushnet paper 3 7a --runs 500 --on-processes
    """
    from coordinator.audit import EXIT_CODES
    from deploy.experiments.studies.catalogue import select

    names = select(figures)
    planned = _plan_replays(names, runs, seed) if on_processes else []
    folder = claim_folder(out)

    def say(line: str) -> None:
        console(stderr=as_json).print(printable(line), soft_wrap=True)

    results, replays = {}, []
    try:
        for name, result in _figures(names, folder, runs, seed):
            results[name] = result
            say(f"{name:>11}  {result['title']}: {', '.join(result['files'])}")
        for name, replay in planned:
            replays.append(outcome := _replay(name, replay, folder))
            size = counted(outcome["processes"], "process", "processes")
            verdict = "; ".join(outcome["disagreements"]) or "detections and counts agree"
            say(f"{name:>11}  {replay.rule} on {size}: {verdict}")
    except KeyboardInterrupt:
        raise RunError(f"interrupted; the results so far are in {folder}") from None
    if as_json:
        report = {"runs": runs, "seed": seed, "folder": str(folder), "figures": results, "replays": replays}
        click.echo(json.dumps(report, indent=1))
    else:
        say(f"written to {folder}")
    if any(outcome["disagreements"] for outcome in replays):
        sys.exit(EXIT_CODES["violation"])


def _figures(
    names: Sequence[str], folder: Path, runs: int, seed: int
) -> Iterator[tuple[str, dict[str, Any]]]:
    from deploy.experiments.studies.catalogue import reproduce, studies_for

    errors = console(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal)
    task = bar.add_task("", total=runs * len(studies_for(names)))
    results = reproduce(names, folder, runs=runs, seed=seed, advance=lambda done: bar.advance(task, done))
    for name in names:
        bar.update(task, description=name)
        # The bar is down between results, so that each one's line goes to its own stream.
        with bar:
            result = next(results)
        yield name, result


def _plan_replays(names: Sequence[str], runs: int, seed: int) -> list[tuple[str, "Replay"]]:
    """A machine too small for them is refused now, and not after the figures are made."""
    from deploy.experiments.studies.catalogue import studies_for
    from deploy.experiments.studies.on_processes import replays
    from deploy.launch.limits import make_room

    planned = [
        (panels[0], replay)
        for study, panels in studies_for(names).items()
        for replay in replays(study, runs=runs, seed=seed)
    ]
    if not planned:
        raise OptionError("{on_processes} needs a measured figure, and these are all diagrams")
    make_room(max(replay.settings.sensors for _, replay in planned))
    return planned


def _replay(name: str, replay: "Replay", parent: Path) -> dict[str, Any]:
    from deploy.display.progress import progress
    from deploy.launch.playing import play

    plan, folder = replay.plan(), claim_folder(parent / "processes" / f"{name}-{replay.rule}")
    with progress(plan.settings.sensors, len(plan.workload.epochs)) as on_status:
        summary = play(plan, folder, on_status, simulated=False)
    return {
        "figure": name,
        "rule": replay.rule,
        "folder": str(folder),
        "processes": summary.processes,
        "epochs": len(summary.epochs),
        "disagreements": replay.disagreements(summary),
    }
