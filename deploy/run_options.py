"""Every option of `run`. Flags, Python's keywords and Compose's variables follow from these lists."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import click

from coordinator.bus.config import Timing
from coordinator.monitor import MonitorOptions
from coordinator.plan import LiveOptions
from deploy.commands.flags import Command, Declared, declared, flags_for, together
from deploy.inputs import DataSpec
from nodes.errors import InputError
from nodes.options import Option
from nodes.settings import Settings


def _of_the_plan(key: str, kind: object, option: Option) -> Declared:
    return Declared(key, key, kind, option, None)


_FAULTS = _of_the_plan(
    "faults", list[str], Option("Inject a fault, such as loss=0.2 or crash=3,4@2.", "SPEC")
)
# What a simulation can use too.
PLAN_OPTIONS = [
    _of_the_plan("sensors", int, Option("Sensors in a synthetic field.", "N", "100")),
    _of_the_plan("objects", int, Option("Objects in a synthetic field.", "K")),
    _of_the_plan("epochs", int, Option("Epochs to play.", "E", "10, or all of the data")),
    _of_the_plan("seed", int, Option("Seeds the field, the dither and the faults.", "S", "1")),
    *declared(DataSpec, Settings, Timing),
    _FAULTS,
]
RUN_OPTIONS = [*PLAN_OPTIONS, *declared(LiveOptions, MonitorOptions)]
# A scenario's tables that have no flags. Python takes each as a mapping.
SCENARIO_TABLES = {
    "model": "What sensors assume of the objects' signals, with cancel.",
    "radio": "The radio for which the audit estimates the charge.",
}


def takes_duration(option: Declared) -> bool:
    """Whether its value is text such as 50ms."""
    return option.is_duration or option.option.metavar in ("TIME", "30s")


def plan_options(used: Collection[str] | None = None) -> Callable[[Command], Command]:
    """A scenario and the flags of a plan. With `used`, the other flags are accepted but not listed."""
    unlisted = [each.key for each in PLAN_OPTIONS if used is not None and each.key not in used]
    return together(
        click.argument("arguments", nargs=-1, metavar="[SCENARIO]"),
        flags_for([each for each in PLAN_OPTIONS if each is not _FAULTS], unlisted),
        click.option(
            "--fault",
            "faults",
            multiple=True,
            metavar=_FAULTS.option.metavar,
            help=f"{_FAULTS.option.help} Repeatable.",
            hidden="faults" in unlisted,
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
