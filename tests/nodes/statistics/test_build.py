import numpy as np
import pytest
from scipy import stats

from nodes.statistics.distributions import ModelError
from nodes.statistics.instrument import build
from nodes.statistics.laws import Exponential, Gaussian, Mixture, Scipy
from tests.nodes.statistics.pairs import CORRELATED, ZERO

READINGS = np.array([[0.5, 2.0], [3.0, 0.1], [-1.0, 1.0]])


def test_densities_agree_with_scipy():
    gaussian = stats.multivariate_normal((1, 2), CORRELATED).pdf(READINGS)
    exponential = stats.expon(scale=(1, 3)).pdf(READINGS).prod(axis=1)
    laws = Gaussian((1.0, 2.0), CORRELATED), Exponential((1.0, 3.0))
    expected = gaussian, exponential, 0.25 * gaussian + 0.75 * exponential
    for law, density in zip((*laws, Mixture(laws, (1.0, 3.0))), expected, strict=True):
        assert np.exp(build(law).log_density(READINGS)) == pytest.approx(density)


def test_gaussian_draws_have_the_covariance_asked_for():
    draws = build(Gaussian((1.0, 2.0), CORRELATED)).sample(np.random.default_rng(0), 100_000)
    assert draws.mean(axis=0) == pytest.approx([1, 2], abs=0.02)
    assert np.cov(draws.T) == pytest.approx(np.array(CORRELATED), abs=0.03)


@pytest.mark.parametrize(
    ("law", "complaint"),
    [
        (Gaussian(()), "at least one number"),
        (Gaussian((float("nan"),)), "mean must hold"),
        (Gaussian(ZERO, 0), "above 0"),
        (Gaussian(ZERO, (1, 1, 1)), "2 variances"),
        (Gaussian(ZERO, ((1.0, 0.0), (1.0,))), "rows of one length"),
        (Gaussian(ZERO, ((1.0, 0.5), (0.0, 1.0))), "symmetric"),
        (Gaussian(ZERO, ((1.0, 2.0), (2.0, 1.0))), "positive definite"),
        (Exponential((0.0,)), "above 0"),
        (Mixture(()), "at least one component"),
        (Mixture((Gaussian(ZERO), Gaussian((0.0,)))), "2 and 1"),
        (Mixture((Gaussian((0.0,)), Scipy("poisson", {"mu": 1}))), "all discrete or all continuous"),
        (Mixture((Gaussian(ZERO),), (1.0, 1.0)), "one weight"),
        (Scipy("nonesuch"), "no distribution named"),
        (Scipy("ttest_ind"), "no distribution named"),
        (Scipy("t"), "df"),
        (Scipy("t", {"df": -1}), "cannot be used"),
        (Scipy("norm", {"loc": ZERO, "scale": (1, 1, 1)}), "cannot be used"),
        (Scipy("ortho_group", {"dim": 2}), "cannot be used"),
    ],
)
def test_a_law_with_no_meaning_is_refused(law, complaint):
    with pytest.raises(ModelError, match=complaint):
        build(law)
