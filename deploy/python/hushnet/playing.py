"""Planning, playing and auditing a run. The commands and the Python functions both come through here."""

import gc
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from coordinator import simulation
from coordinator.audit import Summary, audit_events, audit_folder, conclude
from coordinator.bus.config import BusStatus
from coordinator.plan import Plan
from coordinator.record import RECORD_NAME
from deploy.launch import run_processes
from deploy.launch.limits import make_room, make_room_to_simulate
from deploy.launch.observing import take_live_summary
from deploy.launch.planning import make_plan, merge
from deploy.scenario import read_scenario
from hushnet.details import Details
from hushnet.result import Result
from nodes.errors import RunError

OnStatus = Callable[[BusStatus], None]
# In a smaller simulation, the garbage collector costs too little to take from the caller.
_MOST_SENSORS_COLLECTED = 10_000


def plan_run(
    scenario: str | None,
    flags: Mapping[str, Any],
    tables: Mapping[str, Any] | None = None,
    *,
    simulated: bool,
) -> Plan:
    """Raises InputError for bad input, and for a run that this machine cannot hold."""
    # Before the plan too, as laying out a huge field takes long.
    if sensors := flags.get("sensors") or _sensors_in(scenario, flags):
        (make_room_to_simulate if simulated else make_room)(sensors)
    plan = make_plan(scenario, tables, simulated=simulated, **flags)
    if simulated:
        in_flight = min(len(plan.workload.epochs), plan.bus_config().timing.in_flight)
        make_room_to_simulate(plan.settings.sensors, 1 if plan.timing.period_s else in_flight)
    else:
        make_room(plan.settings.sensors)
    return plan


def _sensors_in(scenario: str | None, flags: Mapping[str, Any]) -> int:
    # A pipe can be read only once, and the plan needs it.
    if not (scenario and Path(scenario).is_file()):
        return 0
    return int(merge(read_scenario(scenario), flags)["field"].get("sensors", 0))


def play(plan: Plan, folder: Path, on_status: OnStatus | None = None, *, simulated: bool) -> None:
    """Write a run's record into an empty folder."""
    try:
        if simulated:
            with _collector_paused(plan):
                simulation.simulate(plan, folder, on_status)
        else:
            run_processes(plan, folder, on_status)
    except RunError as error:
        error.args = (f"{error}{what_is_kept(folder)}",)
        raise


def what_is_kept(folder: Path) -> str:
    """The end of a message about a run that was cut short."""
    return f"; the record so far is in {folder}" if (folder / RECORD_NAME).exists() else ""


def concluded(plan: Plan, folder: Path, *, with_values: bool = False) -> Result:
    """Audit a run that has just ended, and save the audit beside its record."""
    details = Details(plan.workload.roster, with_values=with_values)
    return Result(_live_summary(folder, details) or conclude(folder, details.add), details, folder)


def play_unsaved(plan: Plan, *, simulated: bool) -> Result:
    """Play and audit a run, and leave nothing on disk."""
    details = Details(plan.workload.roster, with_values=True)
    if simulated:
        with _collector_paused(plan):
            return Result(audit_events(simulation.simulated_events(plan), details.add), details, None)
    with tempfile.TemporaryDirectory(prefix="hushnet-") as scratch:
        run_processes(plan, folder := Path(scratch))
        return Result(_live_summary(folder, details) or audit_folder(folder, details.add), details, None)


def _live_summary(folder: Path, details: Details) -> Summary | None:
    """A live run's observer has concluded it, with totals that a rotated record cannot give again."""
    if summary := take_live_summary(folder, whole=True):
        audit_folder(folder, details.add)
    return summary


def audit_saved(folder: Path, max_messages: int | None, *, with_values: bool = False) -> Result:
    """Judge a saved run again. Nothing is written."""
    details = Details(with_values=with_values)
    return Result(audit_folder(folder, details.add, max_messages), details, folder)


@contextmanager
def _collector_paused(plan: Plan) -> Iterator[None]:
    """The collector would walk a million sensors again and again, and find no garbage."""
    pause = gc.isenabled() and plan.settings.sensors > _MOST_SENSORS_COLLECTED
    if pause:
        gc.disable()
    try:
        yield
    finally:
        if pause:
            gc.enable()
