"""Tune's arrays decide as the network does, sensor by sensor and epoch by epoch."""

from decimal import Decimal

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coordinator.alarms.timeline import Spacing
from coordinator.audit import audit_events
from coordinator.bus.config import Timing
from coordinator.plan import Plan
from coordinator.simulation import simulated_events
from deploy.inputs import DataSpec, load_workload
from deploy.tune.choice import Budget
from deploy.tune.detections import accumulate, detections, positions_of
from deploy.tune.floors import without_drift
from deploy.tune.tuning import Choices, tune
from nodes.scoring import baseline
from nodes.settings import Settings
from tests.deploy.tune.recordings import noise, write

SENSORS, TOLERANCES = 8, [None, 0.0, 2.0, 8.0]
EPOCHS = [*range(1, 60), *range(63, 100), *range(200, 264)]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """With ties, gaps in the epochs, missing readings and modalities, and events of several sizes."""
    folder, random = tmp_path_factory.mktemp("recordings"), np.random.default_rng(5)
    shifts = np.zeros((len(EPOCHS), SENSORS))
    shifts[45:70, :5], shifts[88:98, 2:6], shifts[125:150, 7] = 2.5, 4, 3
    readings = np.round(2 * (noise(len(EPOCHS), SENSORS, 1) + shifts[..., None] * [1, 0])) / 2
    readings[random.random(readings.shape) < 0.05] = np.nan
    readings[50:55, 1] = np.nan
    p_values = random.random(shifts.shape) ** (1 + shifts)
    p_values[random.random(shifts.shape) < 0.05], p_values[10, 0], p_values[11, :2] = np.nan, 0, 0.025
    return {
        "readings": write(folder / "readings.csv", readings, EPOCHS, shifts > 0),
        "calibration": write(folder / "calibration.csv", np.round(2 * noise(300, SENSORS, 2)) / 2),
        "examples": write(folder / "events.csv", noise(30, SENSORS, 3) + np.array([3, 0])),
        "pvalues": write(folder / "p.csv", p_values, EPOCHS),
    }


def played(workload, settings, tolerance, quorum):
    memory = {} if tolerance is None else {"memory": True, "tolerance": tolerance}
    settings = msgspec.structs.replace(settings, quorum=quorum, **memory)
    plan = Plan(workload=workload, settings=settings, seed=7, timing=Timing(), faults=[])
    summary = audit_events(simulated_events(plan))
    assert summary.verdict == "match"
    return summary


@pytest.mark.parametrize(
    ("names", "flags", "variant"),
    [
        ("readings calibration", {}, {}),
        ("readings calibration", {"baseline": 20}, {}),
        ("readings calibration examples", {}, {}),
        ("readings calibration", {"score": "projection", "direction": [1.0, 0.0]}, {}),
        ("readings", {"calibrate": 40}, {}),
        ("readings", {"calibrate": 40, "baseline": 5}, {}),
        ("pvalues", {}, {}),
        ("pvalues", {}, {"dependence": "any"}),
        ("pvalues", {}, {"epsilon": Decimal("0.5"), "gamma": Decimal("0.2")}),
        ("pvalues", {}, {"adaptive": True, "rule": "first-crossing"}),
    ],
    ids=str,
)
def test_the_arrays_detect_exactly_who_the_network_detects(files, names, flags, variant):
    workload = load_workload(
        DataSpec(**{name: files[name] for name in names.split()}, **flags), seed=7, gamma=0.1
    )
    settings = Settings(sensors=SENSORS, **{"rule": "exact", **variant})
    found, total = detections(workload, settings, TOLERANCES, positions_of(workload)), 0
    for tolerance, quorum, each in zip(TOLERANCES, (1, 3, 1, 2), found, strict=True):
        summary, kept = played(workload, settings, tolerance, quorum), each.counts[each.epochs] >= quorum
        expected = {(index, name) for index, epoch in enumerate(summary.epochs) for name in epoch.detected}
        assert {
            (e, workload.roster[place]) for e, place in zip(each.epochs[kept], each.places[kept], strict=True)
        } == expected
        total += len(expected)
    assert total > 5


def test_a_row_of_the_table_is_what_a_run_reports(files):
    spec = DataSpec(readings=files["readings"], calibration=files["calibration"])
    workload, settings = load_workload(spec, seed=7, gamma=0.1), Settings(sensors=SENSORS, rule="exact")
    choices = Choices([0.5, 4.0], [1, 4])
    for row in tune([workload], [workload], settings, Budget(1, True, 1), Spacing(None), choices).table:
        run = played(workload, settings, row.tolerance, row.quorum)
        # A gap in the file ends no alarm of a run, but it parts two of those that `tune` counts.
        detections_at = [-np.inf, *(epoch.epoch for epoch in run.epochs if epoch.detected)]
        assert row.alarms == (np.diff(detections_at) > 51).sum() >= run.alarm_totals.alarms
        assert row.alarm_epochs == run.alarm_totals.alarm_epochs
        for field in "events", "caught", "median_delay_epochs":
            assert getattr(row.events, field) == getattr(run.event_score, field)
        assert (row.events.power, row.events.fdr) == pytest.approx((run.score.power, run.score.fdr))


@given(st.lists(st.tuples(st.floats(-3, 12), st.sampled_from([0, 0, -1, -10])), max_size=200))
def test_evidence_by_blocks_is_the_sum_step_by_step(steps):
    evidence, expected = 0.0, []
    for gain, fade in steps:
        expected.append(evidence := min(10, max(0, max(0, evidence + fade) + gain)))
    gains, fades = np.array(steps, float).reshape(-1, 2).T
    assert accumulate(gains, fades, 10.0).tolist() == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("length", [1, 2, 7, 40, 300])
def test_the_baseline_is_the_sensors_own_to_the_last_bit(length):
    random = np.random.default_rng(length)
    series = np.where(random.random((300, 2)) < 0.1, np.nan, random.normal(size=(300, 2)).round(1))
    np.testing.assert_array_equal(without_drift(series, length), baseline.without_drift(series, length))


@pytest.mark.parametrize("tolerance", [0.5, 2.0, 8.0])
def test_an_alarm_outlasts_its_event_by_about_as_long_as_tune_says(tmp_path, tolerance):
    p_values = np.random.default_rng(3).random((20, 150, 20))
    p_values[:, :3, :10] = 1e-9
    path = write(tmp_path / "p.csv", p_values.reshape(-1, 20))
    workload, settings = load_workload(DataSpec(pvalues=path), seed=1, gamma=0.1), Settings(sensors=20)
    (row,) = tune(
        [workload], [], settings, Budget(1, True, 1), Spacing(None), Choices([tolerance], [4])
    ).table
    assert row.alarm_epochs / 20 - 3 == pytest.approx(row.outlasting_epochs, rel=0.15)
