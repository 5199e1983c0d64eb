"""That the benchmarks run and add up. How fast anything is, they do not test."""

import json

import msgspec
import pytest

from deploy.experiments.bench.figures import Reading, figures
from deploy.experiments.bench.rivals import detection
from tests.processes import hushnet


def test_a_figure_has_its_median_ratio_and_its_spread():
    ratios = [Reading("join", "here", "s", value, baseline) for value, baseline in ((2, 1), (8, 5), (1, 1))]
    join, size = figures([*ratios, Reading("size", "here", "bytes", 16)])
    assert (join.ratio, join.spread) == (1.6, (1, 2))
    assert (size.ratio, size.spread) == (None, (16, 16))


def test_a_figure_keeps_the_released_keys():
    (figure,) = msgspec.to_builtins(figures([Reading("size", "here", "bytes", 16)]))
    assert " ".join(figure) == "what where unit value baseline ratio spread repeats most least met"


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
