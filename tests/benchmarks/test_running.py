"""That the benchmarks run and add up. How fast anything is, they do not test."""

import json
import subprocess
import sys

import msgspec
import pytest

import hushnet
from tests.benchmarks.by_hand import by_hand, doubling
from tests.benchmarks.figures import Reading, figures
from tests.benchmarks.rivals import detection
from tests.benchmarks.sweeps import Double
from tests.support import ROOT


def test_a_figure_has_its_median_ratio_and_its_spread():
    ratios = [Reading("join", "here", "s", value, baseline) for value, baseline in ((2, 1), (8, 5), (1, 1))]
    join, size = figures([*ratios, Reading("size", "here", "bytes", 16)])
    assert (join.ratio, join.spread) == (1.6, (1, 2))
    assert (size.ratio, size.spread) == (None, (16, 16))


def test_a_figure_has_these_keys_in_json():
    (figure,) = msgspec.to_builtins(figures([Reading("size", "here", "bytes", 16)]))
    assert " ".join(figure) == "what where unit value baseline ratio spread repeats"


@pytest.mark.slow
@pytest.mark.timed
def test_the_detection_benchmark_compares_networks_that_find_the_same():
    took, found, _ = detection(16, 1, epochs=5)
    assert found.value == found.baseline > 0
    assert min(took.value, took.baseline) > 0


@pytest.mark.slow
@pytest.mark.timed
def test_the_benchmarks_run_on_a_small_network():
    names = "latency", "replay", "cost", "rivals", "listening", "simulate", "figure7"
    command = [sys.executable, "-m", "tests.benchmarks", *names, "--size=16", "--runs=1", "--json"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    values = {
        (f["what"], f["where"].removeprefix("16 sensors, ")): f["value"]
        for f in json.loads(done.stdout)["figures"]
    }
    assert min(values.values()) > 0
    everyone = "everyone --downlink speakers"
    assert values["frames sent by sensors", everyone] >= 16 > values["frames sent by sensors", "horizon"]
    designs = everyone, "censored --downlink speakers", "horizon", "horizon --downlink speakers"
    assert len({values["detections", design] for design in designs}) == 1


def test_the_hand_written_sweep_is_the_same_experiment():
    theirs = by_hand(100, 2000, seed=1, modalities=3, reach=doubling)
    ours = hushnet.sweep(sensors=100, epochs=2000, rule=Double, runs=1).iloc[0]
    assert theirs == pytest.approx({name: ours[name] for name in theirs}, rel=0.06)
