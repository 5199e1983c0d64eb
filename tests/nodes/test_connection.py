import math
import socket
import time
from contextlib import closing, suppress

import pytest
import zmq

from coordinator.bus.sockets import listen
from coordinator.monitor.address import listen_http
from nodes.errors import InputError, RunError
from nodes.transport import connection
from nodes.transport.addresses import Address, parse_address
from nodes.transport.connection import Connection
from tests.support import free_bus_address


@pytest.mark.parametrize(("answers", "silent"), [("127.0.0.1", "::1"), ("::1", "127.0.0.1")])
def test_an_address_that_answers_just_as_it_is_given_up_does_not_end_the_search(monkeypatch, answers, silent):
    with zmq.Context() as context, context.socket(zmq.PUB) as server, context.socket(zmq.SUB) as client:
        server.ipv6, client.linger = ":" in answers, 0
        port = server.bind_to_random_port(f"tcp://[{answers}]" if server.ipv6 else f"tcp://{answers}")
        monkeypatch.setattr(connection, "look_up", lambda _: [])
        with closing(Connection(client, Address("hub.test", port), now=0)) as watched:
            watched._dial(Address(answers, port))
            assert watched.monitor.poll(60_000)
            watched._dial(Address(silent, port))
            watched.tend(now=0)
            assert not watched.is_up
            assert watched.wake_at < math.inf


@pytest.mark.parametrize("code", [socket.EAI_AGAIN, socket.EAI_NONAME])
@pytest.mark.parametrize("bind", [lambda text: listen(parse_address(text)), listen_http], ids=["bus", "page"])
def test_a_name_to_listen_on_is_waited_for_and_its_absence_is_no_bad_input(monkeypatch, caplog, bind, code):
    address = free_bus_address().replace("127.0.0.1", "hub.test")
    failures, real = [socket.gaierror(code, "not yet")] * 3, socket.getaddrinfo

    def getaddrinfo(host, *arguments, **options):
        if failures:
            raise failures.pop()
        return real("127.0.0.1", *arguments, **options)

    with pytest.raises(InputError):
        bind("a..b:1")
    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    with monkeypatch.context() as hurried, pytest.raises(RunError, match="cannot look up hub"):
        hurried.setattr(connection, "LOOKUP_PATIENCE_S", 0)
        bind(address)
    with bind(address) as listener:
        assert listener.getsockname()[0] == "127.0.0.1"
    assert caplog.messages == ["cannot look up hub.test (not yet); trying again for 60 s"]


@pytest.mark.parametrize("has_keys", [False, True])
def test_a_peer_that_keeps_hanging_up_is_blamed_on_keys_only_where_there_are_any(has_keys):
    with (
        zmq.Context() as context,
        context.socket(zmq.SUB) as client,
        socket.create_server(("127.0.0.1", 0)) as peer,
    ):
        client.linger = 0
        if has_keys:
            client.curve_publickey, client.curve_secretkey = zmq.curve_keypair()
            client.curve_serverkey = zmq.curve_keypair()[0]
        with closing(Connection(client, Address(*peer.getsockname()), time.monotonic())) as watched:
            peer.settimeout(0.02)
            give_up_at = time.monotonic() + 60
            while not watched.problem and time.monotonic() < give_up_at:
                with suppress(TimeoutError):
                    peer.accept()[0].close()
                watched.tend(time.monotonic())
            assert "keeps failing" in watched.problem
            assert ("keys" in watched.problem) == has_keys
