"""Everything between a user's files and a sensor's share. Importing it loads no table library."""

from pathlib import Path
from typing import TYPE_CHECKING

from deploy.inputs.diagnostics import Diagnostics
from deploy.inputs.spec import PATH_FIELDS, DataSpec, Tables
from deploy.inputs.text import read_text

if TYPE_CHECKING:
    from coordinator.workload import Workload

__all__ = ["PATH_FIELDS", "DataSpec", "Diagnostics", "load_positions", "load_workload", "read_text"]


def load_workload(spec: DataSpec, *, seed: int, gamma: float, tables: Tables | None = None) -> "Workload":
    """Read and check the files that `spec` names, or raise InputError.

    `tables` maps a path field to an array or a table in memory. That field of `spec` is then only its name.
    """
    from deploy.inputs.replays import build_workload

    return build_workload(spec, seed, gamma, tables or {})


def load_positions(
    spec: DataSpec, said: Diagnostics, tables: Tables | None = None
) -> dict[str, tuple[float, float]] | None:
    """Each sensor's x and y, in the file's order, if `spec` names a file of them."""
    spec.check_values()
    if spec.positions is None:
        return None
    from deploy.inputs.places import read_positions

    return read_positions(Path(spec.positions), spec, said, (tables or {}).get("positions"))
