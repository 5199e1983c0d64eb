"""The score of --learn and --score extremes."""

import lzma
import zlib

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from nodes.scoring.calibration import Calibrator
from nodes.scoring.extremes import Extremes
from nodes.scoring.learning import Blocks, SavedExtremes, warm_up_note
from nodes.scoring.maxima import STAYS_HIGH, STAYS_LOW

DAY, GAMMA = 144, 0.1
SPAN = 28 * DAY


def cycle(size):
    return 3 * np.sin(2 * np.pi * np.arange(size) / DAY)[:, None]


NULLS = {
    "independent": lambda random, size: random.normal(size=(size, 2)),
    "autocorrelated": lambda random, size: lfilter([1], [1, -0.99], random.normal(size=(size, 2)), axis=0),
    "quantised": lambda random, size: random.normal(20, 0.4, (size, 2)).round(),
    "daily cycle": lambda random, size: cycle(size) + random.normal(0, 0.2, (size, 2)),
}


def room(days, seed=1):
    return (np.array([20, 50]) + NULLS["daily cycle"](np.random.default_rng(seed), days * DAY)).round(2)


def learner(**keywords):
    return Calibrator("cellar", learn="28d", epoch_s=600, modalities=["temp", "humidity"], **keywords)


@pytest.mark.parametrize("null", NULLS)
def test_at_most_gamma_of_the_blocks_have_an_alarm_when_nothing_is_there(null):
    random, days, sensors = np.random.default_rng(7), 300, 10
    p = np.array([learner().p_values(NULLS[null](random, days * DAY)) for _ in range(sensors)])
    in_alarm = (np.sort(p, axis=0) <= GAMMA * np.arange(1, sensors + 1)[:, None] / sensors).any(axis=0)
    assert in_alarm.reshape(days, DAY).any(axis=1).mean() <= GAMMA
    assert (p < 1).any()


def test_the_p_value_is_the_designs_formula():
    # Blocks of 20, each at 0 but for one reading: the maxima of `high` are 1 to 28.
    calibration = np.zeros((28, 20))
    calibration[:, 10] = np.arange(1, 29)
    calibrator = Calibrator("a", calibration=calibration.ravel(), score="extremes")
    u, excess, views = 14, sum(range(1, 15)), 15
    assert float(calibrator.p_value(200)) == pytest.approx(views * 15 / 29 * (1 + (200 - u) / excess) ** -14)
    assert msgspec.structs.astuple(calibrator.why()) == ("value", "high", 1, 200, 14, 20)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 999), block=st.sampled_from([3, 16, 70]), hold=st.integers(0, 9), fixed=st.booleans()
)
def test_rows_one_at_a_time_all_at_once_and_across_a_saved_state_agree(seed, block, hold, fixed):
    random, size = np.random.default_rng(seed), 400
    rows = random.standard_t(3, (size, 2)).cumsum(axis=0).round(1)
    rows[random.random(rows.shape) < random.choice([0, 0.1, 0.8])] = np.nan
    steps = np.where(random.random(size) < 0.02, random.integers(2, 999, size), 1)
    blocks = Blocks.fixed(28 + block) if fixed else Blocks.learning(28 * block)
    least, most = rows - random.exponential(size=rows.shape), rows + random.exponential(size=rows.shape)
    at_once = Extremes(blocks, hold).score(rows, steps, (least, most)).p
    extremes, singly, stops = Extremes(blocks, hold), [], random.integers(0, size, 5)
    for row in range(size):
        singly.extend(extremes.score(rows[[row]], steps[[row]], (least[[row]], most[[row]])).p)
        if row in stops:
            saved = msgspec.json.decode(msgspec.json.encode(extremes.saved()), type=SavedExtremes)
            extremes = Extremes(blocks, hold)
            extremes.resume(saved, [0, 1])
    np.testing.assert_array_equal(singly, at_once)
    assert not np.isnan(at_once).all()


def test_a_leak_is_detected_and_explained():
    readings = room(30)
    readings[-6:, 1] += np.linspace(4, 25, 6)
    calibrator = learner()
    p = calibrator.p_values(readings)
    assert p[-1] < 1e-6 < np.nanmin(p[14 * DAY : -6])
    why = calibrator.why()
    assert (why.modality, why.view, why.span_epochs) == ("humidity", "high", 1)
    assert why.value == pytest.approx(readings[-1, 1])
    assert why.usual == pytest.approx(np.median(readings[DAY:-DAY, 1].reshape(-1, DAY).max(axis=1)), abs=0.02)


def test_it_can_detect_from_when_it_says():
    calibrator = learner()
    assert warm_up_note(calibrator.extremes.blocks, 600).startswith("can detect after 18 h of readings")
    p = calibrator.p_values(room(28)[:-1])
    assert np.isnan(p).tolist() == [True] * 108 + [False] * (SPAN - 109)
    assert calibrator.progress.learnt == 99
    calibrator.p_value([20, 50])
    assert calibrator.progress.learnt == 100


def test_with_a_history_it_detects_from_the_first_reading():
    calibrator = learner(calibration=room(28))
    assert calibrator.p_value([20, 90]) < 1e-6


def test_a_history_is_placed_by_its_times():
    # A row each ten minutes for a week, and epochs of one minute.
    history = {"calibration": room(7), "calibration_times": 600 * np.arange(7 * DAY)}
    assert Calibrator("a", learn="28d", epoch_s=60, **history).progress.learnt in (24, 25)


def test_one_event_does_not_blunt_it_and_a_lasting_change_becomes_normal():
    readings = room(70)
    for day in (30, 32):
        readings[day * DAY + 50, 0] += 1000 if day == 30 else 6
    readings[40 * DAY :, 0] += 10
    p = learner().p_values(readings)
    assert p[32 * DAY + 50] < 1e-4 and p[40 * DAY + 36] < 1e-4
    assert p[55 * DAY :].min() > 0.01


@pytest.mark.parametrize("silent_epochs", [12, 17, 40, 5 * DAY + 70, 100 * DAY + 70])
def test_an_outage_loses_nothing_and_raises_no_alarm(silent_epochs):
    readings, calibrator = room(135), learner()
    calibrator.p_values(readings[: (stop := 30 * DAY - 6)])
    after = readings[stop + silent_epochs :][:DAY]
    p = calibrator.p_values(after, steps=[silent_epochs + 1] + [1] * (DAY - 1))
    assert p.min() > 0.05
    assert calibrator.progress.learnt == 100
    assert calibrator.p_value([20, 90]) < 1e-6


def test_a_value_is_held_for_an_eighth_of_a_block_and_a_dead_device_raises_no_alarm():
    calibrator = learner()
    calibrator.p_values(room(30))
    p = [calibrator.p_value(None) for _ in range(20)]
    assert min(p[:18]) > 0.05 and p[18:] == [None, None]


@pytest.mark.parametrize("phase", range(9))
def test_a_fridge_whose_plug_falls_silent_is_not_taken_to_stay_on_or_off(phase):
    random = np.random.default_rng(1)
    is_on = np.repeat([False, True] * 500, random.integers([5, 2] * 500, [9, 5] * 500))[: 30 * DAY + phase]
    power = is_on * random.normal(80, 3, len(is_on))
    calibrator = Calibrator("fridge", learn="28d", epoch_s=600)
    calibrator.p_values(power)
    assert min(calibrator.p_value(None) for _ in range(18)) > 0.05


def test_a_device_that_dies_at_an_extreme_stays_in_alarm_while_its_value_is_held():
    calibrator = learner()
    calibrator.p_values([*room(30), [90, 50]])
    assert max(calibrator.p_value(None) for _ in range(18)) < 1e-6


@pytest.mark.parametrize(("stuck", "named"), [([1], "humidity"), ([0, 1], "temp and humidity")])
def test_a_device_that_sticks_is_detected(stuck, named):
    readings = room(30).round(1)
    readings[-20:, stuck] = readings[-21, stuck]
    calibrator = learner()
    assert calibrator.p_values(readings)[-1] < 1e-4
    assert calibrator.why().sentence("a", 600).startswith(f"a: {named} did not change for 3.3 h")


@pytest.mark.parametrize(
    "keywords", [{"learn": SPAN}, {"calibrate": 200, "score": "extremes"}, {"calibrate": 200}]
)
def test_a_value_that_never_moved_is_quiet_until_it_does(keywords):
    p = Calibrator("meter", **keywords).p_values([0] * 9000 + [40] * 3)
    assert (p[500:-3] == 1).all() and (p[-3:] < 1 / 200).all()


def test_a_slow_device_raises_no_alarm_with_its_first_changes():
    readings = np.full((3 * 1440, 2), np.nan)
    readings[::10] = room(3)
    p = Calibrator("a", learn="28d", epoch_s=60).p_values(readings)
    assert np.nanmin(p) > 0.01 and not np.isnan(p[200:]).any()


@pytest.mark.parametrize(("way", "view"), [(1, "high"), (-1, "low")])
def test_a_spike_between_two_epochs_is_detected(way, view):
    readings, calibrator = room(30), learner()
    extremes = [readings - 0.3, readings + 0.3]
    extremes[way > 0][-2, 0] += way * 40
    p = calibrator.p_values(readings, extremes=extremes)
    assert p[-2] < 1e-6 < min(p[-1], p[14 * DAY : -2].min())
    assert calibrator.why(-2).view in (view, "rise" if way > 0 else "fall")
    temp = calibrator.quantities(-2)["temp"]
    assert (temp.value, temp.least, temp.most) == (readings[-2, 0], extremes[0][-2, 0], extremes[1][-2, 0])


def test_spikes_that_come_every_day_are_learnt():
    readings = room(30)
    most = readings.copy()
    most[70::DAY, 0] += 40
    assert learner().p_values(readings, extremes=(readings, most))[14 * DAY :].min() > 0.01


def test_a_fixed_calibration_takes_no_notice_of_the_extremes():
    calibrator = Calibrator("a", calibration=room(28), score="extremes")
    assert calibrator.p_values([[20, 50]], extremes=([[0, 0]], [[99, 99]]))[0] > 0.1


def test_each_quantity_has_its_own_reason_and_the_range_that_was_usual_by_then():
    readings, calibrator = room(80), learner()
    readings[30 * DAY :, 1] += 30
    readings[30 * DAY + 9, 0] += 12
    calibrator.p_values(readings)
    assert calibrator.quantities(5)["temp"].usual is None
    temp, humidity = calibrator.quantities(30 * DAY + 9).values()
    assert (temp.why.modality, humidity.why.modality) == ("temp", "humidity")
    assert max(temp.p, humidity.p) < 1e-6
    assert humidity.usual == pytest.approx((46.7, 50, 53.3), abs=0.5)
    assert calibrator.quantities()["humidity"].usual == pytest.approx((76.7, 80, 83.3), abs=0.5)


def test_a_score_is_never_exactly_zero():
    assert 0 < learner(calibration=room(28)).p_value([1e99, 50]) < 1e-300


@pytest.mark.parametrize("way", [1, -1])
def test_a_recovery_raises_no_alarm(way):
    readings = room(31)
    readings[30 * DAY : 30 * DAY + 60, 0] += way * np.linspace(0, 30, 60)
    calibrator = learner()
    p = calibrator.p_values(readings)
    assert p[30 * DAY + 59] < 1e-6
    after = (calibrator.why(row) for row in range(30 * DAY + 60, 31 * DAY) if p[row] < 0.01)
    assert ("fall" if way > 0 else "rise") not in {why.view for why in after}


@pytest.mark.parametrize(("level", "is_news"), [(0, False), (40, True)])
def test_an_instrument_may_rest_at_its_floor_but_not_above_it(level, is_news):
    power = np.random.default_rng(1).uniform(0, 80, 30 * DAY)
    power[::7], power[-12:] = 0, level
    assert (Calibrator("plug", learn="28d").p_values(power)[-1] < 0.01) == is_news


def test_a_device_that_freezes_just_below_its_usual_range_is_not_taken_to_rest():
    readings = room(30)
    readings[-20:] = 16.2, 46.2
    calibrator = learner()
    calibrator.p_values(readings)
    assert (calibrator.why().modality, calibrator.why().view) == ("temp and humidity", "unchanged")


def test_a_step_that_is_nothing_beside_the_usual_range_is_no_news():
    light = np.tile(np.interp(np.arange(DAY), [0, 40, 72, 104], [1, 1, 100, 1]), 30).round(1)
    light[::DAY] = 1.1
    light[-20] = 0.2
    assert Calibrator("lamp", learn="28d").p_values(light)[-DAY:].min() > 0.1


def test_a_weekly_job_becomes_routine_and_more_of_it_does_not():
    readings = room(64)
    for day in range(20, 64, 7):
        readings[day * DAY : day * DAY + 12, 0] += 15 if day < 62 else 40
    p = learner().p_values(readings).reshape(64, DAY).min(axis=1)
    assert max(p[20], p[62]) < 1e-4 and p[41:62].min() > 0.01


@pytest.mark.parametrize(("way", "view"), [(1, "stays high"), (-1, "stays low")])
def test_a_flow_that_no_longer_rests_at_night_is_detected(way, view):
    flow = room(32)[:, 0]
    flow[30 * DAY :] = np.maximum(flow[30 * DAY :], 20 + np.arange(2 * DAY) % 2 / 10)
    calibrator = Calibrator("main", learn="28d")
    assert calibrator.p_values(way * flow)[-1] < 1e-3
    why = calibrator.why()
    assert why.view == view and (why.value, why.usual) == pytest.approx((way * 20, way * 17), abs=0.3)


def in_format_2(saved):
    shape = saved.uncapped + saved.blocks.kept + 1, saved.modalities, -1
    maxima = np.frombuffer(lzma.decompress(saved.maxima)).reshape(shape, order="F")[saved.uncapped :]
    without_stays = zlib.compress(np.delete(maxima, [STAYS_HIGH, STAYS_LOW], axis=2).tobytes())
    return SavedExtremes(saved.blocks, saved.modalities, saved.recent, saved.since, without_stays)


def test_a_state_of_format_2_goes_on_without_relearning():
    readings, before, after = room(40), learner(), learner()
    before.p_values(readings[: 30 * DAY + 7])
    assert not after.extremes.resume(in_format_2(before.extremes.saved()), [0, 1])
    assert after.progress.learnt == 100
    readings[30 * DAY + 7, 1] += 30
    p = after.p_values(readings[30 * DAY + 7 :])
    assert p[0] < 1e-6 and p[DAY:].min() > 0.01
    before.p_value(readings[30 * DAY + 7])
    assert after.why(0) == before.why()


def sampled(epoch_s, first_day, days):
    """One room, whatever the period."""
    times = np.arange(first_day * 86_400, (first_day + days) * 86_400, epoch_s)
    return (
        20 + 3 * np.sin(2 * np.pi * times / 86_400) + np.random.default_rng(days).normal(0, 0.2, len(times))
    ).round(1)


@pytest.mark.parametrize("kept", [lambda saved: saved, in_format_2])
@pytest.mark.parametrize(
    ("learn", "epoch_s"), [("28d", 60), ("28d", 300), ("28d", 3600), ("7d", 600), ("280d", 600)]
)
def test_what_it_has_learnt_is_carried_to_another_period_or_span(learn, epoch_s, kept):
    before = Calibrator("a", learn="28d", epoch_s=600)
    before.p_values(sampled(600, 0, 30))
    after = Calibrator("a", learn=learn, epoch_s=epoch_s)
    assert after.extremes.resume(kept(before.extremes.saved()), [0])
    assert after.is_ready
    assert (after.p_values(sampled(epoch_s, 30, 10)) <= GAMMA).reshape(10, -1).any(axis=1).mean() <= GAMMA
    assert after.p_value(35) < 1e-4


def test_what_it_keeps_does_not_grow():
    calibrator, sizes = learner(), []
    for seed in range(3):
        calibrator.p_values(room(92, seed))
        sizes.append(len(msgspec.json.encode(calibrator.extremes.saved())))
    assert max(sizes) < 1.1 * sizes[0] < 12_000


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"learn": "28d", "baseline": 5}, "cannot go with --baseline"),
        ({"learn": "28d", "calibrate": 50}, "cannot go with --calibrate"),
        ({"learn": "28d", "score": "projection"}, "has its own score"),
        ({"learn": 27}, "cut into 28 blocks"),
        ({"learn": "a month"}, "needs a time, such as 28d"),
        ({"calibrate": 27, "score": "extremes"}, "at least 28 readings"),
    ],
)
def test_what_has_no_meaning_is_refused_with_the_reason(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        Calibrator("a", **keywords)
