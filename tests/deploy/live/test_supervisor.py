"""The supervisor's ending, against a backend that plays the parts."""

import signal
from types import SimpleNamespace

import pytest

from coordinator.bus.config import BusStatus, Timing
from coordinator.observer.recorder import ObserverStatus
from deploy.launch.backend import BUS, OBSERVER, Exit, Part
from deploy.launch.supervisor import supervise

PLAN = SimpleNamespace(workload=SimpleNamespace(roster=["a"]), timing=Timing())
JOBS = SimpleNamespace(plan=PLAN, job=lambda part: None, epochs_played=0)
STOP = object()


def bus(phase):
    return BusStatus(phase, life=1, joined=1, admissions=1, closed=0, messages=0)


class Parts:
    """Gives one item of the script at each look. A part ends when it is told to, and all with the bus."""

    def __init__(self, *script):
        self.script, self.history = list(script), []

    def start(self, part, job):
        self.history.append(("start", part))

    def signal(self, part, number):
        self.history.append(("stop", part))
        if part == BUS:
            self.script += [bus("finished"), Exit(Part("sensor", "a"), 0), Exit(OBSERVER, 0)]

    def news(self, timeout_s):
        if (item := self.script.pop(0)) is STOP:
            signal.raise_signal(signal.SIGINT)
            return []
        self.history.append(item)
        return [item]


def test_the_bus_is_not_stopped_until_a_restarted_observer_records():
    recording = ObserverStatus(7, [])
    parts = Parts(bus("running"), ObserverStatus(0, []), Exit(OBSERVER, -9), STOP, bus("running"), recording)
    supervise(JOBS, parts, lambda _: None)
    assert parts.history.count(("start", OBSERVER)) == 2
    assert parts.history.index(recording) < parts.history.index(("stop", BUS))


def test_a_stop_before_the_first_epoch_is_an_interruption():
    with pytest.raises(KeyboardInterrupt):
        supervise(JOBS, Parts(bus("joining"), STOP), lambda _: None)
