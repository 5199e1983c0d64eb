"""Injected faults on real processes."""

import os
import signal

import pytest

from coordinator.audit.tables import read_summary
from tests.coordinator.test_trace import frames_in, totals, traffic
from tests.plans import BH_1995, plain_bh
from tests.processes import TOGETHER, json_lines, outcomes, summary_of, until

BAD_CHANNEL = "--fault", "loss=0.3", "--fault", "duplicate=0.1", "delay=50ms", "jitter=50ms"


@pytest.fixture
def thrice(tmp_path):
    """Runs the published example for three epochs."""
    rows = [f"{epoch},{name},{p}\n" for epoch in (1, 2, 3) for name, p in enumerate(BH_1995, 1)]
    (tmp_path / "p.csv").write_text("epoch,sensor,p\n" + "".join(rows))

    def run(*options, code):
        return summary_of(
            "run", tmp_path / "run", "--pvalues", tmp_path / "p.csv", "--gamma", "0.05", *options, code=code
        )

    return run


def verdicts(summary):
    return [epoch["verdict"] for epoch in summary["epochs"]]


def test_a_bad_channel_costs_traffic_and_no_detection(tmp_path):
    faulty = summary_of("run", tmp_path / "faulty", "--epochs", 20, *TOGETHER, *BAD_CHANNEL)
    assert outcomes(faulty) == outcomes(summary_of("run", tmp_path / "clean", "--epochs", 20, *TOGETHER))
    assert faulty["traffic"]["retransmission"]["frames"] > 0 < faulty["traffic"]["repair"]["frames"]
    assert faulty["injected"]["lost"] > faulty["injected"]["duplicated"] > 0


def test_a_bad_channel_delays_an_epoch(tmp_path):
    summary = summary_of("run", tmp_path, "--sensors", 25, "--epochs", 1, "--pace", "lockstep", *BAD_CHANNEL)
    assert summary["timing"]["settle_s"] > 0.1


def test_bursts_on_chosen_sensors_are_repaired(thrice):
    summary = thrice("--fault", "burst=0.3x2:1,2,3", code=0)
    assert summary["injected"]["lost"] > 0
    assert summary["sent_by_sensor"].keys() <= set(map(str, range(1, 10)))


@pytest.mark.parametrize("pace", ["quiet", "lockstep"])
def test_a_crash_leaves_bh_with_the_dead_at_one_and_a_restart_mends_it(thrice, tmp_path, pace):
    summary = thrice("--fault", "crash=1,2@2", "restart=1,2@3", "--pace", pace, "--deadline", "3s", code=3)
    assert verdicts(summary) == ["match", "degraded", "match"]
    assert summary["epochs"][1]["detected"] == plain_bh([None, None, *BH_1995[2:]], "0.05")
    assert (summary["epochs"][1]["absent"], summary["processes"]) == (["1", "2"], 17)
    assert "sensors 1, 2" in summary["causes"][0]
    assert [line["epoch"] for line in json_lines(tmp_path / "run" / "sensors" / "1.jsonl")] == [1, 3]


@pytest.mark.parametrize("kind", ["pause", "partition"])
@pytest.mark.parametrize("wait", ["--window 3s", "--pace lockstep"])
def test_an_outage_that_ends_in_time_is_a_match(thrice, kind, wait):
    summary = thrice("--fault", f"{kind}=1@1+1s", *wait.split(), "--in-flight", 1, code=0)
    assert summary["epochs"][0]["settle_s"] > 0.5


@pytest.mark.parametrize("kind", ["pause", "partition"])
@pytest.mark.parametrize("wait", ["--pace quiet", "--pace lockstep --deadline 2s"])
def test_an_outage_that_does_not_gives_a_subset_and_the_cause(thrice, kind, wait):
    summary = thrice("--fault", f"{kind}=1@3+60s", *wait.split(), code=3)
    assert verdicts(summary) == ["match", "match", "degraded"]
    assert set(summary["epochs"][2]["detected"]) <= set(plain_bh(BH_1995, "0.05"))
    assert f"sensor 1 (injected: {kind}=1@3+60s)" in summary["causes"][0]


def test_a_partition_for_good_ends_by_itself(thrice):
    summary = thrice("--fault", "partition=4@2", "--deadline", "2s", code=3)
    assert [epoch["absent"] for epoch in summary["epochs"]] == [[], ["4"], ["4"]]


def test_a_restarted_bus_finishes_the_run(thrice, tmp_path):
    summary = thrice("--fault", "restart-bus@2", code=0)
    lives = [line["life"] for line in json_lines(tmp_path / "run" / "events.jsonl") if line["kind"] == "life"]
    assert (lives, summary["processes"]) == ([1, 2], 15)
    assert summary["traffic"]["announcement"]["frames"] == sum(
        epoch["messages"] for epoch in summary["epochs"]
    )


def test_a_sensor_that_announces_and_dies_is_no_violation(tmp_path, start):
    (tmp_path / "p.csv").write_text("sensor,p\na,0.001\nb,0.06\nc,0.9\n")
    run = start("run", "--pvalues", "p.csv", "--window", "5s", "--out", "run")
    record = tmp_path / "run" / "events.jsonl"
    until(lambda: any(line.get("sensor") == "a" for line in json_lines(record)), "a's announcement")
    os.kill(
        next(p["pid"] for p in json_lines(tmp_path / "run" / "processes.jsonl") if p["name"] == "a"),
        signal.SIGKILL,
    )
    assert run.wait() == 3
    assert "absent, with no report: sensor a" in run.text()
    assert [line["detected"] for line in json_lines(tmp_path / "run" / "sensors" / "b.jsonl")] == [True]


def test_a_stopped_sensor_costs_lockstep_one_deadline_and_not_one_an_epoch(tmp_path):
    options = "--sensors", 4, "--epochs", 20, "--pace", "lockstep", "--in-flight", 1, "--deadline", "3s"
    summary = summary_of("run", tmp_path, *options, "--fault", "pause=1@1", code=3)
    assert [epoch["absent"] for epoch in summary["epochs"]] == [["1"]] * 20
    reasons = [line["reason"] for line in json_lines(tmp_path / "events.jsonl") if line["kind"] == "close"]
    assert "deadline" not in reasons[1:]


def test_a_trace_of_real_processes_adds_up_to_their_traffic(tmp_path):
    options = (
        "--sensors",
        9,
        "--epochs",
        3,
        "--pace",
        "lockstep",
        "--fault",
        "loss=0.2",
        "--fault",
        "delay=5ms",
    )
    summary = summary_of("run", tmp_path, *options, "--trace")
    frames = frames_in(tmp_path)
    assert totals(frames) == traffic(read_summary(tmp_path / "summary.json"))
    assert sum(row["fate"] == "lost" for row in frames) >= summary["injected"]["lost"] > 0


@pytest.mark.parametrize(
    ("sensors", "rate"),
    [(16, 20_000), pytest.param(100, 5000, marks=pytest.mark.long)],
    ids=["few", "hundred"],
)
def test_real_processes_on_a_slow_channel_take_the_simulators_time(tmp_path, sensors, rate):
    (scenario := tmp_path / "slow.toml").write_text(f"[radio]\nbits_per_second = {rate}")
    options = scenario, "--sensors", sensors, "--epochs", 2, "--range", 13
    real, simulated = (summary_of(command, tmp_path / command, *options) for command in ("run", "simulate"))
    assert outcomes(real) == outcomes(simulated)
    # Airtime sets a floor, however quick or slow this machine is. The benchmark `channel` gives the ratio.
    assert real["timing"]["detect_mean_s"] > 0.75 * simulated["timing"]["detect_mean_s"] > 0.1
