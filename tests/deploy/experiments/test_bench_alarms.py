"""That the rivals of `--memory` are fairly set."""

import numpy as np
import pytest

from deploy.experiments.bench.detectors import DETECTORS, Recording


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
