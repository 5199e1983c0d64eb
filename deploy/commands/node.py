"""`hushnet node`."""

import sys
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import click

from deploy.commands.options import bus_option, keys_option
from deploy.inputs import DataSpec, data_options, live_statistic
from deploy.live.feed import Inbox, start_feed
from nodes.api import join
from nodes.errors import InputError
from nodes.jsonl import json_lines
from nodes.keys import load_keys
from nodes.text import parse_duration, printable

_FOR_REPLAYS = ("positions", "epoch_length", "repeats", "label_column", "layout", "sheet", "date_order")


@click.command()
@bus_option
@click.option(
    "--name", default="", help="This sensor's name.  [default: its key's, or one that the bus picks]"
)
@click.option(
    "--input",
    "path",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Follow this file.  [default: standard input]",
)
@click.option("--queue", is_flag=True, help="Use every row, one an epoch, instead of the newest.")
@click.option(
    "--observer", metavar="HOST[:PORT]", help="Where reports go.  [default: the bus's host, its port + 2]"
)
@click.option(
    "--patience", metavar="TIME", help="Give up on a bus that is silent for this long.  [default: never]"
)
@click.option("--seed", type=int, default=1, show_default=True, help="Seeds the dither that breaks ties.")
@keys_option
@data_options
def node(
    bus: str,
    name: str,
    path: Path | None,
    queue: bool,
    observer: str | None,
    patience: str | None,
    seed: int,
    keys: Path | None,
    **flags: Any,
) -> None:
    """Be one sensor: read its readings as they come, and print each decision as a line of JSON.

    The input is CSV, bare numbers or JSON lines: p-values, or raw readings with --calibration or
    --calibrate. An epoch takes the newest row since the last, or the row whose epoch column names
    it; with neither, the sensor counts as p = 1.

    \b
    Example:
      my-driver | hushnet node --bus 127.0.0.1:7470 --name kitchen --calibrate 600
      hushnet node --name hall --input hall.csv --calibration hall-empty.csv
    """
    spec = DataSpec(**flags)
    if unused := spec.given(*_FOR_REPLAYS):
        raise InputError(f"{unused[0]} is for replays with `hushnet run`, not for a live sensor")
    inputs = [Path(given) for given in (path, spec.pvalues, spec.readings) if given]
    if len(inputs) > 1:
        raise InputError("give one of --input, --pvalues and --readings")
    if keys:
        name = name or load_keys(keys, "sensor").name
    patience_s = None if patience is None else parse_duration(patience, "--patience")
    inbox = Inbox(queue)
    decisions = join(bus, name, inbox.take, keys=keys, observer=observer, patience_s=patience_s)
    statistic = live_statistic(spec, name, seed)
    for remark in (*statistic.notes, *statistic.warnings):
        click.echo(f"hushnet: {printable(remark)}", err=True)
    with suppress(KeyboardInterrupt), closing(decisions):
        start_feed(next(iter(inputs), None), statistic, inbox)
        for decision in decisions:
            sys.stdout.buffer.write(json_lines([decision]))
            sys.stdout.buffer.flush()
