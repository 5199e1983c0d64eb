"""Noise that is correlated over distance."""

import hashlib

import numpy as np
import pytest
from scipy import special, stats

import hushnet
from nodes.errors import InputError
from tests.coordinator.field.fields import play, workload

PLACES = {"a": (0.3, -0.2), "b": (0.3, -0.2), "c": (2.0, 1.0), "d": (-4.1, 3.0), "e": (1e30, 0.0)}


@pytest.mark.parametrize(
    ("keys", "share", "length"),
    [
        ({"correlation_length": 5}, 1, 5),
        ({"correlation": 0.6, "spacing": 3}, 0.6, 3),
        ({"correlation": 0.3, "correlation_length": np.inf}, 0.3, np.inf),
    ],
)
def test_the_correlation_is_what_the_keys_say(keys, share, length):
    p, _ = play(workload(positions=PLACES, objects=0, epochs=20_000, **keys))
    points = np.array(list(PLACES.values()))
    expected = share * np.exp(-((np.linalg.norm(points - points[:, None], axis=2) / length) ** 2))
    np.fill_diagonal(expected, 1)
    # A sample's correlation has a standard error of at most 0.007.
    assert np.abs(np.cov(special.ndtri(p).T) - expected).max() < 0.035


@pytest.mark.parametrize(
    "null",
    [
        {"family": "gaussian", "mean": [1, 2], "covariance": [[2, 1], [1, 3]]},
        {"family": "exponential", "mean": [1, 2]},
        {"family": "scipy", "name": "t", "parameters": {"df": 4, "scale": [1, 2]}},
    ],
    ids=lambda null: null["family"],
)
def test_each_p_value_stays_uniform(null):
    p, _ = play(
        workload(sensors=2, objects=0, epochs=3000, null=null, correlation=0.9, correlation_length=20)
    )
    assert min(stats.kstest(column, "uniform").pvalue for column in p.T) > 0.001
    assert stats.spearmanr(*p.T).statistic > 0.6


def test_the_first_epochs_are_the_same_however_many_follow():
    short, long = (play(workload(sensors=9, epochs=epochs, correlation=0.5))[0] for epochs in (3, 300))
    assert np.array_equal(short, long[:3])


@pytest.mark.parametrize("keys", [{}, {"correlation": 0, "correlation_length": 3}])
def test_a_field_without_it_has_the_readings_of_earlier_releases(keys):
    p, _ = play(workload(seed=5, sensors=9, epochs=4, **keys))
    assert hashlib.sha256(np.round(p, 10).tobytes()).hexdigest()[:12] == "4dd4b038bbf4"


def test_the_default_rule_equals_bh_where_horizon_does_not():
    options = {"sensors": 400, "objects": 0, "epochs": 40, "field": {"correlation_length": np.inf}}
    assert "stopped early" in hushnet.simulate(rule="horizon", **options).causes[0]
    result = hushnet.simulate(**options)
    assert (result.summary["rule"], result.verdict) == ("exact", "match") and result.detected.any()


def test_what_it_cannot_do_is_said():
    mixture = {"family": "mixture", "components": [{"family": "gaussian", "mean": [0]}]}
    with pytest.raises(InputError, match="correlated noise needs a null"):
        workload(correlation=0.5, null=mixture)
    with pytest.raises(InputError, match=r"field\.correlation must be between 0 and 1"):
        workload(correlation=5)
    (warning,) = hushnet.simulate(sensors=4, adaptive=True, field={"correlation": 0.5}).warnings
    assert "assumes independent noise" in warning
