"""`hushnet bus`."""

from pathlib import Path
from typing import Any

import click

from coordinator.bus.config import BusConfig, Timing
from coordinator.bus.loop import load_checkpoint, run_bus
from coordinator.bus.sockets import listen
from deploy.commands.options import bus_options, insecure_option, keys_option
from deploy.display.progress import print_diagnostics, status_lines
from deploy.launch.limits import allow_connections
from deploy.launch.planning import settings_of, timing_of
from deploy.scenario import Options
from nodes import wire
from nodes.addresses import DEFAULT_BUS, addresses_of
from nodes.errors import InputError
from nodes.keys import load_keys
from nodes.text import counted


@click.command()
@click.option(
    "--listen",
    "address",
    default=DEFAULT_BUS,
    show_default=True,
    metavar="HOST:PORT",
    help="Takes this port and the next.",
)
@click.option(
    "--sensors",
    type=int,
    metavar="N",
    help="BH's m: the most sensors.  [default: as many as --names or --keys has]",
)
@click.option(
    "--names", metavar="A,B", help="Names with a fixed place. Other places go to whoever comes first."
)
@click.option(
    "--epochs", type=click.IntRange(1, 1 << 31), metavar="E", help="End after this many.  [default: never]"
)
@bus_options
@click.option(
    "--state",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Keep the run here, and resume it after a restart.",
)
@keys_option
@insecure_option
def bus(
    address: str,
    sensors: int | None,
    names: str | None,
    epochs: int | None,
    state: Path | None,
    keys: Path | None,
    insecure: bool,
    **flags: Any,
) -> None:
    """Be the broadcast channel for sensors that start on their own.

    Without --epochs it opens an epoch every --period (1s) until stopped. It starts when all have
    joined, or --join-wait (5s by the clock, otherwise 60s) after the last newcomer; others may join
    later. The rule is exact unless you say otherwise.

    \b
    Example:
      hushnet bus --sensors 3 --period 1s
      hushnet bus --listen 0.0.0.0:7470 --keys keys/bus.json --state bus.json
    """
    own_keys = None if keys is None else load_keys(keys, "bus")
    roster = [name.strip() for name in names.split(",")] if names else []
    if problem := next(filter(None, map(wire.name_problem, roster)), None):
        raise InputError(f"--names: {problem}")
    if sensors is None and not (sensors := len(roster or (own_keys.sensors if own_keys else ()))):
        raise InputError("say how many sensors there are, with --sensors N, --names or --keys")
    options = Options(**flags)
    settings = settings_of(options, sensors, computed=False)
    if len(set(roster)) < len(roster) or len(roster) > sensors:
        raise InputError(f"--names needs at most {counted(sensors, 'name')}, all different")
    by_clock = epochs is None or options.period is not None
    timing = timing_of(options, Timing(period_s=1.0, join_wait_s=5.0) if by_clock else Timing(in_flight=1))
    config = BusConfig(settings=settings, timing=timing, epochs=epochs, roster=roster)
    if state and not state.resolve().parent.is_dir():
        raise InputError(f"--state {state}: there is no such folder")
    resumes = load_checkpoint(state, config).next_epoch
    allow_connections(sensors)
    addresses, protected = addresses_of(address), insecure or own_keys is not None
    listeners = listen(addresses.uplink, protected), listen(addresses.downlink, protected)
    resuming = f", resuming at epoch {resumes:,}" if resumes > 1 else ""
    print_diagnostics([f"listening on {addresses.uplink.url} for {counted(sensors, 'sensor')}{resuming}"], [])
    run_bus(config, listeners, own_keys, state, status_lines(sensors, epochs))
