"""When the network counts as healthy, on a clock that the test holds."""

import copy
import gc
import itertools
import sys
import tracemalloc

import pytest
from msgspec.structs import replace

from coordinator import record
from coordinator.audit import AuditStream
from coordinator.monitor import snapshot as state_module
from coordinator.monitor.snapshot import NetworkState
from coordinator.report.collector import Window
from tests.coordinator.report.runs import by_the_clock

QUIET, LOUD = ["0.9"] * 4, ["0.0001", "0.0001", "0.9", "0.9"]


class Followed(NetworkState):
    def __init__(self, now=0.0, keep=None):
        self.now, self.stream = now, AuditStream(keep=keep)
        super().__init__(self.stream, lambda: self.now)

    def problems_at(self, now):
        self.now = now
        return self.problems()


def fed(batches, now=0.0):
    state = Followed(now)
    state.stream.take(itertools.chain(*batches))
    return state


def test_nothing_is_healthy_before_the_first_epoch():
    assert Followed().problems_at(0) == ["the bus has not been reached yet"]
    assert fed(by_the_clock([QUIET])[:1]).problems_at(0) == [
        "no epoch has been judged yet: the bus waits for sensors to join"
    ]


def test_an_alarm_is_no_ill_health_but_a_lost_bus_and_an_end_are():
    state = fed(by_the_clock([QUIET, LOUD]))
    assert state.problems_at(0) == []
    state.stream.bus_connected = False
    assert state.problems_at(0) == ["the bus is lost"]
    state.stream.bus_connected = True
    assert state.problems_at(0) == []
    state.stream.take([record.End(2)])
    assert state.problems_at(0) == ["the run has ended"]


@pytest.mark.parametrize("period_s", [1.0, 6.0, 600.0])
def test_epochs_have_stopped_after_three_periods_and_the_wait_for_reports(period_s):
    state = fed(by_the_clock([QUIET] * 3, period_s=period_s), now=100)
    assert state.problems_at(100 + 3 * period_s + 3) == []
    (problem,) = state.problems_at(100 + 3 * period_s + 10)
    assert problem.startswith("epochs have stopped")


def test_the_period_is_the_one_in_force_and_not_the_headers():
    batches = by_the_clock([QUIET] * 5, period_s=60.0)
    batches[0][0] = replace(batches[0][0], period_s=1.0)
    state = fed(batches)
    assert (state.snapshot().period_s, state.problems_at(100)) == (60, [])


@pytest.mark.parametrize("condition", ["calibrating", "stuck", "blind"])
@pytest.mark.parametrize(("unwell", "fails"), [("12", False), ("123", True)])
def test_it_fails_when_most_sensors_cannot_detect(condition, unwell, fails):
    state = fed(by_the_clock([QUIET] * 2, conditions=lambda name, _: name in unwell and condition))
    assert [condition in problem and "3 of 4" in problem for problem in state.problems_at(0)] == [
        True
    ] * fails


def test_sensors_whose_inputs_all_end_are_blind_though_the_verdict_is_match():
    snapshot = fed(by_the_clock([QUIET] + [[None] * 4] * 12)).snapshot()
    assert snapshot.summary.verdict == "match"
    assert snapshot.problems[0].what.startswith("4 of 4 sensors cannot detect")


def test_a_snapshot_stays_as_it_was():
    batches = by_the_clock([QUIET] * 3)
    state = Followed()
    snapshots = []
    for batch in batches:
        state.stream.take(batch)
        snapshots.append(state.snapshot())
    assert [sum(len(block.epochs) for block in s.collector.blocks()) for s in snapshots] == [0, 1, 2, 3]


@pytest.mark.slow
def test_memory_is_flat(monkeypatch):
    monkeypatch.setattr(state_module, "WINDOW", Window(epochs=50, cells=10_000))
    # Epochs are an hour apart, so each detection is an alarm of its own.
    batches = by_the_clock([LOUD, QUIET, QUIET] * 400, period_s=3600.0)
    state, used = Followed(keep=10), {}
    tracemalloc.start()
    for epoch, batch in enumerate(batches):
        state.stream.take(copy.deepcopy(batch))
        if epoch in (300, 1200):
            gc.collect()
            # Comparing a Decimal with a Fraction leaves names in this cache, of up to 4,096.
            sys._clear_type_cache()
            used[epoch] = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert used[1200] < 1.1 * used[300]
    snapshot = state.snapshot()
    assert snapshot.summary.alarm_totals.alarms == 400
    kept = [epoch.number for block in snapshot.collector.blocks() for epoch in block.epochs]
    assert kept == list(range(1201 - len(kept), 1201)) and 50 <= len(kept) <= 60


def problems_with(conditions, **options):
    state = fed(by_the_clock([["0.9"] * 6] * 2, conditions=lambda name, _: conditions.get(name), **options))
    return {problem.kind: str(problem) for problem in state.status().problems}


@pytest.mark.parametrize("condition", ["blind", "stuck", "stuck: humidity", "slow", "some other word"])
def test_a_quorum_that_the_well_sensors_cannot_reach_is_a_fault(condition):
    assert problems_with(dict.fromkeys("12", condition), quorum=4) == {}
    problem = problems_with(dict.fromkeys("123", condition), quorum=4)["quorum"]
    assert problem.startswith("only 3 of 6 sensors can detect, and the quorum is 4: sensors 1, 2, 3 are")
    assert problem.endswith("lower --quorum") and ("humidity" in problem) == ("humidity" in condition)


def test_a_shortage_is_a_fault_only_if_warming_up_will_not_end_it():
    assert [*problems_with(dict.fromkeys("123", "learning") | {"4": "blind"})] == ["warming_up"]
    assert [*problems_with(dict.fromkeys("1234", "blind") | {"5": "learning"})] == ["sensors"]
    assert [*problems_with({"1": "learning"}, quorum=6)] == ["warming_up"]


def test_a_denied_sensor_still_counts_for_the_quorum_but_is_a_fault():
    assert "access rules" in (problems := problems_with({"1": "denied"}, quorum=6))["publish"]
    assert [*problems] == ["publish"]


def test_an_observer_that_gets_no_reports_can_raise_no_alarm():
    assert "--no-reports" in problems_with({}, reports=False)["reports"]
