import math
from contextlib import closing

import pytest
import zmq

from nodes import connection
from nodes.addresses import Address
from nodes.connection import Connection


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
