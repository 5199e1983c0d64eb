"""`hushnet observer`."""

from contextlib import closing
from pathlib import Path

import click

from coordinator import record
from coordinator.audit import Auditor, conclude
from coordinator.audit.summary import summarize_epoch
from coordinator.bus.config import Timing
from coordinator.bus.sockets import listen
from coordinator.observer.loop import run_observer
from deploy.commands.options import bus_option, insecure_option, json_option, keys_option, out_option
from deploy.display.progress import print_diagnostics
from deploy.display.summary import epoch_line, show_and_exit
from deploy.launch.folders import claim_folder
from deploy.launch.limits import allow_connections
from nodes.addresses import addresses_of
from nodes.keys import load_keys


@click.command()
@bus_option
@click.option(
    "--listen",
    "address",
    metavar="HOST[:PORT]",
    help="Where reports arrive.  [default: 127.0.0.1, the bus's port + 2]",
)
@click.option(
    "--rotate-mb",
    type=click.FloatRange(0.001, 1e6),
    default=64,
    show_default=True,
    metavar="MB",
    help="In a run by the clock, start a new segment of the record at this size.",
)
@click.option(
    "--keep",
    type=click.IntRange(1),
    default=8,
    show_default=True,
    metavar="N",
    help="The full segments to keep. Older ones are deleted.",
)
@keys_option
@insecure_option
@out_option
@json_option
def observer(
    bus: str,
    address: str | None,
    rotate_mb: float,
    keep: int,
    keys: Path | None,
    insecure: bool,
    out: Path | None,
    as_json: bool,
) -> None:
    """Record a bus and its sensors' reports, and judge each epoch as it closes.

    When the run ends, or on Ctrl-C, it prints the audit and exits with the verdict's code.

    \b
    Example:
      hushnet observer --bus 127.0.0.1:7470 --out runs/live
    """
    own_keys = None if keys is None else load_keys(keys, "observer")
    addresses = addresses_of(bus, address or "127.0.0.1")
    listener = listen(addresses.audit, insecure or own_keys is not None)
    folder = claim_folder(out)
    print_diagnostics([f"listening on {addresses.audit.url}, and recording in {folder}"], [])
    auditor: Auditor | None = None

    def write(events: list[record.Event]) -> None:
        nonlocal auditor
        writer.write(events)
        for event in events:
            if isinstance(event, record.Run):
                allow_connections(event.settings.sensors)
                auditor = Auditor(event)
            elif auditor:
                for audit in auditor.feed(event):
                    click.echo(epoch_line(summarize_epoch(audit, auditor.header.settings)), err=as_json)

    with closing(record.RecordWriter(folder, record.Rotation(int(rotate_mb * 1e6), keep))) as writer:
        run_observer(record.Context(), addresses, listener, own_keys, Timing().deadline_s, write)
    show_and_exit(conclude(folder), folder, as_json)
