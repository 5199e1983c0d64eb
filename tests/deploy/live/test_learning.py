"""Sensors that learn, as real processes."""

import json
import signal

import numpy as np
import pandas as pd
import pytest

from tests.deploy.live.support import PACE
from tests.processes import summary_of
from tests.support import real_data

pytestmark = pytest.mark.slow
ROOMS = ("attic", "cellar", "hall")


def test_a_month_of_the_flat_on_six_processes_matches_the_simulation(tmp_path):
    table = pd.read_csv(real_data("flat/readings.csv.gz"))
    table[table.time < "2017-04-09"].to_csv(month := tmp_path / "month.csv", index=False)
    run, simulated = (
        summary_of(command, tmp_path / command, "--readings", month, "--pace", "lockstep")
        for command in ("run", "simulate")
    )
    assert (run["verdict"], run["processes"], len(run["epochs"]) > 4200) == ("match", 6, True)
    assert [each.get("why") for each in run["epochs"]] == [each.get("why") for each in simulated["epochs"]]
    assert run["alarms"]


def test_devices_that_report_in_one_epoch_of_ten_catch_a_leak_in_one_room(tmp_path, start, broker, client):
    """A block is 80 epochs, so a value is held for 10. The devices keep time by a sensor's decisions."""
    home, random = client(broker, "out/#"), np.random.default_rng(1)
    source = "--readings", f"{broker.url}/z/+", "--names", ",".join(ROOMS), "--learn", 28 * 80
    run = start(
        "run", *source, "--publish", f"{broker.url}/out", *PACE, "--period", "15ms", "--out", "o", "--json"
    )
    assert "will have learnt a whole span in" in run.line("sensor hall: learning", "stderr")

    def report(leak):
        for name in ROOMS:
            temp, humidity = random.uniform([19, 48], [21, 52]).round(1)
            home.send(f"z/{name}", {"temp": temp, "humidity": humidity + leak * (name == "cellar")})
        return [home.decision("out/cellar") for _ in range(10)]

    for _ in range(70):
        report(leak=0)
    found = next(each for _ in range(20) for each in report(leak=25) if float(each["p"] or 1) < 1e-4)
    assert (found["detected"], found["why"]["modality"]) == (True, "humidity")
    run.process.send_signal(signal.SIGINT)
    assert run.wait() == 0, run.text("stderr")
    assert json.loads(run.text())["alarms"][-1]["why"]["cellar"]["modality"] == "humidity"


def test_a_node_on_a_pipe_takes_the_length_of_an_epoch_from_its_bus(start, address):
    start("bus", "--listen", address, "--sensors", 1, "--period", "20ms", "--pace", "lockstep")
    node = start("node", "--bus", address, "--name", "a", "--learn", "11.2s", "--queue")
    assert "can detect after 2.4 s of readings" in node.line("learning", "stderr")
    node.write("temp\n" + "".join(f"{20 + step % 7 / 10}\n" for step in range(140)) + "35\n")
    assert json.loads(node.line(containing='"detected":true'))["why"]["modality"] == "temp"


def test_a_learning_node_leaves_a_bus_whose_rule_it_would_break(start, address):
    start("bus", "--listen", address, "--sensors", 1, "--rule", "horizon", *PACE)
    node = start("node", "--bus", address, "--learn", "28d")
    assert (node.wait(), "--learn cannot go with --rule horizon" in node.text("stderr")) == (2, True)
