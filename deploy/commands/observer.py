"""`hushnet observer`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from coordinator import record
from coordinator.bus.config import Timing
from coordinator.bus.sockets import listen
from coordinator.monitor import MonitorOptions, listen_http, monitor_notice
from coordinator.monitor.services import services_of, urls_of
from coordinator.observer.listening import run_observer
from coordinator.observer.recording import holds_a_recording
from deploy.commands.common import bus_option, insecure_option, json_option, keys_option
from deploy.commands.flags import GroupedCommand, declared, fields_given, flags_for, flags_of
from deploy.display.progress import print_diagnostics
from deploy.display.summary import show_and_exit
from deploy.inputs import DataSpec, Diagnostics, load_positions
from deploy.launch.folders import claim_folder
from deploy.launch.limits import allow_connections
from deploy.launch.observing import Audience, Commentary, open_recording
from nodes.live.endpoints import Endpoint, check_endpoints, make_sink
from nodes.live.options import OF_SINKS, SensorOptions
from nodes.transport.addresses import addresses_of
from nodes.transport.keys import Keys, load_keys


@click.command(cls=GroupedCommand)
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
    help="In a run by the clock, the record takes at most --keep times this on disk.",
)
@click.option(
    "--keep",
    type=click.IntRange(1),
    default=8,
    show_default=True,
    metavar="N",
    help="See --rotate-mb. The oldest segments are deleted.",
)
@flags_of(MonitorOptions)
@flags_for([each for each in declared(SensorOptions) if each.key.startswith(OF_SINKS)])
@click.option(
    "--positions",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="A table of sensor, x and y, for the map of the live page and the report.",
)
@keys_option
@insecure_option
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="A new folder, or an earlier observer's, to go on there.  [default: runs/TIME]",
)
@json_option
def observer(
    bus: str,
    address: str | None,
    rotate_mb: float,
    keep: int,
    http: str | None,
    notify: list[str] | None,
    positions: Path | None,
    keys: Path | None,
    insecure: bool,
    out: Path | None,
    as_json: bool,
    **publishing: Any,
) -> None:
    """Record a bus and its sensors' reports, and judge each epoch as it closes.

    When the run ends, or on Ctrl-C, it prints the audit and exits with the verdict's code.
    Its --publish sends the network's alarm to PREFIX/network/alarm. SIGHUP reads the allow-list again.

    \b
    Example:
      hushnet observer --bus 127.0.0.1:7470 --out runs/live --http 9470
    """

    def read_keys() -> Keys | None:
        return None if keys is None else load_keys(keys, "observer")

    options, urls = SensorOptions(**fields_given(SensorOptions, publishing)), urls_of(notify or ())
    # The URLs are checked first, so that a typo fails before a folder is made.
    services_of(urls)
    check_endpoints(options, None)
    if options.publish:
        make_sink(Endpoint(options.publish, options=options)).close()
    own_keys, context = read_keys(), _context(positions)
    addresses = addresses_of(bus, address or "127.0.0.1")
    listener = listen(addresses.audit, insecure or own_keys is not None)
    page = listen_http(http) if http else None
    folder = out if out and holds_a_recording(out) else claim_folder(out)

    def write(lines: list[record.Event]) -> None:
        for line in lines:
            if isinstance(line, record.Run | record.Life) and line.settings:
                allow_connections(line.settings.sensors)
        recording.write(lines)

    rotation = record.Rotation(int(rotate_mb * 1e6), keep)
    with ExitStack() as stack:
        recording = open_recording(
            stack, folder, rotation, Audience(page, urls, options), Commentary(epochs_to_stderr=as_json)
        )
        earlier = recording.earlier
        resuming = f", after epoch {earlier.closed:,}" if earlier.closed else ""
        print_diagnostics([f"listening on {addresses.audit.url}, and recording in {folder}{resuming}"], [])
        if http:
            print_diagnostics([monitor_notice(http)], [])
        if positions and earlier.header and earlier.header.context.positions != context.positions:
            print_diagnostics([], ["a record keeps the positions that it began with; name a new --out"])
        run_observer(
            context,
            addresses,
            listener,
            own_keys,
            Timing().deadline_s,
            write,
            earlier=earlier,
            on_bus=recording.stream.set_bus,
            read_keys=read_keys,
        )
        summary = recording.conclude()
    show_and_exit(summary, folder, as_json)


def _context(positions: Path | None) -> record.Context:
    if positions is None:
        return record.Context()
    diagnostics = Diagnostics()
    context = record.Context(positions=load_positions(DataSpec(positions=str(positions)), diagnostics) or {})
    print_diagnostics(diagnostics.notes, diagnostics.warnings)
    return context
