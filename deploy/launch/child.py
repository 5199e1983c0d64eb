"""What a forked process runs."""

import os
import pkgutil
import socket

import msgspec

from deploy.launch.jobs import Job, Status
from nodes.statistics.model import SensorModel, instrument

STATUS_DECODER: msgspec.json.Decoder[Status] = msgspec.json.Decoder(Status)


def run_job(job: Job, files: list[int]) -> None:
    """`files` is empty for a sensor. Otherwise it is a pipe for status lines, then the listeners."""

    def tell(status: Status) -> None:
        line = msgspec.json.encode(status) + b"\n"
        while line:
            line = line[os.write(files[0], line) :]

    job.run([socket.socket(fileno=file) for file in files[1:]], tell)


def prepare_model(model_and_seed: tuple[SensorModel, int], _files: list[int]) -> None:
    """Work out a field's constants, such as a matched filter, for all the sensors that share them."""
    instrument(*model_and_seed)


def preload(name: str, _files: list[int]) -> None:
    """Import a module, or MODULE:NAME, that every sensor will need."""
    pkgutil.resolve_name(name)
