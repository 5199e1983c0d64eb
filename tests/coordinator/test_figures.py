"""The figures beside the detections: what an epoch costs, how long it takes, and who spoke."""

import csv
import random
import statistics

import pytest
from msgspec.structs import replace

from coordinator import record, simulation
from coordinator.audit import audit_events
from coordinator.bus.config import Timing
from coordinator.simulation import HOP_S, simulated_events
from coordinator.workload import epoch_gaps
from deploy.experiments.sweeping.measures import sample
from deploy.launch.planning import make_plan
from deploy.launch.playing import play
from nodes.jsonl import json_lines
from nodes.view import EpochView
from tests.coordinator.test_random_faults import random_faults, random_p, random_rule
from tests.plans import BH_1995, plan_of, played

ONE_AT_A_TIME = Timing(in_flight=1)


def field(**flags):
    return play(make_plan(sensors=25, **flags), simulated=True)


def test_a_field_is_played_one_epoch_at_a_time():
    by_default = field()
    assert by_default == field(in_flight=1)
    assert by_default.energy and not by_default.batched


def test_an_epochs_cost_does_not_depend_on_how_many_are_played():
    few, many = (played([BH_1995] * epochs, rule="horizon", timing=ONE_AT_A_TIME) for epochs in (10, 128))
    assert sample(few)["frames"] == sample(many)["frames"]
    assert few.energy.centre == many.energy.centre
    few, many = few.energy.hushnet, many.energy.hushnet
    assert (few.sent, few.received) == (many.sent, many.received)
    # Later epochs have longer numbers in their frames.
    assert 0 <= (many.received_bytes - few.received_bytes) / few.received <= 3
    assert few.sent_bytes == pytest.approx(many.sent_bytes, abs=0.01 * few.sent)


@pytest.mark.parametrize(
    ("faults", "batched"),
    [([], True), (["crash=1@3"], True), (["loss=0"], False), (["up:latency=1ms:3"], False)],
)
def test_a_replay_batches_unless_its_links_are_faulty(faults, batched):
    assert played([BH_1995] * 3, faults=faults).batched == batched


def test_a_batched_run_gives_no_figure_for_an_epoch(tmp_path):
    summary = play(make_plan(sensors=25, epochs=5, in_flight=2), tmp_path, simulated=True)
    timing = summary.timing
    assert summary.batched and summary.messages == field(epochs=5).messages
    withdrawn = [summary.energy, timing.settle_s, timing.detect_mean_s, timing.detect_p95_s]
    assert {*withdrawn, sample(summary)["frames"], *(epoch.settle_s for epoch in summary.epochs[:4])} == {
        None
    }
    with (tmp_path / "decisions.csv").open() as file:
        assert {row["delay_s"] for row in csv.DictReader(file)} == {""}


def test_a_detection_takes_the_opening_the_announcement_and_its_relay(tmp_path):
    rows = [["0.001", "0.002", "0.9"]] * 19 + [["0.001", "0.9", "0.9"]]
    plan = plan_of(rows, faults=["delay=100ms:2"], rule="horizon")
    timing = play(plan, tmp_path, simulated=True).timing
    with (tmp_path / "decisions.csv").open() as file:
        delays = [float(row["delay_s"]) for row in csv.DictReader(file)]
    # The bus holds a relay back for 0.75 of the roll call's spread after an opening, and 0.35 after a relay.
    assert delays[:3] == pytest.approx([0.151, 0.321, HOP_S], abs=0.003)
    detections = sorted(delay for delay, p in zip(delays, sum(rows, []), strict=True) if p != "0.9")  # noqa: RUF017
    assert timing.detect_mean_s == pytest.approx(statistics.fmean(detections), abs=1e-6)
    assert timing.detect_p95_s == detections[37]
    assert timing.detect_last_s == pytest.approx((sum(delays[1:57:3]) + delays[57]) / 20, abs=1e-6)


def test_the_papers_rule_is_slower_to_detect_under_delay():
    paper, horizon = (field(rule=rule, faults=["delay=100ms"]).timing for rule in ("paper", "horizon"))
    assert paper.detect_mean_s > 2 * horizon.detect_mean_s >= 0.6


def test_a_sensor_on_another_machine_leaves_the_delays_unknown(monkeypatch):
    real = simulation.Sensor

    def on_two_machines(name, *rest):
        sensor = real(name, *rest)
        sensor.clock_id += name == "2"
        return sensor

    monkeypatch.setattr(simulation, "Sensor", on_two_machines)
    summary = played([BH_1995])
    assert (summary.verdict, summary.timing.detect_mean_s) == ("match", None)


@pytest.mark.parametrize("seed", range(60))
def test_all_who_spoke_are_counted_and_the_order_of_faults_changes_nothing(seed, monkeypatch):
    draw = random.Random(seed)
    sensors, epochs = draw.randint(2, 12), draw.randint(1, 4)
    rows = [[random_p(draw, sensors, "0.1") for _ in range(sensors)] for _ in range(epochs)]
    settings = random_rule(draw) | {"repair": draw.random() < 0.4}
    links, strikes = random_faults(draw, sensors, epochs)
    faults = [*links, *strikes, "loss=0.3:1-2", "loss=0.1", "jitter=3ms", *["crash=1@1", "restart=1@1"]]
    made, real = [], EpochView.announce
    monkeypatch.setattr(
        EpochView, "announce", lambda view, *rest: made.append((view.epoch, view.place)) or real(view, *rest)
    )
    lines = list(simulated_events(plan_of(rows, "0.1", faults, seed, **settings)))

    summary = audit_events(lines)
    say_so = {(line.epoch, line.sensor) for line in lines if type(line) is record.Report and line.announced}
    assert summary.messages == len(say_so) == len(set(made)) == summary.traffic["announcement"].frames
    assert min(min(each.frames, each.bytes) for each in summary.traffic.values()) >= 0
    if not any(spec.startswith("duplicate") or ":duplicate" in spec for spec in faults):
        sent = sum(summary.traffic[kind].frames for kind in ("announcement", "retransmission", "dropped"))
        assert sent >= len(made) and (settings["repair"] or summary.traffic["retransmission"].frames == 0)

    draw.shuffle(faults)
    header, *others = simulated_events(plan_of(rows, "0.1", faults, seed, **settings))
    header = replace(header, context=replace(header.context, faults=lines[0].context.faults))
    assert json_lines([header, *others]) == json_lines(lines)


def test_a_crash_does_not_take_the_count_of_lost_frames_with_it():
    faults = ["up:loss=0.5", "crash=100%@3"]
    ended, crashed = played([BH_1995] * 2, faults=faults[:1]), played([BH_1995] * 3, faults=faults)
    assert crashed.traffic["retransmission"] == ended.traffic["retransmission"]
    assert crashed.sent_by_sensor["1"]["announcement"] == 2


@pytest.mark.parametrize(
    "labels",
    [
        [1, 2, 3, 13],
        ["1.5", "2.5", "3.5", "13.5"],
        [1, "1.5", 2, 7],
        ["23:58:00", "23:59:00", "00:00:00 +1d", "00:10:00 +1d"],
        ["2024-02-27", "2024-02-28", "2024-02-29", "2024-03-10"],
        [
            "2024-10-27T02:58:00",
            "2024-10-27T02:59:00",
            "2024-10-27T02:00:00 again",
            "2024-10-27T02:10:00 again",
        ],
    ],
)
def test_gaps_are_found_in_any_label_that_counts(labels):
    assert epoch_gaps(labels) == {4: 9}


def test_evidence_fades_across_a_gap_in_decimal_labels(tmp_path):
    rows = [(f"{epoch}.5", "1e-6") for epoch in range(1, 7)] + [("1000.5", "0.9")]
    (file := tmp_path / "p.csv").write_text("epoch,sensor,p\n" + "".join(f"{e},a,{p}\n" for e, p in rows))
    summary = play(make_plan(pvalues=str(file), memory=True), simulated=True)
    assert [epoch.detected for epoch in summary.epochs[-2:]] == [["a"], []]


def test_calibrated_sensors_that_share_their_noise_equal_bh_by_default(tmp_path):
    draw = random.Random(1)
    common = [draw.gauss(0, 1) for _ in range(200)] + [2.0]
    lines = (f"{e},s{s},{v + draw.gauss(0, 0.02):.4f}\n" for e, v in enumerate(common) for s in range(100))
    (file := tmp_path / "r.csv").write_text("epoch,sensor,level\n" + "".join(lines))
    summary = play(make_plan(readings=str(file), calibrate=200), simulated=True)
    assert (summary.rule, summary.verdict, len(summary.epochs[0].detected)) == ("exact", "match", 100)


@pytest.mark.parametrize("rule", ["horizon", "exact", "paper", "everyone"])
def test_letting_idle_sensors_doze_changes_no_line_of_the_record(rule, monkeypatch):
    def written():
        return json_lines(simulated_events(make_plan(sensors=49, objects=3, epochs=4, rule=rule)))

    dozing = written()
    monkeypatch.setattr(simulation, "_Crowd", lambda: None)
    assert written() == dozing
