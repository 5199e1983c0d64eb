"""How the launcher ends a run, against a backend that plays the parts."""

import signal
from types import SimpleNamespace

import pytest

from coordinator.bus.config import BusStatus, Timing
from coordinator.observer.recorder import ObserverStatus
from coordinator.plan import LiveOptions
from deploy.launch.jobs import BUS, OBSERVER, Part
from deploy.launch.launcher import Exit, Return, launch
from deploy.launch.pulses import Pulses
from nodes.errors import RunError

STOP = object()
SENSOR = Part("sensor", "a")


def jobs(live):
    workload = SimpleNamespace(roster=["a"], live=live)
    plan = SimpleNamespace(workload=workload, timing=Timing(), faults=[], live=LiveOptions())
    return SimpleNamespace(plan=plan, job=lambda part: None, epochs_played=0)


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
    launch(jobs(live=True), parts, lambda _: None)
    assert parts.history.count(("start", OBSERVER)) == 2
    assert parts.history.index(recording) < parts.history.index(("stop", BUS))


def test_a_stop_before_the_first_epoch_is_an_interruption():
    with pytest.raises(KeyboardInterrupt):
        launch(jobs(live=True), Parts(bus("joining"), STOP), lambda _: None)


def test_a_replay_leaves_a_dead_sensor_dead():
    ending = Exit(SENSOR, -9), bus("finished"), Exit(OBSERVER, 0)
    parts = Parts(bus("joining"), ObserverStatus(0, []), bus("running"), *ending)
    launch(jobs(live=False), parts, lambda _: None)
    assert parts.history.count(("start", SENSOR)) == 1
    assert not parts.script and ("stop", OBSERVER) not in parts.history


@pytest.mark.parametrize("part", [SENSOR, OBSERVER], ids=str)
def test_a_replay_starts_a_part_again_once_its_container_is_back(part):
    ending = Exit(part, -9), Return(part), bus("finished"), Exit(OBSERVER, 0)
    parts = Parts(bus("joining"), ObserverStatus(0, []), bus("running"), *ending)
    launch(jobs(live=False), parts, lambda _: None)
    assert parts.history[-4:] == [Return(part), ("start", part), *ending[2:]]


def test_a_replay_whose_bus_dies_lets_the_observer_close_its_record():
    parts = Parts(bus("joining"), ObserverStatus(0, []), bus("running"), Exit(BUS, -9), Exit(OBSERVER, 0))
    with pytest.raises(RunError, match="the bus was ended by signal 9 before the run was over"):
        launch(jobs(live=False), parts, lambda _: None)
    assert parts.history[-2:] == [("stop", OBSERVER), Exit(OBSERVER, 0)]


def test_a_silent_part_is_frozen_and_each_kill_doubles_the_patience():
    pulses, kills = Pulses(deadline_s=10), {}
    pulses.started(BUS, 1)
    pulses.started(SENSOR, 2)
    for second in range(300):
        if frozen := pulses.frozen({1, 2} if second == 0 else {1}, second):
            kills[second] = frozen
            pulses.started(SENSOR, 3)
    assert kills == {31: {SENSOR: 30}, 122: {SENSOR: 60}, 273: {SENSOR: 120}}


def test_the_launchers_own_stall_blames_no_part():
    pulses = Pulses(deadline_s=10)
    pulses.started(BUS, 1)
    assert [pulses.frozen(beats, now) for beats, now in (({1}, 0), (set(), 3600))] == [{}, {}]
