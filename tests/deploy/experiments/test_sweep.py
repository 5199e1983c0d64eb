import csv

import pytest
from click.testing import CliRunner

from deploy.commands.sweep import sweep
from deploy.experiments.sweeping import Point, parse_axis
from nodes.errors import InputError
from tests.plans import RULES
from tests.processes import summary_of

SMALL = "--sensors", 25, "--objects", 2, "--runs", 3


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("loss=0:0.3:0.1", ["0", "0.1", "0.2", "0.3"]),
        ("delay=0:100ms:50ms", ["0ms", "50ms", "100ms"]),
        ("burst=0.1x2, 0.1x4", ["0.1x2", "0.1x4"]),
    ],
)
def test_values_are_listed_or_stepped(text, values):
    assert parse_axis(text).values == values


@pytest.mark.parametrize(
    "text", ["loss", "speed=1", "loss=a", "loss=0:1", "loss=1:0:1", "loss=0:1:0", "delay=1ms:2s:1ms"]
)
def test_a_bad_axis_is_refused(text):
    with pytest.raises(InputError, match="--vary"):
        parse_axis(text)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("--vary=loss=0,0.1", "give --vary once"),
        ("--gamma=0.3", "leave out --gamma"),
        ("--no-reports", "must stay on"),
    ],
)
def test_a_flag_that_would_be_ignored_is_refused(more, words):
    with pytest.raises(InputError, match=words):
        CliRunner().invoke(sweep, ["--vary=gamma=0.1,0.2", more], catch_exceptions=False)


def test_error_bars_are_students_95_percent_intervals():
    point = Point("exact", "0", [{"fdr": value} for value in (1.0, 2.0, 3.0)])
    assert point.estimate("fdr") == pytest.approx((2, 2.484), abs=0.001)


def test_loss_without_repair_costs_every_rule_detections(tmp_path):
    rows = summary_of("sweep", tmp_path, "--vary", "loss=0,0.5", "--no-repair", *SMALL)["rows"]
    assert [row["rule"] for row in rows[::2]] == list(RULES)
    assert all(clean["power"] > lossy["power"] for clean, lossy in zip(rows[::2], rows[1::2], strict=True))
    assert [
        float(row["power"]) for row in csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
    ] == [row["power"] for row in rows]
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_a_setting_is_swept_for_the_rules_that_have_it(tmp_path):
    low, high = summary_of("sweep", tmp_path, "--vary", "cap=0,20", *SMALL)["rows"]
    assert (low["rule"], high["rule"]) == ("paper", "paper")
    assert low["messages"] < high["messages"]


def test_real_processes_give_what_the_simulator_does(tmp_path):
    options = "--vary", "crash=0,0.4", "--rule", "exact", *SMALL, "--runs", 1
    real = summary_of("sweep", tmp_path / "real", *options, "--on-processes")["rows"]
    simulated = summary_of("sweep", tmp_path / "simulated", *options)["rows"]
    assert [(row["power"], row["messages"]) for row in real] == [
        (row["power"], row["messages"]) for row in simulated
    ]
    assert real[1]["power"] < real[0]["power"]
