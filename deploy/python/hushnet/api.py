"""`run`, `simulate` and `audit`: the commands of those names, as functions that print nothing."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Unpack

from coordinator.audit import audit_folder
from deploy.launch.folders import claim_run_folder
from deploy.launch.planning import make_plan
from deploy.launch.playing import play
from hushnet.arguments import FilePath, flags_and_tables, scenario_name
from hushnet.keywords import Options
from hushnet.result import Details, Result
from nodes.errors import InputError, options_as_keywords

# What the parts have to say reaches a program only if it sets up logging.
logging.getLogger("hushnet").addHandler(logging.NullHandler())


def run(
    scenario: FilePath | None = None, *, out: FilePath | None = None, **options: Unpack[Options]
) -> Result:
    """Run a bus, an observer and one process for each sensor, then audit the run.

    The arguments are those of `simulate`. Raises RunError too, if the run cannot go on.
    """
    return _play(scenario, out, options, simulated=False)


def simulate(
    scenario: FilePath | None = None, *, out: FilePath | None = None, **options: Unpack[Options]
) -> Result:
    """Play a run in this process, on a virtual network and clock, then audit it.

    `scenario` is a TOML file or the name of a shipped one. Each option of the command is a keyword,
    and overrides the scenario. Data may be a path, an array, nested lists or a DataFrame: `pvalues`
    is epochs × sensors, with NaN for no reading. With no data, a synthetic field is played.

    Nothing is saved unless `out` names a new folder. Raises InputError for a bad option or value.
    """
    return _play(scenario, out, options, simulated=True)


def audit(folder: FilePath, *, max_messages: int | None = None) -> Result:
    """Judge a saved run again, from its record alone. An epoch over `max_messages` counts as degraded."""
    if max_messages is not None and max_messages < 0:
        raise InputError(f"max_messages must be 0 or more, not {max_messages}")
    path, details = Path(folder).expanduser(), Details(with_values=True)
    return Result(audit_folder(path, details.add, max_messages), details, path)


def _play(
    scenario: FilePath | None, out: FilePath | None, options: Mapping[str, object], *, simulated: bool
) -> Result:
    name, (flags, tables) = scenario_name(scenario), flags_and_tables(options)
    path = None if out is None else Path(out).expanduser()
    with options_as_keywords():
        plan = make_plan(name, tables, simulated=simulated, here=True, out=path, **flags)
        folder = path and claim_run_folder(plan, path)
        details = Details(plan.workload.roster, with_values=True)
        return Result(play(plan, folder, simulated=simulated, on_epoch=details.add), details, folder)
