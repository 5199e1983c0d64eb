import numpy as np
import pytest
from scipy import stats

from coordinator.field import object_counts
from coordinator.field.field import Field
from nodes.errors import InputError
from nodes.statistics.laws import SIGNAL
from tests.coordinator.field.fields import play, spec, workload

POISSON = {"family": "scipy", "name": "poisson", "parameters": {"mu": 2}}
BUSY_POISSON = {"family": "scipy", "name": "poisson", "parameters": {"mu": 12}}
ENERGY = {"family": "exponential", "mean": [1] * 40}


def fdr_and_power(p_values, truth):
    detected = stats.false_discovery_control(p_values, axis=1) <= 0.1
    false_share = (detected & ~truth).sum(axis=1) / np.maximum(detected.sum(axis=1), 1)
    return false_share.mean(), detected[truth].mean()


@pytest.mark.parametrize(
    ("sensors", "near"), [(1, 1), (2, 1), (3, 1), (4, 4), (5, 4), (7, 4), (100, 12), (625, 60), (3025, 60)]
)
def test_the_default_field_suits_any_size(sensors, near):
    work = workload(sensors=sensors)
    assert work.roster == [str(number) for number in range(1, sensors + 1)]
    assert [len(places) for places in work.truth] == [near] * 10
    assert len(set(work.positions.values())) == sensors
    assert work.concave
    assert not work.warnings


@pytest.mark.parametrize(
    "table",
    [
        {},
        {"statistic": "radial"},
        {"statistic": "per-dimension"},
        {"theta_sd": 1},
        {"d_min": [3, 2, 3], "d0": 3},
        {"null": {"family": "exponential", "mean": [1, 2]}, "theta": [20, 30]},
        {"null": POISSON, "alternative": BUSY_POISSON},
        {"groups": [{"sensors": list(range(1, 20)), "null": POISSON, "alternative": BUSY_POISSON}]},
        {"groups": [{"sensors": list(range(1, 20)), "null": {"family": "gaussian", "mean": [5, 5, 5]}}]},
    ],
)
def test_theorem_2_2_fdr_is_gamma_m0_over_m_in_the_ideal_field(table):
    fdr, power = fdr_and_power(*play(workload(sensors=36, objects=2, epochs=2000, **table)))
    assert fdr == pytest.approx(0.1 * 28 / 36, abs=0.01)
    assert power > 0.4


@pytest.mark.parametrize("motion", ["jump", "walk"])
def test_a_longer_run_begins_as_a_shorter_one(motion):
    short, long = (play(workload(epochs=epochs, motion=motion, theta_sd=1)) for epochs in (3, 20))
    assert np.array_equal(short[0], long[0][:3])
    assert np.array_equal(short[1], long[1][:3])


def test_the_seed_moves_the_objects():
    assert workload(seed=1).truth == workload(seed=1).truth != workload(seed=2).truth


def test_a_full_field_is_packed():
    assert [len(places) for places in workload(objects=25).truth] == [100] * 10


def test_a_share_holds_only_the_epochs_in_which_an_object_is_near():
    work = workload()
    visits = np.bincount(np.concatenate(work.truth), minlength=100)
    assert [len(work.share(place).exposure) for place in range(100)] == (visits * 5 * 8).tolist()


@pytest.mark.parametrize("gain", [1, 2])
def test_signals_follow_equation_1(gain):
    objects, theta, d_min = [(2, 2), (7, 1)], np.array([2, 1]), np.array([2.5, 4])
    table = {"theta": theta.tolist(), "d_min": d_min.tolist(), "placed": [{"at": at} for at in objects]}
    field = Field(spec(sensors=9, epochs=1, alpha=3, gain=gain, **table), 0)
    for sensor, point in enumerate(field.layout.points):
        expected = sum(gain * theta / ((np.linalg.norm(point - at) / d_min) ** 3 + 1) for at in objects)
        assert field.world.exposure(sensor)[0, SIGNAL:] == pytest.approx(expected)


def test_the_ideal_model_is_the_limit_of_equation_1():
    table = {"placement": "anywhere", "objects": 10, "overlap": True, "d_min": [3, 5, 2]}
    (ideal, ideal_truth), (steep, steep_truth) = play(workload(**table)), play(workload(alpha=1e7, **table))
    assert steep == pytest.approx(ideal)
    assert np.array_equal(ideal_truth, steep_truth)


def test_the_distant_null_expects_one_object_at_root_40():
    model = workload(alpha=2, gain=2, nominal_null="distant").share(0).model
    assert model.background == pytest.approx([2 * 2 / (40 / 8 + 1)] * 3)


def test_a_random_theta_is_drawn_once_for_each_object_and_epoch():
    world = Field(spec(sensors=4, epochs=2000, theta_sd=[0.5, 0, 1]), 0).world
    signals = world.exposure(0)[:, SIGNAL:]
    assert np.array_equal(signals, world.exposure(3)[:, SIGNAL:])
    assert signals.mean(axis=0) == pytest.approx([2, 2, 2], abs=0.1)
    assert signals.std(axis=0) == pytest.approx([0.5, 0, 1], abs=0.05)


@pytest.mark.parametrize("alpha", [None, 4])
def test_an_object_placed_by_hand_comes_moves_and_goes(alpha):
    placed = [{"at": [2, 2], "velocity": [4, 0], "first_epoch": 2, "last_epoch": 3}]
    work = workload(sensors=9, epochs=4, placed=placed, alpha=alpha)
    assert work.truth == [[], [0, 1, 3, 4], [1, 2, 4, 5], []]
    assert np.isfinite(play(work)[0]).all()


def test_an_object_that_no_sensor_sees_draws_a_warning():
    assert "no object ever comes within" in workload(placed=[{"at": [900, 900]}]).warnings[0]


@pytest.mark.parametrize("placement", ["cells", "sensors", "anywhere"])
def test_walking_objects_take_single_steps_and_never_share_a_sensor(placement):
    world = Field(spec(objects=8, epochs=50, motion="walk", placement=placement), 0).world
    steps = np.linalg.norm(np.diff(world.points, axis=0), axis=-1)
    assert steps.max() == pytest.approx(4)
    assert not any(len(crowded) for crowded in world.truth(2))


def test_still_objects_stay():
    assert len({tuple(places) for places in workload(motion="still").truth}) == 1


def test_positions_give_the_names_and_the_scale():
    positions = {"007": (0.0, 0.0), "b/c": (100.0, 0.0), "far": (300.0, 0.0)}
    work = workload(positions=positions, epochs=1, placed=[{"at": [50, 40]}])
    assert (work.roster, work.positions, work.truth) == (list(positions), positions, [[0, 1]])
    assert all(len(places) == 1 for places in workload(positions=positions).truth)
    assert workload(positions={"only": (1.0, 1.0)}).truth == [[0]] * 10


def test_section_3_1_sensors_count_their_objects():
    placed = [{"at": [2, 2]}, {"at": [2, 2]}, {"at": [6, 6]}]
    work = workload(sensors=9, epochs=200, max_count=4, null=ENERGY, placed=placed)
    expected = {"1": 2, "2": 2, "4": 2, "5": 3, "6": 1, "8": 1, "9": 1}
    assert work.roster[:5] == ["1/1", "1/2", "1/3", "1/4", "2/1"]
    assert object_counts(work.roster[place] for place in work.truth[0]) == expected
    assert not work.concave
    p_values, _ = play(work)
    # One reading serves all of a sensor's hypotheses, so they can only weaken with k.
    assert (np.diff(p_values.reshape(200, 9, 4), axis=-1) >= 0).all()
    usually = (stats.false_discovery_control(p_values, axis=1) <= 0.1).mean(axis=0) > 0.5
    assert object_counts(np.array(work.roster)[usually]) == expected


@pytest.mark.parametrize("max_count", [1, 3])
def test_section_3_1_fdr_holds_whether_or_not_objects_are_told_apart(max_count):
    work = workload(sensors=36, objects=6, overlap=True, epochs=1000, null=ENERGY, max_count=max_count)
    p_values, truth = play(work)
    assert fdr_and_power(p_values, truth)[0] < 0.1 * (~truth).mean() + 0.006


def test_counts_keep_a_slash_in_a_sensors_name():
    assert object_counts(["a/b/2", "a/b/1", "7/1"]) == {"a/b": 2, "7": 1}


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ({"sensors": 0}, "--sensors must be between 1 and"),
        ({"epochs": 0}, "--epochs"),
        ({"objects": -1}, "--objects"),
        ({"objects": 26}, "at most 25, or set field.overlap"),
        ({"objects": 10**7, "overlap": True}, "--objects times --epochs"),
        ({"sensors": 3, "placement": "cells"}, "at least 4 sensors"),
        ({"alpha": float("nan")}, "field.alpha"),
        ({"theta": []}, "field.theta must not be empty"),
        ({"d_min": [1, 2]}, "each of the 3 modalities"),
        ({"gain": 2}, "need field.alpha"),
        ({"null": POISSON}, "discrete null needs an alternative"),
        ({"null": ENERGY, "theta": [1]}, "1 and 40"),
        ({"null": ENERGY, "theta": [-0.5] * 40}, "cannot take energy away"),
        ({"null": ENERGY, "theta_sd": 1}, "needs a Gaussian null"),
        ({"null": {"family": "gaussian", "mean": []}}, "field.null: mean"),
        ({"alternative": POISSON}, "all discrete or all continuous"),
        ({"alternative": ENERGY, "alpha": 2}, "field.alpha describes a signal"),
        ({"alternative": ENERGY, "max_count": 2}, "field.max_count"),
        ({"groups": [{"sensors": [101]}]}, "no sensor '101'"),
        ({"groups": [{"sensors": [1]}, {"sensors": ["1"]}]}, r"groups\[2\].*already in group 1"),
        ({"placed": [{"at": [0, 0], "first_epoch": 3, "last_epoch": 2}]}, r"placed\[1\].last_epoch"),
        ({"seed": -1}, "--seed"),
        ({"positions": {}}, "--positions"),
    ],
)
def test_a_field_with_no_meaning_gets_one_clear_line(table, complaint):
    with pytest.raises(InputError, match=complaint) as refusal:
        workload(**table)
    assert "\n" not in str(refusal.value)
