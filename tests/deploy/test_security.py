"""Keys, and clients that the test makes itself against a bus that it starts on loopback."""

import json
import stat
import sys
from contextlib import closing
from pathlib import Path

import msgspec
import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

from coordinator.bus.serve import DOWNLINK_OPTIONS
from coordinator.bus.sockets import Gate, listen
from deploy.launch.keyring import KeyRing
from nodes import wire
from nodes.errors import InputError
from nodes.transport.addresses import Address, addresses_of
from nodes.transport.keys import load_keys
from nodes.transport.link import Link, connect, new_socket
from tests.processes import DEADLINE_S, hushnet

DEADLINE_MS = DEADLINE_S * 1000
TOKEN = b"test-own"
HANDSHAKES = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED


@pytest.fixture
def keys(tmp_path):
    assert hushnet("keys", tmp_path / "keys", "a", "b").returncode == 0
    return tmp_path / "keys"


@pytest.fixture
def context():
    context = zmq.Context(io_threads=2)
    yield context
    context.destroy(linger=0)


@pytest.fixture
def network(start, address, keys):
    """Starts a bus for a and b, and its observer."""

    def network(*options):
        observer = start("observer", "--bus", address, "--keys", keys, "--out", "run", "--json")
        bus = start("bus", "--listen", address, "--keys", keys, "--names", "a,b", *options)
        for part in (observer, bus):
            part.line("listening", "stderr")
        return bus, observer

    return network


def test_key_files_are_private_and_each_holds_one_secret(keys):
    files = list(keys.rglob("*.json"))
    secrets = [json.loads(file.read_text())["secret"] for file in files]
    assert [stat.S_IMODE(path.stat().st_mode) for path in (keys, keys / "sensors", *files)] == [0o700] * 2 + [
        0o600
    ] * 4
    assert [sum(secret in file.read_text() for secret in secrets) for file in files] == [1] * 4


def test_adding_and_revoking_keeps_the_other_keys(keys):
    before = load_keys(keys, "sensor", "a")
    assert hushnet("keys", keys, "a", "../c", "--revoke", "b").returncode == 0
    assert load_keys(keys, "sensor", "a") == before
    assert list(load_keys(keys, "bus").sensors) == list(load_keys(keys, "observer").sensors) == ["a", "../c"]
    assert len(list((keys / "sensors").iterdir())) == 2
    with pytest.raises(InputError, match="a key for the role bus, not sensor"):
        load_keys(keys / "bus.json", "sensor")


@pytest.mark.parametrize("command", ["bus --sensors 2", "observer"])
def test_listening_beyond_loopback_needs_keys_or_the_flag(tmp_path, command):
    done = hushnet(*command.split(), "--listen", "0.0.0.0:7470", cwd=tmp_path)
    assert done.returncode == 2
    assert "--insecure" in done.stderr


@pytest.mark.parametrize("holder", ["nobody", "stranger", "member"])
def test_only_a_listed_key_gets_through_any_socket(network, address, keys, context, holder):
    network()
    member, addresses = load_keys(keys, "sensor", "a"), addresses_of(address)
    stranger = KeyRing.new().admit("a")
    own = {
        "nobody": None,
        "stranger": msgspec.structs.replace(member, public=stranger.public, secret=stranger.secret),
        "member": member,
    }[holder]
    for kind, where, server in (
        (zmq.PUB, addresses.uplink, member.bus),
        (zmq.SUB, addresses.downlink, member.bus),
        (zmq.PUSH, addresses.audit, member.observer),
    ):
        with new_socket(context, kind) as client, client.get_monitor_socket(HANDSHAKES) as monitor:
            connect(client, where, own, server)
            assert monitor.poll(DEADLINE_MS)
            got_in = recv_monitor_message(monitor)["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED
            client.disable_monitor()
        assert got_in == (holder == "member")


def test_a_key_joins_under_its_own_name_only(network, start, address, keys):
    network()
    impostor = start("node", "--bus", address, "--name", "b", "--keys", keys / "sensors" / "a.json")
    assert impostor.wait() == 5
    assert "this key belongs to 'a', not 'b'" in impostor.text("stderr")


def frames_from(link):
    while True:
        assert link.downlink.poll(DEADLINE_MS)
        yield wire.decode_downlink(link.downlink.recv())


def test_a_member_cannot_speak_or_report_for_another_and_its_junk_is_counted(
    network, start, address, keys, context
):
    _, observer = network("--epochs", 1, "--pace", "lockstep")
    start("node", "--bus", address, "--name", "b", "--keys", keys)
    with closing(Link(context, addresses_of(address), TOKEN, load_keys(keys, "sensor", "a"))) as link:
        assert link.wait_for_bus(DEADLINE_S)
        link.uplink.send(wire.encode(wire.Hello(1, TOKEN, "a", "sensor")))
        frames = frames_from(link)
        run = next(frame for frame in frames if isinstance(frame, wire.Welcome)).run
        while not isinstance(frame := next(frames), wire.Tick):
            if isinstance(frame, wire.Call) and frame.call:
                link.uplink.send(wire.encode(wire.Answer(run, 0, frame.call)))
        link.report(
            wire.Reports(run, "b", TOKEN, 1, [wire.Outcome(1, None, True, True, 0, 1, False, False, None)])
        )
        link.report(
            wire.Reports(run, "a", TOKEN, 1, [wire.Outcome(1, None, False, False, 0, 1, False, False, None)])
        )
        link.report(wire.Farewell(run, "a", (0, 0), {}, 0, 0))
        rung = wire.pack_words([1])
        for junk in (b"\xc1", b"x" * 100_000):
            link.uplink.send(junk)
        for frame in (
            wire.Announce(run, 1, 1, 1, rung),
            wire.Announce(run ^ 1, 0, 1, 1, rung),
            wire.Leave(run, 0),
        ):
            link.uplink.send(wire.encode(frame))
    assert observer.wait() == 0
    summary = json.loads(observer.text())
    assert summary["epochs"][0]["messages"] == 0
    assert summary["dropped"] == {"false sender": 2, "malformed": 1, "too large": 1, "another run": 1}


@pytest.mark.parametrize("options", ["--rule horizon", "--rule exact --pace lockstep"])
def test_a_sensor_written_from_the_wire_page_takes_part(network, start, address, keys, tmp_path, options):
    _, observer = network("--epochs", 3, *options.split())
    (tmp_path / "a.csv").write_text("epoch,p\n1,0.08\n2,0.08\n3,0.01\n")
    start("node", "--bus", address, "--name", "a", "--keys", keys, "--input", "a.csv")
    script = Path(__file__).with_name("foreign_sensor.py")
    foreign = start(
        script, address, "b", keys / "sensors" / "b.json", "0.1", "0.5", "0.07", program=sys.executable
    )
    assert (foreign.wait(), observer.wait()) == (0, 0), foreign.text("stderr")
    assert [epoch["detected"] for epoch in json.loads(observer.text())["epochs"]] == [
        ["a", "b"],
        [],
        ["a", "b"],
    ]


def test_a_subscriber_that_never_reads_holds_up_nobody(context):
    listener = listen(Address("127.0.0.1", 0))
    where = Address(*listener.getsockname())
    downlink = Gate(context, None).serve(zmq.XPUB, listener, DOWNLINK_OPTIONS | {zmq.XPUB_VERBOSE: 1})
    stalled, reading = (new_socket(context, zmq.SUB) for _ in range(2))
    for subscriber in (stalled, reading):
        subscriber.subscribe(b"")
        connect(subscriber, where, None, "")
        assert downlink.poll(DEADLINE_MS)
        downlink.recv()
    # Many times what the stalled one's queues and buffers hold.
    for number in range(6000):
        downlink.send(wire.pack_words([number]) * 4000, zmq.DONTWAIT)
        assert reading.poll(DEADLINE_MS)
        assert reading.recv()[:4] == wire.pack_words([number])
