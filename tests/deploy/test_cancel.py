"""--cancel as its users meet it: their own readings, a wrong model, moving objects, and real processes."""

import csv
import json
import math
from collections import Counter

import numpy as np
import pytest

from coordinator.audit import audit_events
from coordinator.simulation import simulated_events
from deploy.experiments.studies.surveys import Case, SurveyedDraws, play
from deploy.launch.planning import make_plan
from nodes.errors import InputError
from nodes.survey.fit import model_is_wrong
from tests.processes import hushnet, json_lines, summary_of

MODEL = {"theta": [8, -6], "alpha": 2, "d0": 3}
CALIBRATION, EPOCHS = 150, 12
# As in a map projection, far from 0.
ORIGIN = np.array([500_000, 4_000_000])
GRID = {"sensors": 100, "epochs": 10, "objects": 3, "alpha": 2.0, "gain": 2.0}


def vehicles(epoch):
    """Two, which pass each other on parallel roads."""
    return ORIGIN + np.array([[4 + 1.5 * epoch, 5], [22 - 1.5 * epoch, 19]])


@pytest.fixture(scope="module")
def yard(tmp_path_factory):
    """49 sensors roughly 4 apart, each with its own levels. A vehicle makes a noise, and casts a shadow."""
    folder, rng = tmp_path_factory.mktemp("yard"), np.random.default_rng(5)
    points = ORIGIN + 4 * np.indices((7, 7)).reshape(2, -1).T + rng.uniform(-1, 1, (49, 2))
    levels, spreads = rng.uniform(20, 60, (49, 2)), rng.uniform(0.1, 3, (49, 2))
    both, shade = ["epoch,sensor,sound,light,label"], ["epoch,sensor,light,label"]
    for epoch in range(-CALIBRATION, EPOCHS):
        distances = np.linalg.norm(points[:, None] - vehicles(epoch)[: 2 * (epoch >= 0)], axis=2)
        signal = (1 / ((distances / 3) ** 2 + 1)).sum(axis=1)[:, None] * MODEL["theta"]
        readings = levels + spreads * (signal + rng.standard_normal(signal.shape))
        for place, (sound, light) in enumerate(readings):
            key, label = f"{epoch + CALIBRATION + 1},n{place}", int((distances[place] <= 3).any())
            both.append(f"{key},{sound:.4f},{light:.4f},{label}")
            shade.append(f"{key},{light:.4f},{label}")
    positions = ["sensor,x,y", *(f"n{place},{x:.3f},{y:.3f}" for place, (x, y) in enumerate(points))]
    tables = {"readings": both, "light": shade, "positions": positions, "few": positions[:-2]}
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines))
    (folder / "yard.toml").write_text(
        f'cancel = true\n[data]\nreadings = "readings.csv"\npositions = "positions.csv"\n'
        f"calibrate = {CALIBRATION}\n[model]\ntheta = [8, -6]\nalpha = 2\nd0 = 3\n"
    )
    return folder


def played(scenario=None, **flags):
    return audit_events(simulated_events(make_plan(scenario and str(scenario), **flags)))


def answers(summary):
    keys = "detected", "objects", "messages", "survey_messages"
    return [[epoch[key] for key in keys] for epoch in summary["epochs"]]


@pytest.mark.slow
def test_users_readings_give_the_vehicles_their_tracks_and_a_lower_fdr(yard, tmp_path):
    summary = summary_of("simulate", tmp_path, yard / "yard.toml")
    plain = played(yard / "yard.toml", cancel=False)
    assert summary["score"]["fdr"] < 0.2 < 0.5 < plain.score.fdr
    assert summary["survey"]["score"]["power_by_object"] > 0.7
    assert not any("survey" in warning or "unit" in warning for warning in summary["warnings"])
    with (tmp_path / "objects.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == summary["survey"]["objects"]
    followed = Counter()
    for row in rows:
        true = vehicles(int(row["epoch"]) - CALIBRATION - 1)
        off = np.linalg.norm(true - [float(row["x"]), float(row["y"])], axis=1)
        if off.min() < 3 * float(row["uncertainty"]) < 2 * MODEL["d0"]:
            followed[off.argmin(), row["track"]] += 1
    assert sorted(vehicle for vehicle, _ in followed) == [0, 1]
    assert min(followed.values()) >= EPOCHS - 1


def test_an_object_may_lower_a_reading(yard):
    summary = played(
        yard / "yard.toml", readings=str(yard / "light.csv"), model=MODEL | {"theta": -6}, epochs=4
    )
    assert [len(epoch.objects) for epoch in summary.epochs] == [2] * 4
    assert summary.survey.score["power_by_object"] > 0.4


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"model": MODEL | {"theta": 5}}, "a number for each of 'sound', 'light'"),
        ({"direction": [1, 1]}, "leave out --direction"),
        ({"score": "mahalanobis"}, "leave out --score"),
        ({"model": MODEL | {"sites": "cells"}}, "square grid"),
    ],
)
def test_a_model_that_does_not_suit_the_readings_is_refused(yard, flags, words):
    with pytest.raises(InputError, match=words):
        make_plan(str(yard / "yard.toml"), **flags)


def test_sensors_without_a_position_are_named(yard):
    with pytest.raises(InputError, match="none for sensors n47, n48"):
        make_plan(str(yard / "yard.toml"), positions=str(yard / "few.csv"))


@pytest.mark.parametrize(("d0", "words"), [(0.003, "hardly any object"), (3000, "cannot tell where")])
def test_a_range_in_another_unit_draws_a_warning(yard, d0, words):
    summary = played(yard / "yard.toml", model=MODEL | {"d0": d0}, epochs=1)
    assert any(words in warning and "same unit" in warning for warning in summary.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "wrong"), [({}, False), ({"alpha": 4}, True), ({"theta": 0.8}, True)])
def test_a_wrong_model_draws_a_warning_and_a_right_one_none(model, wrong):
    summary = played(field=GRID, cancel=True, model=model)
    assert summary.verdict == "match"
    assert ["residuals are too large" in warning for warning in summary.warnings] == [True] * wrong


@pytest.mark.slow
def test_noise_that_outgrew_its_calibration_draws_a_warning():
    """No object is there, yet most epochs detect one."""
    noisy = play(Case({"sensors": 100, "objects": 0}, noise=1.3), np.random.default_rng(1), 400)
    assert model_is_wrong(SurveyedDraws(noisy.model, noisy.z).misfits.mean(), 400)


def test_the_interference_warning_points_to_cancel():
    (warning,) = make_plan("cancel", cancel=False).workload.warnings
    assert "--cancel finds those objects" in warning


@pytest.mark.slow
def test_the_shipped_scenario_tells_people_of_its_objects(tmp_path):
    text = hushnet("simulate", "cancel", "--epochs", 3, "--out", tmp_path).stdout
    for start in ("Survey: ", "Objects: ", "Of 15 true objects: ", "Had every sensor in range", "match: "):
        assert f"\n{start}" in text


@pytest.mark.slow
@pytest.mark.parametrize("pace", ["quiet", "lockstep"])
@pytest.mark.parametrize("faults", [[], ["--fault", "loss=0.2"]], ids=["flawless", "loss"])
def test_real_processes_find_what_the_simulator_does(pace, faults, tmp_path):
    flags = ["cancel", "--sensors", 25, "--objects", 2, "--epochs", 3]
    expected = json.loads(played("cancel", sensors=25, objects=2, epochs=3).to_json())
    summary = summary_of("run", tmp_path / "real", *flags, "--pace", pace, *faults)
    assert (summary["verdict"], summary["processes"]) == ("match", 25)
    assert answers(summary) == answers(expected)
    assert summary["traffic"]["survey"]["frames"] > 0
    assert not faults or summary["traffic"]["repair"]["frames"] > 0
    # Each sensor's own log has the list, too.
    logs = [json_lines(path) for path in (tmp_path / "real" / "sensors").iterdir()]
    assert len(logs) == 25
    for decision in (line for log in logs for line in log):
        listed = summary["epochs"][decision["epoch"] - 1]["objects"]
        assert [(each["x"], each["y"]) for each in decision["objects"]] == [(o["x"], o["y"]) for o in listed]


@pytest.mark.slow
def test_sensors_that_start_on_their_own_get_the_model_from_the_bus(tmp_path, start, address):
    corners = {"a": (0, 0), "b": (4, 0), "c": (0, 4), "d": (4, 4), "far": (12, 2)}
    rows = "".join(f"{name},{x},{y}\n" for name, (x, y) in corners.items())
    (tmp_path / "positions.csv").write_text(f"sensor,x,y\n{rows}")
    (tmp_path / "site.toml").write_text("cancel = true\n[model]\ntheta = -40\nalpha = 2\nd0 = 3\n")
    nodes = {}
    for name, position in corners.items():
        (tmp_path / f"{name}.csv").write_text("light\n" + "99\n101\n" * 100)
        reading = 100 - 40 / ((math.dist(position, (2, 2)) / 3) ** 2 + 1)
        flags = "--calibration", f"{name}.csv", "--score", "projection", "--direction=-40", "--queue"
        nodes[name] = start("node", "--bus", address, "--name", name, *flags).write(f"light\n{reading}\n")
    observer = start("observer", "--bus", address, "--out", "run", "--json")
    observer.line("listening", "stderr")
    flags = "--positions", "positions.csv", "--epochs", 1, "--pace", "lockstep"
    bus = start("bus", "site.toml", "--listen", address, "--names", ",".join(corners), *flags)
    assert [part.wait() for part in (*nodes.values(), observer, bus)] == [0] * 7
    (epoch,) = json.loads(observer.text())["epochs"]
    assert epoch["detected"] == ["a", "b", "c", "d"]
    far = json.loads(nodes["far"].text())
    assert float(far["p"]) < 0.001 < 0.1 < float(far["statistic"])
    assert [(each["x"], each["y"]) for each in far["objects"]] == [pytest.approx((2, 2), abs=0.3)]
