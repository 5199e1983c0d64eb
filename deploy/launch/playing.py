"""Playing a plan and auditing it, on processes or in the simulator. Commands and Python both come here."""

import gc
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from coordinator import simulation
from coordinator.audit import AuditStream, Summary, audit_events, conclude, write_summary
from coordinator.audit.stream import OnEpoch
from coordinator.audit.tables import SUMMARY_NAME, read_summary, tabulating
from coordinator.bus.config import BusStatus
from coordinator.observer.recording import conclude_recording
from coordinator.plan import Plan
from coordinator.record import RECORD_NAME
from coordinator.record.segments import latest_segments, read_segments
from deploy.launch.aside import audited_aside
from deploy.launch.limits import cores
from deploy.launch.local import run_processes
from nodes.errors import RunError

OnStatus = Callable[[BusStatus], None]
# In a smaller simulation, the garbage collector costs too little to take from the caller.
_MOST_REPORTS_COLLECTED = 10_000
# A smaller one is over before another process has started.
_LEAST_REPORTS_ASIDE = 100_000


def play(
    plan: Plan,
    folder: Path | None = None,
    on_status: OnStatus | None = None,
    on_frames: Callable[[bytes], None] | None = None,
    *,
    simulated: bool,
    on_epoch: OnEpoch | None = None,
) -> Summary:
    """Save the record and its audit in an empty `folder`, or else nothing. `on_frames` is for --watch."""
    if simulated:
        with _collector_paused(plan):
            return _simulate(plan, folder, on_status, on_frames, on_epoch)
    with nullcontext(folder) if folder else tempfile.TemporaryDirectory(prefix="hushnet-") as where:
        try:
            run_processes(plan, path := Path(where), on_status, on_frames)
        except RunError as error:
            error.args = (f"{error}{what_is_kept(folder) if folder else ''}",)
            raise
        # An observer that audited as it went has concluded the run, with totals that outlast rotation.
        summary = read_summary(path / SUMMARY_NAME)
        if summary is None and plan.workload.live:
            summary = conclude_recording(path)
        if summary and on_epoch:
            audit_events(read_segments(latest_segments(path)), on_epoch)
        return summary or conclude(path, on_epoch)


def _simulate(
    plan: Plan,
    folder: Path | None,
    on_status: OnStatus | None,
    on_frames: Callable[[bytes], None] | None,
    on_epoch: OnEpoch | None,
) -> Summary:
    if folder is None:
        return audit_events(simulation.simulated_events(plan), on_epoch)
    if not (on_epoch or on_frames) and _gains_by_another_core(plan):
        with audited_aside(folder) as nudge:
            simulation.simulate(plan, folder, on_status, nudge)
        return read_summary(folder / SUMMARY_NAME) or conclude(folder)
    with tabulating(folder, AuditStream(on_epoch)) as stream:
        if on_frames:
            from deploy.display.watch import Frames

            stream.subscribe(Frames(on_frames))
        simulation.simulate(plan, folder, on_status, stream.take)
        summary = stream.finish()
    write_summary(folder, summary)
    return summary


def _gains_by_another_core(plan: Plan) -> bool:
    """An epoch can be judged only once it is over, so the run must have several batches."""
    epochs = len(plan.workload.epochs)
    is_long = plan.settings.sensors * epochs >= _LEAST_REPORTS_ASIDE and epochs >= 4 * plan.bus_config().batch
    return is_long and cores() > 1


def what_is_kept(folder: Path) -> str:
    """The end of a message about a run that was cut short."""
    return f"; the record so far is in {folder}" if (folder / RECORD_NAME).exists() else ""


@contextmanager
def _collector_paused(plan: Plan) -> Iterator[None]:
    """The collector would walk every sensor and open epoch again and again, and find no garbage."""
    pause = gc.isenabled() and plan.settings.sensors * len(plan.workload.epochs) > _MOST_REPORTS_COLLECTED
    if pause:
        gc.disable()
    try:
        yield
    finally:
        if pause:
            gc.enable()
