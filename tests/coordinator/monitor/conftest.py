import socket
from contextlib import closing

import pytest

from coordinator.audit import AuditStream
from coordinator.monitor.monitor import Monitor
from tests.browser import browser, visit  # noqa: F401
from tests.coordinator.monitor.served import Served


@pytest.fixture
def served():
    listener = socket.create_server(("127.0.0.1", 0))
    with closing(Monitor(listener, "room", stream := AuditStream())):
        yield Served(stream, listener.getsockname()[1])
