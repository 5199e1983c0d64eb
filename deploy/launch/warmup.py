"""Runs a sensor's code once in the fork server, on made-up data.

Python and msgspec build caches and rewrite bytecode on first use. Done here, thousands of children share
the result; done in each child, it costs each over a megabyte.
"""

import pickle
from contextlib import closing

import zmq

from coordinator.plan import Plan
from coordinator.simulation import simulated_events
from coordinator.workload import Workload
from deploy.launch import child
from nodes.jsonl import json_lines
from nodes.link import Context, new_socket
from nodes.pipeline import Decision
from nodes.rules import horizon
from nodes.settings import DEFAULT_DELTA, Settings
from nodes.statistics.laws import Gaussian
from nodes.statistics.model import SensorModel
from nodes.synthetic import FieldShare

_SENSORS, _EPOCHS, _REPEATS = 16, 2, 12


def warm_up() -> None:
    for heard in range(2048):
        horizon(heard, DEFAULT_DELTA)
    for seed in range(_REPEATS):
        _play(seed)
        json_lines([Decision(1, "", None, False, False)])
        # A context must not cross a fork, so none is left.
        with Context() as context, closing(new_socket(context, zmq.SUB)) as socket:
            socket.subscribe(b"")
            socket.poll(0)


def _play(seed: int) -> None:
    model = SensorModel(null=Gaussian((0.0, 0.0)), theta=(1.0, 2.0))
    _, shares = pickle.loads(
        pickle.dumps((child.run_job, [FieldShare(model, seed, place, _EPOCHS) for place in range(_SENSORS)]))
    )
    roster = [str(place) for place in range(_SENSORS)]
    workload = Workload(roster=roster, epochs=range(1, _EPOCHS + 1), share=shares.__getitem__, computed=True)
    for _ in simulated_events(Plan(workload=workload, settings=Settings(sensors=_SENSORS), seed=seed)):
        pass
