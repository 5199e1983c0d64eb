"""`--memory --quorum 4` on a real network, calibrated as a deployment would be."""

import csv
import json
from collections import defaultdict

import numpy as np
import pytest

from deploy.inputs import DataSpec, load_workload
from deploy.tune.detections import accumulate, gains_of, odds_of
from deploy.tune.floors import series_of
from tests.processes import hushnet, summary_of
from tests.support import real_data

pytestmark = pytest.mark.slow
SETTINGS = "--memory", "--quorum", 4, "--gamma", 0.1


def recording(name):
    return real_data(f"spinnet/continuous/{name}.csv.gz")


def flags(*names):
    return [
        "--calibration",
        recording("calibration"),
        *(x for n in names for x in ("--readings", recording(n))),
    ]


def sensors_with_a_rung(workload):
    counts = np.zeros(len(workload.epochs), int)
    for place in range(len(workload.roster)):
        series, p_values = series_of(workload.share(place), {}), np.full(len(counts), np.nan)
        p_values[series.epochs] = series.p_values(np.arange(len(series.epochs)))
        counts += accumulate(gains_of(odds_of(p_values), 2.0), np.zeros(len(counts)), 10.0) >= -np.log(0.1)
    return counts


def test_an_empty_room_is_in_alarm_for_at_most_ten_epochs_a_day():
    """By tune's arrays, which are held to the network's decisions elsewhere: the network takes minutes."""
    done = hushnet(
        "tune", *flags("empty-1", "empty-2"), "--period", "6s", "--false-alarms", "1/day", "--json"
    )
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    daily = {(row["tolerance"], row["quorum"]): row["alarm_epochs_per_day"] for row in result["table"]}
    assert daily[2, 4] <= 10
    assert min(daily[2, 1], daily[0, 4]) > 1000, "neither the tolerance nor the quorum is enough alone"
    assert result["alarms_per_day"] <= 1
    assert (result["days"], result["supported"]) == (pytest.approx(0.965, abs=0.001), False)


def test_an_empty_room_takes_at_most_one_announcement_an_epoch(tmp_path):
    """Only a sensor whose statistic is at most γ can announce. The network confirms that for a stretch."""
    counts = []
    for name in "empty-1", "empty-2":
        spec = DataSpec(readings=str(recording(name)), calibration=str(recording("calibration")))
        counts.append(sensors_with_a_rung(load_workload(spec, seed=1, gamma=0.1)))
    assert max(each.mean() for each in counts) <= 1
    summary = summary_of("simulate", tmp_path, *flags("empty-1"), *SETTINGS, "--epochs", 300)
    messages = np.array([epoch["messages"] for epoch in summary["epochs"]])
    assert messages.any()
    assert (messages <= counts[0][:300]).all()
    assert summary["alarms"] == []


def test_54_processes_find_a_visit_at_once_and_most_of_the_nodes_near_it(tmp_path):
    summary = summary_of("run", tmp_path, *flags("visit"), *SETTINGS)
    assert (summary["verdict"], summary["processes"], summary["rule"]) == ("match", 54, "exact")
    with (tmp_path / "alarms.csv").open() as file:
        assert 55381 <= int(next(csv.DictReader(file))["start"]) == summary["alarms"][0]["start"] <= 55384
    with real_data("spinnet/occupied.csv").open() as file:
        near = defaultdict(set)
        for row in csv.DictReader(file):
            if row["label"] == "1":
                near[int(row["epoch"])].add(row["sensor"])
    scored = [(set(e["detected"]), near[e["epoch"]]) for e in summary["epochs"] if e["epoch"] >= 55420]
    assert len(scored) == 220
    power = np.mean([len(found & true) / len(true) for found, true in scored])
    fdr = np.mean([len(found - true) / max(len(found), 1) for found, true in scored])
    assert power >= 0.65
    assert fdr <= 0.15
    assert summary["stale"] == []
