"""Running a plan as real processes."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from coordinator.bus.config import BusStatus
    from coordinator.plan import Plan


def run_processes(
    plan: "Plan",
    folder: Path,
    on_status: "Callable[[BusStatus], None] | None" = None,
    on_frames: Callable[[bytes], None] | None = None,
) -> None:
    """Play a plan on this machine and write its record into an existing, empty folder."""
    # The fork server is in this package too, and every sensor inherits what that imports.
    from deploy.launch.local import run_locally

    run_locally(plan, folder, on_status or (lambda _: None), on_frames)
