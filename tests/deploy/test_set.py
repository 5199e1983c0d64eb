"""--set, and Python's dicts, reach the keys of a scenario's tables."""

import re

import numpy as np
import pytest

import hushnet
from deploy.compose.environment import read_request
from deploy.launch.planning import make_plan, read_options
from deploy.scenario import scenario_text
from nodes.errors import InputError
from tests.processes import hushnet as command

WRITTEN = """\
[field]
alpha = 3
theta = [1, 2.5]
theta_sd = 0.5
overlap = true
motion = "walk"
null = { family = "gaussian", mean = [0, 1], covariance = 2 }
groups = [{ sensors = [2, 3], statistic = "per-dimension" }]
[radio]
send_ma = 20
"""
SETTINGS = [
    *("field.alpha=9", "field.alpha=3", "field.theta=[1, 2.5]", "field.theta-sd=.5", "field.overlap=True"),
    *(
        "field.motion=walk",
        "field.null.family=gaussian",
        "field.null.mean=[0,1]",
        "field.null.covariance = 2",
    ),
    *("field.groups[1].sensors=[2,3]", "field.groups.1.statistic=per_dimension", "radio.send_ma=20"),
]


def scenario_of(name=None, **flags):
    with read_options(name and str(name), flags) as (scenario, _):
        return scenario


def test_it_says_what_a_scenario_says(tmp_path):
    (tmp_path / "written.toml").write_text(WRITTEN)
    (tmp_path / "set.toml").write_text(f"set = {SETTINGS}")
    assert scenario_of(set=SETTINGS) == scenario_of(tmp_path / "written.toml")
    assert scenario_of(set=SETTINGS) == scenario_of(tmp_path / "set.toml")


def test_it_changes_one_key_of_a_scenario_and_keeps_the_rest(tmp_path):
    (tmp_path / "a.toml").write_text(WRITTEN)
    (tmp_path / "b.toml").write_text(WRITTEN.replace("covariance = 2", "covariance = 5"))
    assert scenario_of(tmp_path / "a.toml", set=["field.null.covariance=5"]) == scenario_of(
        tmp_path / "b.toml"
    )


def test_python_and_compose_give_the_same_field():
    by_dict = hushnet.simulate(field={"sensors": np.int64(9), "theta": np.ones(2), "alpha": 3})
    by_set = hushnet.simulate(sensors=9, set=["field.theta=[1,1]", "field.alpha=3"])
    assert np.array_equal(by_dict.pvalues, by_set.pvalues)
    assert not np.array_equal(by_dict.pvalues, hushnet.simulate(sensors=9).pvalues)
    variables = {
        "HUSHNET_SET": "'field.theta=[1, 1]' field.alpha=3",
        "OPTIONS": "--set field.gain=2 field.d0=3",
    }
    spec = read_request({"SENSORS": "9", **variables}).plan.workload.field.spec
    assert (spec.theta, spec.alpha, spec.gain, spec.d0) == ((1, 1), 3, 2, 3)


def test_epsilon_takes_it():
    assert "without a correction" in command("epsilon", "--set", "field.alpha=2").stdout


def test_a_saved_scenario_still_finds_a_groups_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = {"field": {"groups": [{"sensors": [1], "statistic": "mine.py:Mine"}]}}
    assert '"../mine.py:Mine"' in scenario_text(keys, tmp_path / "out/s.toml", "")


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("field.alpah=3", "unknown key field.alpah; did you mean field.alpha?"),
        ("field.alpha=steep", "field.alpha has a bad value: Expected float, got str"),
        ("field.alpha=-1", "field.alpha must be above 0"),
        ("field.sensors=0", "field.sensors must be between 1"),
        ("field.epochs=many", "field.epochs has a bad value"),
        ("field.motion=fly", "choose from jump, still, walk"),
        ("field.statistic=best", "field.statistic cannot be 'best'; choose from chi"),
        ("field.statistic=no.py:Mine", "field.statistic no.py:Mine: there is no file"),
        ("field.null.mean=[0]", "field.null has a bad value: Object missing required field family"),
        ("field.null={family=gaussian}", "put text in quotes"),
        (
            "field.groups[1].sensor=[1]",
            "unknown key field.groups[1].sensor; did you mean field.groups[1].sensors",
        ),
        ("field.groups[2].sensors=[1]", "field.groups[2].sensors: there is no such place"),
        ("field.alpha", "write KEY=VALUE"),
        ("alpha=3", "--set alpha: write field.alpha"),
        ("gamma=0.2", "--set gamma: use --gamma"),
        ("field.objects=3", "--objects is 1, but field.objects is 3"),
        ("model.alpha=2", "needs cancel = true"),
    ],
)
def test_an_error_names_the_key(setting, words):
    with pytest.raises(InputError, match=re.escape(words)):
        make_plan(set=[setting], objects=1)
