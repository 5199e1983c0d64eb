"""A live run as a service, while its devices come and go."""

import json
import os
import random
import signal
from pathlib import Path

import pytest

import hushnet as package
from tests.coordinator.monitor.served import get
from tests.deploy.live.support import PACE, exposed, exposing, zigbee_list
from tests.processes import hushnet, json_lines, until
from tests.support import free_bus_address

pytestmark = pytest.mark.slow
QUICK = *PACE, "--period", "40ms", "--find-for", "50ms", "--json"


def stop(run):
    run.process.terminate()
    assert run.wait() == 0, run.text("stderr")
    return json.loads(run.text())


def all_processes(run, folder):
    """The launcher, its fork server and every part."""
    pids = [line["pid"] for line in json_lines(folder / "processes.jsonl")]
    server = int(Path(f"/proc/{pids[0]}/stat").read_text().rpartition(")")[2].split()[1])
    return [*pids, server, run.process.pid]


def test_it_waits_and_newcomers_join_up_to_the_limit_without_costing_an_alarm(
    tmp_path, start, broker, client
):
    home, page, draw, levels = client(broker, "out/#"), free_bus_address(), random.Random(1), {}
    source = "--readings", f"{broker.url}/z/+", "--calibrate", 60, "--memory", "--sensors", 3
    run = start("run", *source, "--publish", f"{broker.url}/out", "--http", page, "--out", "o", *QUICK)
    run.line("waiting for a device", "stderr")
    port = int(page.rpartition(":")[2])
    assert (get(port, "/").status, get(port, "/healthz").status) == (200, 503)

    with home.repeating(lambda: {f"z/{n}": {"temp": draw.gauss(at, 1)} for n, at in list(levels.items())}):
        levels["a"] = 20
        home.next("out/a/condition", b"ok")
        levels["a"] = 40
        for _ in range(10):
            began = home.decision("out/a", b'"detected":true')["epoch"]
        for name in "bc":
            levels[name] = 20
            home.next(f"out/{name}")
        levels["d"] = 20
        assert "--sensors N" in run.line("skipped z/d", "stderr")
        home.next("out/c/condition", b"ok")
        summary = stop(run)

    assert (summary["verdict"], summary["sensors"], len(summary["alarms"])) == ("match", 3, 1)
    assert all("a" in epoch["detected"] for epoch in summary["epochs"] if epoch["epoch"] >= began)
    said = run.text("stderr")
    assert (said.count("sensor a: calibrating"), said.count("skipped"), said.count("starting it")) == (
        1,
        1,
        0,
    ), said
    assert hushnet("audit", "o", cwd=tmp_path).returncode == 0


def test_the_one_message_by_which_a_detector_is_found_raises_its_alarm(start, broker, client):
    home, alarm = client(broker, "out/#"), {"id": 0, "alarm": True, "mute": False}
    # This device shows when the run has begun to listen.
    home.send("plug/status/switch:0", {"id": 0, "apower": 3.5}, retain=True)
    source = "--readings", f"{broker.url}/+/status/+", "--limit", "plgu/apower>9"
    run = start("run", *source, "--publish", f"{broker.url}/out", "--out", "o", *QUICK)
    run.line("--limit plgu/apower>9 names none of the sensors so far: plug", "stderr")
    home.send("hall/status/smoke:0", alarm)
    home.send("hall/status/smoke:0", {"id": 0, "mute": True})
    assert home.decision("out/hall")["detected"]
    assert [each["sensors"] for each in stop(run)["alarms"]] == [["hall"]]


def test_a_service_that_is_stopped_while_it_waits_has_not_failed_and_starts_again(start, broker, client):
    command = "run", "--readings", f"{broker.url}/z/+", "--state-dir", "home", "--learn", 28, *QUICK
    run = start(*command, "--http", page := free_bus_address())
    run.line("waiting for a device", "stderr")
    assert get(int(page.rpartition(":")[2]), "/healthz").status == 503
    run.process.terminate()
    assert run.wait() == 4, run.text("stderr")
    assert json.loads(run.text())["causes"] == ["the record holds no whole epoch"]
    home = client(broker, "out/#")
    with home.repeating(lambda: {"z/a": {"temp": 20.5}}):
        again = start(*command, "--publish", f"{broker.url}/out")
        home.next("out/a")
        assert stop(again)["verdict"] == "match"


def test_a_broker_that_denies_the_decisions_fails_the_health_check_while_the_sensors_still_learn(
    tmp_path, start, mosquitto, client
):
    (rules := tmp_path / "rules").write_text("topic readwrite z/#\n")
    broker, page, draw = mosquitto(f"acl_file {rules}"), free_bus_address(), random.Random(1)
    source = "--readings", f"{broker.url}/z/+", "--publish", f"{broker.url}/out"
    with client(broker, "z/none").repeating(lambda: {"z/a": {"temp": draw.gauss(20, 1)}}):
        run = start("run", *source, "--http", page, "--out", "o", *QUICK)
        assert "access rules" in run.line("not healthy: sensor a is denied", "stderr")
        health = get(int(page.rpartition(":")[2]), "/healthz")
        assert health.status == 503 and "denied" in health.text
        assert stop(run)["health"] == {"denied": ["a"]}


def test_a_renamed_device_keeps_its_calibration_whether_or_not_the_run_is_up(tmp_path, start, broker, client):
    home, draw, names = client(broker, "out/#"), random.Random(1), {"0x1": "0x1", "0x2": "attic"}

    def rename(name):
        names["0x1"] = name
        home.send("z/bridge/devices", zigbee_list(names), retain=True)

    source = "--readings", f"{broker.url}/z/+", "--calibrate", 20, "--publish", f"{broker.url}/out"
    with home.repeating(lambda: {f"z/{n}": {"temperature": draw.gauss(20, 1)} for n in list(names.values())}):
        rename("0x1")
        run = start("run", *source, "--out", "o", *QUICK)
        home.next("out/0x1/condition", b"ok")
        rename("floor 1/hall")
        home.next("out/floor 1%2Fhall/condition", b"ok")
        assert stop(run)["verdict"] == "match"
        del names["0x2"]
        rename("hall")
        again = start("run", *source, "--out", "o", *QUICK)
        home.next("out/hall/condition", b"ok")
        assert stop(again)["sensors"] == 1

    said = run.text("stderr") + again.text("stderr")
    assert "hall: calibrating" not in said
    assert "sensor floor 1/hall is now called hall" in said and "retired attic" in said
    assert [path.name for path in (tmp_path / "o/state/sensors").glob("h*")] == ["hall.json"]


@pytest.mark.parametrize("score", [("--learn", 28), ("--calibrate", 10)], ids=lambda flags: flags[0])
def test_offline_ends_a_held_value_and_a_cached_one_does_not_bring_it_back(start, broker, client, score):
    home = client(broker, "out/#")
    source = "--readings", f"{broker.url}/z/+", "--names", "a", *score, "--hold", "1h"
    run = start("run", *source, "--publish", f"{broker.url}/out", *QUICK)
    home.next("out/a")
    home.send("z/a", {"temp": 20.5})
    home.next("out/a/condition", b"ok")
    home.send("z/a/availability", {"state": "offline"}, retain=True)
    home.next("out/a/condition", b"blind")
    home.send("z/a", {"temp": 20.5})
    run.line("as its device is offline", "stderr")
    assert [home.decision("out/a")["p"] for _ in range(10)] == [None] * 10
    # Another value is no cached one, whatever the gateway last said.
    home.send("z/a", {"temp": 20.6})
    home.next("out/a/condition", b"ok")


def test_a_zigbee_home_is_healthy_while_idle_sees_a_leak_and_is_unhealthy_without_its_bridge(
    start, broker, client
):
    home, page, draw, valve = client(broker, "out/#"), free_bus_address(), random.Random(1), {"boost": 0}
    remotes = {f"remote{n}": [exposed("action_duration"), exposed("battery")] for n in range(3)}
    entries = exposing(
        valve=[exposed("local_temperature", 5), exposed("boost", 7)],
        cellar=[exposed("water_leak", kind="binary")],
        **remotes,
    )
    home.send("zigbee2mqtt/bridge/devices", entries, retain=True)
    source = "--readings", broker.url, "--learn", 28 * 40, "--hold", "1h", "--publish", f"{broker.url}/out"
    run = start("run", *source, "--http", page, "--out", "o", *QUICK)

    def health():
        return get(int(page.rpartition(":")[2]), "/healthz")

    with home.repeating(lambda: {"zigbee2mqtt/valve": {"local_temperature": draw.gauss(20, 1), **valve}}):
        home.next("out/valve/condition", b"ok")
        assert "'boost' (no measurement" in run.text("stderr")
        until(lambda: health().status == 200, "health")
        home.send("zigbee2mqtt/cellar", {"water_leak": True, "linkquality": 60})
        assert home.decision("out/cellar", b'"detected":true')["why"]["modality"] == "water_leak"
    assert "cellar: blind" not in run.text("stderr") and "found 2 sensors" in run.text("stderr")
    home.send("zigbee2mqtt/bridge/state", {"state": "offline"}, retain=True)
    until(lambda: "2 of 2 sensors cannot detect" in health().text, "the fault")
    assert health().status == 503 and "access rules" in health().text
    assert "bridge/state says offline" in run.text("stderr")


def test_ignore_retires_a_device_and_leaves_out_a_quantity_and_a_limit_needs_no_learning(
    tmp_path, start, broker, client
):
    home, draw = client(broker, "out/#"), random.Random(1)
    command = (
        "run",
        "--readings",
        f"{broker.url}/z/+",
        "--publish",
        f"{broker.url}/out",
        "--state-dir",
        "home",
    )
    with home.repeating(lambda: {f"z/{n}": {"temp": draw.gauss(20, 1), "smoke": n == "a"} for n in "ab"}):
        run = start(*command, *QUICK)
        assert home.decision("out/a", b'"detected":true')["why"]["modality"] == "smoke"
        home.next("out/b")
        run.process.terminate()
        run.wait()
        home.catch_up("out")
        run = start(*command, "--ignore", "b", "--ignore", "smoke", "--limit", "temp>10", *QUICK)
        run.line("skipped z/b: named by --ignore", "stderr")
        assert home.decision("out/a", b'"detected":true')["why"]["modality"] == "temp"
    assert list(json.loads((tmp_path / "home/devices.json").read_text())["sensors"]) == ["a"]


def test_modalities_that_come_on_topics_of_their_own_are_scored_together(tmp_path, start, broker, client):
    home, draw = client(broker, "out/#"), random.Random(1)
    source = "--readings", f"{broker.url}/+/sensor/+/state", "--calibrate", 30, "--out", "o"
    run = start("run", *source, "--publish", f"{broker.url}/out", *QUICK)

    def report(humidity):
        for modality, usual in (("humidity", humidity), ("temperature", 20), ("wifi_signal", -60)):
            home.send(f"shed/sensor/{modality}/state", f"{draw.gauss(usual, 1):.1f}", retain=True)

    report(50)
    while home.decision("out/shed")["p"] is None:
        report(50)
    report(90)
    while (found := home.decision("out/shed", b'"detected":true'))["why"]["value"] < 80:
        report(90)
    assert found["why"]["modality"] == "humidity"
    stop(run)
    learnt = json.loads((tmp_path / "o/state/sensors/shed.json").read_text())["learnt"]
    assert sorted(learnt["modalities"]) == ["humidity", "temperature"]


def test_signals_to_every_process_and_a_resumed_runs_time_to_join(tmp_path, start, broker, client):
    home = client(broker, "out/#")
    source = "--pvalues", f"{broker.url}/z/+", "--names", "a,b", "--publish", f"{broker.url}/out", *QUICK
    run = start("run", *source, "--state-dir", "kept", "--out", "o")
    home.next("out/b")
    until(lambda: len(json_lines(tmp_path / "o/processes.jsonl")) == 4, "the parts' ids")
    for pid in (pids := all_processes(run, tmp_path / "o")):
        os.kill(pid, signal.SIGHUP)
    run.line("SIGHUP", "stderr")
    for _ in range(20):
        home.next("out/b")
    for pid in pids:
        os.kill(pid, signal.SIGTERM)
    assert run.wait() == 0, run.text("stderr")
    assert json.loads(run.text()) == json.loads((tmp_path / "o/summary.json").read_text())
    assert "starting it" not in run.text("stderr")

    saved = json.loads((bus := tmp_path / "kept/bus.json").read_text())
    bus.write_text(json.dumps(saved | {"origin": saved["origin"] - 3600}))
    resumed = hushnet("run", *source, "--state-dir", "kept", "--out", "p", "--epochs", 2, cwd=tmp_path)
    assert json.loads(resumed.stdout)["timing"]["join_s"] == 0
    assert "to join" not in hushnet("audit", "p", cwd=tmp_path).stdout


def test_a_hangup_interrupts_a_replay_and_says_so(tmp_path, start):
    run = start("run", "--sensors", 2, "--epochs", 9000, "--out", "o", *PACE)
    until((tmp_path / "o/processes.jsonl").exists, "the parts")
    run.process.send_signal(signal.SIGHUP)
    assert (run.wait(), "interrupted" in run.text("stderr")) == (5, True)


def test_python_gets_a_column_for_each_device_that_was_found(broker, client):
    client(broker, "out/#").send("zigbee2mqtt/bridge/devices", zigbee_list({"0x1": "a", "0x2": "b"}), True)
    result = package.run(readings=broker.url, period="50ms", pace="lockstep", find_for="50ms", epochs=3)
    assert (result.verdict, result.sensors, result.detected.shape) == ("match", ["a", "b"], (3, 2))


def test_limits_switches_and_what_is_ignored_hold_in_a_live_run_with_a_quorum(start, broker, client):
    home, draw = client(broker, "out/#"), random.Random(1)
    steering = "--limit", "temp>60", "--limit", "battery<10", "--ignore", "garage", "--quorum", 5
    run = start("run", "--readings", f"{broker.url}/z/+", "--publish", f"{broker.url}/out", *steering, *QUICK)
    devices = {
        "oven": {"temp": 70},
        "hall": {"smoke": True},
        "shed": {"battery": 5},
        "garage": {"smoke": True},
        "attic": {},
    }
    with home.repeating(lambda: {f"z/{n}": {"temp": draw.gauss(20, 1)} | own for n, own in devices.items()}):
        for name in "oven", "hall", "shed":
            home.decision(f"out/{name}", b'"detected":true')
        run.line("skipped z/garage", "stderr")
        run.process.terminate()
        run.wait()
    summary = json.loads(run.text())
    assert summary["verdict"] != "violation"
    assert {name for epoch in summary["epochs"] for name in epoch["detected"]} == {"oven", "hall", "shed"}
