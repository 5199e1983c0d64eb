"""What tests in every folder share."""

import os
import random
from contextlib import suppress
from pathlib import Path

import pytest

from coordinator.bus.sockets import listen
from nodes.errors import RunError
from nodes.transport.addresses import Address

ROOT = Path(__file__).resolve().parent.parent
IN_CI = os.environ.get("CI") == "true"


def unavailable(reason):
    """Skip for want of something outside the project; in CI, fail."""
    (pytest.fail if IN_CI else pytest.skip)(reason)


def newest_python():
    """The path of a Python that has this checkout installed."""
    if not (path := ROOT / "dist/python/bin/python").exists():
        unavailable("the newest Python is not in dist/python; .ci/run installs it")
    return path


def real_data(name):
    path = Path(os.environ.get("HUSHNET_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        unavailable(f"the real data set {name} is absent; set HUSHNET_DATA to its folder")
    return path


def free_bus_address():
    """Three free ports in a row on loopback, below those that the kernel hands to outgoing connections."""
    for port in random.SystemRandom().sample(range(12_000, 30_000, 3), 100):
        with suppress(RunError):
            for offset in range(3):
                listen(Address("127.0.0.1", port + offset)).close()
            return f"127.0.0.1:{port}"
    raise RunError("found no three free ports in a row")
