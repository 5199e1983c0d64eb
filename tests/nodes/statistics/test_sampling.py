from functools import partial

import numpy as np
import pytest
from scipy import stats

from nodes.statistics import sampling
from nodes.statistics.instrument import build
from nodes.statistics.laws import Gaussian, Scipy
from nodes.statistics.sampling import SampledTail
from nodes.statistics.transforms import chi, log_ratio
from tests.nodes.statistics.pairs import GENERAL, ready

DEEP = np.array([1e-2, 1e-4, 1e-5, 1e-6])


def sampled(null, alternative, seed=0):
    score = partial(log_ratio, null, alternative)
    return SampledTail(null, score, [alternative], np.random.default_rng(seed))


@pytest.mark.parametrize(("modalities", "shift"), [(1, 3.0), (3, 0.2), (3, 2.0), (20, 0.1)])
def test_the_tail_is_within_a_tenth_down_to_one_in_a_million(modalities, shift):
    transform = sampled(build(Gaussian((0.0,) * modalities)), build(Gaussian((shift,) * modalities)))
    readings = np.outer(stats.norm.isf(DEEP), np.ones(modalities)) / np.sqrt(modalities)
    assert transform(readings, np.random.default_rng(0)) == pytest.approx(DEEP, rel=0.1)


def test_a_tail_that_lies_at_the_nulls_centre_is_found():
    transform = sampled(build(Gaussian((0.0, 0.0))), build(Gaussian((0.0, 0.0), 0.3)))
    readings = np.outer(np.sqrt(stats.chi2.ppf(DEEP, 2)), [1, 0])
    assert transform(readings, np.random.default_rng(0)) == pytest.approx(DEEP, rel=0.1)


@pytest.mark.parametrize("count", [5, 10, 13])
def test_a_discrete_tail_is_found_beyond_a_weak_alternative(count):
    transform = chi(build(Scipy("poisson", {"mu": 2})), build(Scipy("poisson", {"mu": 2.2})))
    values = transform(np.full((2000, 1), float(count)), np.random.default_rng(0))
    assert [values.min(), values.max()] == pytest.approx(stats.poisson.sf([count, count - 1], 2), rel=0.1)


@pytest.mark.parametrize("pair", GENERAL)
def test_no_reading_gives_0_or_nan(pair):
    null, _, transform = ready(pair)
    readings = np.outer([-1e200, -1e6, -40, 0, 40, 1e6, 1e200], np.ones(null.dimension))
    values = transform(readings, np.random.default_rng(0))
    assert ((values > 0) & (values <= 1)).all()


def test_even_a_sample_of_four_gives_a_uniform_statistic(monkeypatch):
    monkeypatch.setattr(sampling, "DRAWS", 4)
    null, alternative = build(Gaussian((0.0,))), build(Gaussian((2.0,)))
    monkeypatch.setattr(sampling, "covering", lambda *_: build(Gaussian((1.0,), 4.0)))
    rng = np.random.default_rng(0)
    values = np.array(
        [sampled(null, alternative, seed)(null.sample(rng, 1), rng)[0] for seed in range(1, 3001)]
    )
    assert (values <= 0.02).mean() == pytest.approx(0.02, abs=0.01)
    assert (values <= 0.5).mean() == pytest.approx(0.5, abs=0.04)
