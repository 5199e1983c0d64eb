"""A user's own score, for readings with a calibration."""

import json

import numpy as np
import pytest
from scipy import stats

import hushnet
from deploy.launch.planning import make_plan
from nodes.errors import InputError, OwnCodeError
from tests.processes import hushnet as command

FARTHEST = """\
import hushnet

class Farthest(hushnet.Score):
    def fit(self, calibration):
        self.mean = calibration.mean(axis=0)

    def score(self, readings):
        return abs(readings - self.mean)[:, 1]
"""


class Second(hushnet.Score):
    def score(self, readings):
        return readings[:, 1]


class Nearest(hushnet.Score):
    """It gives 0 on all that it was fitted to, so only a split keeps its p-values valid."""

    def fit(self, calibration):
        self.rows = calibration

    def score(self, readings):
        return np.linalg.norm(readings[:, None] - self.rows, axis=2).min(axis=1)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(FARTHEST)
    for seed, name in enumerate(("empty", "quiet")):
        rows = np.random.default_rng(seed).normal(size=(200, 2, 2)).round(3)
        lines = (f"{e},s{s},{a},{b}\n" for e, row in enumerate(rows, 1) for s, (a, b) in enumerate(row))
        (tmp_path / f"{name}.csv").write_text("epoch,sensor,heat,damp\n" + "".join(lines))
    (tmp_path / "now.csv").write_text("epoch,sensor,heat,damp\n1,s0,50,0\n1,s1,0,50\n")
    return tmp_path


def test_without_a_fit_it_ranks_against_the_whole_calibration_and_the_columns_stay_in_place():
    calibration = [[7, value, -value] for value in range(9)]
    calibrator = hushnet.Calibrator("a", calibration=calibration, score=Second)
    for reading in ([7, 6.5, 0], [None, 6.5, None]):
        assert 0.2 < calibrator.p_value(reading) < 0.3
    assert 0.1 < calibrator.p_value([7, 7, 0]) < 0.3 and calibrator.p_value([7, 9, 0]) < 0.1


@pytest.mark.parametrize("score", [Second, Nearest])
def test_its_p_values_are_uniform_with_ties_and_missing_values(score):
    rng, p = np.random.default_rng(3), []
    for seed in range(400):
        rows = np.where(rng.random((31, 2)) < 0.1, np.nan, rng.normal(size=(31, 2)).round(1))
        p.append(hushnet.Calibrator("a", calibration=rows[1:], score=score, seed=seed).p_value(rows[0]))
    assert stats.kstest([float(each) for each in p if each is not None], "uniform").pvalue > 0.001


def test_a_class_runs_on_processes_as_in_the_simulator():
    readings = np.random.default_rng(1).normal(size=(202, 3, 2))
    readings[-1, 0] += 9
    options = {"readings": readings, "calibrate": 200, "score": Nearest, "pace": "lockstep"}
    real, simulated = hushnet.run(**options), hushnet.simulate(**options)
    assert real.verdict == "match" and real.detected[-1, 0]
    assert np.array_equal(real.pvalues, simulated.pvalues)


def test_tune_writes_a_scenario_that_finds_it(folder):
    (folder / "out").mkdir()
    data = "--readings", "quiet.csv", "--calibration", "empty.csv", "--score", "mine.py:Farthest"
    budget = "--no-memory", "--false-alarms", "1/3epochs", "--time-in-alarm", "50%"
    done = command("tune", *data, *budget, "--write", "out/s.toml")
    assert done.returncode == 0, done.stderr
    assert hushnet.simulate("out/s.toml", readings="now.csv", quorum=1).detected.tolist() == [[False, True]]
    turned = hushnet.simulate("out/s.toml", readings="now.csv", quorum=1, modalities="damp,heat")
    assert turned.detected.tolist() == [[True, False]]


def test_a_live_sensor_is_handed_it_and_its_state_holds_no_code(folder, start, address):
    bus = start("bus", "--listen", address, "--sensors", 1, "--epochs", 41)
    flags = "--queue", "--calibrate", 40, "--score", "mine.py:Farthest", "--state", "a.json"
    node = start("node", "--bus", address, "--name", "a", *flags)
    rows = [*np.random.default_rng(1).normal(size=(40, 2)).round(3), (0, 50)]
    node.write("heat,damp\n" + "".join(f"{a},{b}\n" for a, b in rows))
    assert [json.loads(node.line()) for _ in rows][-1]["detected"]
    assert (node.wait(), bus.wait()) == (0, 0)
    assert "Farthest" not in (folder / "a.json").read_text()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("calibration.mean", "calibration.maen", "failed in fit: AttributeError"),
        ("[:, 1]", "[:, 2]", "failed in score: IndexError"),
        ("[:, 1]", "", "one number for each row"),
        ("- self.mean", "- readings.mean(axis=0)", "that row alone"),
        ("def score", "def scoer", "abstract"),
        ("hushnet.Score", "hushnet.Statistic", "derives from hushnet.Score"),
    ],
)
def test_a_mistake_is_told_before_anything_starts(folder, old, new, words):
    (folder / "mine.py").write_text(FARTHEST.replace(old, new))
    with pytest.raises(InputError, match=words) as raised:
        hushnet.run(readings="now.csv", calibration="empty.csv", score="mine.py:Farthest", out="run")
    assert not (folder / "run").exists()
    assert isinstance(raised.value, OwnCodeError) == ("Error" in words or words == "abstract")


@pytest.mark.parametrize("flags", [{"calibrate": 600}, {"calibration": "empty.csv"}])
def test_a_live_run_tries_it_at_once_and_hands_it_to_its_sensors(folder, flags):
    live = {"readings": "mqtt://127.0.0.1:1/room/+", "names": ["s0"], "score": "mine.py:Farthest", **flags}
    share = make_plan(**live).workload.share(0)
    (folder / "mine.py").write_text(FARTHEST.replace("self.mean)", "self.maen)"))
    with pytest.raises(OwnCodeError, match="maen"):
        make_plan(**live)
    assert share.method.score.load().__name__ == "Farthest"


def test_it_needs_a_fixed_calibration(folder):
    for options in ({}, {"learn": 100}):
        with pytest.raises(InputError, match="Second"):
            hushnet.simulate(readings="quiet.csv", score=Second, **options)
