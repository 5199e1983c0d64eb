"""The thin loop that gives the observer its sockets, its clock and its disk."""

import math
import os
import signal
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

import zmq

from coordinator.bus.sockets import Gate, drain, signals_as_bytes, timeout_ms
from coordinator.observer.recorder import ObserverStatus, Recorder, RecorderOutput
from coordinator.record import Context as RunContext
from coordinator.record import Event
from nodes import wire
from nodes.addresses import Addresses
from nodes.keys import Keys
from nodes.link import Context, Link, Socket


def run_observer(
    run_context: RunContext,
    addresses: Addresses,
    listener: socket.socket,
    keys: Keys | None,
    deadline_s: float,
    write: Callable[[list[Event]], None],
    on_status: Callable[[ObserverStatus], None] = lambda _: None,
) -> None:
    """Record until the run ends, or until SIGTERM or SIGINT."""
    recorder = Recorder(run_context, os.urandom(wire.TOKEN_BYTES), deadline_s)
    context = Context()
    gate = Gate(context, keys)
    try:
        audit = gate.serve(zmq.PULL, listener, {zmq.RCVHWM: 64})
        link = Link(context, addresses, recorder.session.token, keys)
        with signals_as_bytes(signal.SIGTERM, signal.SIGINT) as signals:
            for output in _outputs(recorder, link, gate, audit, signals):
                if isinstance(output, list):
                    write(output)
                elif isinstance(output, ObserverStatus):
                    on_status(output)
                else:
                    link.uplink.send(wire.encode(output))
    finally:
        gate.close()
        context.destroy()


def _outputs(
    recorder: Recorder, link: Link, gate: Gate, audit: Socket, signals: socket.socket
) -> Iterator[RecorderOutput]:
    poller = zmq.Poller()
    for source in (link.uplink, link.downlink, signals.fileno()):
        poller.register(source, zmq.POLLIN)
    give_up_at = math.inf
    while not recorder.done:
        ready = dict(poller.poll(timeout_ms(min(recorder.wake_at, give_up_at), time.monotonic())))
        now = time.monotonic()
        if link.uplink in ready:
            poller.unregister(link.uplink)
            recorder.session.say_hello(now)
        for data in drain(link.downlink):
            with suppress(wire.WireError):  # it shows as a gap, and is repaired
                recorder.handle(wire.decode_downlink(data), now)
            give_up_at = now + recorder.patience_s
        if recorder.header and not recorder.done:
            poller.register(audit, zmq.POLLIN)
            for data, identity in gate.drain(audit):
                recorder.receive_report(data, identity, now)
        if signals.fileno() in ready or now >= give_up_at:
            recorder.stop()
        yield from recorder.poll(now)
