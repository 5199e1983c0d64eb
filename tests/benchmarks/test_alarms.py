"""That the rivals are fairly set, and what the score `extremes` does on real data."""

import numpy as np
import pytest

from tests.benchmarks import learning, raw_readings
from tests.benchmarks.detectors import DETECTORS, Recording
from tests.support import real_data


@pytest.mark.parametrize("name", DETECTORS)
def test_a_detector_finds_a_strong_event_from_the_past_alone_and_its_knob_can_silence_it(name):
    random = np.random.default_rng(1)
    calibrations, readings = list(random.normal(size=(6, 2000, 2))), random.normal(size=(400, 6, 2))
    eventful = readings.copy()
    eventful[200:, :3, 0] += 8
    prepare, knobs = DETECTORS[name]
    calm, event = (
        prepare(Recording(each, calibrations), np.random.default_rng(2)) for each in (readings, eventful)
    )
    assert not calm(knobs[-1]).any()
    quiet = next(knob for knob in knobs if not calm(knob).any())
    assert event(quiet)[300:, :3].mean() > 0.9
    assert not event(quiet)[:200].any()


@pytest.mark.parametrize("name", raw_readings.METHODS)
@pytest.mark.parametrize("calibration", [0, 600])
def test_a_method_for_raw_readings_ranks_a_strong_event_above_all_that_came_before(name, calibration):
    random = np.random.default_rng(1)
    readings = random.normal(size=(3000, 3, 2))
    readings[2900:, 1, 0] += 9
    scores = raw_readings.METHODS[name](Recording(readings, list(random.normal(size=(3, calibration, 2)))))
    assert scores[2900:2905, 1].min() > scores[2100:2900].max()


def figures(readings):
    return {(each.where, each.what.partition(": ")[2]): each.value for each in readings}


@pytest.mark.slow
def test_the_flat_is_quiet_and_its_planted_events_are_caught():
    got = figures(raw_readings.flat(real_data("flat").parent, 1, [raw_readings.HUSHNET]))
    assert got["the flat", "alarms"] <= 1 and got["the flat", "time in alarm"] <= 0.015
    assert got["the flat", "caught"] >= 0.62


@pytest.mark.slow
def test_faults_and_attacks_are_found_on_a_fixed_calibration():
    got = figures(raw_readings.plants(real_data("tep").parent, [raw_readings.HUSHNET]))
    assert got["Tennessee Eastman", "falsely in alarm"] <= 0.005 and got["Tennessee Eastman", "found"] >= 0.73
    assert got["BATADAL", "falsely in alarm"] <= 0.03 and got["BATADAL", "S"] >= 0.70


@pytest.mark.slow
def test_two_homes_are_quiet_and_their_planted_events_are_caught():
    got = figures(learning.recordings(real_data("house").parent, 1, tuple(learning.HOMES)))
    assert max(got[home, "days with a detection"] for home in learning.HOMES) <= 0.10
    assert got["flat", "planted events caught"] >= 0.70 and got["house", "planted events caught"] >= 0.80


@pytest.mark.long
def test_few_days_of_the_seven_recordings_have_a_detection():
    replays = (learning.replay_of(real_data(path)) for path in learning.RECORDINGS.values())
    assert np.mean([replay.days_with_a_detection() for replay in replays]) <= 0.13


def test_the_machines_failure_is_found_before_its_recovery():
    replay = learning.replay_of(real_data(learning.RECORDINGS["machine"]))
    times = replay.times[replay.detected[:, 0]]
    assert ((times >= np.datetime64("2014-02-07")) & (times < np.datetime64("2014-02-09"))).any()
