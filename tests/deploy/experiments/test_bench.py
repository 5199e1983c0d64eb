"""That the benchmarks run and add up. How fast anything is, they do not test."""

import json

import pytest

from deploy.experiments.bench.figures import Reading, figures
from deploy.experiments.bench.rivals import detection
from tests.processes import hushnet


def test_a_figure_is_judged_by_its_median_ratio_and_shows_the_spread():
    ratios = [
        Reading("join", "here", "s", value, baseline, most=1.5)
        for value, baseline in ((2, 1), (8, 5), (1, 1))
    ]
    join, size = figures([*ratios, Reading("size", "here", "bytes", 16, most=32)])
    assert (join.ratio, join.spread, join.met) == (1.6, (1, 2), False)
    assert (size.ratio, size.spread, size.met) == (None, (16, 16), True)


@pytest.mark.slow
def test_the_detection_benchmark_compares_networks_that_find_the_same():
    took, found, _ = detection(16, 1, epochs=5)
    assert found.value == found.baseline > 0
    assert min(took.value, took.baseline) > 0


@pytest.mark.slow
def test_the_benchmarks_run_on_a_small_network():
    names = "latency", "replay", "cost", "rivals", "listening", "simulate", "figure7"
    done = hushnet("bench", *names, "--size", 16, "--repeats", 1, "--json")
    assert done.returncode == 0, done.stderr
    values = {
        (f["what"], f["where"].removeprefix("16 sensors, ")): f["value"]
        for f in json.loads(done.stdout)["figures"]
    }
    assert min(values.values()) > 0
    assert (
        values["frames sent by sensors", "fusion centre"] == 16 > values["frames sent by sensors", "horizon"]
    )
    assert (
        len(
            {
                values["detections", design]
                for design in (
                    "fusion centre",
                    "fusion centre, p ≤ γ only",
                    "horizon",
                    "horizon --downlink speakers",
                )
            }
        )
        == 1
    )
