"""The bus, the observer and the sensors, started one at a time."""

import json
import signal
import sys
from datetime import UTC, datetime

import pytest

from nodes.api import join
from nodes.errors import InputError, RunError
from tests.processes import json_lines
from tests.support import ROOT

LIVE = "--period", "200ms", "--pace", "lockstep", "--join-wait", "60s"


def decisions(node):
    return [json.loads(line) for line in node.text().splitlines()]


def next_decision(node, containing=""):
    return json.loads(node.line(containing))


def test_the_parts_start_in_any_order_and_read_any_stream(tmp_path, start, address):
    (tmp_path / "c.csv").write_text("epoch,p\n1,0.9\n3,0.06\n")
    a = start("node", "--bus", address, "--name", "a", "--queue").write("0.001\nnonsense 1\n0.5\n0.02\n")
    b = start("node", "--bus", address, "--name", "b").write(
        '{"epoch": 1, "p": 0.05}\n{"epoch": 2, "p": 0.7}\n'
    )
    c = start("node", "--bus", address, "--name", "c", "--input", "c.csv")
    observer = start("observer", "--bus", address, "--out", "run", "--json")
    assert "line 2" in a.line("skipped", "stderr")
    observer.line("listening", "stderr")
    bus = start("bus", "--listen", address, "--names", "a,b,c", "--epochs", 3)
    assert [part.wait() for part in (a, b, c, observer, bus)] == [0] * 5
    summary = json.loads(observer.text())
    assert [epoch["detected"] for epoch in summary["epochs"]] == [["a", "b"], [], ["a", "c"]]
    second = decisions(c)[1]
    assert datetime.fromisoformat(second.pop("time")).tzinfo == UTC
    assert second == {"epoch": 2, "sensor": "c", "p": None, "announced": False, "detected": False}
    assert [decision["detected"] for decision in decisions(a)] == [True, False, True]


def test_a_growing_file_is_followed_through_rotation_and_a_reading_is_used_once(tmp_path, start, address):
    log = tmp_path / "log.csv"
    log.write_text("p\n")
    start("bus", "--listen", address, "--sensors", 1, *LIVE)
    node = start("node", "--bus", address, "--input", log)
    assert next_decision(node)["p"] is None
    with log.open("a") as file:
        file.write("0.001\n")
    assert next_decision(node, '"detected":true')["p"] == 0.001
    assert next_decision(node)["p"] is None
    log.rename(tmp_path / "old.csv")
    log.write_text("p\n0.002\n")
    assert next_decision(node, '"detected":true')["p"] == 0.002
    node.process.terminate()
    assert node.wait() == 0


def test_a_sensor_calibrates_on_its_own_first_readings(start, address):
    start("bus", "--listen", address, "--sensors", 1, *LIVE)
    node = start("node", "--bus", address, "--calibrate", 200)
    node.write(
        "temp,humid\n"
        + "".join(f"{20 + step % 7 / 10},{40 + step % 11}\n" for step in range(200))
        + "35,45\n"
    )
    assert 0 < next_decision(node, '"detected":true')["p"] < 0.005


def test_late_and_restarted_sensors_carry_on_and_intruders_are_refused(tmp_path, start, address):
    bus = start("bus", "--listen", address, "--sensors", 2, "--period", "200ms", "--join-wait", "100ms")
    observer = start("observer", "--bus", address, "--out", "run")
    start("node", "--bus", address, "--name", "a").line()
    observer.line("1 of the 2 sensors never joined")
    late = start("node", "--bus", address, "--name", "b")
    assert next_decision(late)["epoch"] > 1
    for name, reason in (("a", "a live sensor is already named 'a'"), ("c", "the roster is full")):
        intruder = start("node", "--bus", address, "--name", name)
        assert intruder.wait() == 5
        assert reason in intruder.text("stderr")
    late.process.kill()
    reborn = start("node", "--bus", address, "--name", "b").write("0.001\n")
    epoch = next_decision(reborn, '"detected":true')["epoch"]
    observer.line(f"epoch {epoch}: match, 1 message, detected b")
    bus.process.terminate()
    assert [part.wait() for part in (bus, reborn, observer)] == [0, 0, 3]
    rosters = [
        line["names"] for line in json_lines(tmp_path / "run" / "events.jsonl") if line["kind"] == "roster"
    ]
    assert [name for names in rosters for name in names] == ["a", "b"]


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_bus_with_a_state_file_resumes_its_run(tmp_path, start, address, number):
    command = "bus", "--listen", address, "--sensors", 1, "--state", "bus.json", *LIVE
    bus, node = start(*command), start("node", "--bus", address, "--name", "a")
    observer = start("observer", "--bus", address, "--out", "run")
    observer.line("epoch 2: match")
    bus.process.send_signal(number)
    bus.wait()
    resumes = json.loads((tmp_path / "bus.json").read_text())["next_epoch"]
    start(*command)
    assert next_decision(node, f'"epoch":{resumes + 1},')
    observer.line(f"epoch {resumes + 1}: match")
    epochs = [decision["epoch"] for decision in decisions(node)]
    assert epochs == sorted(set(epochs))


def test_a_stopped_observer_of_an_endless_run_leaves_a_whole_rotated_record(tmp_path, start, address):
    start("bus", "--listen", address, "--sensors", 1, "--period", "20ms", "--pace", "lockstep")
    observer = start("observer", "--bus", address, "--out", "run", "--rotate-mb", 0.002, "--keep", 2)
    observer.line("listening", "stderr")
    start("node", "--bus", address)
    observer.line("epoch 200: match")
    observer.process.send_signal(signal.SIGINT)
    assert observer.wait() == 0
    assert 2000 < sum(path.stat().st_size for path in (tmp_path / "run").glob("events.*.jsonl.bz2")) <= 4000
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["epochs"][0]["epoch"] > 1


def test_without_reports_the_observer_only_counts(start, address):
    observer = start("observer", "--bus", address, "--out", "run", "--json")
    observer.line("listening", "stderr")
    start("bus", "--listen", address, "--sensors", 1, "--epochs", 2, "--no-reports")
    assert [
        decision.detected for decision in join(address, "a", [0, 0.01, 0.9].__getitem__, patience_s=60)
    ] == [True, False]
    assert observer.wait() == 4
    summary = json.loads(observer.text())
    assert ([epoch["messages"] for epoch in summary["epochs"]], summary["traffic"]["report"]["frames"]) == (
        [1, 0],
        0,
    )
    assert "reports were turned off" in summary["causes"][0]


def test_the_documented_driver_detects(start, address):
    example = ROOT / "deploy" / "examples" / "own_driver.py"
    start("bus", "--listen", address, "--sensors", 1, "--epochs", 3, "--gamma", 0.01, "--no-reports")
    driver = start(example, address, "stove", program=sys.executable)
    assert driver.wait() == 0
    assert driver.text() == "1 nothing here\n2 nothing here\n3 something is near\n"


def test_the_python_interface_refuses_a_bad_p_value_and_gives_up_on_a_silent_bus(start, address):
    with pytest.raises(RunError, match="heard nothing from the bus"):
        next(join(address, "a", lambda epoch: 0.5, patience_s=0.1))
    start("bus", "--listen", address, "--sensors", 1, "--no-reports")
    with pytest.raises(InputError, match=r"epoch 1: 2\.5 is not a p-value"):
        next(join(address, "a", lambda epoch: 2.5, patience_s=60))
