"""Flags that several commands share. Each is None unless given, so that it can override a scenario."""

from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, get_args

import click

from deploy.inputs import data_options
from nodes.addresses import DEFAULT_BUS
from nodes.errors import InputError
from nodes.settings import Dependence, Pace, Rule, Stop

if TYPE_CHECKING:
    from coordinator.plan import Plan

_Command = TypeVar("_Command", bound=Callable[..., Any])


def _together(*decorators: Callable[[Any], Any]) -> Callable[[_Command], _Command]:
    def apply(command: _Command) -> _Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _decimal(_context: click.Context, _option: click.Parameter, text: str | None) -> Decimal | None:
    try:
        return None if text is None else Decimal(text)
    except InvalidOperation:
        raise click.BadParameter(f"{text!r} is not a number") from None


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

bus_options = _together(
    click.option(
        "--gamma",
        metavar="G",
        callback=_decimal,
        help="The bound on the false discovery rate.  [default: 0.1]",
    ),
    click.option(
        "--rule",
        type=click.Choice(get_args(Rule)),
        help="When a sensor speaks.  [default: horizon, or exact for p-values that you bring]",
    ),
    click.option("--preset", type=int, metavar="K", help="For paper and first-crossing: no stop before K."),
    click.option(
        "--stop",
        type=click.Choice(get_args(Stop)),
        help="For paper: what ends the rounds.  [default: silent]",
    ),
    click.option(
        "--cap", type=int, metavar="C", help="For paper: end with the round that passes C messages."
    ),
    click.option(
        "--delta",
        type=float,
        metavar="D",
        help="For horizon: the chance of falling short of BH.  [default: 1e-6]",
    ),
    click.option("--adaptive/--no-adaptive", default=None, help="Learn how many sensors are near an object."),
    click.option(
        "--epsilon", metavar="E", callback=_decimal, help="Run at γ/(1+E), for a null that is off by E."
    ),
    click.option(
        "--dependence", type=click.Choice(get_args(Dependence)), help="With any: Benjamini–Yekutieli."
    ),
    click.option(
        "--pace",
        type=click.Choice(get_args(Pace)),
        help="Close on silence, or on acknowledgements.  [default: quiet]",
    ),
    click.option(
        "--repair/--no-repair", default=None, help="Repeat announcements and repair gaps.  [default: on]"
    ),
    click.option(
        "--reports/--no-reports", default=None, help="Report to the observer after each epoch.  [default: on]"
    ),
    click.option(
        "--window", metavar="TIME", help="The least silence that closes an epoch.  [default: 400ms]"
    ),
    click.option(
        "--deadline", metavar="TIME", help="The wait for a sensor that makes no progress.  [default: 10s]"
    ),
    click.option(
        "--join-wait", metavar="TIME", help="Start without the rest this long after the last newcomer."
    ),
    click.option("--period", metavar="TIME", help="Open an epoch this often, by the clock."),
    click.option(
        "--in-flight", type=int, metavar="N", help="Without --period: the epochs that open together."
    ),
    click.option(
        "--expect-loss", type=float, metavar="SHARE", help="Size the window for this much frame loss."
    ),
)

plan_options = _together(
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
    """The plan that the values of `plan_options` describe."""
    from deploy.planning import make_plan

    scenario, flags = scenario_and_flags(**options)
    return make_plan(scenario, **flags)
