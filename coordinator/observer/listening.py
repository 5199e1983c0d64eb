"""The thin loop that gives the observer its sockets, its clock and its disk."""

import logging
import math
import os
import signal
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress

import zmq

from coordinator import record
from coordinator.bus.sockets import Gate, drain, signals_as_bytes
from coordinator.observer.recorder import ObserverStatus, Recorder, RecorderOutput
from coordinator.observer.transcript import Recorded
from nodes import wire
from nodes.errors import InputError
from nodes.text import counted, printable
from nodes.transport.addresses import Addresses
from nodes.transport.keys import Keys
from nodes.transport.link import Context, Link, Socket

_log = logging.getLogger("hushnet")
# Of each sensor, while the observer is busy. Each pins 18 kB in ZeroMQ, and the rest wait in the kernel.
_QUEUED_FRAMES = 4


def run_observer(
    run_context: record.Context,
    addresses: Addresses,
    listener: socket.socket,
    keys: Keys | None,
    deadline_s: float,
    write: Callable[[list[record.Event]], None],
    on_status: Callable[[ObserverStatus], None] = lambda _: None,
    *,
    earlier: Recorded | None = None,
    on_bus: Callable[[bool], None] = lambda _: None,
    read_keys: Callable[[], Keys | None] | None = None,
) -> None:
    """Record until the run ends, or until SIGTERM or SIGINT.

    `earlier` is what the record holds already. `on_bus` is told when the bus is reached or lost.
    `read_keys` gives the allow-list again, on SIGHUP and with each new life of the bus.
    """
    recorder = Recorder(run_context, os.urandom(wire.TOKEN_BYTES), deadline_s, earlier)

    def tell_of_bus(is_up: bool) -> None:
        if is_up and recorder.header:
            recorder.rejoin(time.monotonic())
        on_bus(is_up)

    def reload(asked: bool) -> None:
        try:
            fresh = read_keys() if read_keys else None
        except InputError as error:
            _log.warning("nothing was reloaded: %s", printable(str(error)))
            return
        if fresh:
            gate.allow(fresh)
        if asked:
            allowed = counted(len(fresh.sensors), "sensor") if fresh else None
            _log.warning("%s", f"reloaded: the allow-list has {allowed}" if allowed else "no keys to reload")

    with ExitStack() as stack:
        context = Context()
        stack.callback(context.destroy)
        gate = Gate(context, keys)
        stack.callback(gate.close)
        audit = gate.serve(zmq.PULL, listener, {zmq.RCVHWM: _QUEUED_FRAMES})
        link = Link(context, addresses, recorder.session.token, keys, tell_of_bus)
        stack.callback(link.close)
        numbers = [signal.SIGTERM, signal.SIGINT, *([signal.SIGHUP] if read_keys else [])]
        signals = stack.enter_context(signals_as_bytes(*numbers))
        for output in _outputs(recorder, link, gate, audit, signals, reload):
            if isinstance(output, list):
                if any(type(line) is record.Life for line in output):
                    reload(asked=False)
                write(output)
            elif isinstance(output, ObserverStatus):
                on_status(output)
            else:
                link.uplink.send(wire.encode(output))
    if recorder.superseded:
        _log.warning("the bus has begun another run, as it does when it restarts without --state")


def _outputs(
    recorder: Recorder,
    link: Link,
    gate: Gate,
    audit: Socket,
    signals: socket.socket,
    reload: Callable[[bool], None],
) -> Iterator[RecorderOutput]:
    sources: list[Socket | int] = [link.uplink, link.downlink, signals.fileno()]
    give_up_at = math.inf
    while not recorder.done:
        ready = link.poll(
            [*sources, audit] if recorder.header else sources, min(recorder.wake_at, give_up_at)
        )
        now = time.monotonic()
        if link.uplink in ready:
            sources.remove(link.uplink)
            recorder.session.say_hello(now)
        for data in drain(link.downlink):
            with suppress(wire.WireError):  # it shows as a gap, and is repaired
                recorder.handle(wire.decode_downlink(data), now)
            give_up_at = now + recorder.patience_s
        if recorder.header and not recorder.done:
            for data, identity in gate.drain(audit):
                recorder.receive_report(data, identity, now)
        numbers = set(signals.recv(64) if signals.fileno() in ready else b"")
        if signal.SIGHUP in numbers:
            reload(True)
        if numbers - {signal.SIGHUP} or now >= give_up_at:
            recorder.stop()
        yield from recorder.poll(now)
