"""The bus's two sockets without the bus, and a crowd of processes around them, for the baselines."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import TypeVar

import zmq

from coordinator.bus.serve import DOWNLINK_OPTIONS, UPLINK_OPTIONS
from coordinator.bus.sockets import Gate, listen
from deploy.launch.forkclient import ForkClient
from nodes.errors import RunError
from nodes.transport.addresses import Address
from nodes.transport.link import Context
from tests.benchmarks import bare

_Argument = TypeVar("_Argument")
_PATIENCE_S = 120.0
# For a roll call that some process missed because it had not quite connected.
_CALL_AGAIN_S = 0.25
_CALL = b"?"


class Hub:
    def __init__(self, context: Context, forks: ForkClient, size: int) -> None:
        listeners = [listen(Address("127.0.0.1", 0)) for _ in range(2)]
        self.addresses = [Address(*listener.getsockname()) for listener in listeners]
        gate = Gate(context, None)
        self.uplink = gate.serve(zmq.SUB, listeners[0], UPLINK_OPTIONS)
        self.uplink.subscribe(b"")
        self.downlink = gate.serve(zmq.XPUB, listeners[1], DOWNLINK_OPTIONS | {zmq.XPUB_VERBOSE: 1})
        self._forks, self._size, self._calls = forks, size, 0

    def gather(
        self, function: Callable[[_Argument, list[int]], None], argument: Callable[[int], _Argument]
    ) -> float:
        """Start the crowd. Returns the seconds until all of it has answered one broadcast."""
        began = time.monotonic()
        for place in range(self._size):
            self._forks.spawn("a baseline process", function, argument(place))
        for _ in range(self._size):
            if not self.downlink.poll(round(_PATIENCE_S * 1000)):
                raise RunError("a baseline process never joined")
            self.downlink.recv()
        while self.roll_call(_CALL_AGAIN_S) is None:
            if time.monotonic() - began > 10 * _PATIENCE_S:
                raise RunError("a baseline process never answered")
        return time.monotonic() - began

    def roll_call(self, patience_s: float = _PATIENCE_S) -> float | None:
        """The seconds until every process has sent a broadcast back, or None if some do not."""
        self._calls += 1
        call, answers = _CALL + self._calls.to_bytes(2), 0
        self.uplink.setsockopt(zmq.RCVTIMEO, round(patience_s * 1000))
        began = time.monotonic()
        self.downlink.send(call)
        try:
            while answers < self._size:
                answers += self.uplink.recv() == call
        except zmq.Again:
            return None
        return time.monotonic() - began

    def typical_roll_call(self) -> float:
        times = sorted(filter(None, (self.roll_call() for _ in range(9))))
        if not times:
            raise RunError("the baseline processes stopped answering")
        return times[len(times) // 2]


@contextmanager
def hub(size: int) -> Iterator[Hub]:
    with ExitStack() as stack:
        context = Context(io_threads=2)
        stack.callback(context.destroy, 0)
        forks = stack.enter_context(closing(ForkClient(bare.__name__)))
        # The fork server's own start is no part of joining, here or in a run.
        forks.spawn("a baseline process", bare.nothing, None)
        forks.read()
        yield Hub(context, forks, size)


def floor(size: int) -> tuple[float, float]:
    """The time to join and the roll call of bare processes."""
    with hub(size) as crowd:
        urls = crowd.addresses[0].url, crowd.addresses[1].url
        return crowd.gather(bare.echo, lambda _: urls), crowd.typical_roll_call()
