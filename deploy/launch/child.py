"""What a forked process runs, and what the fork server prepares for it."""

import os
import socket

import msgspec

from deploy.launch.jobs import Job, Status
from nodes.rules import horizon
from nodes.settings import DEFAULT_DELTA

STATUS_DECODER: msgspec.json.Decoder[Status] = msgspec.json.Decoder(Status)


def run_job(job: Job, files: list[int]) -> None:
    """`files` is empty for a sensor. Otherwise it is a pipe for status lines, then the listeners."""

    def tell(status: Status) -> None:
        line = msgspec.json.encode(status) + b"\n"
        while line:
            line = line[os.write(files[0], line) :]

    job.run([socket.socket(fileno=file) for file in files[1:]], tell)


def warm_up() -> None:
    """Fill, once, the caches that every sensor would otherwise fill for itself."""
    for heard in range(2048):
        horizon(heard, DEFAULT_DELTA)
