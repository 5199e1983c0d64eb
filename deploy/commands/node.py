"""`hushnet node`."""

from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import click

from deploy.commands.common import bus_option, keys_option
from deploy.commands.flags import ANY_PATH, GroupedCommand, declared, fields_given, flags_for, flags_of
from deploy.inputs import DataSpec, Diagnostics
from deploy.inputs.methods import methods_of
from deploy.inputs.spec import REPLAY_FIELDS
from nodes.api import join, take_part
from nodes.errors import OptionError
from nodes.live.assembly import open_live
from nodes.live.endpoints import STANDARD, Endpoint, check_endpoints, make_sink
from nodes.live.options import SensorOptions
from nodes.live.parser import ReadingParser
from nodes.live.selection import unknown_devices
from nodes.live.statistic import Statistic
from nodes.text import parse_duration, printable
from nodes.transport.keys import load_keys

_UNUSED = (*REPLAY_FIELDS, "positions", "pvalues", "readings")


@click.command(
    cls=GroupedCommand,
    common=("learn", "calibration", "calibrate", "modalities", "limit", "hold", "publish", "home_assistant"),
)
@bus_option
@click.option(
    "--name",
    default="",
    metavar="NAME",
    help="This sensor's name.  [default: its key's, or one that the bus picks]",
)
@click.option(
    "--input",
    "location",
    type=ANY_PATH,
    metavar="FILE|URL",
    help="Follow this file, or subscribe to mqtt://HOST:PORT/TOPIC.  [default: standard input]",
)
@click.option("--queue", is_flag=True, help="Use every row, one an epoch, instead of the newest.")
@click.option(
    "--observer", metavar="HOST[:PORT]", help="Where reports go.  [default: the bus's host, its port + 2]"
)
@click.option(
    "--patience", metavar="TIME", help="Give up on a bus that is silent for this long.  [default: never]"
)
@click.option(
    "--seed", type=int, metavar="S", default=1, show_default=True, help="Seeds the dither that breaks ties."
)
@click.option(
    "--state",
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="FILE",
    help="Keep the calibration, baseline and evidence here, and go on from them after a restart.",
)
@click.option("--rule", metavar="FILE.py:CLASS", help="The same as the bus's, if that is your own.")
@keys_option
@flags_of(SensorOptions)
@flags_for((each for each in declared(DataSpec) if each.field not in _UNUSED), learn="none")
def node(
    bus: str,
    name: str,
    location: str | None,
    queue: bool,
    observer: str | None,
    patience: str | None,
    seed: int,
    state: Path | None,
    keys: Path | None,
    rule: str | None,
    **flags: Any,
) -> None:
    """Be one sensor: read its readings as they come, and print each decision as a line of JSON.

    The input is CSV, bare numbers or JSON lines: p-values, or raw readings with --learn,
    --calibration or --calibrate. An epoch takes the newest row since the last, or the row whose
    epoch column names it; with neither, the sensor counts as p = 1.

    \b
    Example:
      my-driver | hushnet node --bus 127.0.0.1:7470 --name kitchen --calibrate 600
      hushnet node --name hall --input hall.csv --calibration hall-empty.csv
      hushnet node --name attic --input mqtt://hub/zigbee2mqtt/attic --learn 28d --state attic.json
    """
    spec = DataSpec(**{field: flags.get(field) for field in DataSpec.__struct_fields__}).without("hold")
    location = location or STANDARD
    hold_s = None if flags["hold"] is None else parse_duration(flags["hold"], "--hold")
    options = SensorOptions(hold_s=hold_s, **fields_given(SensorOptions, flags))
    check_endpoints(options, location)
    if queue and options.hold_s:
        raise OptionError("{hold} cannot go with {queue}, which plays each row once")
    if options.recalibrate and not state:
        raise OptionError("{recalibrate} goes with {state}; without one, every start calibrates afresh")
    if keys:
        name = name or load_keys(keys, "sensor").name
    patience_s = None if patience is None else parse_duration(patience, "--patience")
    # The cheap options are checked first, so that a typo fails before any file is read or set aside.
    join(bus, name, lambda epoch: None, keys=keys, observer=observer, rule=rule).close()
    said = Diagnostics()
    statistic = Statistic(name, *methods_of(spec, [name], seed, said, alone=True))
    said.warnings += unknown_devices(spec.limit or (), spec.ignore or (), [name])
    for remark in (*said.notes, *said.warnings):
        click.echo(f"hushnet: {printable(remark)}", err=True)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        sinks = [
            stack.enter_context(closing(make_sink(Endpoint(to, name, options), lambda: source.condition)))
            for to in filter(None, (options.publish, STANDARD))
        ]
        parser = partial(ReadingParser, spec.hints(), statistic, name)
        source, memory = stack.enter_context(
            open_live(Endpoint(location, name, options), statistic, parser, state, queue)
        )
        source.sinks = sinks
        decisions = take_part(
            bus, name, source, keys=keys, observer=observer, patience_s=patience_s, memory=memory, rule=rule
        )
        for decision in stack.enter_context(closing(decisions)):
            for sink in sinks:
                sink([decision])
