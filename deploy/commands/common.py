"""Flags that several commands share, and checks on the files that a command is to write."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from coordinator.bus.config import Timing
from deploy.commands.flags import flags_of, together
from deploy.inputs import data_options
from nodes.addresses import DEFAULT_BUS
from nodes.errors import InputError
from nodes.settings import Settings

if TYPE_CHECKING:
    from coordinator.plan import Plan

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
out_option = click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="A new folder for the results.  [default: runs/TIME]",
)
bus_option = click.option(
    "--bus", default=DEFAULT_BUS, show_default=True, metavar="HOST:PORT", help="The bus's address."
)
keys_option = click.option(
    "--keys",
    type=click.Path(path_type=Path),
    metavar="FILE|DIR",
    help="This part's file from `hushnet keys`, or their folder.",
)
insecure_option = click.option("--insecure", is_flag=True, help="Listen beyond loopback without keys.")

bus_options = flags_of(Settings, Timing)

plan_options = together(
    click.argument("arguments", nargs=-1, metavar="[SCENARIO]"),
    click.option("--sensors", type=int, metavar="N", help="Sensors in a synthetic field.  [default: 100]"),
    click.option("--objects", type=int, metavar="K", help="Objects in a synthetic field."),
    click.option(
        "--epochs", type=int, metavar="E", help="Epochs to play.  [default: 10, or all of the data]"
    ),
    click.option(
        "--seed", type=int, metavar="S", help="Seeds the field, the dither and the faults.  [default: 1]"
    ),
    data_options,
    bus_options,
    click.option(
        "--fault",
        "faults",
        multiple=True,
        metavar="SPEC",
        help="Inject a fault, such as loss=0.2 or crash=3,4@2. Repeatable.",
    ),
)


def scenario_and_flags(
    arguments: tuple[str, ...], faults: tuple[str, ...], **flags: Any
) -> tuple[str | None, dict[str, Any]]:
    """Sort what `plan_options` collected. One --fault may be followed by several specs."""
    more = [word for word in arguments if faults and ("=" in word or "@" in word) and not Path(word).exists()]
    scenarios = [word for word in arguments if word not in more]
    if len(scenarios) > 1:
        raise InputError(f"give one scenario, not both {scenarios[0]!r} and {scenarios[1]!r}")
    return next(iter(scenarios), None), flags | {"faults": [*faults, *more] or None}


def plan_from(**options: Any) -> "Plan":
    """The plan that the values of `plan_options` describe, for a command that starts no process."""
    from deploy.launch.planning import make_plan

    scenario, flags = scenario_and_flags(**options)
    return make_plan(scenario, simulated=True, **flags)


_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def check_plot(path: Path) -> None:
    if path.suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"--plot needs a name that ends in {', '.join(_PLOT_SUFFIXES)}, not {str(path)!r}")


def check_new_file(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path} exists, and hushnet never overwrites; name a new file")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
