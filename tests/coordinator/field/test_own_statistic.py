"""A user's own statistic in a synthetic field."""

import msgspec
import numpy as np
import pytest
from scipy import stats

import hushnet
from coordinator.field import arrays
from deploy.launch.planning import make_plan
from nodes.errors import InputError, OwnCodeError
from nodes.synthetic import FieldShare
from tests.coordinator.field.fields import play, workload

LARGEST = """\
import hushnet, numpy

class Largest(hushnet.Statistic):
    def score(self, readings):
        return readings.max(axis=1)
"""


def saved(folder, score="readings.max(axis=1)"):
    (folder / "mine.py").write_text(LARGEST.replace("readings.max(axis=1)", score))
    return f"{folder}/mine.py:Largest"


@pytest.mark.parametrize("score", ["readings.max(axis=1)", "1e-30 * numpy.exp(readings).max(axis=1)"])
def test_its_p_value_is_the_nulls_tail_on_any_scale(tmp_path, score):
    # For the largest of independent modalities, `per-dimension` is that tail in closed form.
    expected, _ = play(workload(sensors=25, epochs=40, statistic="per-dimension"))
    work = workload(sensors=25, epochs=40, statistic=saved(tmp_path, score))
    found, _ = play(work)
    assert expected.min() < 1e-5 and np.allclose(found, expected, rtol=0.15, atol=0)
    assert np.array_equal(next(arrays.tables(work.field))[0], found)


def test_a_score_that_is_mostly_ties_is_still_uniform(tmp_path):
    p, _ = play(workload(sensors=9, objects=0, epochs=500, statistic=saved(tmp_path, "readings[:, 0] > 1")))
    assert stats.kstest(p.ravel(), "uniform").pvalue > 0.001


def test_a_group_has_it_from_a_scenario_and_its_share_needs_no_file(tmp_path):
    saved(tmp_path)
    (tmp_path / "s.toml").write_text('[[field.groups]]\nsensors = [2]\nstatistic = "mine.py:Largest"')
    plan = make_plan(str(tmp_path / "s.toml"), sensors=4)
    assert [str(plan.workload.share(place).model.statistic) for place in (0, 1)] == ["chi", "mine.py:Largest"]
    assert plan.settings.rule == "exact"
    (tmp_path / "mine.py").unlink()
    share = plan.workload.share(1)
    sent = msgspec.msgpack.decode(msgspec.msgpack.encode(share), type=FieldShare)
    assert sent.open().p_value(3) == share.open().p_value(3)


def test_a_class_that_is_in_no_file_runs_on_processes():
    weights = np.array([1.0, 1.0, 0.5])

    class Weighted(hushnet.Statistic):
        def score(self, readings):
            readings *= weights
            return readings.sum(axis=1)

    options = {"sensors": 4, "epochs": 3, "pace": "lockstep", "field": {"statistic": Weighted}}
    real, simulated = hushnet.run(**options), hushnet.simulate(**options)
    assert real.verdict == "match" and real.detected.any()
    assert np.array_equal(real.pvalues, simulated.pvalues)
    assert "statistic Weighted" in real.summary["notes"][0]


@pytest.mark.parametrize(
    ("score", "words"),
    [
        ("readings[:, 7]", "IndexError"),
        ("readings.max()", "one number for each row"),
        ("readings", "one number for each row"),
        ("None", "one number for each row"),
        ("numpy.log(readings[:, 0])", "NaN for the reading"),
        ("readings[:, 0] - readings.mean()", "that row alone"),
    ],
)
def test_a_mistake_is_told_before_anything_starts(tmp_path, score, words):
    with pytest.raises(InputError, match=words) as raised:
        hushnet.run(set=f"field.statistic={saved(tmp_path, score)}", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
    if isinstance(raised.value, OwnCodeError):
        assert 'mine.py", line 5' in raised.value.trace and raised.value.trace.count('File "') == 1
