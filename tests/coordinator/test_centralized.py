"""The audit's reference against SciPy and statsmodels, away from the boundaries that they round."""

from decimal import Decimal

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from coordinator.centralized import Centralized
from nodes.settings import Settings
from nodes.source import as_decimal

PROCEDURES = {
    "fdr_bh": {},
    "fdr_by": {"dependence": "any"},
    "fdr_gbs": {"adaptive": True, "rule": "first-crossing"},
}


def samples():
    rng = np.random.default_rng(0)
    for _ in range(150):
        m = rng.choice([1, 2, 7, 40, 200])
        yield stats.norm.sf(rng.normal(size=m) + 3 * (rng.random(m) < rng.random()))


def indices(mask):
    return set(np.flatnonzero(mask).tolist())


@pytest.mark.parametrize("gamma", ["0.01", "0.1", "0.5"])
@pytest.mark.parametrize("method", PROCEDURES)
def test_agrees_with_statsmodels(method, gamma):
    for p in samples():
        ours = Centralized(Settings(sensors=len(p), gamma=Decimal(gamma), **PROCEDURES[method]))
        rejected, adjusted, *_ = multipletests(p, float(gamma), method)
        statistics = [as_decimal(value) for value in p]
        assert ours.detect(statistics) == indices(rejected)
        if method != "fdr_gbs":
            assert ours.adjust(statistics) == pytest.approx(adjusted)


@pytest.mark.parametrize("method", ["bh", "by"])
def test_agrees_with_scipy(method):
    for p in samples():
        ours = Centralized(Settings(sensors=len(p), **PROCEDURES[f"fdr_{method}"]))
        adjusted = stats.false_discovery_control(p, method=method)
        statistics = [as_decimal(value) for value in p]
        assert ours.detect(statistics) == indices(adjusted <= 0.1)
        assert ours.adjust(statistics) == pytest.approx(adjusted)


@pytest.mark.parametrize("method", PROCEDURES)
def test_epsilon_lowers_the_level_to_gamma_over_one_plus_epsilon(method):
    for p in samples():
        ours = Centralized(Settings(sensors=len(p), epsilon=Decimal("1.5"), **PROCEDURES[method]))
        assert ours.detect([as_decimal(value) for value in p]) == indices(multipletests(p, 0.04, method)[0])


@pytest.mark.parametrize("method", ["fdr_bh", "fdr_by"])
def test_statistics_left_out_count_as_1(method):
    for p in samples():
        ours = Centralized(Settings(sensors=len(p) + 5, **PROCEDURES[method]))
        rejected = multipletests([*p, *[1.0] * 5], 0.1, method)[0]
        assert ours.detect([as_decimal(value) for value in p]) == indices(rejected)


@pytest.mark.parametrize(
    ("m", "i", "p"), [(10, 7, "0.035"), (19, 19, "0.05"), (25, 17, "0.034"), (43, 43, "0.05")]
)
def test_a_statistic_exactly_on_its_threshold_is_detected(m, i, p):
    ours = Centralized(Settings(sensors=m, gamma=Decimal("0.05")))
    assert ours.detect([Decimal(p)] * i + [Decimal(1)] * (m - i)) == set(range(i))
    assert ours.detect([Decimal(p) + Decimal("1e-20")] * i + [Decimal(1)] * (m - i)) == set()
