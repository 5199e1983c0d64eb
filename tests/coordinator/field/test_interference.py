import numpy as np
import pytest
from scipy import stats

from coordinator.field import field_workload
from coordinator.field.field import Field
from coordinator.field.interference import interference
from tests.coordinator.field.fields import play, spec, workload

# One object, and sensors 3, 6, 7 and 8 at √40 from it.
CORNER = {"sensors": 9, "epochs": 1, "placed": [{"at": [2, 2]}], "alpha": 2}


def measure(**table):
    return interference(Field(spec(**table), 1), 0.1)


def test_the_ideal_model_has_none():
    assert measure().epsilon == 0


def test_one_object_is_covered_by_the_distant_null():
    assert measure(nominal_null="distant", **CORNER).epsilon == 0


def test_epsilon_for_a_mean_shift_is_its_excess_at_the_lowest_threshold():
    found, lowest = measure(**CORNER), 0.1 / 9
    drift = np.sqrt(12) / (40 / 8 + 1)
    assert found.epsilon == pytest.approx(stats.norm.sf(stats.norm.isf(lowest) - drift) / lowest - 1)
    assert found.sensor in {"3", "6", "7", "8"}
    assert found.exact
    needed = lowest / stats.norm.sf(stats.norm.isf(lowest) + drift) - 1
    assert needed <= found.correction < 1.02 * needed


def test_the_estimate_for_another_statistic_agrees_with_its_formula():
    found, lowest = measure(statistic="radial", gain=2, **CORNER), 0.1 / 9
    expected = stats.ncx2.sf(stats.chi2.isf(lowest, 3), 3, 12 / 9) / lowest - 1
    assert found.epsilon == pytest.approx(expected, rel=0.05)
    assert not found.exact


def test_an_ideal_signal_that_carries_beyond_d0_interferes():
    assert measure(d_min=7).epsilon > 100


def test_nothing_corrects_a_signal_that_leaves_the_nulls_support():
    table = {"null": {"family": "scipy", "name": "uniform"}, "theta": [0.5], **CORNER}
    assert measure(**table).correction is None
    assert "no --epsilon restores it" in workload(**table).warnings[0]


def test_the_warning_goes_once_epsilon_covers_the_interference():
    correction = measure(**CORNER).correction
    for epsilon, warned in ((0, True), (correction * 0.9, True), (correction, False)):
        warnings = field_workload(spec(**CORNER), seed=1, gamma=0.1, epsilon=epsilon).warnings
        assert any("voids the guarantee" in warning for warning in warnings) == warned


def test_theorem_6_3_the_correction_restores_the_fdr_that_interference_breaks():
    table = {"sensors": 49, "objects": 2, "motion": "still", "epochs": 2000, "alpha": 2.5, "gain": 2}
    found = measure(**table)
    p_values, truth = play(workload(**table))

    def fdr(level):
        detected = stats.false_discovery_control(p_values, axis=1) <= level
        return ((detected & ~truth).sum(axis=1) / np.maximum(detected.sum(axis=1), 1)).mean()

    assert 0.15 < fdr(0.1) <= found.fdr_bound
    assert fdr(0.1 / (1 + found.correction)) <= 0.1
