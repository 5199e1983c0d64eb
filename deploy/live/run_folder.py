"""A live run's folder. Unlike a replay's, it may be used again, so that a service can restart."""

from contextlib import AbstractContextManager
from pathlib import Path

from coordinator.plan import Plan
from deploy.launch.folders import claim_folder
from nodes.live.state import lock_of, locked

_LIVE = "live-run"


def default_state(folder: Path) -> Path:
    return folder / "state"


def claim_run_folder(plan: Plan, out: Path | None) -> Path:
    """As `claim_folder`, but a live run may go on in the folder of an earlier one."""
    return out if out and plan.workload.live and lock_of(out / _LIVE).exists() else claim_folder(out)


def held_by_a_live_run(folder: Path) -> AbstractContextManager[None]:
    """Mark the folder as a live run's, and keep other runs out of it meanwhile."""
    return locked(folder / _LIVE, f"--out {folder}")
