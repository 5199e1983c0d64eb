"""A sensor's loop, on a scripted link and a clock that only its waits move."""

import math
from collections import deque
from types import SimpleNamespace

import pytest

from nodes import wire
from nodes.sensor import Sensor
from nodes.settings import Settings
from nodes.transport import loop
from nodes.transport.impairment import NO_FAULTS, Impairment
from tests.plans import Column

RELAY = wire.Heard(2, 0, 1, wire.pack_words([5]), wire.pack_words([1]))


class ScriptedLink:
    """Ticks are a second apart. It notes when each frame is read, and when each epoch is reported."""

    def __init__(self, ticks):
        self.now, self.read_at, self.reported_at = 0.0, [], {}
        self.uplink = SimpleNamespace(send=lambda data: None)
        self.frames, first, opened = deque(), 1, 0
        for at, entries in ticks:
            opened += sum(type(entry) is wire.Open for entry in entries)
            tick = wire.Tick(9, 1, first, entries, first + len(entries), 1, opened, opened - 1, False, 10**6)
            self.frames.append((at, wire.BROADCAST + wire.encode(tick)))
            first += len(entries)

    def has_frame(self):
        return bool(self.frames) and self.frames[0][0] <= self.now

    def poll(self, sources, wake_at):
        self.now = max(self.now, wake_at)

    def receive(self, wake_at):
        self.poll([], min(wake_at, self.frames[0][0]))
        if not self.has_frame():
            return None
        self.read_at.append(self.now)
        return self.frames.popleft()[1]

    def report(self, frame):
        if isinstance(frame, wire.Reports):
            self.reported_at |= {outcome.epoch: self.now for outcome in frame.outcomes}


@pytest.fixture
def play(monkeypatch):
    def play(p, *ticks):
        link, sensor = ScriptedLink(ticks), Sensor("a", Column([p] * 3), b"12345678", 1)
        monkeypatch.setattr(loop, "time", SimpleNamespace(monotonic=lambda: link.now))
        sensor.handle(wire.Welcome(1, 9, 1, 0, "a", Settings(sensors=100), 1, 1), 0.0)
        driver = loop._Loop(sensor, link, Impairment(NO_FAULTS, 1, "a"), math.inf)
        while link.frames:
            driver.step()
        driver.leave()
        return link

    return play


def opening(at, epoch):
    return at, [wire.Close(epoch - 1, 0, 0, "settled")] * (epoch > 1) + [wire.Open(epoch, 0)]


@pytest.mark.parametrize(("p", "relay_read_at"), [("0.9", 5.0), ("0.04", 4.25)])
def test_reports_wait_out_an_opening_and_so_do_relays_without_a_rung(play, p, relay_read_at):
    link = play(p, opening(0.0, 1), opening(4.0, 2), (4.25, [RELAY]), (6.0, []))
    assert link.read_at == [0.0, 4.0, relay_read_at, 6.0]
    assert link.reported_at == {1: 5.0, 2: 6.0}


def test_a_sensor_that_is_behind_does_not_doze(play):
    link = play("0.9", opening(9.0, 1), opening(9.0, 2), opening(9.0, 3), (12.0, []))
    assert link.read_at[:3] == [9.0] * 3
    assert link.reported_at == {1: 9.0, 2: 9.0, 3: 12.0}


def test_a_sensor_that_leaves_sends_the_report_that_waits(play):
    assert play("0.9", opening(0.0, 1), opening(4.0, 2)).reported_at == {1: 4.0, 2: 4.0}
