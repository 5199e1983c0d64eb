"""From Compose's variables to a plan, through the options of `hushnet run`. No shell sees them."""

import shlex
from collections.abc import Mapping
from typing import Any, NamedTuple

import click

from coordinator.monitor import MonitorOptions
from coordinator.plan import LiveOptions, Plan
from deploy.commands.common import json_option, out_option
from deploy.commands.flags import Declared, GroupedCommand, flags_of
from deploy.inputs.spec import PATH_FIELDS, STDIN
from deploy.launch.planning import make_plan, read_options
from deploy.run_options import BY_NAME, RENAMED, plan_options, scenario_and_flags
from nodes.errors import InputError, OptionError, as_field
from nodes.live.endpoints import scheme_of

# Health checks and containers that are still starting take the processor away for longer than the
# window of `hushnet run`.
DEFAULT_WINDOW = "2s"
# One for each option but the number of sensors, which Compose itself must read, from SENSORS.
VARIABLES = {f"HUSHNET_{name.upper()}": option for name, option in BY_NAME.items() if name != "sensors"}
# Compose still hands these on, so that setting one is refused and never ignored.
REMOVED = {f"HUSHNET_{old.upper()}": f"HUSHNET_{new.upper()}" for old, new in RENAMED.items()}
# These may also go without the prefix.
_SHORT = ("RULE", "GAMMA", "SEED", "FAULTS")


class Request(NamedTuple):
    plan: Plan
    as_json: bool


@click.command(cls=GroupedCommand, add_help_option=False)
@plan_options()
@flags_of(LiveOptions, MonitorOptions)
@out_option
@json_option
def _options(**_: Any) -> None:
    """Only parsed, never run."""


def read_request(environment: Mapping[str, str]) -> Request:
    """An empty variable counts as unset. A named variable overrides OPTIONS."""
    for old, new in REMOVED.items():
        if environment.get(old):
            raise InputError(f"{old} is gone; use {new}")
    given = _variables_in(environment)
    try:
        return _request(environment, given)
    except OptionError as error:
        error.spell({option.key: name for name, option in given.items()})
        if "--sensors" not in environment.get("OPTIONS", ""):
            error.spell({"sensors": "SENSORS"})
        raise


def _variables_in(environment: Mapping[str, str]) -> dict[str, Declared]:
    """Those that are set. Of two for one option, the one that counts comes last."""
    short = {name: BY_NAME[name.lower()] for name in _SHORT if not environment.get(f"HUSHNET_{name}")}
    return {name: option for name, option in (short | VARIABLES).items() if environment.get(name)}


def _request(environment: Mapping[str, str], given: Mapping[str, Declared]) -> Request:
    sensors = environment.get("SENSORS", "").strip()
    if not sensors.isdecimal():
        raise InputError(f"SENSORS must be a whole number, not {sensors!r}")
    options = _parse(environment, given)
    if options.pop("out") is not None:
        raise InputError("OPTIONS: --out has no place here; set RUNS to the folder that holds the runs")
    if options["sensors"] not in (None, int(sensors)):
        raise InputError(
            f"OPTIONS has --sensors {options['sensors']}, but SENSORS is {sensors}: set only that"
        )
    if piped := [key for key in PATH_FIELDS if options[key] == STDIN]:
        raise OptionError(as_field(piped[0]) + " -: a container has no standard input; put the file in DATA")
    as_json = options.pop("as_json")
    options["sensors"] = int(sensors)
    scenario, flags = scenario_and_flags(**options)
    with read_options(scenario, flags) as (_, keys):
        _refuse_the_outside(keys)
    if "window" not in keys:
        flags["window"] = DEFAULT_WINDOW
    return Request(make_plan(scenario, **flags), as_json)


def _refuse_the_outside(keys: Mapping[str, Any]) -> None:
    wanted = [
        "a URL for " + as_field(key) for key in ("readings", "pvalues") if scheme_of(keys["data"].get(key))
    ]
    wanted += [as_field(key) for key in ("publish", "http", "notify") if keys.get(key)]
    if wanted:
        raise OptionError(
            wanted[0] + " cannot work here, as these containers have no way in or out of their network; "
            "for a live network, copy the service `demo` in docker-compose.yml"
        )


def _parse(environment: Mapping[str, str], given: Mapping[str, Declared]) -> dict[str, Any]:
    words = _words(environment, "OPTIONS")
    for name, option in given.items():
        words += _flags(option, environment, name)
    if scenario := environment.get("SCENARIO"):
        words += ["--", scenario]
    try:
        return dict(_options.make_context("OPTIONS", words).params)
    except click.ClickException as error:
        if isinstance(error, click.BadParameter) and error.param and error.param.name:
            raise OptionError(as_field(error.param.name) + ": {}", error.message) from None
        raise InputError(" ".join(error.format_message().split())) from None


def _flags(option: Declared, environment: Mapping[str, str], name: str) -> list[str]:
    if option.is_repeatable:
        return [f"{option.flag}={word}" for word in _words(environment, name)]
    value = environment[name]
    if option.kind is not bool:
        return [f"{option.flag}={value}"]
    try:
        return [option.flag if click.BOOL(value) else f"--no-{option.flag[2:]}"]
    except click.BadParameter:
        raise InputError(f"{name} must be true or false, not {value!r}") from None


def _words(environment: Mapping[str, str], name: str) -> list[str]:
    try:
        return shlex.split(environment.get(name, ""))
    except ValueError as error:
        raise InputError(f"{name}: {str(error).lower()}") from None
