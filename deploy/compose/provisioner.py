"""The provisioner's container: it makes the plan, hands out the jobs and injects the faults."""

import os
import secrets
from contextlib import closing
from pathlib import Path

from coordinator.plan import Plan
from coordinator.sockets import listen
from deploy.compose import layout
from deploy.compose.environment import read_request
from deploy.compose.handout import provisioning_keys
from deploy.compose.messages import STARTING_S, Finish
from deploy.compose.remote import RemoteCrew, StoppedError
from deploy.display.progress import status_lines, tell_remarks
from deploy.keyring import KeyRing
from deploy.launch.conduct import Casting, conduct
from deploy.launch.crew import BUS, OBSERVER, Part
from nodes.addresses import Address
from nodes.errors import InputError, RunError


def provision() -> None:
    layout.HEALTH.touch()
    keys = provisioning_keys(layout.KEY, layout.HANDOUT)
    listener = listen(Address("*", layout.PROVISIONER.port), protected=True)
    with closing(RemoteCrew(listener, keys, layout.HEALTH.touch)) as crew:
        finish = _play(crew)
        if finish.problem:
            tell_remarks([f"giving up: {finish.problem}"], [])
        crew.finish(finish, STARTING_S if finish.bad_input else 0.0)


def _play(crew: RemoteCrew) -> Finish:
    as_json = False
    try:
        plan, as_json = read_request(os.environ)
        tell_remarks(plan.workload.notes, [])
        casting = _casting(plan)
        crew.muster(list(casting.keys), plan.timing.join_wait_s)
        conduct(casting, crew, status_lines(plan.settings.sensors, len(plan.workload.epochs)))
    except InputError as error:
        return Finish(str(error), bad_input=True)
    except (StoppedError, KeyboardInterrupt):
        pass
    except RunError as error:
        return Finish(str(error), as_json=as_json)
    return Finish(as_json=as_json)


def _casting(plan: Plan) -> Casting:
    """A run's keys are new, and are never written to disk."""
    ring = KeyRing.new()
    sensors = {Part("sensor", name): ring.admit(name) for name in plan.workload.roster}
    return Casting(
        plan=plan,
        addresses=layout.ADDRESSES,
        # The observer's agent chooses the folder, and runs the job in it.
        run_folder=Path(),
        bus_state=layout.SCRATCH / f"bus-{secrets.token_hex(8)}.json",
        # A folder that sensors shared would show each the others' statistics.
        sensor_logs=None,
        keys={BUS: ring.bus, OBSERVER: ring.observer} | sensors,
    )
