"""The provisioning socket and its keys, on loopback."""

from contextlib import closing

import msgspec
import pytest
import zmq

from coordinator.bus.sockets import listen
from deploy.compose.messages import Here, Identity
from deploy.compose.provisioner import provisioning_keys
from deploy.compose.remote import RemoteBackend
from deploy.launch.jobs import BUS, Part
from deploy.launch.keyring import KeyRing
from nodes.errors import RunError
from nodes.transport.addresses import Address
from nodes.transport.keys import load_keys
from nodes.transport.link import connect, new_socket

ROLES = ("bus", "observer", "sensor")
SENSOR = Part("sensor", "a")


@pytest.fixture
def keys(tmp_path):
    for role in ROLES:
        (tmp_path / role).mkdir()
    return provisioning_keys(tmp_path / "key.json", tmp_path)


@pytest.fixture
def knock(keys):
    """Says hello with the given keys, and returns the backend."""
    listener = listen(Address("127.0.0.1", 0))
    address = Address(*listener.getsockname())
    with (
        closing(RemoteBackend(listener, keys, lambda _: None)) as backend,
        zmq.Context() as context,
        new_socket(context, zmq.DEALER) as client,
    ):

        def say_hello(own):
            connect(client, address, own, keys.public)
            client.send(b"\xc1 not a message")
            client.send(msgspec.msgpack.encode(Here(identity=Identity(b"1"))))
            return backend

        yield say_hello


def test_keys_are_private_distinct_and_made_only_once(tmp_path, keys):
    files = [tmp_path / role / "key.json" for role in ROLES]
    assert {file.stat().st_mode & 0o777 for file in (*files, tmp_path / "key.json")} == {0o600}
    assert provisioning_keys(tmp_path / "key.json", tmp_path) == keys
    assert [load_keys(file, "sensor").public for file in files] == [keys.sensors[role] for role in ROLES]
    assert len(set(keys.sensors.values())) == 3


def test_a_sensors_key_is_admitted_as_a_sensor_only(tmp_path, knock):
    backend = knock(load_keys(tmp_path / "sensor/key.json", "sensor"))
    backend.muster([SENSOR], 30)
    with pytest.raises(RunError, match="the bus's container did not come"):
        backend.muster([BUS], 0.5)


@pytest.mark.parametrize("own", [None, KeyRing.new().admit("sensor")], ids=["no key", "unknown key"])
def test_a_stranger_is_not_admitted(knock, own):
    with pytest.raises(RunError, match="only 0 of 1 sensor containers came"):
        knock(own).muster([SENSOR], 1)
