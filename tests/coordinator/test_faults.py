"""What is promised under each fault, in the simulator."""

import numpy as np
import pytest

from coordinator import record
from coordinator.audit import audit_events
from coordinator.audit.costs import Volume
from coordinator.bus.pacing import EARLY_CLOSE_CHANCE, silent_ticks
from coordinator.faults import parse_fault
from coordinator.faults.links import link_faults
from coordinator.simulation import simulated_events
from nodes.errors import InputError
from nodes.jsonl import json_lines
from nodes.transport.impairment import LinkFaults, OneWay
from nodes.view import EpochView
from tests.plans import BH_1995, plain_bh, plan_of, played

ROSTER = ["a", "b", "x,y", "me@home", *map(str, range(16))]
EPOCHS = [55420, 55421, "2024-01-01T10:00:00+01:00"]


def parsed(spec):
    return parse_fault(spec, ROSTER, EPOCHS, seed=1)


@pytest.mark.parametrize(
    ("spec", "sensors", "epoch", "duration_s"),
    [
        ("crash=a, b@55421", ["a", "b"], 2, None),
        ('restart="x,y",me@home@55420', ["x,y", "me@home"], 1, None),
        ("pause=a@55421+2s", ["a"], 2, 2),
        ("partition=a@2024-01-01T10:00:00+01:00", ["a"], 3, None),
        ("partition=a@2024-01-01T10:00:00+01:00+50ms", ["a"], 3, 0.05),
        ("restart-bus@55421", [], 2, None),
        ("loss=20%:a", ["a"], None, None),
        ("up:loss=0.2:8-11,a", ["8", "9", "10", "11", "a"], None, None),
    ],
)
def test_specs_name_sensors_and_epochs_as_the_user_does(spec, sensors, epoch, duration_s):
    fault = parsed(spec)
    assert (fault.sensors, fault.epoch, fault.duration_s) == (sensors, epoch, duration_s)


def test_a_share_of_the_sensors_is_the_same_sensors_throughout_a_run():
    assert len(parsed("crash=10%@55420").sensors) == 2
    assert parsed("crash=10%@55420").sensors == parsed("restart=10%@55421").sensors


def test_link_faults_combine_and_reach_only_their_sensors():
    faults = [parsed(spec) for spec in ("loss=0.1", "loss=0.5:a", "delay=50ms:b", "burst=0.2x5:b")]
    a, b = link_faults(faults, "a"), link_faults(faults, "b")
    assert (a.up, a.up.loss, a.up.delay_s, a.up.bursts) == (a.down, pytest.approx(0.55), 0, ())
    assert (b.up, b.up.loss, b.up.delay_s, b.up.bursts) == (b.down, pytest.approx(0.1), 0.05, ((0.2, 5),))


def test_a_fault_may_act_in_one_direction_and_delays_add():
    faults = [parsed(spec) for spec in ("up:loss=0.25", "down:delay=50ms:a", "delay=200ms", "up: latency=1s")]
    up = OneWay(loss=0.25, delay_s=0.2, latencies_s=(1.0,))
    assert link_faults(faults, "a") == LinkFaults(up=up, down=OneWay(delay_s=0.25))


def test_faults_that_together_pass_the_limit_are_refused():
    with pytest.raises(InputError, match="together, the faults lose 96"):
        plan_of([BH_1995], faults=["loss=0.8", "down:loss=0.8:3"])


@pytest.mark.parametrize(("share", "struck"), [("0%", 0), ("0.1%", 1), ("2%", 1), ("100%", 20)])
def test_a_share_strikes_at_least_one_sensor(share, struck):
    assert len(parsed(f"crash={share}@55420").sensors) == struck


def test_a_range_follows_the_numbers_in_names_and_yields_to_a_name():
    def struck(names):
        roster = ["room-10", "room-9", "room-8", "room-11", "1", "2", "3", "1-3"]
        return parse_fault(f"crash={names}@1", roster, [1], seed=1).sensors

    assert struck("room-9-room-11, 1-2") == ["room-10", "room-9", "room-11", "1", "2"]
    assert struck("1-3") == ["1-3"]


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("los=0.2", "did you mean loss"),
        ("loss=2", "not a share"),
        ("loss=nan", "not a share"),
        ("delay=50", "not a duration"),
        ("burst=0.2", "SHARExLENGTH"),
        ("crash=a", "say who and when"),
        ("crash=@55420", "name the sensors"),
        ("crash=z@55420", "no sensor 'z'"),
        ("crash=a@3", "no epoch '3'"),
        ("restart-bus", "no epoch"),
        ("crash=1-99@55420", "no sensor '1-99'"),
        ("loss=0.2@55420", "takes no @"),
        ("up:delay=1s:a@55420", "takes no @"),
        ("lie=a@55420", "takes no @"),
        ("crash=a@55420+1s", "only pause and partition"),
        ("up:crash=a@55420", "can act in one direction"),
    ],
)
def test_a_bad_spec_says_what_is_wrong(spec, words):
    with pytest.raises(InputError, match=words):
        parsed(spec)


def verdicts(*faults, **options):
    summary = played([BH_1995] * 3, faults=faults, **options)
    return [epoch.verdict for epoch in summary.epochs], summary


@pytest.mark.parametrize("pace", ["quiet", "lockstep"])
def test_after_a_crash_the_survivors_equal_bh_with_the_dead_at_one(pace):
    found, summary = verdicts("crash=1,2@2", "restart=1,2@3", pace=pace)
    assert found == ["match", "degraded", "match"]
    assert summary.epochs[1].detected == plain_bh([None, None, *BH_1995[2:]], "0.05")
    assert (summary.epochs[1].absent, summary.processes) == (["1", "2"], 17)
    assert summary.causes == ["epoch 2: absent, with no report: sensors 1, 2 (injected: crash=1,2@2)"]


@pytest.mark.parametrize("kind", ["pause", "partition"])
@pytest.mark.parametrize(
    ("pace", "in_time", "too_long"), [("quiet", "395ms", "600ms"), ("lockstep", "9s", "11s")]
)
def test_an_outage_matters_only_if_it_outlasts_the_wait(kind, pace, in_time, too_long):
    assert verdicts(f"{kind}=1@3+{in_time}", pace=pace)[0] == ["match"] * 3
    found, summary = verdicts(f"{kind}=1@3+{too_long}", pace=pace)
    assert found == ["match", "match", "degraded"]
    assert set(summary.epochs[2].detected) <= set(summary.epochs[2].centralized)
    assert summary.epochs[2].heard < summary.epochs[2].expected_messages
    assert f"sensor 1 (injected: {kind}=1@3+{too_long})" in summary.causes[0]


def test_a_sensor_that_announces_and_never_reports_enters_at_its_rung():
    events = [
        e
        for e in simulated_events(plan_of([BH_1995]))
        if not (isinstance(e, record.Report) and e.sensor == "1")
    ]
    (epoch,) = audit_events(events).epochs
    assert (epoch.verdict, epoch.absent) == ("degraded", ["1"])
    assert (epoch.centralized, epoch.detected) == (["1", "2", "3", "4"], ["2", "3", "4"])


def test_a_restarted_bus_resumes_the_run():
    assert verdicts("restart-bus@2", "restart-bus@3", "loss=0.3")[0] == ["match"] * 3


def test_loss_costs_traffic_with_repair_and_detections_without():
    rows = [BH_1995] * 40
    repaired, bare = (played(rows, faults=["loss=0.4"], repair=repair) for repair in (True, False))
    assert (repaired.verdict, repaired.messages) == ("match", played(rows).messages)
    assert repaired.traffic["repair"].frames > 0 < repaired.traffic["retransmission"].frames
    assert (bare.verdict, bare.traffic["repair"].frames) == ("degraded", 0)
    assert any("injected: loss=0.4" in cause for cause in bare.causes)


def test_every_announcement_frame_is_counted_once_even_if_lost(monkeypatch):
    made, real = [], EpochView.announce
    monkeypatch.setattr(EpochView, "announce", lambda view, *rest: made.append(view) or real(view, *rest))
    summary = played([BH_1995] * 5, faults=["loss=0.4"], repair=False)
    assert summary.traffic["announcement"].frames == summary.messages == len(made)
    assert 0 < summary.totals.unheard == sum(epoch.messages - epoch.heard for epoch in summary.epochs)
    assert summary.traffic["retransmission"] == Volume()


def test_one_seed_gives_one_record():
    def written(seed):
        faults = ["loss=0.2", "jitter=30ms", "duplicate=0.1", "crash=20%@2", "restart-bus@3"]
        return json_lines(simulated_events(plan_of([BH_1995] * 3, faults=faults, seed=seed)))

    assert written(5) == written(5) != written(6)


@pytest.mark.parametrize("seed", range(30))
def test_a_long_burst_keeps_no_sensor_from_joining(seed):
    assert played([BH_1995], faults=["burst=0.2x10"], seed=seed).verdict == "match"


@pytest.mark.parametrize(("share", "length"), [(0.2, 2), (0.2, 10), (0.5, 30), (0.9, 10), (0.01, 200)])
def test_the_window_outlasts_bursts_in_both_directions(share, length):
    """The exact chance that no tick gets its answer through, when both directions begin in a burst."""
    entering = share / (1 - share) / length
    step = np.array([[1 - entering, entering], [1 / length, 1 - 1 / length]])
    good, bad = np.diag([1, 0]), np.diag([0, 1])
    unheard = np.kron(step @ bad, np.eye(2)) + np.kron(step @ good, step @ bad)
    assert np.linalg.matrix_power(unheard, silent_ticks(share, length))[3].sum() <= EARLY_CLOSE_CHANCE


@pytest.mark.parametrize(
    "faults",
    [
        ["delay=5s"],
        ["delay=60s"],
        ["delay=30s:1"],
        ["up:delay=20s", "restart-bus@2", "restart=1@3"],
        ["down:delay=12s:2-4", "jitter=3s"],
        ["latency=2s"],
    ],
    ids=" ".join,
)
@pytest.mark.parametrize("options", [{}, {"pace": "lockstep"}, {"rule": "first-crossing"}], ids=str)
def test_delay_changes_only_the_time(faults, options):
    slow, quick = (played([BH_1995] * 3, faults=each, **options) for each in (faults, []))
    assert slow.verdict == quick.verdict, slow.causes
    assert [(e.detected, e.messages) for e in slow.epochs] == [(e.detected, e.messages) for e in quick.epochs]


def test_the_bus_measures_a_trip_that_outlasts_its_deadline_without_being_told(monkeypatch):
    monkeypatch.setattr("coordinator.plan.sized_for", lambda timing, *_: timing)
    assert played([BH_1995] * 2, faults=["delay=6s"]).verdict == "match"


@pytest.mark.parametrize(
    ("faults", "options", "blamed"),
    [
        (["loss=0.2", "delay=50ms", "duplicate=0.1", "crash=1@2"], {}, {"crash=1@2"}),
        (["pause=1@1+50ms", "crash=1@2", "restart=1@3", "partition=1@3"], {}, {"crash=1@2", "partition=1@3"}),
        (["loss=0.1", "pause=1@1+50ms", "partition=1@3+30s"], {}, {"partition=1@3+30s"}),
        (["delay=50ms", "duplicate=0.5", "drift=100ppm", "up:loss=0.5"], {"repair": False}, {"up:loss=0.5"}),
        (["down:loss=0.5:1-4", "up:loss=1e-9:1-4"], {"repair": False}, {"down:loss=0.5:1-4"}),
    ],
)
def test_a_cause_names_only_the_faults_that_can_explain_it(faults, options, blamed):
    causes = [cause for epoch in verdicts(*faults, **options)[1].epochs for cause in epoch.causes]
    assert {spec for cause in causes for spec in cause.partition("injected: ")[2][:-1].split("; ")} == blamed
