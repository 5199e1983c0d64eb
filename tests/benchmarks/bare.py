"""The floor's process: one PUB, one SUB and no logic. It imports only ZeroMQ."""

import zmq


def warm_up() -> None:
    """Importing this module is all that there is to prepare."""


def echo(urls: tuple[str, str], _files: list[int]) -> None:
    context = zmq.Context()
    uplink, downlink = context.socket(zmq.PUB), context.socket(zmq.SUB)
    downlink.subscribe(b"")
    uplink.connect(urls[0])
    downlink.connect(urls[1])
    while True:
        uplink.send(downlink.recv())


def nothing(_argument: None, _files: list[int]) -> None:
    pass
