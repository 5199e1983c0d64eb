"""--downlink speakers in the simulator."""

import random

import pytest

from coordinator import record
from coordinator.audit import audit_events
from coordinator.bus.config import Timing
from coordinator.bus.speakers import StandingCount
from coordinator.simulation import _World, simulated_events
from nodes.errors import InputError
from nodes.listeners.schedule import ScheduleListener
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
