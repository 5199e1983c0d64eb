"""`hushnet inspect`."""

import shlex
from pathlib import Path
from typing import Any

import click
import msgspec

from deploy.commands.common import check_new_file, check_plot, json_option
from deploy.inputs import DataSpec
from deploy.run_options import plan_options, scenario_and_flags
from nodes.errors import InputError
from nodes.text import printable


@click.command(options_metavar="FILE|DIR [OPTIONS]")
@click.option(
    "--plot", type=click.Path(path_type=Path), metavar="FILE.png", help="Plot each sensor's readings."
)
@plan_options(used=[*DataSpec.__struct_fields__, "gamma"])
@json_option
def inspect(plot: Path | None, as_json: bool, **options: Any) -> None:
    """Show how a file would be read, and the command to run it with.

    It lists each column's role, the sensors with their rates and gaps, and what is left out. The flags are
    those of `run`, and a scenario may stand in place of the file.

    \b
    Example:
      hushnet inspect history.csv --plot history.png
      hushnet inspect radio.csv --sensor-column model,id
    """
    from deploy.display.inspection import plot_sensors, show_inspection
    from deploy.display.progress import print_diagnostics
    from deploy.inputs.inspection import inspect_data
    from deploy.launch.planning import read_options, settings_of
    from nodes.settings import MAX_SENSORS

    if plot:
        check_plot(plot)
        check_new_file(plot)
    if len(options["arguments"]) > 1 and not options["faults"]:
        raise InputError("give one file to inspect, or the folder that holds several")
    path, flags = scenario_and_flags(**options)
    name = path if path and path.lower().endswith(".toml") else None
    scenario, _ = read_options(name, flags)
    gamma = float(settings_of(scenario, MAX_SENSORS, computed=scenario.data.pvalues is None).gamma)
    inspection, records = inspect_data(None if name else path, scenario.data, gamma)
    if path and not name:
        flags["readings" if inspection.kind == "readings" else "pvalues"] = path
    command = shlex.join(["hushnet", "run", *filter(None, [name]), *_words(flags | inspection.suggested)])
    if as_json:
        told = msgspec.to_builtins(inspection) | {"command": command}
        click.echo(msgspec.json.format(msgspec.json.encode(told), indent=1))
    else:
        print_diagnostics(inspection.notes, inspection.warnings)
        show_inspection(inspection, command)
    if plot:
        plot_sensors(inspection, records, plot)
        click.echo(f"Wrote {printable(str(plot))}", err=True)


def _words(flags: dict[str, Any]) -> list[str]:
    """The flags as they would be typed, with the data first."""
    words: list[str] = []
    for key, value in sorted(flags.items(), key=lambda item: item[0] not in ("readings", "pvalues")):
        flag = "--" + key.replace("_", "-")
        if isinstance(value, bool):
            words.append(flag if value else f"--no-{flag[2:]}")
        elif key == "faults":
            words += [word for fault in value or () for word in ("--fault", fault)]
        elif value is not None:
            text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
            words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    return words
