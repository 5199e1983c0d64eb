"""Every option of `run`. Flags, Python's keywords and Compose's variables follow from these lists."""

from collections.abc import Callable, Collection
from importlib import resources
from pathlib import Path
from typing import Any

import click
from click.shell_completion import CompletionItem

from coordinator.bus.config import Timing
from coordinator.channel.spec import ChannelOptions
from coordinator.monitor import MonitorOptions
from coordinator.plan import LiveOptions
from deploy.commands.flags import Declared, Function, declared, flags_for, together
from deploy.inputs import PATH_FIELDS, DataSpec
from nodes.errors import InputError
from nodes.options import Option
from nodes.settings import Settings


def _of_the_field(key: str, help_text: str, metavar: str, default: str | None = None) -> Declared:
    return Declared(key, int, Option(help_text, metavar, default, subject="A synthetic field"))


_FAULTS = Declared(
    "faults",
    list[str],
    Option(
        "Inject a fault, such as loss=0.2, delay=50ms or crash=3,4@2. Repeatable.", "SPEC", subject="Faults"
    ),
)
# What a simulation can use too.
PLAN_OPTIONS = [
    _of_the_field("sensors", "Sensors in a synthetic field.", "N", "100"),
    _of_the_field("objects", "Objects in a synthetic field.", "K"),
    _of_the_field("epochs", "Epochs to play.", "E", "10, or all of the data"),
    _of_the_field("seed", "Seeds the field, the dither and the faults.", "S", "1"),
    Declared(
        "set",
        list[str],
        Option(
            "Set a key of [field], [model] or [radio], as in field.alpha=3. Repeatable.",
            "KEY=VALUE",
            subject="A synthetic field",
        ),
    ),
    *declared(DataSpec, Settings, Timing, ChannelOptions),
    _FAULTS,
]
RUN_OPTIONS = [*PLAN_OPTIONS, *declared(LiveOptions, MonitorOptions)]
# Every flag's name is also a key, so the list of faults goes by `fault` too.
BY_NAME = {option.key: option for option in RUN_OPTIONS} | {"fault": _FAULTS}
# The options that name a file of data. From Python, each may be the table itself.
TABLES = (*PATH_FIELDS, "links")
# The keys that may name a class of the user's own, each with its public base class.
OWN_CODE = {"rule": "Rule", "score": "Score", "statistic": "Statistic"}
# What took the place of each option that is gone. Only a stored scenario may still use the old name.
RENAMED = {"events": "examples", "fill": "hold", "state": "state_dir"}
# The keys that the short help shows, in its order. Those that a command lacks are passed over.
COMMON = [
    *("sensors", "objects", "epochs", "seed", "set", "readings", "pvalues", "modalities", "positions"),
    *("learn", "calibration", "calibrate", "limit", "ignore", "gamma", "memory", "quorum", "distrust"),
    *("cancel", "rule", "downlink", "faults", "channel", "range", "trace", "period", "state_dir"),
    *("out", "as_json", "watch", "http", "notify", "publish"),
]
# A scenario's tables that --set reaches. Python takes each as a mapping.
SCENARIO_TABLES = {
    "field": "The keys of a synthetic field. A statistic may be a class that derives from Statistic.",
    "model": "What sensors assume of the objects' signals, with cancel.",
    "radio": "The radio for which the audit estimates the charge.",
}


def takes_duration(option: Declared) -> bool:
    """Whether its value is text such as 50ms."""
    return option.is_duration or option.option.metavar in ("TIME", "30s")


def plan_options(used: Collection[str] | None = None) -> Callable[[Function], Function]:
    """A scenario and the flags of a plan: all, or those with the keys that the command has `used`."""
    return together(
        click.argument("arguments", nargs=-1, metavar="[SCENARIO]", shell_complete=_scenario_or_file),
        flags_for(each for each in PLAN_OPTIONS if used is None or each.key in used),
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


def scenario_and_flags(arguments: tuple[str, ...], **flags: Any) -> tuple[str | None, dict[str, Any]]:
    """Sort what `plan_options` collected. One --fault or --set may be followed by several specs."""
    scenarios = []
    for word in arguments:
        key = "set" if word.partition(".")[0] in SCENARIO_TABLES else "faults"
        if flags.get(key) and ("=" in word or "@" in word) and not Path(word).exists():
            flags[key] = [*flags[key], word]
        else:
            scenarios.append(word)
    if len(scenarios) > 1:
        raise InputError(f"give one scenario, not both {scenarios[0]!r} and {scenarios[1]!r}")
    return next(iter(scenarios), None), flags
