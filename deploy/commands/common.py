"""Flags that several commands share, and checks on the files that a command is to write."""

from pathlib import Path

import click

from deploy.commands.flags import Flag
from nodes.errors import InputError, OptionError
from nodes.transport.addresses import DEFAULT_BUS

json_option = click.option(
    "--json",
    "as_json",
    cls=Flag,
    subject="Results",
    is_flag=True,
    help="Print one JSON object and nothing else.",
)
out_option = click.option(
    "--out",
    cls=Flag,
    subject="Results",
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

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def check_plot(path: Path) -> None:
    if path.suffix.lower() not in _PLOT_SUFFIXES:
        raise OptionError(
            "{plot} needs a name that ends in {}, not {!r}", ", ".join(_PLOT_SUFFIXES), str(path)
        )


def check_new_file(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path} exists, and hushnet never overwrites; name a new file")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
