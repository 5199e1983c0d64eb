from contextlib import ExitStack, closing

import pytest

from tests.benchmarks.broker import Mosquitto, find_mosquitto
from tests.deploy.live.support import Client
from tests.support import unavailable


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def mosquitto(tmp_path, stack):
    """Starts a broker with these lines of configuration."""
    if not find_mosquitto():
        unavailable("mosquitto is not installed")
    return lambda *settings: stack.enter_context(closing(Mosquitto(tmp_path, *settings)))


@pytest.fixture
def broker(mosquitto):
    return mosquitto()


@pytest.fixture
def client(stack):
    """Connects a `Client` to a broker."""
    return lambda broker, *topics, **more: stack.enter_context(closing(Client(broker.port, *topics, **more)))
