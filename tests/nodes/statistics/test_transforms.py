"""The claims of the paper's section 4."""

import numpy as np
import pytest
from scipy import stats

from nodes.statistics.instrument import build
from nodes.statistics.laws import Gaussian
from nodes.statistics.sampling import SampledTail
from nodes.statistics.transforms import chi, log_ratio, per_dimension
from tests.nodes.statistics.pairs import CLOSED, CORRELATED, PAIRS, ZERO, ready

LEVELS = np.array([1e-3, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9])


def p_values(pair, statistic="chi", *, near, count=100_000):
    null, alternative, transform = ready(pair, statistic)
    rng = np.random.default_rng(1)
    return transform((alternative if near else null).sample(rng, count), rng)


def cdf(values, levels=LEVELS):
    return (values[:, None] <= levels).mean(axis=0)


def tolerance(count, levels=LEVELS):
    """Four standard errors, and 3% for the general route's own sample."""
    return 4 * np.sqrt(levels * (1 - levels) / count) + 0.03 * levels


@pytest.mark.parametrize("pair", PAIRS)
def test_theorem_4_1_chi_is_uniform_under_the_null(pair):
    assert (abs(cdf(p_values(pair, near=False)) - LEVELS) < tolerance(100_000)).all()


@pytest.mark.parametrize("pair", ["mean shift", "more energy", "unequal covariances"])
def test_theorem_4_1_chi_is_uniform_in_the_tail_too(pair):
    level, count = np.array([0.1 / 3025]), 3_000_000
    assert abs(cdf(p_values(pair, near=False, count=count), level) - level) < tolerance(count, level)


@pytest.mark.parametrize("pair", PAIRS)
def test_theorem_4_4_chi_is_concave_under_the_alternative(pair):
    counts, _ = np.histogram(p_values(pair, near=True), bins=10, range=(0, 1))
    assert (np.diff(counts) < 4 * np.sqrt(counts[1:] + counts[:-1] + 1)).all()
    assert counts[0] > 2 * counts[-1]


@pytest.mark.parametrize("rival", ["radial", "per-dimension"])
@pytest.mark.parametrize("pair", ["mean shift", "correlated shift", "mixture", "heavy tails", "counts"])
def test_theorem_4_3_chi_beats_its_rivals_at_every_level(pair, rival):
    lead = cdf(p_values(pair, near=True)) - cdf(p_values(pair, rival, near=True))
    assert lead.min() > -0.003
    assert lead.max() > 0.01


@pytest.mark.parametrize("rival", ["radial", "per-dimension"])
@pytest.mark.parametrize("pair", ["mean shift", "more energy", "mixture", "heavy tails", "counts"])
def test_the_rivals_are_uniform_under_the_null(pair, rival):
    assert (abs(cdf(p_values(pair, rival, near=False)) - LEVELS) < tolerance(100_000)).all()


def test_per_dimension_stays_valid_when_the_modalities_are_correlated():
    # Negative correlation is where Šidák's correction would be too lenient.
    opposed = ((1.0, -0.95), (-0.95, 1.0))
    null, alternative = build(Gaussian(ZERO, opposed)), build(Gaussian((2.0, 2.0), opposed))
    rng = np.random.default_rng(2)
    values = per_dimension(null, alternative)(null.sample(rng, 100_000), rng)
    assert (cdf(values) < LEVELS + 4 * np.sqrt(LEVELS / 100_000)).all()


@pytest.mark.parametrize("pair", CLOSED)
def test_closed_forms_follow_equation_2(pair):
    null, alternative, transform = ready(pair)
    assert not isinstance(transform, SampledTail)
    rng = np.random.default_rng(3)
    readings, reference = null.sample(rng, 20), log_ratio(null, alternative, null.sample(rng, 200_000))
    by_definition = (reference > log_ratio(null, alternative, readings)[:, None]).mean(axis=1)
    assert transform(readings, rng) == pytest.approx(by_definition, abs=0.005)


def test_a_mean_shift_keeps_its_precision_far_into_the_tail():
    shift = np.array([2.0, -0.5])
    transform = chi(build(Gaussian(ZERO, CORRELATED)), build(Gaussian(tuple(shift), CORRELATED)))
    length = np.sqrt(shift @ np.linalg.solve(CORRELATED, shift))
    assert transform(10 * shift[None], None) == pytest.approx(stats.norm.sf(10 * length), rel=1e-9, abs=0)


def test_footnote_2_equal_laws_leave_only_the_dither():
    law = build(Gaussian(ZERO))
    values = chi(law, law)(np.zeros((10_000, 2)), np.random.default_rng(4))
    assert stats.kstest(values, "uniform").pvalue > 0.01


def test_footnote_2_a_tie_is_spread_over_its_own_mass():
    _, _, transform = ready("coin")
    heads = transform(np.ones((10_000, 1)), np.random.default_rng(5))
    assert heads.max() == pytest.approx(0.2, rel=0.03)
    assert stats.kstest(heads / heads.max(), "uniform").pvalue > 0.01
