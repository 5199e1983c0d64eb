"""Reports that are on their way when the route to the observer fails."""

import select
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest
import zmq

from nodes import wire
from nodes.transport import link as links
from nodes.transport.addresses import Address, Addresses
from nodes.transport.link import Link

TOKEN, DEADLINE_S = b"12345678", 60


class Route:
    """From a link to an observer's socket. Bytes pass only while it is driven, so it can fall silent."""

    def __init__(self, stack):
        context = zmq.Context()
        stack.callback(context.destroy, 0)
        self._stack, self._observer = stack, context.socket(zmq.PULL)
        self._port = self._observer.bind_to_random_port("tcp://127.0.0.1")
        self._listener, nobody = (stack.enter_context(socket.socket()) for _ in range(2))
        # So little that TCP soon acknowledges no more.
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        for each in (self._listener, nobody):
            each.bind(("127.0.0.1", 0))
        self._listener.listen()
        bus, audit = Address(*nobody.getsockname()), Address(*self._listener.getsockname())
        self.link = Link(context, Addresses(bus, bus, audit), TOKEN, None)
        self._ends, self.epochs = {}, []

    def report(self, epochs):
        for epoch in epochs:
            outcome = wire.Outcome(epoch, None, False, False, 0, 1, False, False, None)
            self.link.report(wire.Reports(1, "a" * 100, TOKEN, 1, [outcome]))

    def carry(self, until_epoch, tend=True):
        give_up_at = time.monotonic() + DEADLINE_S
        while until_epoch not in self.epochs:
            assert time.monotonic() < give_up_at, f"only {self.epochs} arrived"
            if tend:
                self.link.poll([], 0.0)
            for ready in select.select([self._listener, *self._ends], [], [], 0.005)[0]:
                if ready is self._listener:
                    near, far = ready.accept()[0], socket.create_connection(("127.0.0.1", self._port))
                    self._ends = {self._stack.enter_context(near): far, self._stack.enter_context(far): near}
                else:
                    self._ends[ready].sendall(ready.recv(1 << 16))
            while self._observer.poll(0):
                frame = wire.decode_audit(self._observer.recv())
                frame = frame if isinstance(frame, wire.Reports) else wire.decode_audit(frame.frame)
                self.epochs.append(frame.outcomes[0].epoch)

    def wait_for_bytes(self):
        assert select.select(list(self._ends), [], [], DEADLINE_S)[0]

    def cut(self):
        """What was on the way is lost."""
        for end in self._ends:
            end.close()
        self._ends = {}


@pytest.fixture
def route():
    with ExitStack() as stack:
        made = Route(stack)
        made.report([1])
        made.carry(until_epoch=1)
        yield made


def test_a_report_that_a_broken_connection_took_with_it_is_sent_again(route):
    with closing(route.link):
        route.report([2])
        route.wait_for_bytes()
        route.cut()
        route.carry(until_epoch=2)
        route.report([3])
        route.carry(until_epoch=3)
    assert route.epochs == [1, 1, 2, 3]


def test_a_sensor_stays_after_the_run_until_its_reports_have_arrived(route, monkeypatch):
    monkeypatch.setattr(links, "_AUDIT_LINGER_MS", 0)
    route.report(range(2, 101))
    with ThreadPoolExecutor() as pool:
        leaving = pool.submit(route.link.close, deadline_s=DEADLINE_S)
        with pytest.raises(TimeoutError):
            leaving.result(0.3)
        route.cut()
        route.carry(until_epoch=100, tend=False)
        leaving.result(DEADLINE_S / 2)
    assert set(route.epochs) == set(range(1, 101))


def test_an_observer_that_has_read_all_and_left_is_not_waited_for(route):
    route.cut()
    began = time.monotonic()
    route.link.close(deadline_s=DEADLINE_S)
    assert time.monotonic() - began < DEADLINE_S / 2
