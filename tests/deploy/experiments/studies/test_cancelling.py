"""What docs/results.md claims, on fewer epochs and at another seed."""

import numpy as np
import pytest
from scipy import stats

from deploy.experiments.kernel import speak
from deploy.experiments.studies.surveys import WEAK_CASES, Case, measure, play
from tests.benchmarks.arithmetic import fit_time


def measured(case, runs):
    values = measure(play(case, np.random.default_rng(7), runs), speak)
    return {name: each.mean() for name, each in values.items()}, stats.sem(values["fdr"])


def test_cancelling_brings_the_fdr_back():
    found, _ = measured(Case(), 25)
    assert found["fdr"] < 0.15 < 0.6 < found["plain_fdr"]


@pytest.mark.slow
def test_an_empty_field_keeps_its_fdr_and_stays_quiet():
    found, error = measured(Case({"objects": 0}), 1000)
    assert found["fdr"] <= 0.1 + 2 * error
    assert found["messages"] < 4
    assert found["counted"] < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(("objects", "power"), [(5, 0.7), (15, 0.8), (24, 0.8)])
def test_the_targets_on_the_grid(objects, power):
    found, _ = measured(Case({"objects": objects}), 200)
    assert found["fdr"] <= 0.11
    assert found["power"] >= power
    assert found["counted"] == pytest.approx(1, abs=0.05)
    assert found["right_cell"] >= 0.85
    assert found["messages"] <= 1.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("α assumed 2.4, is 2", 0.14),
        ("θ assumed 2 times", 0.14),
        ("225 sensors off the grid, 5 objects anywhere", 0.15),
    ],
)
def test_the_weak_cases_stay_near_gamma(name, most):
    found, _ = measured(WEAK_CASES[name], 100)
    assert found["fdr"] < most
    assert found["power"] > 0.5


@pytest.mark.slow
def test_the_benchmark_times_both_kinds_of_site():
    assert [each.value > 0 for each in fit_time(100, 1)] == [True, True]
