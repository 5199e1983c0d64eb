"""`hushnet bus`."""

from pathlib import Path
from typing import Any

import click

from coordinator.bus.checkpoint import Setup, carry_over, describe_change, read_checkpoint
from coordinator.bus.config import BusStatus
from coordinator.bus.serve import run_bus
from coordinator.bus.sockets import listen
from deploy.commands.common import bus_options, insecure_option, keys_option
from deploy.display.progress import print_diagnostics, remark, status_lines
from deploy.inputs import Diagnostics
from deploy.launch.bus_setup import BusFlags
from nodes.addresses import DEFAULT_BUS, addresses_of
from nodes.errors import InputError
from nodes.text import counted


@click.command()
@click.argument("scenario", required=False)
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
    help="BH's m: the most sensors.  [default: as many as --names, --roster, --keys or --state has]",
)
@click.option(
    "--names", metavar="A,B", help="Names with a fixed place. Other places go to whoever comes first."
)
@click.option(
    "--roster",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Like --names, with one name on each line. SIGHUP reads it again.",
)
@click.option(
    "--retire",
    multiple=True,
    metavar="NAME",
    help="Take this name off the roster, and refuse it. Repeatable.",
)
@click.option(
    "--epochs", type=click.IntRange(1, 1 << 31), metavar="E", help="End after this many.  [default: never]"
)
@bus_options
@click.option("--positions", metavar="FILE", help="For --cancel: a table of sensor, x and y.")
@click.option(
    "--state",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Keep the run here, and resume it after a restart.",
)
@keys_option
@insecure_option
def bus(
    scenario: str | None,
    address: str,
    names: str | None,
    roster: Path | None,
    retire: tuple[str, ...],
    state: Path | None,
    keys: Path | None,
    insecure: bool,
    **options: Any,
) -> None:
    """Be the broadcast channel for sensors that start on their own.

    Without --epochs it opens an epoch every --period (1s) until stopped. It starts when all have
    joined, or --join-wait (5s by the clock, otherwise 60s) after the last newcomer; others may join
    later. The rule is exact unless you say otherwise.

    A SCENARIO gives it settings, timing and the model for --cancel; flags override it. SIGHUP reads the
    scenario, the roster and the keys again, which adds and retires sensors between two epochs.

    \b
    Example:
      hushnet bus --sensors 3 --period 1s
      hushnet bus --listen 0.0.0.0:7470 --keys keys/bus.json --state bus.json
    """
    if state and not state.resolve().parent.is_dir():
        raise InputError(f"--state {state}: there is no such folder")
    flags, saved = BusFlags(scenario, options, names, roster, frozenset(retire), keys), read_checkpoint(state)

    say_status = status_lines(0, None)

    def read_setup() -> Setup:
        nonlocal say_status
        diagnostics = Diagnostics()
        setup = flags.read(saved, diagnostics)
        print_diagnostics(diagnostics.notes, diagnostics.warnings)
        say_status = status_lines(setup.config.settings.sensors, setup.config.epochs)
        return setup

    def on_status(status: BusStatus) -> None:
        say_status(status)

    config, own_keys, retired = setup = read_setup()
    change = saved and describe_change(saved, carry_over(saved, setup))
    addresses, protected = addresses_of(address), insecure or keys is not None
    listeners = listen(addresses.uplink, protected), listen(addresses.downlink, protected)
    places = counted(config.settings.sensors, "sensor")
    resuming = f", resuming at epoch {saved.next_epoch:,}" if saved and saved.next_epoch > 1 else ""
    print_diagnostics([f"listening on {addresses.uplink.url} for {places}{resuming}"], [])
    if change:
        remark(change)
    run_bus(config, listeners, own_keys, state, on_status, retired=retired, reload=read_setup, say=remark)
