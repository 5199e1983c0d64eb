"""`hushnet run` on real processes."""

import json
import os
import signal
import sys

import psutil
import pytest

from tests.plans import RULES
from tests.processes import TOGETHER, hushnet, json_lines, outcomes, summary_of, until
from tests.support import real_data


def mean_messages(summary):
    return sum(epoch["messages"] for epoch in summary["epochs"]) / len(summary["epochs"])


def logged_decisions(folder):
    return {path.name: sorted(path.read_text().splitlines()) for path in (folder / "sensors").iterdir()}


def pid_of(folder, role, name=""):
    return next(
        p["pid"] for p in json_lines(folder / "processes.jsonl") if (p["role"], p["name"]) == (role, name)
    )


def await_close(folder, epoch):
    lines = folder / "events.jsonl"
    until(lambda: any(e["kind"] == "close" and e["epoch"] >= epoch for e in json_lines(lines)), "a close")


def test_the_published_example_follows_the_contract(tmp_path):
    summary = summary_of("run", tmp_path, "--pvalues", real_data("bh1995.csv"), "--gamma", "0.05")
    top = {"verdict": "match", "causes": [], "sensors": 15, "processes": 15, "gamma": 0.05, "rule": "exact"}
    four = ["1", "2", "3", "4"]
    epoch = {"epoch": 1, "verdict": "match", "detected": four, "centralized": four, "absent": []}
    assert summary.items() >= (top | {"score": None}).items()
    assert summary["epochs"][0].items() >= (epoch | {"messages": 9, "expected_messages": 9}).items()
    for kind in ("announcement", "retransmission", "repair", "tick", "ack", "join", "report"):
        assert summary["traffic"][kind].keys() == {"frames", "bytes"}
    assert summary["traffic"]["announcement"]["frames"] == 9
    assert 0 < summary["timing"]["settle_s"] < summary["timing"]["epochs_s"]
    assert len({e["pid"] for e in json_lines(tmp_path / "events.jsonl") if e["kind"] == "process"}) == 15
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert summary == json.loads(hushnet("audit", tmp_path, "--json").stdout)


def test_the_papers_literal_rule_stops_early(tmp_path):
    summary = summary_of(
        "run", tmp_path, "--pvalues", real_data("bh1995.csv"), "--gamma", "0.05", "--rule", "paper", code=3
    )
    assert summary["epochs"][0]["detected"] == ["1", "2", "3"]
    assert "the rule stopped early" in summary["causes"][0]


def test_people_in_a_real_room_are_found(tmp_path):
    room = real_data("spinnet")
    summary = summary_of(
        "run", tmp_path, "--readings", room / "occupied.csv", "--calibration", room / "calibration.csv"
    )
    assert (summary["processes"], len(summary["epochs"]), summary["epochs"][0]["epoch"]) == (54, 220, 55420)
    assert summary["score"]["power"] >= 0.20
    assert mean_messages(summary) <= 16
    assert min(line["epoch"] for line in json_lines(tmp_path / "sensors" / "Node7.jsonl")) == 55420


def test_an_empty_room_stays_quiet(tmp_path):
    room = real_data("spinnet")
    summary = summary_of(
        "run", tmp_path, "--readings", room / "empty.csv", "--calibration", room / "calibration.csv"
    )
    assert summary["score"]["fdr"] <= 0.11
    assert mean_messages(summary) <= 3


def test_drift_needs_a_baseline_and_the_run_says_so(tmp_path):
    motes = (
        "--readings",
        real_data("telosb/singlehop.csv"),
        "--modalities",
        "humidity,temperature",
        "--calibrate",
        2000,
    )
    drifting = summary_of("simulate", tmp_path / "raw", *motes)
    steady = summary_of("run", tmp_path / "steady", *motes, "--baseline", 30)
    assert any("stale calibration" in w and "--baseline" in w for w in drifting["warnings"])
    assert not any("--baseline" in warning for warning in steady["warnings"])
    # Late in the recording the two outdoor motes grow quieter than their calibration, which is no drift.
    assert {(s["sensor"], s["p_values"]) for s in steady["stale"]} == {("3", "too large"), ("4", "too large")}
    assert steady["score"]["power"] >= 0.95
    assert steady["score"]["fdr"] <= 0.15


@pytest.mark.long
@pytest.mark.timed
def test_three_thousand_processes(tmp_path):
    summary = summary_of(
        "run", tmp_path, "--pvalues", real_data("hedenfalk.csv"), "--gamma", "0.05", "--rule", "horizon"
    )
    (epoch,) = summary["epochs"]
    assert (summary["processes"], len(epoch["detected"]), epoch["messages"]) == (3170, 94, 162)


def test_a_sensor_with_nothing_to_announce_sends_nothing(tmp_path):
    quiet = summary_of("run", tmp_path / "quiet", "--epochs", 3)
    speakers = {
        e["sensor"] for e in json_lines(tmp_path / "quiet" / "events.jsonl") if e["kind"] == "announcement"
    }
    assert quiet["sent_by_sensor"].keys() == speakers
    assert 0 < len(speakers) < 60
    # The same count does show sensors that talk.
    assert (
        len(summary_of("run", tmp_path / "lockstep", "--epochs", 3, "--pace", "lockstep")["sent_by_sensor"])
        == 100
    )


@pytest.mark.parametrize("pace", ["quiet", "lockstep"])
@pytest.mark.parametrize("rule", [*RULES, "paper --stop crossing --cap 6 --preset 2"])
def test_run_and_simulate_agree(tmp_path, rule, pace):
    options = "--sensors", 25, "--objects", 2, "--pace", pace, "--rule", *rule.split(), "--json"
    options += TOGETHER
    real, simulated = (
        json.loads(hushnet(command, *options, cwd=tmp_path).stdout) for command in ("run", "simulate")
    )
    assert outcomes(real) == outcomes(simulated)
    assert (real["verdict"], real["causes"]) == (simulated["verdict"], simulated["causes"])


@pytest.mark.parametrize("procedure", ["--adaptive", "--epsilon 0.5", "--dependence any"])
def test_each_procedure_matches_its_centralized_form(tmp_path, procedure):
    options = "--sensors", 25, "--objects", 3, "--epochs", 30, *TOGETHER
    changed = summary_of("run", tmp_path / "changed", *options, *procedure.split())
    plain = summary_of("simulate", tmp_path / "plain", *options)
    assert [e["detected"] for e in changed["epochs"]] != [e["detected"] for e in plain["epochs"]]


def test_killing_the_observer_changes_no_decision(tmp_path, start):
    options = "--sensors", 20, "--epochs", 8, "--in-flight", 1
    summary_of("run", tmp_path / "watched", *options)
    run = start("run", *options, "--out", "unwatched", "--json")
    await_close(tmp_path / "unwatched", 1)
    os.kill(pid_of(tmp_path / "unwatched", "observer"), signal.SIGKILL)
    assert run.wait() == 4
    assert len(json.loads(run.text())["epochs"]) < 8
    logs = logged_decisions(tmp_path / "unwatched")
    assert logs == logged_decisions(tmp_path / "watched")
    assert [len(lines) for lines in logs.values()] == [8] * 20


def test_a_bus_that_dies_ends_the_run_with_a_reason(tmp_path, start):
    run = start("run", "--sensors", 5, "--epochs", 500, "--in-flight", 1, "--out", "run")
    await_close(tmp_path / "run", 1)
    os.kill(pid_of(tmp_path / "run", "bus"), signal.SIGKILL)
    assert run.wait() == 5
    assert "the bus was ended by signal 9" in run.text("stderr")
    assert hushnet("audit", tmp_path / "run").returncode == 4


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_nothing_outlives_the_launcher_or_listens_beyond_loopback(tmp_path, start, number):
    run = start(
        "run", "--sensors", 10, "--epochs", 500, "--in-flight", 1, "--fault", "pause=3@1", "--out", "run"
    )
    await_close(tmp_path / "run", 1)
    family = psutil.Process(run.process.pid).children(recursive=True)
    listening = [c.laddr.ip for member in family for c in member.net_connections() if c.status == "LISTEN"]
    assert (len(family), listening) == (13, [])
    assert psutil.Process(pid_of(tmp_path / "run", "sensor", "3")).status() == psutil.STATUS_STOPPED
    run.process.send_signal(number)
    assert run.wait() == (-number if number == signal.SIGKILL else 5)
    until(lambda: all(map(is_gone, family)), "every process to end")
    assert "Traceback" not in run.text("stderr")


def test_two_runs_at_once_do_not_collide(tmp_path, start):
    runs = [start("run", "--sensors", 20, "--seed", seed, *TOGETHER) for seed in (1, 2)]
    assert [run.wait() for run in runs] == [0, 0]
    assert len(list(tmp_path.glob("runs/*/summary.json"))) == 2


def test_folders_of_the_users_own_do_not_shadow_the_package(tmp_path):
    for name in ("nodes", "deploy"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit(9)")
    assert hushnet("run", "--sensors", 4, *TOGETHER, cwd=tmp_path, cold=True).returncode == 0


@pytest.mark.long
@pytest.mark.timed
@pytest.mark.timeout(900)
def test_the_default_run_matches_twenty_times_on_busy_cores(tmp_path, start):
    spin = "import time\nend = time.monotonic() + 900\nwhile time.monotonic() < end: pass"
    for _ in range(os.cpu_count()):
        start("-c", spin, program=sys.executable)
    assert [summary_of("run", tmp_path / str(attempt))["verdict"] for attempt in range(20)] == ["match"] * 20
