"""Every option of `run`. Flags, Python's keywords and Compose's variables follow from these lists."""

from collections.abc import Callable, Collection
from importlib import resources
from pathlib import Path
from typing import Any

import click
from click.shell_completion import CompletionItem

from coordinator.bus.config import Timing
from coordinator.monitor import MonitorOptions
from coordinator.plan import LiveOptions
from deploy.commands.flags import Declared, Flag, Function, declared, flags_for, together
from deploy.inputs import DataSpec
from nodes.errors import InputError
from nodes.options import Option
from nodes.settings import Settings


def _of_the_field(key: str, help_text: str, metavar: str, default: str | None = None) -> Declared:
    return Declared(key, key, int, Option(help_text, metavar, default, subject="A synthetic field"), None)


_FAULTS = Declared(
    "faults",
    "faults",
    list[str],
    Option(
        "Inject a fault, such as loss=0.2, delay=50ms or crash=3,4@2.", "SPEC", name="fault", subject="Faults"
    ),
    None,
)
# What a simulation can use too.
PLAN_OPTIONS = [
    _of_the_field("sensors", "Sensors in a synthetic field.", "N", "100"),
    _of_the_field("objects", "Objects in a synthetic field.", "K"),
    _of_the_field("epochs", "Epochs to play.", "E", "10, or all of the data"),
    _of_the_field("seed", "Seeds the field, the dither and the faults.", "S", "1"),
    *declared(DataSpec, Settings, Timing),
    _FAULTS,
]
RUN_OPTIONS = [*PLAN_OPTIONS, *declared(LiveOptions, MonitorOptions)]
# Each option by each of its names.
BY_NAME = {name: option for option in RUN_OPTIONS for name in option.names}
# The keys that the short help shows, in its order. Those that a command lacks are passed over.
COMMON = [
    *("sensors", "objects", "epochs", "seed", "readings", "pvalues", "modalities", "positions", "hold"),
    *(
        "learn",
        "calibration",
        "calibrate",
        "gamma",
        "memory",
        "quorum",
        "cancel",
        "rule",
        "downlink",
        "faults",
    ),
    *("period", "names", "state", "out", "as_json", "watch", "http", "notify", "publish", "home_assistant"),
]
# A scenario's tables that have no flags. Python takes each as a mapping.
SCENARIO_TABLES = {
    "model": "What sensors assume of the objects' signals, with cancel.",
    "radio": "The radio for which the audit estimates the charge.",
}


def takes_duration(option: Declared) -> bool:
    """Whether its value is text such as 50ms."""
    return option.is_duration or option.option.metavar in ("TIME", "30s")


def plan_options(used: Collection[str] | None = None) -> Callable[[Function], Function]:
    """A scenario and the flags of a plan. With `used`, the other flags are accepted but not listed."""
    unlisted = [each.key for each in PLAN_OPTIONS if used is not None and each.key not in used]
    return together(
        click.argument("arguments", nargs=-1, metavar="[SCENARIO]", shell_complete=_scenario_or_file),
        flags_for([each for each in PLAN_OPTIONS if each is not _FAULTS], unlisted),
        click.option(
            "--fault",
            "faults",
            cls=Flag,
            subject=_FAULTS.option.subject,
            multiple=True,
            metavar=_FAULTS.option.metavar,
            help=f"{_FAULTS.option.help} Repeatable.",
            hidden="faults" in unlisted,
        ),
    )


def shipped_scenarios() -> dict[str, Path]:
    folder = Path(str(resources.files("deploy") / "scenarios"))
    return {path.name.removesuffix(".toml"): path for path in sorted(folder.glob("*.toml"))}


def _scenario_or_file(_: click.Context, __: click.Parameter, begun: str) -> list[CompletionItem]:
    """A shell offers either words or files, so a file that matches comes first."""
    shipped = [CompletionItem(name) for name in shipped_scenarios() if name.startswith(begun)]
    if shipped and not any(path.name.startswith(begun) for path in Path().iterdir()):
        return shipped
    return [CompletionItem(begun, type="file")]


def scenario_and_flags(
    arguments: tuple[str, ...], faults: tuple[str, ...], **flags: Any
) -> tuple[str | None, dict[str, Any]]:
    """Sort what `plan_options` collected. One --fault may be followed by several specs."""
    more = [word for word in arguments if faults and ("=" in word or "@" in word) and not Path(word).exists()]
    scenarios = [word for word in arguments if word not in more]
    if len(scenarios) > 1:
        raise InputError(f"give one scenario, not both {scenarios[0]!r} and {scenarios[1]!r}")
    return next(iter(scenarios), None), flags | {"faults": [*faults, *more] or None}
