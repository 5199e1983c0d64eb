"""A stale calibration is named, and neither chance nor a passing event is taken for one."""

from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pytest

from coordinator import record
from coordinator.audit.staleness import Staleness
from nodes.settings import Settings
from tests.coordinator.alarms.runs import summary_of


def uniform(epochs, sensors=8, seed=1):
    return np.random.default_rng(seed).random((epochs, sensors))


def judged(p_values, recalibrating=(), **context):
    """The part alone, in a network whose sensors detect at p ≤ 0.001."""
    names = [str(place) for place in range(p_values.shape[1])]
    context = record.Context(calibrated=True, **context)
    part = Staleness(record.Run(2, 1, Settings(sensors=len(names)), len(p_values), False, context))
    for epoch, row in enumerate(p_values.tolist(), 1):
        condition = "calibrating" if epoch in recalibrating else ""
        reports = {
            name: record.Report(epoch, name, Decimal(p), False, p <= 0.001, 0, condition=condition)
            for name, p in zip(names, row, strict=True)
        }
        detected = [name for name in names if reports[name].detected]
        evidence = SimpleNamespace(epoch=epoch, reports=reports, progress={})
        part.add(
            SimpleNamespace(
                near_object=None, evidence=evidence, roster=names, detected=detected, label=epoch, time=None
            )
        )
    return part


@pytest.mark.parametrize(("epochs", "sensors"), [(30, 1000), (300, 200), (3000, 20)])
def test_uniform_p_values_are_never_stale(epochs, sensors):
    assert judged(uniform(epochs, sensors)).stale == []


@pytest.mark.parametrize("seed", range(5))
def test_sensors_that_drift_either_way_are_named_with_the_time(seed):
    p = uniform(1500, seed=seed)
    p[600:, 2] **= 3
    p[900:, 5] = 0.3 + 0.7 * p[900:, 5]
    small, large = judged(p).stale
    assert [(each.sensor, each.p_values) for each in (small, large)] == [
        ("2", "too small"),
        ("5", "too large"),
    ]
    assert (small.since, large.since) == (pytest.approx(600, abs=40), pytest.approx(900, abs=40))
    assert (small.share, small.in_alarm) == (pytest.approx(0.05 ** (1 / 3), abs=0.06), False)


def test_a_sensor_that_has_recovered_is_not_named():
    p = uniform(1000)
    p[100:700, 2] **= 3
    assert judged(p[:700]).stale
    assert not judged(p).stale


def test_an_event_that_several_see_is_stale_only_once_it_has_lasted_very_long():
    p = uniform(1500)
    p[200:, :4] /= 1e4
    assert not judged(p[:1000]).stale
    part = judged(p)
    assert sorted((each.sensor, each.in_alarm) for each in part.stale) == [(name, True) for name in "0123"]
    assert "Unless something stayed that long" in part.fields()["warnings"][0]


def test_labelled_epochs_are_not_nulls():
    p = uniform(600)
    p[200:, 2] **= 3
    assert judged(p).stale
    assert not judged(p, event_epochs=list(range(201, 601))).stale


def test_calibrating_again_clears_a_sensor():
    p = uniform(505)
    p[:500, 2] **= 3
    assert judged(p).stale
    assert not judged(p, recalibrating=[501]).stale


def test_the_summary_warns_in_the_users_own_epochs_and_only_of_calibrated_sensors():
    p = uniform(300, 3)
    p[100:, 1] = 0.04
    p[70:100, 1] = 0.5
    rows, labels = [[f"{each:.6f}" for each in row] for row in p], list(range(1000, 1300))
    (warning,) = summary_of(rows, labels, calibrated=True).warnings
    assert "stale calibration: the p-values of sensor 2 (since epoch 1100) are too small" in warning
    assert summary_of(rows, labels).stale == []
