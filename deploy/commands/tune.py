"""`hushnet tune`."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import msgspec

from deploy.commands.common import check_new_file, check_plot, json_option
from deploy.commands.flags import ANY_PATH, GroupedCommand, declared, flags_for
from deploy.inputs import DataSpec
from nodes.errors import OptionError
from nodes.settings import Settings
from nodes.speaking import default_rule
from nodes.storage import replacing_text
from nodes.text import parse_duration, printable

if TYPE_CHECKING:
    from deploy.tune.choice import Tuning

NO_SETTING_FITS = 3
_THRESHOLD_SETTINGS = ("gamma", "adaptive", "epsilon", "dependence")
_DATA_KEYS = [
    key
    for key in DataSpec.__struct_fields__
    if key not in ("readings", "pvalues", "positions", "description", "learn", "limit")
]


@click.command(
    cls=GroupedCommand, common=("calibration", "calibrate", "baseline", "modalities", "gamma", "as_json")
)
@click.option(
    "--readings",
    multiple=True,
    type=ANY_PATH,
    metavar="FILE|DIR",
    help="A recording of nothing happening. Repeatable.",
)
@click.option(
    "--pvalues", multiple=True, type=ANY_PATH, metavar="FILE|DIR", help="The same, as p-values. Repeatable."
)
@click.option(
    "--false-alarms",
    default="1/day",
    show_default=True,
    metavar="RATE",
    help="The budget, such as 2/week or 1/10000epochs.",
)
@click.option(
    "--time-in-alarm",
    default="0.1%",
    show_default=True,
    metavar="SHARE",
    help="The most empty epochs that may have a detection.",
)
@click.option("--period", metavar="TIME", help="The length of an epoch, where the files do not say.")
@click.option(
    "--events",
    multiple=True,
    type=ANY_PATH,
    metavar="FILE|DIR",
    help="A recording of events to catch, labelled or all one event. Repeatable.",
)
@click.option(
    "--tolerance", "tolerances", multiple=True, type=float, metavar="T", help="Try only this. Repeatable."
)
@click.option(
    "--quorum",
    "quorums",
    multiple=True,
    type=click.IntRange(1),
    metavar="K",
    help="Try only this. Repeatable.",
)
@click.option(
    "--margin",
    type=click.IntRange(0, 1_000_000),
    default=0,
    metavar="N",
    help="Choose a setting that would also fit with N fewer in its quorum.",
)
@click.option(
    "--memory/--no-memory", default=True, help="Without memory, only the quorum is chosen.  [default: on]"
)
@click.option(
    "--write", type=click.Path(path_type=Path), metavar="SCENARIO.toml", help="Save the choice in a new file."
)
@click.option(
    "--plot", type=click.Path(path_type=Path), metavar="FILE.png", help="Plot false alarms against detection."
)
@click.option(
    "--seed",
    type=click.IntRange(0, (1 << 63) - 1),
    default=1,
    metavar="S",
    help="Seeds the dither.  [default: 1]",
)
@flags_for(each for each in declared(Settings, DataSpec) if each.key in (*_THRESHOLD_SETTINGS, *_DATA_KEYS))
@json_option
def tune(
    readings: tuple[str, ...],
    pvalues: tuple[str, ...],
    false_alarms: str,
    time_in_alarm: str,
    period: str | None,
    events: tuple[str, ...],
    tolerances: tuple[float, ...],
    quorums: tuple[int, ...],
    margin: int,
    memory: bool,
    write: Path | None,
    plot: Path | None,
    seed: int,
    as_json: bool,
    **flags: Any,
) -> None:
    """Choose the most sensitive quorum and tolerance that keep within a budget of false alarms.

    It replays recordings in which nothing happens, and exits with 3 if no setting fits.

    \b
    Example:
      hushnet tune --calibration night-1.csv --readings night-2.csv --readings night-3.csv \\
          --period 6s --false-alarms 1/day --write room.toml
      hushnet run room.toml --readings today.csv
    """
    from deploy.display.progress import print_diagnostics
    from deploy.tune import tuning as search
    from deploy.tune.advice import show_tuning, warnings_of
    from deploy.tune.choice import parse_budget
    from deploy.tune.recordings import load_recordings

    budget = parse_budget(false_alarms, time_in_alarm)
    period_s = None if period is None else parse_duration(period, "--period")
    settings = _settings(flags, memory, tolerances)
    if margin and quorums:
        raise OptionError("{margin} raises the quorum, so it cannot go with {quorum}")
    _check_outputs(write, plot)
    data = DataSpec(**{key: flags[key] for key in _DATA_KEYS})
    recordings = load_recordings(data, readings, pvalues, events, seed, float(settings.gamma), period_s)
    print_diagnostics(recordings.notes, recordings.warnings)
    choices = search.Choices(
        sorted(set(tolerances or search.TOLERANCES)) if memory else [None], sorted(set(quorums)), margin
    )
    result = search.tune(recordings.empty, recordings.eventful, settings, budget, recordings.spacing, choices)
    is_open = {"--margin": not (margin or quorums), "--baseline": readings and data.baseline is None}
    warnings = warnings_of(result, [flag for flag in is_open if is_open[flag]])
    if as_json:
        told = msgspec.structs.replace(result, warnings=recordings.warnings + warnings)
        click.echo(msgspec.json.format(msgspec.json.encode(told), indent=1))
    else:
        show_tuning(result)
    print_diagnostics([], warnings)
    if write and result.chosen:
        _write_scenario(write, result, settings, recordings.first, seed)
    elif write:
        click.echo(f"With no setting to save, {printable(str(write))} was not written", err=True)
    if plot:
        from deploy.tune.plot import plot as draw

        draw(result, plot)
        click.echo(f"Wrote {printable(str(plot))}", err=True)
    if not result.chosen:
        sys.exit(NO_SETTING_FITS)


def _settings(flags: dict[str, Any], memory: bool, tolerances: Sequence[float]) -> Settings:
    if tolerances and not memory:
        raise OptionError("{tolerance} goes with {memory}")
    given = {key: flags[key] for key in _THRESHOLD_SETTINGS if flags[key] is not None}
    settings = Settings(sensors=1, memory=memory, **given)
    settings = msgspec.structs.replace(settings, rule=default_rule(settings, concave=False))
    for tolerance in tolerances or [settings.tolerance]:
        msgspec.structs.replace(settings, tolerance=tolerance).check()
    return settings


def _check_outputs(write: Path | None, plot: Path | None) -> None:
    if plot:
        check_plot(plot)
    if write and write == plot:
        raise OptionError("{write} and {plot} need a file each")
    for path in filter(None, (write, plot)):
        check_new_file(path)


def _write_scenario(path: Path, result: "Tuning", settings: Settings, data: DataSpec, seed: int) -> None:
    from deploy.scenario import scenario_text
    from deploy.tune.advice import outcome

    keys: dict[str, Any] = {"seed": seed} | {
        name: getattr(settings, name) for name in ("gamma", *settings.changed())
    }
    keys["quorum"] = result.quorum
    if settings.memory:
        keys["tolerance"] = result.tolerance
    remark = f"From `hushnet tune`. These settings gave {outcome(result)}."
    text = scenario_text(keys | {"data": msgspec.to_builtins(data)}, path, remark)
    with replacing_text(path) as file:
        file.write(text)
    click.echo(f"Wrote {printable(str(path))}", err=True)
