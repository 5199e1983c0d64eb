"""`hushnet run` on a live source, and with `--publish`."""

import json
import os
import random
import signal
import sys
import time
import urllib.request
from datetime import datetime

import pytest

from deploy.launch.planning import make_plan
from nodes.errors import InputError
from tests.deploy.live.support import PACE
from tests.processes import DEADLINE_S, hushnet, json_lines, summary_of, until
from tests.support import free_bus_address

# Nothing listens here, and every plan that names it is refused before it would connect.
URL = "mqtt://127.0.0.1:1"
LIVE = {"readings": f"{URL}/in/+", "calibrate": 50, "names": ["a"]}


def metrics(page):
    with urllib.request.urlopen(f"http://{page}/metrics", timeout=DEADLINE_S) as response:
        return response.read()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"hold": "5s"}, "--hold goes with --readings"),
        ({"state_dir": "here"}, "--state-dir goes with a live source"),
        ({"home_assistant": True}, "goes with --publish"),
        ({"publish": "hub/out"}, "--publish needs a URL"),
        ({"publish": f"{URL}/a/#"}, r"no \+ or #"),
        ({"publish": "kafka://hub/out"}, "kafka:// is not known"),
        ({"publish": f"{URL}/out", "mqtt_ca": "ca.pem"}, "begins mqtts://"),
        ({"publish": f"{URL}/out", "mqtt_password_file": "secret"}, "needs a user"),
        (LIVE | {"readings": f"{URL}/in"}, r"needs a \+"),
        (LIVE | {"readings": "mqtt://me:secret@127.0.0.1:1/in/+"}, "list of processes"),
        (LIVE | {"publish": f"{URL}/in"}, "where the readings are"),
        (LIVE | {"calibrate": None, "baseline": 5}, "needs --calibration"),
        (LIVE | {"calibrate": None, "memory": True}, "--learn cannot go with --memory"),
        (LIVE | {"names": ["a", "a"]}, "all different"),
        (LIVE | {"faults": ["crash=a@2"]}, "is for replays"),
        (LIVE | {"sheet": "May"}, "is for replays"),
        (LIVE | {"recalibrate": True}, "goes with --state"),
    ],
)
def test_an_option_that_cannot_work_is_refused(flags, cause):
    with pytest.raises(InputError, match=cause):
        make_plan(**flags)


def test_a_scenario_names_a_live_source_and_its_own_state(tmp_path, broker):
    (tmp_path / "home.toml").write_text(
        f'readings = "{broker.url}/in/+"\ncalibrate = 50\nnames = ["a", "b"]\nstate = "kept"\nhold = "2min"\n'
    )
    plan = make_plan(str(tmp_path / "home.toml"))
    assert (plan.workload.roster, plan.live.state_dir, plan.live.hold_s) == (
        ["a", "b"],
        f"{tmp_path}/kept",
        120,
    )
    assert (plan.bus_config().epochs, plan.timing.period_s) == (None, 1)


def test_live_the_length_of_an_epoch_is_the_period(broker):
    live = {"readings": f"{broker.url}/in/+", "names": ["a"], "epoch_length": "6s"}
    assert make_plan(**live).timing.period_s == 6
    with pytest.raises(InputError, match="the same thing"):
        make_plan(**live, period="5s")


@pytest.mark.slow
def test_simulate_gives_its_reason_for_refusing_a_flag_of_run(tmp_path):
    done = hushnet("simulate", "--publish", f"{URL}/out", cwd=tmp_path)
    assert (done.returncode, "a simulation has" in done.stderr) == (2, True)


@pytest.mark.slow
def test_a_replay_publishes_every_decision(tmp_path, broker, client):
    home = client(broker, "out/+")
    flags = "--sensors", 4, "--epochs", 60, "--pace", "lockstep", "--publish", f"{broker.url}/out"
    summary = summary_of("run", tmp_path / "run", *flags)
    heard = [json.loads(home.heard.get(timeout=60).payload) for _ in range(4 * 60)]
    detected = {(epoch["epoch"], name) for epoch in summary["epochs"] for name in epoch["detected"]}
    assert {(each["epoch"], each["sensor"]) for each in heard if each["detected"]} == detected != set()


@pytest.mark.slow
def test_a_live_run_finds_its_sensors_restarts_its_parts_and_goes_on_from_its_state(
    tmp_path, start, broker, client
):
    home, draw, warm, page = client(broker, "out/#"), random.Random(1), set(), free_bus_address()

    def messages():
        readings = {f"z/{n}": {"temp": draw.gauss(20 + 20 * (n in warm), 1)} for n in ("s10", "s2", "hall 1")}
        return readings | {"z/door": {"contact": True, "battery": 90}, "z/bridge/state": {"up": 1}}

    def pid_of(role, name=""):
        lines = json_lines(tmp_path / "one" / "processes.jsonl")
        return [line["pid"] for line in lines if (line["role"], line["name"]) == (role, name)][-1]

    source = "--readings", f"{broker.url}/z/+", "--calibrate", 60, "--memory", "--state-dir", "kept", "--json"
    command = "run", *source, "--publish", f"{broker.url}/out", *PACE
    with home.repeating(messages):
        run = start(*command, "--out", "one", "--http", page)
        assert run.line("found 3 sensors", "stderr").endswith("hall 1, s2, s10\n")
        home.next("out/s2/condition", b"ok")
        warm.add("s2")
        home.next("out/s2", b'"detected":true')
        assert "another process" in hushnet(*command, "--names", "s2", "--out", "no", cwd=tmp_path).stderr
        for part in (("sensor", "s2"), ("bus",), ("observer",)):
            os.kill(killed := pid_of(*part), signal.SIGKILL)
            run.line("starting it again", "stderr")
            until(lambda part=part, killed=killed: pid_of(*part) != killed, "the restart")
            home.send("out/mark", "")
            home.next("out/mark")
            for _ in range(30):
                last = home.decision("out/s2", b'"detected":true')
        assert b"hushnet_" in metrics(page)
        run.process.send_signal(signal.SIGINT)
        assert run.wait() in (0, 3, 4)
        assert run.text("stderr").count("sensor s2: calibrating") == 1
        first = json.loads(run.text())
        assert first == json.loads((tmp_path / "one" / "summary.json").read_text())
        assert "s2" in first["epochs"][-1]["detected"]

        again = start(*command, "--names", "s2,s10,new", "--epochs", 5, "--out", "two")
        assert again.wait() == 0, again.text("stderr")
        resumed = json_lines(tmp_path / "two" / "sensors" / "s2.jsonl")
        assert [each["epoch"] - first["epochs"][-1]["epoch"] for each in resumed] == [1, 2, 3, 4, 5]
        # No one reading can give so little, so the evidence was kept.
        assert resumed[0]["statistic"] < 0.001
        assert resumed[0]["epoch"] > last["epoch"]

    afresh = start(*command, "--names", "s2", "--epochs", 2, "--recalibrate", "--out", "three")
    afresh.line("sensor s2: calibrating", "stderr")
    assert (tmp_path / "kept" / "sensors" / "s2.json.old").exists()


@pytest.mark.slow
def test_the_simulated_devices_are_detected_and_a_lost_broker_is_said_once(tmp_path, start, broker, client):
    home, module = client(broker, "out/+"), "deploy.examples.devices"
    flags = "--count", 4, "--period", "50ms", "--quiet", 0, "--positions", "xy.csv"
    devices = start("-m", module, f"{broker.url}/demo", *flags, program=sys.executable)
    until((tmp_path / "xy.csv").exists, "the positions")
    draw = random.Random(1)
    rows = [
        f"{n // 4},device-{n % 4 + 1},{draw.gauss(21, 0.15)},{draw.gauss(42, 0.6)}\n" for n in range(2000)
    ]
    (tmp_path / "empty.csv").write_text("epoch,sensor,temperature,humidity\n" + "".join(rows))
    source = "--readings", f"{broker.url}/demo/+", "--positions", "xy.csv", "--calibration", "empty.csv"
    run = start("run", *source, "--quorum", 2, "--publish", f"{broker.url}/out", "--rotate-mb", 0.01, *PACE)
    home.next("out/device-4", b'"detected":true')
    until(lambda: list(tmp_path.glob("runs/*/events.*.jsonl.bz2")), "the record to rotate")
    broker.close()
    for _ in range(4):
        run.line("blind", "stderr")
    for process in (run, devices):
        process.process.terminate()
        assert process.wait() == 0
    assert run.text("stderr").count("no connection") == 1
    assert "match" in run.text()


@pytest.mark.slow
def test_the_same_command_goes_on_in_its_own_folder_and_in_no_other(tmp_path, broker):
    def run(*more):
        source = "--pvalues", f"{broker.url}/in/+", "--epochs", 3, *PACE
        return hushnet("run", *source, *more, "--json", cwd=tmp_path)

    def epochs(done):
        assert done.returncode == 0, done.stderr
        return [epoch["epoch"] for epoch in json.loads(done.stdout)["epochs"]]

    assert epochs(run("--names", "a,b", "--out", "home")) == [1, 2, 3]
    assert epochs(run("--names", "a,c", "--out", "home")) == [1, 2, 3, 4, 5, 6]
    assert epochs(run("--names", "a", "--out", "home", "--state-dir", "another")) == [1, 2, 3]
    assert len(json.loads((tmp_path / "home/earlier-1/summary.json").read_text())["epochs"]) == 6
    for refused in (run("--names", "a", "--out", "another"), hushnet("run", "--out", "home", cwd=tmp_path)):
        assert (refused.returncode, "never overwrites" in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    "flags", [{"pvalues": f"{URL}/in/+"}, {"publish": f"{URL}/out"}, {"http": "9470"}], ids=str
)
def test_a_simulation_refuses_what_needs_real_time(flags):
    with pytest.raises(InputError, match="a simulation has"):
        make_plan(simulated=True, **flags)


def test_a_file_takes_the_place_of_a_scenarios_live_source(tmp_path):
    (tmp_path / "home.toml").write_text(f'pvalues = "{URL}/in/+"\nnames = "a"\nhold = "1min"\nhttp = 9470\n')
    (tmp_path / "p.csv").write_text("sensor,p\nb,0.5\n")
    plan = make_plan(str(tmp_path / "home.toml"), pvalues=str(tmp_path / "p.csv"))
    assert (plan.workload.roster, plan.workload.live, plan.monitor.http) == (["b"], False, "9470")


@pytest.mark.slow
def test_a_synthetic_run_by_the_clock_serves_its_metrics_and_stamps_its_decisions(tmp_path, start):
    page = free_bus_address()
    run = start("run", "--sensors", 3, "--epochs", 3000, "--http", page, "--out", "run", *PACE)
    run.line(f"http://{page}/", "stderr")
    until(lambda: b"\nhushnet_sensors 3.0" in metrics(page), "the metrics")
    logs = tmp_path / "run" / "sensors"
    decisions = until(lambda: [line for log in logs.iterdir() for line in json_lines(log)], "a decision")
    assert abs(datetime.fromisoformat(decisions[0]["time"]).timestamp() - time.time()) < 2 * DEADLINE_S
