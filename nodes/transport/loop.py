"""The thin loop that gives a sensor its sockets and its clock."""

import heapq
import itertools
import logging
import math
import os
import time
from collections.abc import Generator

from nodes import wire
from nodes.errors import RunError
from nodes.own_code import OwnCode
from nodes.pipeline import Decision
from nodes.scoring.memory import Memory
from nodes.sensor import Sensor
from nodes.source import Source
from nodes.transport.addresses import Addresses
from nodes.transport.host import monotonic_clock_id
from nodes.transport.impairment import Impairment
from nodes.transport.keys import Keys
from nodes.transport.link import Context, Link

_log = logging.getLogger("hushnet")


def run_sensor(
    name: str,
    source: Source,
    addresses: Addresses,
    keys: Keys | None,
    impairment: Impairment,
    patience_s: float | None = None,
    memory: Memory | None = None,
    replay: bool = False,
    deadline_s: float = wire.DEADLINE_S,
    own_rule: OwnCode | None = None,
) -> Generator[list[Decision], None, None]:
    """Take part until the run ends, yielding decisions as they are made.

    With `patience_s`, give up when the bus has been silent for that long. `replay` is for a sensor that a
    launcher watches over; see `Link`. `deadline_s` is the observer's wait for the last reports.
    """
    token = os.urandom(wire.TOKEN_BYTES)
    sensor = Sensor(
        name,
        source,
        token,
        os.getpid(),
        memory,
        impairment.clock,
        monotonic_clock_id(),
        own_rule,
        impairment.conduct,
    )

    def on_bus(is_up: bool) -> None:
        # Meanwhile the bus may have begun a new life, or given this place away.
        if is_up and sensor.session.welcome:
            sensor.session.say_hello(time.monotonic())

    context = Context()
    try:
        link = Link(context, addresses, sensor.session.token, keys, on_bus, replay)
        loop = _Loop(sensor, link, impairment, math.inf if patience_s is None else patience_s)
        try:
            loop.connect()
            while not sensor.done:
                loop.step()
                if loop.decisions:
                    decisions, loop.decisions = loop.decisions, []
                    yield decisions
        finally:
            interrupted = not sensor.done
            loop.leave()
            link.close(interrupted, deadline_s)
    finally:
        context.destroy()


class _Loop:
    def __init__(self, sensor: Sensor, link: Link, impairment: Impairment, patience_s: float) -> None:
        self._sensor, self._link, self._impairment = sensor, link, impairment
        self._patience_s = patience_s
        self._heard_at = time.monotonic()
        # Frames that an injected delay holds back: due time, order, whether outgoing, bytes.
        self._delayed: list[tuple[float, int, bool, bytes]] = []
        self._order = itertools.count()
        self.decisions: list[Decision] = []
        # They wait for the end of an opening's rush, so that they hold no announcement up.
        self._reports: list[wire.Reports] = []

    def connect(self) -> None:
        while not self._link.wait_for_bus(self._patience_s):
            self._check_patience(time.monotonic())
        self._heard_at = now = time.monotonic()
        self._sensor.session.say_hello(now)
        self._flush(now)

    def step(self) -> None:
        data = self._receive()
        now = time.monotonic()
        if data is None:
            self._check_patience(now)
        else:
            self._heard_at = now
            for delay in self._impairment.receiving(len(data)):
                self._pass(False, data, delay, now)
        while self._delayed and self._delayed[0][0] <= now:
            _, _, outgoing, held = heapq.heappop(self._delayed)
            self._pass(outgoing, held, 0.0, now)
        self._flush(now)

    def leave(self) -> None:
        self._sensor.leave()
        self._flush(time.monotonic())
        welcome = self._sensor.session.welcome
        if welcome and welcome.settings.reports:
            self._link.report(self._impairment.farewell(welcome))
        for _, _, outgoing, held in sorted(self._delayed):
            if outgoing:
                self._link.uplink.send(held)

    def _receive(self) -> bytes | None:
        sensor, link = self._sensor, self._link
        wake_at = min(sensor.wake_at, self._delayed[0][0] if self._delayed else math.inf)
        if sensor.attention == "marks" and time.monotonic() < sensor.rush_ends_at and not link.has_frame():
            # It only counts the relays, and can do that later for all of them at once.
            link.poll([], min(wake_at, sensor.rush_ends_at))
        if self._reports:
            wake_at = min(wake_at, sensor.rush_ends_at)
        return link.receive(min(wake_at, self._heard_at + self._patience_s))

    def _check_patience(self, now: float) -> None:
        if now - self._heard_at >= self._patience_s:
            raise RunError(f"heard nothing from the bus for {self._patience_s:g} s")

    def _pass(self, outgoing: bool, data: bytes, delay: float, now: float) -> None:
        if delay:
            heapq.heappush(self._delayed, (now + delay, next(self._order), outgoing, data))
        elif outgoing:
            self._link.uplink.send(data)
        else:
            try:
                frame = wire.decode_downlink(data)
            except wire.UnknownKindError:
                return
            except wire.WireError as error:
                _log.warning("dropped a malformed frame from the bus: %s", error)
                return
            self._sensor.handle(frame, now)
            if type(frame) is wire.Welcome and frame.settings.reports:
                # Connect now: thousands connecting at the first close would stall the next epoch.
                self._link.open_audit()

    def _flush(self, now: float) -> None:
        waiting = len(self._reports)
        for output in self._sensor.poll(now):
            if isinstance(output, Decision):
                self.decisions.append(output)
            elif isinstance(output, wire.Reports):
                self._reports.append(self._impairment.with_losses(output))
            else:
                data = wire.encode(output)
                for delay in self._impairment.sending(output, len(data)):
                    self._pass(True, data, delay, now)
        # If an earlier report still waits, openings come too quickly for a pause between their rushes.
        if now >= self._sensor.rush_ends_at or self._sensor.done or 0 < waiting < len(self._reports):
            while self._reports:
                self._link.report(self._reports.pop(0))
