"""What a forked process runs, and how the fork server first runs a sensor's code on made-up data.

Python and msgspec build caches and rewrite bytecode on first use. Done here, thousands of children share
the result; done in each child, it costs each over a megabyte. Only what a run's sensors need is imported.
"""

import os
import pickle
import pkgutil
import socket
import struct
from collections.abc import Callable
from contextlib import closing

import msgspec
import zmq

from coordinator.bus.config import Timing
from coordinator.plan import Plan
from coordinator.simulation import simulated_events
from coordinator.workload import Workload
from deploy.launch.jobs import Job, Status
from nodes.jsonl import json_lines
from nodes.own_code import OwnCode
from nodes.pipeline import Decision
from nodes.replay import PValueShare, ReadingsShare, pack_floats, pack_integers
from nodes.settings import DEFAULT_DELTA, Settings
from nodes.source import Share
from nodes.speaking.monotone import horizon
from nodes.statistics.laws import Gaussian, SensorModel
from nodes.synthetic import FieldShare
from nodes.transport.link import Context, new_socket

STATUS_DECODER: msgspec.json.Decoder[Status] = msgspec.json.Decoder(Status)
_SENSORS, _EPOCHS, _REPEATS = 8, 2, 12


def run_job(job: Job, files: list[int]) -> None:
    """`files` is empty for a sensor. Otherwise it is a pipe for status lines, then the listeners."""

    def tell(status: Status) -> None:
        line = msgspec.json.encode(status) + b"\n"
        while line:
            line = line[os.write(files[0], line) :]

    job.run([socket.socket(fileno=file) for file in files[1:]], tell)


def prepare_model(model_and_seed: tuple[SensorModel, int], _files: list[int]) -> None:
    """Work out a field's constants, such as a matched filter, for all the sensors that share them."""
    from nodes.statistics.instrument import instrument  # it brings NumPy, which not every sensor needs

    instrument(*model_and_seed)


def load_own_code(code: OwnCode, _files: list[int]) -> None:
    """Import, once for all sensors, the libraries that a user's class needs."""
    code.load()


def preload(name: str, _files: list[int]) -> None:
    """Import a module, or MODULE:NAME, that every sensor will need."""
    pkgutil.resolve_name(name)


def warm_up() -> None:
    """What every sensor runs."""
    for heard in range(512):
        horizon(heard, DEFAULT_DELTA)
    for repeat in range(_REPEATS):
        _play(_given, by_schedule=repeat % 2 == 1)
        json_lines([Decision(1, "", None, False, False)])
        # A context must not cross a fork, so none is left.
        with Context() as context, closing(new_socket(context, zmq.SUB)) as socket:
            socket.subscribe(b"")
            socket.poll(0)


def warm_up_for(need: str, _files: list[int]) -> None:
    """What only some runs' sensors do: `need` is the name of their share's class, or "survey"."""
    if need == "survey":
        from nodes.survey import fit, model, stages  # noqa: F401

        grid = model.pack(number for place in range(64) for number in divmod(place, 8))
        fit.sample_stage(
            model.SurveyModel(positions=grid, amplitudes=model.pack([6]), d0=1, d_min=1, alpha=2)
        )
    elif share := _SHARES.get(need):
        for _ in range(_REPEATS):
            _play(share, by_schedule=False)


def _given(place: int) -> Share:
    return PValueShare(struct.pack("<2q", 1, 2), f"0.{place}1 0.0{place}")


def _synthetic(place: int) -> Share:
    return FieldShare(SensorModel(null=Gaussian((0.0, 0.0)), theta=(1.0, 2.0)), 1, place, _EPOCHS)


def _measured(place: int) -> Share:
    readings, epochs = pack_floats([1, 2, 4, 3, 9, 2]), pack_integers([1, 2])
    return ReadingsShare(
        name=str(place), seed=1, modalities=1, readings=readings, epochs=epochs, stamps=epochs
    )


_SHARES = {"FieldShare": _synthetic, "ReadingsShare": _measured}


def _play(share: Callable[[int], Share], by_schedule: bool) -> None:
    _, shares = pickle.loads(pickle.dumps((run_job, [share(place) for place in range(_SENSORS)])))
    roster = [str(place) for place in range(_SENSORS)]
    workload = Workload(roster=roster, epochs=range(1, _EPOCHS + 1), share=shares.__getitem__, concave=True)
    settings = Settings(sensors=_SENSORS, downlink="speakers" if by_schedule else "all")
    timing = Timing(period_s=1.0 if by_schedule else None)
    for _ in simulated_events(Plan(workload=workload, settings=settings, timing=timing)):
        pass
