"""Planning, playing and auditing a run. The commands and the Python functions both come through here."""

import gc
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from coordinator import simulation
from coordinator.audit import AuditStream, Summary, audit_events, audit_folder, conclude, write_summary
from coordinator.audit.tables import SUMMARY_NAME, read_summary, tabulating
from coordinator.bus.config import BusStatus
from coordinator.plan import Plan
from coordinator.record import RECORD_NAME
from deploy.launch import run_processes
from deploy.launch.limits import make_room, make_room_to_simulate
from deploy.launch.planning import make_plan, merge
from deploy.scenario import read_scenario
from hushnet.result import Details, Result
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


def play(
    plan: Plan,
    folder: Path,
    on_status: OnStatus | None = None,
    on_frames: Callable[[bytes], None] | None = None,
    *,
    simulated: bool,
    with_values: bool = False,
) -> Result:
    """Play a run into an empty folder, and save its audit beside its record. `on_frames` is for --watch."""
    details = Details(plan.workload.roster, with_values=with_values)
    try:
        if simulated:
            return Result(_simulate(plan, folder, details, on_status, on_frames), details, folder)
        run_processes(plan, folder, on_status, on_frames)
    except RunError as error:
        error.args = (f"{error}{what_is_kept(folder)}",)
        raise
    return Result(_observers_summary(folder, details) or conclude(folder, details.add), details, folder)


def _simulate(
    plan: Plan,
    folder: Path,
    details: Details,
    on_status: OnStatus | None,
    on_frames: Callable[[bytes], None] | None,
) -> Summary:
    with _collector_paused(plan), tabulating(folder, AuditStream(details.add)) as stream:
        if on_frames:
            from deploy.display.watch import Frames

            stream.subscribe(Frames(on_frames))
        simulation.simulate(plan, folder, on_status, stream.take)
        summary = stream.finish()
    write_summary(folder, summary)
    return summary


def what_is_kept(folder: Path) -> str:
    """The end of a message about a run that was cut short."""
    return f"; the record so far is in {folder}" if (folder / RECORD_NAME).exists() else ""


def play_unsaved(plan: Plan, *, simulated: bool) -> Result:
    """Play and audit a run, and leave nothing on disk."""
    details = Details(plan.workload.roster, with_values=True)
    if simulated:
        with _collector_paused(plan):
            return Result(audit_events(simulation.simulated_events(plan), details.add), details, None)
    with tempfile.TemporaryDirectory(prefix="hushnet-") as scratch:
        run_processes(plan, folder := Path(scratch))
        return Result(_observers_summary(folder, details) or audit_folder(folder, details.add), details, None)


def _observers_summary(folder: Path, details: Details) -> Summary | None:
    """An observer that audited as it went has concluded the run, with totals that outlast rotation."""
    if (summary := read_summary(folder / SUMMARY_NAME)) and details.with_values:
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
