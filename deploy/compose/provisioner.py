"""The provisioner's container: it makes the plan, hands out the jobs and injects the faults."""

import os
import secrets
from contextlib import closing
from pathlib import Path
from typing import get_args

import click
import msgspec

from coordinator.bus.sockets import listen
from coordinator.plan import Plan
from deploy.compose import paths
from deploy.compose.agent import ignore_stop_signals
from deploy.compose.environment import Request, read_request
from deploy.compose.listing import Row
from deploy.compose.messages import STARTING_S, Finish
from deploy.compose.remote import RemoteBackend, StoppedError
from deploy.display.progress import print_diagnostics, status_lines
from deploy.launch.jobs import BUS, OBSERVER, JobFactory, Part
from deploy.launch.keyring import KeyRing
from deploy.launch.launcher import launch
from nodes.errors import InputError, OwnCodeError, RunError
from nodes.storage import replacing, write_atomically
from nodes.transport.addresses import Address
from nodes.transport.keys import KeyRole, Keys, load_keys


def provision() -> None:
    paths.HEALTH.write_text("the provisioner")
    keys = provisioning_keys(paths.KEY, paths.HANDOUT)
    listener = listen(Address("*", paths.PROVISIONER.port), protected=True)
    with closing(RemoteBackend(listener, keys, _show_jobs)) as backend:
        finish = _play(backend)
        if finish.problem:
            print_diagnostics([f"giving up: {finish.problem}"], [])
        try:
            backend.finish(finish, STARTING_S if finish.bad_input else 0.0)
        except KeyboardInterrupt:
            # Compose stops the rest once the observer has exited. They are dismissed all the same.
            backend.finish(finish, 0.0)
        # While Python shuts down, that stop would kill the process and show as a failure.
        ignore_stop_signals()


def provisioning_keys(own: Path, handout: Path) -> Keys:
    """The keys to the provisioning socket: one for each role, made on first start and then kept.

    They are ordinary key files. The provisioner's is a bus's, and each role's is a sensor's of that name.
    """
    if not own.exists():
        ring = KeyRing.new()
        for role in get_args(KeyRole):
            _write_keys(handout / role / own.name, ring.admit(role))
        # Last, so that a start that is cut short is made again.
        _write_keys(own, ring.bus)
    return load_keys(own, "bus")


def _write_keys(path: Path, keys: Keys) -> None:
    write_atomically(path, msgspec.json.encode(keys), mode=0o600)


def _show_jobs(rows: list[Row]) -> None:
    paths.HEALTH.touch()
    with replacing(paths.JOBS, durable=False) as file:
        file.write(msgspec.json.encode(rows))


def _read_request() -> Request:
    """The container starts outside DATA, because it could not start at all in a folder that is shut to it."""
    if os.access(paths.DATA, os.R_OK | os.X_OK):
        os.chdir(paths.DATA)
        return read_request(os.environ)
    named = os.environ.get("DATA")
    problem = (
        f"DATA, the folder {named or 'of docker-compose.yml'}, cannot be read by the containers' user "
        f"{os.getuid()}; allow that with chmod or setfacl, or set DATA to another folder"
    )
    if named:
        raise InputError(problem)
    try:
        # A synthetic field needs no folder.
        return read_request(os.environ)
    except InputError as error:
        raise InputError(f"{error}; {problem}") from None


def _play(backend: RemoteBackend) -> Finish:
    as_json = False
    try:
        plan, as_json = _read_request()
        print_diagnostics(plan.workload.notes, [])
        jobs = _jobs(plan)
        backend.muster(list(jobs.keys), plan.timing.join_wait_s)
        launch(jobs, backend, status_lines(plan.settings.sensors, len(plan.workload.epochs)))
    except InputError as error:
        if isinstance(error, OwnCodeError):
            click.echo(error.trace, err=True, nl=False)
        return Finish(str(error), bad_input=True)
    except (StoppedError, KeyboardInterrupt):
        pass
    except RunError as error:
        return Finish(str(error), as_json=as_json)
    return Finish(as_json=as_json)


def _jobs(plan: Plan) -> JobFactory:
    """A run's keys are new, and are never written to disk."""
    ring = KeyRing.new()
    sensors = {Part("sensor", name): ring.admit(name) for name in plan.workload.roster}
    return JobFactory(
        plan=plan,
        addresses=paths.ADDRESSES,
        # The observer's agent chooses the folder, and runs the job in it.
        run_folder=Path(),
        bus_state=paths.SCRATCH / f"bus-{secrets.token_hex(8)}.json",
        # A folder that sensors shared would show each the others' statistics.
        sensor_logs=None,
        keys={BUS: ring.bus, OBSERVER: ring.observer} | sensors,
    )
