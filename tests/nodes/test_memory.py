"""The evidence that a sensor keeps, and that its statistic is a valid p-value."""

import math
from decimal import Decimal

import numpy as np
import pytest
from scipy import integrate, stats

from nodes.scoring.memory import Memory, cap, gain
from nodes.settings import Settings
from tests.plans import played

LEVELS = (0.5, 0.2, 0.1, 0.03, 0.01, 0.003)


def settings_of(tolerance=2.0, sensors=54):
    return Settings(sensors=sensors, rule="exact", memory=True, tolerance=tolerance)


def statistics(p_values, settings):
    memory = Memory()
    return [
        float(memory.statistic(settings, 1, epoch, None if p is None else Decimal(p)))
        for epoch, p in enumerate(p_values, 1)
    ]


def nulls(kind, tolerance, random, shape):
    """But for the uniform, 0.3 · p^−0.7 has a mean of exactly 1 + tolerance."""
    uniform = 1 - random.random(shape)
    if kind == "scaled":
        return uniform * (1 + tolerance) ** (-1 / 0.7)
    if kind == "bent":
        return uniform ** ((1 - 0.3 / (1 + tolerance)) / 0.7)
    if kind == "spikes":
        return np.where(random.random(shape) < tolerance / (0.3 * 1e-3**-0.7 - 1), 1e-3, uniform)
    return uniform


def excess(kind, null_tolerance, tolerance):
    """The levels at which 1,500 independent sensors' 30th statistic is too often small."""
    series = nulls(kind, null_tolerance, np.random.default_rng(11), (1500, 30)).tolist()
    settings = settings_of(tolerance)
    last = np.array([statistics(row, settings)[-1] for row in series])
    return [level for level in LEVELS if (last <= level).sum() > stats.binom.isf(1e-4, len(last), level)]


@pytest.mark.parametrize("tolerance", [0.0, 2.0])
def test_the_statistic_is_a_valid_p_value_under_uniform_nulls(tolerance):
    assert excess("uniform", 0, tolerance) == []


@pytest.mark.parametrize("kind", ["scaled", "bent", "spikes"])
@pytest.mark.parametrize("tolerance", [0.5, 2.0, 8.0])
def test_and_under_nulls_at_the_edge_of_the_tolerance(kind, tolerance):
    assert excess(kind, tolerance, tolerance) == []


@pytest.mark.parametrize("kind", ["scaled", "spikes"])
def test_but_not_beyond_that_edge(kind):
    assert excess(kind, 2.0, 0.0)


@pytest.mark.parametrize("tolerance", [0.0, 2.0, 8.0])
def test_at_the_edge_the_bet_is_exactly_fair(tolerance):
    scale = (1 + tolerance) ** (-1 / 0.7)
    mean, _ = integrate.quad(lambda u: math.exp(gain(scale * u, tolerance)), 0, 1)
    assert mean == pytest.approx(1)


def test_the_first_statistics_by_hand():
    first = 0.75 + 0.025 * 10**2.8
    assert statistics(["0.9", "1e-4", None, "1"], settings_of()) == pytest.approx(
        [1, 1 / first, 1 / first / 0.75, 1 / first / 0.75 / 0.775]
    )


def test_a_skipped_epoch_costs_as_much_as_one_with_no_reading():
    settings, low, half = settings_of(), Decimal("1e-6"), Decimal("0.5")
    expected = statistics([low, None, None, None, half], settings)[-1]
    for memory, epoch in (Memory(), 5), (Memory(gaps={2: 3}), 2):
        memory.statistic(settings, 1, 1, low)
        assert float(memory.statistic(settings, 1, epoch, half)) == pytest.approx(expected)


def test_another_run_starts_from_no_evidence():
    memory = Memory(run=1, epoch=7, evidence=9.0)
    assert memory.statistic(settings_of(), 2, 8, Decimal("0.5")) == 1


@pytest.mark.parametrize("sensors", [1, 54, 2200, 1_000_000])
def test_the_cap_lets_a_lone_sensor_detect_in_a_network_of_any_size(sensors):
    settings = settings_of(sensors=sensors)
    assert statistics(["0"], settings) == pytest.approx([math.exp(-cap(settings))])
    assert math.exp(-cap(settings)) < 0.1 / sensors


def test_a_weak_signal_that_lasts_is_found_only_with_memory_and_then_let_go():
    rows = [["0.02"] + ["0.5"] * 9] * 80 + [["0.5"] * 10] * 30
    assert not played(rows, gamma="0.1").alarms
    summary = played(rows, gamma="0.1", memory=True)
    (alarm,) = summary.alarms
    assert (summary.verdict, alarm.sensors) == ("match", ["1"])
    assert 1 < alarm.start < 80 < alarm.end < 110
