"""Everything between a user's files and a sensor's share. Importing it loads no table library."""

from pathlib import Path
from typing import TYPE_CHECKING

from deploy.commands.flags import flags_of
from deploy.inputs.diagnostics import Diagnostics
from deploy.inputs.formats.decoding import read_text
from deploy.inputs.spec import PATH_FIELDS, DataSpec, Tables

if TYPE_CHECKING:
    from coordinator.workload import Workload
    from deploy.inputs.methods import LiveStatistic

__all__ = [
    "PATH_FIELDS",
    "DataSpec",
    "Diagnostics",
    "Remarks",
    "data_options",
    "live_statistic",
    "load_positions",
    "load_workload",
    "read_text",
]


# Adds a flag for each field of `DataSpec` to a command.
data_options = flags_of(DataSpec)
# Its name in the first release.
Remarks = Diagnostics


def load_workload(spec: DataSpec, *, seed: int, gamma: float, tables: Tables | None = None) -> "Workload":
    """Read and check the files that `spec` names, or raise InputError.

    `tables` maps a path field to an array or a table in memory. That field of `spec` is then only its name.
    """
    from deploy.inputs.replays import build_workload

    return build_workload(spec, seed, gamma, tables or {})


def live_statistic(spec: DataSpec, name: str, seed: int) -> "LiveStatistic":
    """What turns the rows of one live sensor into its p-values. Raises InputError."""
    from deploy.inputs.methods import LiveStatistic

    return LiveStatistic(spec, name, seed)


def load_positions(
    spec: DataSpec, remarks: Diagnostics, tables: Tables | None = None
) -> dict[str, tuple[float, float]] | None:
    """Each sensor's x and y, in the file's order, if `spec` names a file of them.

    `remarks` keeps the name that the first release gave it.
    """
    from deploy.inputs.training import read_positions

    spec.check_values()
    if spec.positions is None:
        return None
    return read_positions(Path(spec.positions), spec, remarks, (tables or {}).get("positions"))
