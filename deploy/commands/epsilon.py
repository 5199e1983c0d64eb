"""`hushnet epsilon`."""

import dataclasses
import json
from typing import Any

import click

from coordinator.field import FieldWorkload
from deploy.commands.common import json_option
from deploy.commands.flags import GroupedCommand
from deploy.display.console import console
from deploy.display.progress import print_diagnostics
from deploy.launch.planning import make_plan
from deploy.run_options import plan_options, scenario_and_flags
from nodes.errors import InputError
from nodes.text import printable

_OF_THE_FIELD = ("sensors", "objects", "epochs", "seed", "set", "gamma", "epsilon", "cancel")
_OF_POSITIONS = ("positions", "sensor_column", "sheet", "encoding", "decimal")


@click.command(cls=GroupedCommand)
@plan_options(used=(*_OF_THE_FIELD, *_OF_POSITIONS))
@json_option
def epsilon(as_json: bool, **options: Any) -> None:
    """Say how far distant objects push a synthetic field's null, and what --epsilon makes up for it.

    It takes a field as run does, and starts nothing.

    \b
    Example:
      hushnet epsilon paper-7.2
      hushnet epsilon paper-7.2 --objects 2 --set field.alpha=3 --json
    """
    scenario, flags = scenario_and_flags(**options)
    plan = make_plan(scenario, simulated=True, **flags)
    if not isinstance(plan.workload, FieldWorkload):
        raise InputError(f"{scenario}: ε needs a synthetic field, whose true null is known, and not [data]")
    found, gamma, warnings = plan.workload.interference, float(plan.settings.gamma), plan.workload.warnings
    lowest = gamma / plan.settings.sensors
    if as_json:
        fields = dataclasses.asdict(found) | {"gamma": gamma, "range": [lowest, gamma], "warnings": warnings}
        click.echo(json.dumps(fields, indent=1))
        return
    print_diagnostics(plan.workload.notes, warnings)
    lines = [f"ε {'=' if found.exact else '≈'} {found.epsilon:.4g} for p from {lowest:.3g} to {gamma:g}"]
    if found.sensor is None:
        lines.append(f"FDR ≤ {gamma:g} holds as it is")
    else:
        lines[0] += f", reached at sensor {printable(found.sensor)} in epoch {found.epoch}"
        lines.append(f"without a correction, FDR ≤ {found.fdr_bound:.3g} is all that is sure")
        if found.correction is not None:
            level = gamma / (1 + found.correction)
            lines.append(
                f"--epsilon {found.correction:g} gives FDR ≤ {gamma:g}, by running BH at {level:.3g}"
            )
    console().print("\n".join(lines), soft_wrap=True)
