import socket
from contextlib import closing

import pytest

from coordinator.monitor import Monitor
from tests.browser import browser, visit  # noqa: F401
from tests.coordinator.monitor.served import Served


@pytest.fixture
def served():
    listener = socket.create_server(("127.0.0.1", 0))
    with closing(Monitor(listener, "room")) as monitor:
        yield Served(monitor, listener.getsockname()[1])
