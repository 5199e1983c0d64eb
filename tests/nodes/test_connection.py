import math
import socket
from contextlib import closing

import pytest
import zmq

from coordinator.bus.sockets import free_bus_address, listen
from coordinator.monitor.address import listen_http
from nodes import connection
from nodes.addresses import Address, parse_address
from nodes.connection import Connection
from nodes.errors import InputError, RunError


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
