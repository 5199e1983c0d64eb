import math
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from nodes.scoring.baseline import without_drift
from nodes.scoring.calibration import Calibrator, NullModel, dither
from nodes.scoring.scores import Mahalanobis

NULLS = {
    "gaussian": lambda random, n: random.normal(size=(n, 3)),
    "heavy tails": lambda random, n: random.standard_cauchy((n, 2)),
    "quantised": lambda random, n: random.poisson(2, (n, 2)) * 0.1,
    "one modality": lambda random, n: random.integers(0, 5, (n, 1)) + 1e6,
}


def p_values(calibrator, readings):
    return np.array([float(calibrator.p_value(reading, epoch)) for epoch, reading in enumerate(readings)])


@pytest.mark.parametrize("null", NULLS)
@pytest.mark.parametrize("size", [12, 300])
def test_the_rank_equals_a_refit_from_scratch(null, size):
    random = np.random.default_rng(1)
    calibration = NULLS[null](random, size)
    score = Mahalanobis(calibration)
    for reading in [*NULLS[null](random, 100), *calibration[:5], calibration[0] + 40]:
        centred = np.vstack([calibration, reading])
        centred -= centred.mean(axis=0)
        *others, own = np.sum(centred * np.linalg.solve(centred.T @ centred, centred.T).T, axis=1)
        tied = np.isclose(others, own, rtol=1e-8, atol=1e-18)
        assert score.rank(reading) == (np.sum((others > own) & ~tied), tied.sum(), size)


@pytest.mark.parametrize("null", NULLS)
@pytest.mark.parametrize("events", [None, 5])
def test_p_is_uniform_under_the_null_even_with_a_tiny_calibration(null, events):
    random = np.random.default_rng(2)
    draws = []
    for epoch in range(800):
        rows = NULLS[null](random, 13)
        model = NullModel("a", 1, rows[1:], events and NULLS[null](random, events) + 1)
        draws.append(float(model.p_value(rows[0], epoch)))
    assert stats.kstest(draws, "uniform").pvalue > 0.001


def test_the_dither_is_uniform_and_differs_by_seed_name_and_epoch():
    draws = [dither(seed, name, epoch) for seed in (1, 11) for name in ("1", "11") for epoch in range(500)]
    assert len(set(draws)) == len(draws)
    assert stats.kstest(draws, "uniform").pvalue > 0.001


def test_a_far_reading_spreads_over_the_lowest_step():
    calibrator = Calibrator("a", calibration=np.random.default_rng(3).normal(size=(99, 2)) * 1e-90)
    p = p_values(calibrator, [[1e99, -1e99]] * 300)
    assert stats.kstest(p, "uniform", (0, 0.01)).pvalue > 0.001
    assert 0 < p.min() < p.max() < 0.01


def test_units_and_a_modality_that_repeats_another_change_nothing():
    rows = np.random.default_rng(4).normal(size=(300, 2))
    other = np.column_stack([rows[:, 0] * 1e-9, rows[:, 1] + 1000, rows[:, 1] * 1.8 + 32, np.ones(300)])
    plain, odd = (p_values(Calibrator("a", calibration=table[:200]), table[200:]) for table in (rows, other))
    assert plain.tolist() == odd.tolist()


def test_a_reading_that_lacks_a_modality_is_scored_on_the_rest():
    rows = np.random.default_rng(5).normal(size=(200, 2))
    both, second = Calibrator("a", calibration=rows), Calibrator("a", calibration=rows[:, 1])
    assert both.p_value([None, 1.5], 7) == second.p_value(1.5, 7) != both.p_value([3, 1.5], 7)
    assert both.p_value([None, math.nan], 7) is None


def test_a_modality_that_never_moved_outranks_its_calibration_when_it_does():
    alone = Calibrator("a", calibration=[0.1] * 50)
    assert alone.p_value(0.1, 1) == 1 and alone.p_value(9, 2) < 1 / 51
    beside = Calibrator("a", calibration=[[n % 7, 0] for n in range(50)], modalities=["temp", "flow"])
    assert beside.p_value([3, 0], 1) > 0.5 and beside.p_value([3, 40], 2) < 1 / 51
    assert beside.why().sentence("a") == "a: flow was 40; its usual (median) value is 0"


@pytest.mark.parametrize(
    "keywords", [{}, {"baseline": 5}, {"score": "projection"}, {"events": [[2, 2, 0]] * 9}]
)
def test_many_rows_at_once_get_the_p_values_and_reasons_of_one_at_a_time(keywords):
    random = np.random.default_rng(3)
    rows = (random.normal(size=(300, 3)) * [1, 1, 0]).round(1) + 20
    rows[random.random(rows.shape) < 0.2], rows[250, 2] = np.nan, 21
    singly, at_once = (Calibrator("a", calibrate=100, **keywords) for _ in range(2))
    p = at_once.p_values(rows, range(300))
    for epoch, row in enumerate(rows):
        if (own := singly.p_value(row, epoch)) is None:
            assert math.isnan(p[epoch])
        else:
            assert (float(own), singly.why()) == (pytest.approx(p[epoch], rel=1e-12), at_once.why(epoch))
    assert at_once.why(250).value == 21 and at_once.why(250).usual == 20


@pytest.mark.parametrize(("shift", "scale"), [([1.5, 1.5, 1.5], 1), (0, [3, 1, 1])])
def test_examples_of_events_raise_the_power(shift, scale):
    random = np.random.default_rng(6)
    null, events = random.normal(size=(4000, 3)), random.normal(shift, scale, (2100, 3))
    radial, learnt = (
        np.mean(p_values(Calibrator("a", calibration=null, events=examples), events[100:]) < 0.01)
        for examples in (None, events[:100])
    )
    assert learnt > radial + 0.03


@pytest.mark.parametrize("length", [1, 4, 7])
def test_the_baseline_is_the_median_of_the_previous_values(length):
    series = np.random.default_rng(7).integers(0, 9, (60, 2)).astype(float)
    series[::5, 0] = math.nan
    for column, residuals in zip(series.T, without_drift(series, length).T, strict=True):
        values, kept = column[~np.isnan(column)], residuals[~np.isnan(column)]
        assert np.isnan(kept[:length]).all()
        assert kept[length:].tolist() == [
            values[n] - np.median(values[n - length : n]) for n in range(length, len(values))
        ]


def test_memory_stays_flat():
    calibrator = Calibrator("a", calibrate=100, baseline=10)
    readings = np.random.default_rng(8).normal(size=(4000, 2))
    tracemalloc.start()
    sizes = []
    for half in np.split(readings, 2):
        for epoch, reading in enumerate(half):
            calibrator.p_value(reading, epoch)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < 8 * 2000


@pytest.mark.parametrize(
    ("options", "reading", "cause"),
    [
        ({}, 1, "either"),
        ({"calibrate": 5, "calibration": [1, 2]}, 1, "either"),
        ({"calibrate": 5, "baseline": 4}, 1, "at least 6"),
        ({"calibration": [[1, 2], [3, 5]]}, 1, "earlier ones had 2"),
        ({"calibration": [1, 2]}, math.inf, "finite"),
    ],
)
def test_misuse_is_a_value_error(options, reading, cause):
    with pytest.raises(ValueError, match=cause):
        Calibrator("a", **options).p_value(reading, 1)
