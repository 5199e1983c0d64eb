"""The command-line flags for `DataSpec`."""

from collections.abc import Callable
from typing import Any, TypeVar, get_args

import click

from deploy.inputs.spec import DateOrder, DecimalMark, Layout, Repeats

_Command = TypeVar("_Command", bound=Callable[..., Any])


def _names(_context: click.Context, _option: click.Parameter, value: str | None) -> list[str] | None:
    return None if value is None else [name.strip() for name in value.split(",")]


def _one_of(choices: object) -> click.Choice[str]:
    return click.Choice(get_args(choices))


_OPTIONS = [
    click.option(
        "--pvalues", metavar="FILE|DIR", help="Replay p-values: columns sensor, p and, if several, epoch."
    ),
    click.option(
        "--readings", metavar="FILE|DIR", help="Replay readings: columns epoch, sensor and the modalities."
    ),
    click.option("--calibration", metavar="FILE|DIR", help="Readings taken when nothing was there."),
    click.option("--calibrate", type=int, metavar="N", help="Calibrate on each sensor's first N readings."),
    click.option("--events", metavar="FILE|DIR", help="Examples of what to detect, to learn the score from."),
    click.option(
        "--baseline", type=int, metavar="N", help="Remove drift: subtract the median of the last N."
    ),
    click.option(
        "--modalities", metavar="A,B", callback=_names, help="The columns to score.  [default: all]"
    ),
    click.option("--positions", metavar="FILE", help="Where the sensors are: columns sensor, x, y."),
    click.option("--epoch-length", metavar="30s", help="Bin timestamps into epochs of this length."),
    click.option(
        "--repeats",
        type=_one_of(Repeats),
        help="For two readings of a sensor in one epoch.  [default: refuse]",
    ),
    click.option("--sensor-column", metavar="NAME", help="The column that names the sensor, or 'none'."),
    click.option("--epoch-column", metavar="NAME", help="The column of epochs or timestamps, or 'none'."),
    click.option("--p-column", metavar="NAME", help="The column of p-values."),
    click.option("--label-column", metavar="NAME", help="The column with the truth as 0 or 1, or 'none'."),
    click.option(
        "--layout", type=_one_of(Layout), help="A row for each reading, or a column for each sensor."
    ),
    click.option("--sheet", metavar="NAME", help="The sheet to read, in a workbook that has several."),
    click.option("--encoding", metavar="NAME", help="The code page of files that are not Unicode."),
    click.option(
        "--decimal", type=_one_of(DecimalMark), help="The decimal mark, where 1,234 could be either."
    ),
    click.option("--date-order", type=_one_of(DateOrder), help="How to read a date such as 01/02/2024."),
]


def data_options(command: _Command) -> _Command:
    """Add one option for each field of `DataSpec`, under the field's name, None by default."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
