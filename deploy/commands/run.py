"""`hushnet run` and `hushnet simulate`, and `hushnet init`, which writes a scenario for them."""

import gc
from importlib import resources
from pathlib import Path
from typing import Any

import click

from coordinator.audit import Summary
from coordinator.monitor import MonitorOptions
from coordinator.plan import LiveOptions, Plan
from deploy.commands.common import json_option, out_option
from deploy.commands.flags import Flag, GroupedCommand, declared, flags_of
from deploy.display.console import prints_aside
from deploy.display.progress import print_diagnostics, progress
from deploy.display.summary import show_and_exit
from deploy.launch.folders import claim_run_folder
from deploy.launch.planning import make_plan, not_simulated
from deploy.launch.playing import play, what_is_kept
from deploy.launch.roster import is_open
from deploy.run_options import COMMON, plan_options, scenario_and_flags
from nodes.errors import InputError, RunError
from nodes.text import printable

_watch_option = click.option(
    "--watch",
    cls=Flag,
    subject="Results",
    is_flag=True,
    help="Show the field and the counts as the run goes on.",
)


@click.command(cls=GroupedCommand, common=COMMON)
@plan_options()
@flags_of(LiveOptions, MonitorOptions)
@out_option
@json_option
@_watch_option
def run(**options: Any) -> None:
    """Run a bus, an observer and one process for each sensor, then audit the run.

    With no input it plays a built-in field. SCENARIO is a TOML file (see `hushnet init`) or the name
    of a shipped one, such as paper-7.2. With an MQTT URL for --readings it runs until you stop it.

    \b
    Example:
      hushnet run --sensors 400 --objects 8 --fault loss=0.2
      hushnet run --readings room.csv --calibration empty-room.csv
      hushnet run --readings mqtt://hub --period 1min --state-dir home --http 9470
    """
    _play(simulated=False, **options)


class _Simulation(GroupedCommand):
    """It says why it lacks a flag that `run` has."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            for option in declared(LiveOptions, MonitorOptions):
                if option.flag == error.option_name:
                    raise not_simulated(option.key) from None
            raise


@click.command(cls=_Simulation, common=COMMON)
@plan_options()
@out_option
@json_option
@_watch_option
def simulate(**options: Any) -> None:
    """Like run, in one process, on a virtual network and clock.

    \b
    Example:
      hushnet simulate --sensors 100000 --epochs 1
      hushnet simulate --fault loss=0.3 --fault crash=10%@5 --no-repair
    """
    # The collector is never turned on again, as this process ends with the run.
    gc.disable()
    _play(simulated=True, **options)


def _play(simulated: bool, out: Path | None, as_json: bool, watch: bool, **options: Any) -> None:
    scenario, flags = scenario_and_flags(**options)
    with prints_aside(as_json):
        plan = make_plan(scenario, simulated=simulated, here=True, out=out, **flags)
        folder = claim_run_folder(plan, out)
        print_diagnostics(plan.workload.notes, plan.workload.warnings)
        try:
            summary = (_watched if watch else _with_progress)(plan, folder, simulated)
        except KeyboardInterrupt:
            raise RunError(f"interrupted{what_is_kept(folder)}") from None
    show_and_exit(summary, folder, as_json, plan.workload.warnings)


def _watched(plan: Plan, folder: Path, simulated: bool) -> Summary:
    from deploy.display.watch import paced, watching

    with watching(plan := paced(plan)) as screen:
        return play(plan, folder, screen.on_status, screen.on_frames, simulated=simulated)


def _with_progress(plan: Plan, folder: Path, simulated: bool) -> Summary:
    if is_open(plan.workload):
        # A run that finds its sensors says so itself.
        return play(plan, folder, simulated=simulated)
    with progress(plan.settings.sensors, None if plan.workload.live else len(plan.workload.epochs)) as tell:
        return play(plan, folder, tell, simulated=simulated)


@click.command()
@click.argument("path", metavar="[FILE]", default="scenario.toml", type=click.Path(path_type=Path))
def init(path: Path) -> None:
    """Write a commented scenario to start from, by default scenario.toml.

    \b
    Example:
      hushnet init office.toml
      hushnet run office.toml
    """
    template = (resources.files("deploy") / "examples" / "scenario.toml").read_bytes()
    try:
        with path.open("xb") as file:
            file.write(template)
    except FileExistsError:
        raise InputError(f"{path} exists, and hushnet never overwrites; name a new file") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    click.echo(f"Wrote {printable(str(path))}. Edit it, then give it to `hushnet run`.")
