"""The studies against figures worked out apart from this code."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

from deploy.experiments.studies import known_laws, networks
from deploy.experiments.studies.montecarlo import Point, estimate
from tests.benchmarks.arithmetic import figure_7_plain_loop, figure_7_vectorised

FIGURE_7 = {
    0.1: (0.052, 0.084, 0.047, 0.087, 0.099, 0.052),
    0.5: (0.116, 0.285, 0.097, 0.434, 0.097, 0.098),
    0.9: (0.112, 0.381, 0.047, 0.782, 0.094, 0.086),
}
# BH's detections; then, for each rule, the share of runs equal to BH, the messages and the steps.
RULES = [
    (58.6, 0.000, 28.4, 7.7, 0.931, 58.3, 5.4, 1.000, 80.3, 4.6, 1.000, 140.7, 2.9),
    (278.1, 0.000, 163.0, 19.3, 0.981, 278.0, 5.1, 1.000, 300.6, 4.5, 1.000, 336.1, 3.1),
    (57.2, 0.000, 39.2, 6.6, 0.982, 57.1, 3.8, 1.000, 67.6, 3.5, 1.000, 94.1, 2.6),
    (46.1, 0.000, 28.5, 6.2, 0.969, 46.0, 4.1, 1.000, 59.4, 3.8, 1.000, 227.6, 3.0),
    (25.8, 0.002, 14.8, 4.9, 0.930, 25.5, 4.3, 1.000, 40.2, 3.9, 1.000, 1735.2, 3.9),
    (0.1, 0.994, 0.1, 1.1, 0.994, 0.1, 0.1, 1.000, 2.2, 1.3, 1.000, 55.6, 2.4),
]


@cache
def measured(study, runs):
    return estimate(study, runs=runs, seed=0)


def row(rows, **setting):
    (found,) = [each for each in rows if setting.items() <= each.items()]
    return found


def test_means_and_errors_are_those_of_all_the_runs():
    seen = []

    def study(rng, runs, speak):
        seen.append(rng.random(runs))
        yield Point("only", {"x": 1}, {"y": seen[-1]})

    (found,) = estimate(study, runs=250, seed=0)["only"]
    values = np.concatenate(seen)
    assert len(set(values)) == 250
    assert found == pytest.approx({"x": 1, "y": values.mean(), "y_se": stats.sem(values)})


def test_a_measure_taken_on_a_few_runs_has_their_mean_and_error():
    def study(rng, runs, speak):
        yield Point("only", {}, {"cheap": np.ones(runs), "costly": np.array([0, runs])})

    (found,) = estimate(study, runs=150, seed=0)["only"]
    expected = {"cheap": 1, "costly": 37.5, "cheap_se": 0, "costly_se": stats.sem([0, 100, 0, 50])}
    assert found == pytest.approx({**expected, "sampled_runs": 4})


def test_results_depend_on_the_seed_and_not_on_the_workers():
    alone, together, other = (
        estimate(known_laws.figure_3, runs=250, seed=seed, workers=workers)
        for seed, workers in ((1, 1), (1, 3), (2, 1))
    )
    assert alone == together != other


@pytest.mark.parametrize("density", FIGURE_7)
def test_figure_7_has_the_expected_error_rates(density):
    left, right = (row(rows, density=density) for rows in measured(known_laws.figure_7, 1000).values())
    found = [
        left["chi"],
        left["radial"],
        *(right[name] for name in ("oracle", "bonferroni", "uncorrected", "adaptive")),
    ]
    assert found == pytest.approx(FIGURE_7[density], abs=0.003)


def test_figure_7_is_the_same_by_a_plain_loop():
    plain = figure_7_plain_loop(runs=20)
    for curve, values in figure_7_vectorised(runs=20).items():
        assert values == pytest.approx(plain[curve])


@pytest.mark.slow
def test_the_table_of_rules_is_reproduced():
    for found, expected in zip(measured(known_laws.rules, 300)["rules"], RULES, strict=True):
        columns = [name for name in found if f"{name}_se" in found]
        for name, value in zip(columns, expected, strict=True):
            slack = 0.01 if name.endswith("equals_bh") else 0.05
            assert found[name] == pytest.approx(value, abs=4 * found[f"{name}_se"] + slack), name


def test_figure_3_bh_tracks_the_oracle_only_while_objects_are_sparse():
    rows = measured(known_laws.figure_3, 500)["3"]
    assert row(rows, density=0.1)["bh"] - row(rows, density=0.1)["oracle"] < 0.005
    assert row(rows, density=0.9)["bh"] > row(rows, density=0.9)["uncorrected"]


def test_figure_6a_fdr_levels_off_at_gamma_m0_over_m():
    for found in measured(known_laws.figure_6a, 300)["6a"]:
        if found["cap"] >= 520:
            assert found["crossing"] == pytest.approx(0.7 * found["gamma"], abs=4 * found["crossing_se"])


def test_figure_6b_learning_helps_a_dense_field():
    dense = row(measured(known_laws.figure_6b, 200)["6b"], density=0.9)
    assert dense["adaptive"] > dense["bh"] + 0.01


@pytest.mark.slow
def test_figure_9_interference_takes_fdr_far_above_gamma():
    rows = measured(networks.figure_9, 300)["9a"]
    for null, expected in (("zero", (0.37, 0.69, 0.74)), ("distant", (0.02, 0.21, 0.43))):
        found = [row(rows, gain=2, null=null, density=density)["bh_fdr"] for density in (0.03, 0.09, 0.15)]
        assert found == pytest.approx(expected, abs=0.03)
    assert all(each["oracle"] < each["bh"] for each in rows if each["gain"] == 2)
    assert all(each["cancel"] < each["bh"] and each["cancel_fdr"] < 0.2 for each in rows if each["gain"] == 2)


@pytest.mark.slow
def test_section_7_2_the_two_nulls_give_similar_error_rates_only_when_interference_is_weak():
    rows = measured(networks.figure_10, 100)["10a"]

    def ratio(alpha):
        zero, distant = (row(rows, gain=2, null=null, alpha=alpha)["bh"] for null in networks.NULLS)
        return zero / distant

    assert ratio(2.0) > 2
    assert 0.8 < ratio(4.0) < 1.2


@pytest.mark.slow
def test_figure_11_cost_grows_with_m_for_uncorrected_testing_and_not_for_bh():
    rows = measured(networks.figure_11, 100)["11"]
    small, large = (row(rows, gain=2, null="zero", sensors=sensors) for sensors in (625, 3025))
    assert small["m1"] == large["m1"] == 60
    assert large["uncorrected"] > 1.5 * small["uncorrected"]
    assert large["bh"] < small["bh"]


def test_theorem_2_1_no_procedure_gets_under_the_entropy_bound():
    for found in measured(known_laws.entropy, 500)["entropy"]:
        assert min(found["likelier"], found["bh"], found["bonferroni"]) > found["bound"]


def test_section_3_1_counting_keeps_the_fdr():
    for found in measured(networks.counting, 300)["counting"]:
        assert found["fdr"] < found["bound"] + 4 * found["fdr_se"]
