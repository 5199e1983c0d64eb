"""--downlink speakers in the simulator."""

import math
import random

import pytest

from coordinator import record
from coordinator.audit import audit_events
from coordinator.bus.config import Timing
from coordinator.bus.speakers import StandingCount
from coordinator.simulation import _World, simulated_events
from nodes.errors import InputError
from nodes.listeners.schedule import BusClock, ScheduleListener
from nodes.view import EpochView
from tests.coordinator.test_audit import plant
from tests.plans import plain_bh, plan_of

SENSORS = 60


def scene(*near_objects):
    """An epoch for each number of sensors near an object."""
    draw = random.Random(2)
    return [
        [f"{draw.random() * (0.02 if i < near else 1):.6f}" for i in range(SENSORS)] for near in near_objects
    ]


def plan(rows, period_s=1.0, **options):
    return plan_of(rows, "0.1", timing=Timing(period_s=period_s), **{"downlink": "speakers", **options})


def played(rows, **options):
    return audit_events(simulated_events(plan(rows, **options)))


ROWS = scene(0, 0, 25, 25, 30, 0, 5, 0)


@pytest.mark.parametrize("period_s", [0.02, 1.0])
@pytest.mark.parametrize(
    "faults",
    [[], ["loss=0.3", "duplicate=0.1", "jitter=40ms"], ["drift=100ppm:50%", "step=50%@3-50ms"]],
    ids=str,
)
@pytest.mark.parametrize("rule", ["horizon", "exact"])
def test_it_equals_bh_with_the_predicted_count(rule, faults, period_s):
    summary = played(ROWS, rule=rule, faults=faults, period_s=period_s)
    assert summary.verdict == "match", summary.causes
    assert [epoch.detected for epoch in summary.epochs] == [plain_bh(row, "0.1") for row in ROWS]
    assert all(epoch.messages == epoch.expected_messages for epoch in summary.epochs)


def test_a_speaker_receives_one_relay_and_the_silent_only_the_schedule():
    summary = played(scene(*[0] * 150), rule="exact")
    traffic = summary.traffic
    assert traffic["relay"].frames == summary.messages > 0
    assert (traffic["tick"].frames, traffic["retransmission"].frames, traffic["repair"].frames) == (0, 0, 0)
    # The first, one heartbeat, and the few times that the standing count changed.
    assert 2 <= traffic["schedule"].frames <= 5
    received = summary.messages + SENSORS * traffic["schedule"].frames
    assert summary.energy.hushnet.received == pytest.approx(received / 150, abs=1e-3)
    # The sensors' own count has the welcome, two roll calls and the end besides.
    assert summary.received.frames == received + 4 * SENSORS


def test_the_standing_count_rises_at_once_and_falls_after_50_calm_epochs():
    lines = simulated_events(plan(scene(0, 30, *[0] * 110), rule="exact"))
    standing = {line.epoch: line.count for line in lines if isinstance(line, record.Standing)}
    assert standing[2] >= 30 > standing[1]
    assert standing[50] == standing[2] > standing[60] / 0.7


def test_a_raise_for_an_older_epoch_takes_nothing_from_a_later_one():
    standing = StandingCount()
    standing.raise_for(100, 5)
    standing.raise_for(9, 4)
    assert [standing.at(epoch) for epoch in (3, 4, 5)] == [6, 136, 136]


def test_a_sensor_that_misses_a_raise_costs_detections_and_is_named():
    rows = [["0.9"] * SENSORS, ["0.04"] + ["0.001"] * 29 + ["0.9"] * 30]
    assert "1" in played(rows, rule="exact").epochs[1].detected
    # Its link fails once it has the schedule.
    world = _World(plan(rows, rule="exact"), None)
    lines = []
    for batch in world.play():
        lines += batch
        if any(isinstance(line, record.Open) for line in batch):
            world._by_name["1"].impairment.cut = True
    summary = audit_events(lines)
    assert summary.epochs[1].detected == [str(name) for name in range(2, 31)]
    assert summary.epochs[1].causes == ["missed a change of the standing count: sensor 1"]


def test_a_clock_that_steps_past_the_window_is_set_right_by_the_heartbeat():
    rows = [["0.0001"] + ["0.9"] * 4] * 110
    summary = played(rows, rule="exact", faults=["step=1@3-5s"], period_s=2.0)
    verdicts = [epoch.verdict for epoch in summary.epochs]
    assert verdicts[:4] == ["match", "match", "degraded", "degraded"]
    assert verdicts[-5:] == ["match"] * 5
    assert "step=1@3-5s" in summary.causes[0]


@pytest.mark.parametrize("period_s", [0.05, 0.5])
@pytest.mark.parametrize("seconds", [0.1, 0.3, 1, 1.15, 1.3, 7])
@pytest.mark.parametrize("epoch", [1, 3])
def test_paused_sensors_are_on_time_again_within_three_epochs(epoch, seconds, period_s):
    fault, back = f"pause=20%@{epoch}+{seconds}s", epoch + math.ceil(seconds / period_s)
    rows = [[f"{0.002 * (1 + place % 5):.3f}" for place in range(10)]] * (back + 8)
    lines = list(simulated_events(plan(rows, period_s, rule="exact", faults=[fault])))
    opened = {line.epoch: line.at for line in lines if isinstance(line, record.Open)}
    late = {
        line.epoch
        for line in lines
        if isinstance(line, record.Announcement) and line.at > opened[line.epoch] + 0.04
    }
    assert max(late, default=0) < back + 3
    for each in audit_events(lines).epochs:
        assert each.verdict == "match" or each.epoch < back
        assert all(fault in cause for cause in each.causes)


def test_a_sensor_that_speaks_just_before_the_close_costs_the_others_nothing():
    rows = [["0.001", "0.09", "0.09", "0.09"]] * 4
    # The window is 1.2 s, and the epoch opens 0.137 s after the pause begins.
    summaries = [played(rows, rule="exact", faults=[f"pause=4@3+{ms}ms"]) for ms in range(1325, 1345)]
    assert {summary.verdict for summary in summaries} == {"match", "degraded"}
    for summary in summaries:
        assert all("sensor 4 (injected: pause" in cause for cause in summary.epochs[2].causes)


def test_a_heartbeat_that_waited_out_a_pause_does_not_set_the_clock():
    clock = BusClock(100.0, 0.0)
    clock.observe(100.2, 0.2, 0.05)
    assert not clock.in_doubt
    for stamp_s in (50.0, 50.01, 50.2):
        clock.observe(151.0, stamp_s, 0.05)
        assert (clock.offset_s, clock.in_doubt) == (pytest.approx(100), True)
    clock.observe(151.0, 51.0, 0.05)
    assert (clock.offset_s, clock.in_doubt) == (pytest.approx(100), False)


def test_a_clock_that_has_stepped_forward_is_set_once_two_frames_agree():
    rows = [["0.0001"] + ["0.9"] * 4] * 110
    summary = played(rows, rule="exact", faults=["step=1@3+5s"], period_s=2.0)
    verdicts = [epoch.verdict for epoch in summary.epochs]
    assert (verdicts[10], verdicts[-4:]) == ("degraded", ["match"] * 4)


def test_a_bus_that_was_away_resumes_where_the_sensors_have_got_to():
    world = _World(plan([["0.0001", "0.9"]] * 40, rule="exact"), None)
    lines = []
    for batch in world.play():
        lines += batch
        if any(isinstance(line, record.Close) and line.epoch == 3 for line in batch):
            world._bus = None
            world._at(world._now + 10, world._revive_bus, None)
    summary = audit_events(lines)
    assert summary.verdict == "inconclusive"
    verdicts = {epoch.epoch: epoch.verdict for epoch in summary.epochs}
    assert [verdicts[epoch] for epoch in (3, 8, *range(18, 41))] == ["match", "inconclusive"] + ["match"] * 23


def test_ignoring_the_standing_count_is_a_violation(monkeypatch):
    monkeypatch.setattr(EpochView, "count", property(lambda view: view.heard))
    assert played(ROWS, rule="exact").verdict == "violation"


def test_speaking_beyond_the_standing_count_is_a_violation(monkeypatch):
    monkeypatch.setattr(EpochView, "count", property(lambda view: view.standing + 5))
    assert played(ROWS, rule="exact").verdict == "violation"


def test_a_detection_does_not_wait_for_the_window(monkeypatch):
    moments = []

    def advance(real, listener, now):
        wake_at = real(listener, now)
        moments.extend(listener._closes_at[e] - now for e, view in listener.views.items() if view.detected)
        return wake_at

    plant(monkeypatch, ScheduleListener, "advance", advance)
    played([["0.0001", "0.9"]], rule="exact")
    assert max(moments) > 1.1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rule": "paper"}, "monotone"),
        ({"pace": "lockstep"}, "lockstep"),
        ({"period_s": None}, "needs --period"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(options, words):
    with pytest.raises(InputError, match=words):
        plan(ROWS, **options)


def test_the_charge_follows_from_the_frames():
    summary = played([["0.0001", "0.9", "0.9", "0.9"]] * 10, rule="exact")
    traffic, energy = summary.traffic, summary.energy

    def microcoulombs(kind, milliamps):
        return (traffic[kind].bytes + 60 * traffic[kind].frames) * 8 / 250_000 * milliamps * 1000 / 10

    speaking = microcoulombs("announcement", 17.4) + microcoulombs("relay", 18.8)
    listening = microcoulombs("schedule", 18.8)
    assert energy.hushnet.mean_uc == pytest.approx(speaking / 4 + listening, abs=1e-3)
    assert energy.hushnet.worst_uc == pytest.approx(speaking + listening, abs=1e-3)
    assert (energy.hushnet.worst_sensor, energy.centre.sent, energy.centre.received) == ("1", 1, 1.4)


def test_heartbeats_stay_rare_through_a_window_that_outlasts_many():
    slow = plan_of([["0.9"]], downlink="speakers", timing=Timing(period_s=1.0, window_s=300.0))
    summary = audit_events(simulated_events(slow))
    assert summary.timing.epochs_s >= 900 and summary.traffic["schedule"].frames <= 12
