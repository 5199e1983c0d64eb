"""`hushnet inspect`."""

import re
import shlex
from pathlib import Path
from typing import Any

import click
import msgspec

from deploy.commands.common import check_new_file, check_plot, json_option
from deploy.commands.flags import GroupedCommand
from deploy.inputs import DataSpec
from deploy.inputs.spec import ROLE_FIELDS
from deploy.run_options import BY_NAME, plan_options, scenario_and_flags
from nodes.errors import InputError, OptionError
from nodes.inputs.description import Description
from nodes.storage import replacing_text
from nodes.text import printable


@click.command(cls=GroupedCommand, options_metavar="FILE|DIR [OPTIONS]")
@click.option(
    "--plot", type=click.Path(path_type=Path), metavar="FILE.png", help="Plot each sensor's readings."
)
@click.option(
    "--write",
    type=click.Path(path_type=Path),
    metavar="FILE.toml",
    help="Save a scenario with the data's description, which you can correct.",
)
@plan_options(used=[*DataSpec.__struct_fields__, "gamma"])
@json_option
def inspect(plot: Path | None, write: Path | None, as_json: bool, **options: Any) -> None:
    """Show how a file would be read, and the command to run it with.

    It lists each column's role, the sensors with their rates and gaps, and what is left out. The flags are
    those of `run`, and a scenario may stand in place of the file.

    \b
    Example:
      hushnet inspect history.csv --plot history.png
      hushnet inspect radio.csv --sensor-column model,id
      hushnet inspect logger.txt --write logger.toml
    """
    from deploy.display.inspection import plot_sensors, show_inspection
    from deploy.display.progress import print_diagnostics
    from deploy.inputs.inspection import inspect_data, outline_of
    from deploy.launch.planning import merge, own_rule_of, read_options, settings_of
    from nodes.settings import MAX_SENSORS

    if plot:
        check_plot(plot)
    for new in filter(None, (plot, write)):
        check_new_file(new)
    if len(options["arguments"]) > 1:
        raise InputError("give one file to inspect, or the folder that holds several")
    path, flags = scenario_and_flags(**options)
    name = path if path and path.lower().endswith(".toml") else None
    with read_options(name, flags) as (scenario, keys):
        # The command that is suggested must run, so its settings are checked too.
        settings_of(scenario, MAX_SENSORS, own_rule=own_rule_of(scenario.rule))
        try:
            inspection, records = inspect_data(None if name else path, scenario.data)
        except InputError as error:
            source = scenario.data.readings or str(path)
            if write is None or name or not Path(source).is_file():
                raise
            _save(write, merge({}, flags | {"readings": source}), outline_of(Path(source), scenario.data))
            raise OptionError("{}. Complete the description in {}, and inspect that", error, write) from None
    if path and not name:
        flags["readings" if inspection.kind == "readings" else "pvalues"] = path
    command = shlex.join(["hushnet", "run", *filter(None, [name]), *_words(flags | inspection.suggested)])
    if write:
        _save(write, merge(keys, flags | inspection.suggested), inspection.description)
        command = shlex.join(["hushnet", "run", re.sub("^-", "./-", str(write))])
    if as_json:
        told = msgspec.to_builtins(inspection) | {"command": command}
        click.echo(msgspec.json.format(msgspec.json.encode(told), indent=1))
    else:
        print_diagnostics(inspection.notes, inspection.warnings)
        show_inspection(inspection, command)
    if plot:
        plot_sensors(inspection, records, plot)
        click.echo(f"Wrote {printable(str(plot))}", err=True)


def _save(path: Path, keys: dict[str, Any], description: Description) -> None:
    from deploy.scenario import scenario_text

    # What was not found is left open, so that it is still looked for in other readings.
    found = {
        key: value for key, value in msgspec.to_builtins(description).items() if value or key == "header_rows"
    }
    data = {
        key: value for key, value in keys["data"].items() if key not in ROLE_FIELDS or "columns" not in found
    }
    data["description"] = {"version": description.version} | found
    remark = (
        "From `hushnet inspect`. [data.description] is obeyed as it stands, and what it omits is guessed."
    )
    with replacing_text(path) as file:
        file.write(scenario_text(keys | {"data": data}, path, remark))
    click.echo(f"Wrote {printable(str(path))}", err=True)


def _words(flags: dict[str, Any]) -> list[str]:
    """The flags as they would be typed, with the data first."""
    words: list[str] = []
    for key, value in sorted(flags.items(), key=lambda item: item[0] not in ("readings", "pvalues")):
        flag = BY_NAME[key].flag
        if isinstance(value, bool):
            words.append(flag if value else f"--no-{flag[2:]}")
        elif BY_NAME[key].is_repeatable:
            words += [word for item in value or () for word in (flag, item)]
        elif value is not None:
            text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
            words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    return words
