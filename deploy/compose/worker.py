"""An agent's child: it reads one job on standard input, and writes its status lines to standard output."""

import signal
import sys

import click
import msgspec

from coordinator.bus.sockets import listen
from deploy.cli import run_command
from deploy.compose.paths import ADDRESSES
from deploy.launch.jobs import BusJob, Job, ObserverJob
from deploy.launch.warmup import run_job
from nodes.transport.addresses import Address

_LISTENS_ON = {BusJob: [ADDRESSES.uplink, ADDRESSES.downlink], ObserverJob: [ADDRESSES.audit]}


@click.command()
def work() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    job: Job = msgspec.msgpack.decode(sys.stdin.buffer.read(), type=Job)
    listeners = [listen(Address("*", at.port), protected=True) for at in _LISTENS_ON.get(type(job), [])]
    run_job(job, [sys.stdout.fileno(), *(listener.detach() for listener in listeners)])


if __name__ == "__main__":
    run_command(work)
