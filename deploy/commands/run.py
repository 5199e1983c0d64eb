"""`hushnet run` and `hushnet simulate`."""

import gc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from coordinator import simulation
from coordinator.audit import conclude
from coordinator.bus.config import BusStatus
from coordinator.plan import Plan
from coordinator.record import RECORD_NAME
from deploy.commands.options import json_option, out_option, plan_from, plan_options
from deploy.display.progress import print_diagnostics, progress
from deploy.display.summary import show_and_exit
from deploy.launch import run_processes
from deploy.launch.folders import claim_folder
from deploy.launch.limits import make_room, make_room_to_simulate
from nodes.errors import RunError

Player = Callable[[Plan, Path, Callable[[BusStatus], None]], None]

_watch_option = click.option(
    "--watch", is_flag=True, help="Show the field and the counts as the run goes on."
)


@click.command()
@plan_options
@out_option
@json_option
@_watch_option
def run(**options: Any) -> None:
    """Run a bus, an observer and one process for each sensor, then audit the run.

    With no input it plays a built-in field. SCENARIO is a TOML file (see `hushnet init`) or the name
    of a shipped one, such as paper-7.2.

    \b
    Example:
      hushnet run --sensors 400 --objects 8 --fault loss=0.2
      hushnet run --readings room.csv --calibration empty-room.csv
    """
    _play(run_processes, make_room, **options)


@click.command()
@plan_options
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
    # The collector would walk a million sensors again and again, and find no cycles.
    gc.disable()
    _play(simulation.simulate, make_room_to_simulate, **options)


def _play(
    player: Player,
    check_room: Callable[[int], None],
    out: Path | None,
    as_json: bool,
    watch: bool,
    **options: Any,
) -> None:
    if options["sensors"] is not None:
        check_room(options["sensors"])
    plan = plan_from(**options)
    check_room(plan.settings.sensors)
    folder = claim_folder(out)
    if watch:
        from deploy.display.watch import paced, watching

        plan = paced(plan) if options["in_flight"] is None else plan
        display = watching(plan, folder)
    else:
        display = progress(plan.settings.sensors, len(plan.workload.epochs))
    print_diagnostics(plan.workload.notes, plan.workload.warnings)
    try:
        with display as on_status:
            player(plan, folder, on_status)
    except (KeyboardInterrupt, RunError) as error:
        kept = f"; the record so far is in {folder}" if (folder / RECORD_NAME).exists() else ""
        raise RunError(f"{str(error) or 'interrupted'}{kept}") from None
    show_and_exit(conclude(folder), folder, as_json, told=plan.workload.warnings)
