"""`import hushnet`, as a program uses it."""

import gc
import json
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from scipy.stats import false_discovery_control

import hushnet
from tests.processes import summary_of

CHAIN = "epoch,sensor,p\n" + "".join(
    f"{epoch},{name},{p}\n"
    for epoch, row in ((7, (0.9, 0.03, 0.01)), (9, (0.001, 0.6, "")))
    for name, p in zip("cab", row, strict=True)
)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    """An empty working folder, with the temporary files in view beside it."""
    for name in ("work", "scratch"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "scratch"))
    return tmp_path / "work"


@pytest.fixture
def chain(tmp_path):
    (path := tmp_path / "p.csv").write_text(CHAIN)
    return path


def settings(**options):
    return hushnet.simulate(**{"sensors": 4, "objects": 0, "epochs": 2} | options).summary["settings"]


@pytest.mark.parametrize("play", ["simulate", pytest.param("run", marks=pytest.mark.slow)])
def test_a_run_gives_arrays_and_leaves_no_file_and_no_output(play, chain, here, capfd):
    result = getattr(hushnet, play)(pvalues=chain, gamma=0.1, pace="lockstep")
    assert (result.verdict, result.sensors, result.epochs) == ("match", ["c", "a", "b"], [7, 9])
    assert result.detected.dtype == bool
    assert result.detected.tolist() == result.centralized.tolist() == [[0, 1, 1], [1, 0, 0]]
    assert result.messages.tolist() == [epoch["messages"] for epoch in result.summary["epochs"]] == [2, 1]
    assert (result.folder, result.objects, result.exit_code) == (None, None, 0)
    assert repr(result) == "<hushnet.Result match: 3 sensors, 2 epochs, 3 detections, 3 messages>"
    assert not [*here.iterdir(), *(here.parent / "scratch").iterdir()]
    assert capfd.readouterr() == ("", "")


def test_the_summary_is_the_commands_whether_or_not_the_run_is_saved(here):
    options = {"sensors": 30, "epochs": 3, "seed": 4, "fault": "crash=3,4@2"}
    printed = summary_of("simulate", "cli", *(f"--{key}={value}" for key, value in options.items()), code=3)
    saved = hushnet.simulate(out=here / "saved", **options)
    assert saved.summary == hushnet.simulate(**options).summary == printed
    assert json.loads((saved.folder / "summary.json").read_text()) == printed
    assert {path.name for path in saved.folder.iterdir()} == {path.name for path in (here / "cli").iterdir()}
    again = hushnet.audit("cli")
    assert (again.summary, again.sensors) == (printed, saved.sensors)
    assert [again.sensors[place] for place in np.flatnonzero(again.absent[-1])] == ["3", "4"]
    with pytest.raises(hushnet.InputError, match=r"^out saved: the folder is not empty"):
        hushnet.simulate(out="saved")


def test_audit_takes_a_budget(chain):
    hushnet.simulate(pvalues=chain, out="run")
    assert [hushnet.audit("run", max_messages=most).verdict for most in (2, 1)] == ["match", "degraded"]
    with pytest.raises(hushnet.InputError, match="elsewhere"):
        hushnet.audit("elsewhere")


@pytest.mark.parametrize(
    "gamma", [0.05, "0.05", Decimal("0.05"), Fraction(1, 20), np.float64(0.05), np.float32(0.05)], ids=repr
)
def test_gamma_is_taken_as_written(gamma):
    assert settings(gamma=gamma)["gamma"] == settings(gamma="0.05")["gamma"] == 0.05


@pytest.mark.parametrize(
    "period", [90, 90.0, "1.5min", timedelta(seconds=90), np.timedelta64(90_000, "ms"), np.int8(90)], ids=repr
)
def test_a_duration_is_seconds_or_text_or_a_timedelta(period):
    result = hushnet.simulate(sensors=4, objects=0, epochs=2, period=period)
    assert result.summary["timing"]["epochs_s"] == pytest.approx(90, abs=2)


@pytest.mark.parametrize(
    "given", [{"fault": "crash=1,2@2"}, {"faults": "crash=1,2@2"}, {"faults": ("crash=1@2", "crash=2@2")}]
)
def test_one_fault_or_several(given):
    result = hushnet.simulate(sensors=np.int64(4), objects=0, epochs=2.0, rule=None, **given)
    assert (result.verdict, result.absent.sum(axis=1).tolist()) == ("degraded", [0, 2])


def test_a_keyword_overrides_the_scenario(here):
    (scenario := here / "s.toml").write_text("gamma = 0.3\nadaptive = true\nsensors = 9\n")
    for name in (scenario, "s.toml"):
        result = hushnet.simulate(name, adaptive=np.False_, epochs=1)
        assert (len(result.sensors), result.summary["gamma"]) == (9, 0.3)
        assert not result.summary["settings"]["adaptive"]
    assert hushnet.simulate(scenario="paper-3.1", epochs=1).verdict == "match"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gamma": 1.5}, "^gamma must be above 0 and below 1, not 1.5"),
        ({"gamma": float("nan")}, "^gamma must be above 0"),
        ({"gamma": "much"}, "^gamma must be a number, not 'much'"),
        ({"sensors": 2.5}, "^sensors must be a whole number, not 2.5"),
        ({"sensors": True}, "^sensors must be a whole number"),
        ({"rule": "best"}, "^rule must be one of .*exact.*, not 'best'"),
        ({"join_wait": [1]}, "^join_wait must be seconds"),
        ({"join_wait": -1}, "^join_wait: '-1.0s' is not a duration"),
        ({"repair": "maybe"}, "^repair must be True or False"),
        ({"fault": "loss=2"}, "loss=2"),
        ({"fault": "loss=0.1", "faults": []}, "not both"),
        ({"pvalues": "absent.csv"}, "absent.csv"),
        ({"scenario": [0.1, 0.2]}, "give data as pvalues="),
    ],
)
def test_a_bad_value_is_named_by_its_keyword(options, message, here):
    with pytest.raises(hushnet.InputError, match=message):
        hushnet.simulate(out="run", **options)
    assert not list(here.iterdir())


def test_a_misspelt_keyword_gets_a_suggestion():
    with pytest.raises(TypeError, match="unknown keyword 'gama'; did you mean 'gamma'"):
        hushnet.simulate(gama=0.1)


@pytest.mark.slow
def test_a_large_simulation_gives_the_collector_back():
    assert hushnet.simulate(sensors=10_001, epochs=1).verdict == "match"
    assert gc.isenabled()


@pytest.mark.slow
def test_runs_in_threads_do_not_disturb_each_other():
    def detected(play, seed):
        return play(sensors=9, epochs=3, seed=seed, pace="lockstep").detected.tolist()

    with ThreadPoolExecutor() as threads:
        found = list(threads.map(detected, [hushnet.run] * 2 + [hushnet.simulate] * 2, [1, 2, 1, 2]))
    assert found[0] == found[2] != found[1] == found[3]


@pytest.mark.slow
@pytest.mark.parametrize("form", ["script", "event loop"])
def test_run_needs_no_main_guard_and_works_inside_an_event_loop(form, here, start):
    call = "print('top'); print(hushnet.run(sensors=4, epochs=2, pace='lockstep').summary['processes'])"
    # As in a notebook: a loop is running, no file holds the code, and the streams have no descriptor.
    notebook = (
        f"import asyncio, io, sys\nasync def cell(): sys.stderr = io.StringIO(); {call}\nasyncio.run(cell())"
    )
    (here / "script.py").write_text(f"import hushnet\n{call}\n")
    words = ["script.py"] if form == "script" else ["-c", f"import hushnet\n{notebook}"]
    program = start(*words, program=sys.executable, cwd=here)
    assert (program.wait(), program.text(), program.text("stderr")) == (0, "top\n4\n", "")


def test_every_offered_name_loads():
    from nodes.api import join
    from nodes.scoring.calibration import Calibrator

    assert all(getattr(hushnet, name) for name in dir(hushnet))
    assert (hushnet.join, hushnet.Calibrator) == (join, Calibrator)
    assert not hasattr(hushnet, "simulated")


def test_an_array_gives_the_decisions_of_scipys_bh():
    rng = np.random.default_rng(1)
    p = rng.random((20, 30)) ** np.where(np.arange(30) < 8, 12, 1)
    p[rng.random(p.shape) < 0.1] = np.nan
    expected = false_discovery_control(np.nan_to_num(p, nan=1.0), axis=1) <= 0.1
    for given in (p, p.tolist()):
        result = hushnet.simulate(pvalues=given, gamma=0.1)
        assert result.verdict == "match"
        assert expected.any() and np.array_equal(result.detected, expected)


def test_a_data_frame_names_the_sensors_and_a_bad_cell_is_named():
    import pandas as pd

    frame = pd.DataFrame({"hall": [0.001, 0.8], "attic": [0.5, 0.002]})
    result = hushnet.simulate(pvalues=frame)
    assert (result.sensors, result.detected.tolist()) == (["hall", "attic"], [[1, 0], [0, 1]])
    frame.loc[1, "attic"] = 1.25
    with pytest.raises(hushnet.InputError, match=r"row \d.*1\.25"):
        hushnet.simulate(pvalues=frame)


def test_detections_in_a_row_are_one_alarm():
    (alarm,) = hushnet.simulate(pvalues={"hall": [0.9, 0.001, 0.001, 0.9], "attic": [0.5] * 4}).alarms
    assert (alarm["start"], alarm["end"], alarm["sensors"]) == (2, 3, ["hall"])


def test_cancelling_gives_the_objects_and_takes_a_model():
    result = hushnet.simulate(sensors=49, objects=2, epochs=2, cancel=True, model={"fit_alpha": np.False_})
    assert [found.tolist() for found in result.objects] == [
        [[each["x"], each["y"]] for each in epoch["objects"]] for epoch in result.summary["epochs"]
    ]
    for found, key in ((result.uncertainties, "uncertainty"), (result.tracks, "track")):
        assert [each.tolist() for each in found] == [
            [each[key] for each in epoch["objects"]] for epoch in result.summary["epochs"]
        ]
    assert result.survey_messages.sum() == result.summary["survey"]["messages"] > 0
    assert all(found.shape[0] and found.shape[1] == 2 for found in result.objects)
    with pytest.raises(hushnet.InputError, match=r"model\.alpha must be between"):
        hushnet.simulate(cancel=True, model={"alpha": np.float32(-1)})
    with pytest.raises(hushnet.InputError, match="radio must be a dict"):
        hushnet.simulate(radio="cc2420")


def test_the_values_are_those_given_whether_the_run_is_saved_or_audited_again():
    p = np.array([[0.001, np.nan, 0.25], [1e-300, 0.0, 1.0], [0.5, 0.125, 0.75]])
    reported = p.copy()
    reported[2, 0] = np.nan
    options = {"pvalues": p, "fault": "crash=1@3"}
    for result in (hushnet.simulate(**options), hushnet.simulate(out="run", **options), hushnet.audit("run")):
        np.testing.assert_array_equal(result.pvalues, reported)
        np.testing.assert_array_equal(result.statistic, reported)


@pytest.mark.parametrize("play", ["simulate", pytest.param("run", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "options",
    [
        {"memory": True},
        {"memory": True, "quorum": 2},
        {"cancel": True},
        pytest.param(
            {"downlink": "speakers", "memory": True, "quorum": 2, "period": 0.5, "window": 2},
            marks=pytest.mark.timed,
        ),
    ],
    ids=lambda options: "+".join(list(options)[:3]),
)
def test_bh_on_the_statistic_gives_the_decisions(play, options):
    pace = {} if "period" in options else {"pace": "lockstep"}
    result = getattr(hushnet, play)(sensors=25, objects=2, epochs=4, gamma=0.1, **options, **pace)
    assert result.verdict == "match"
    assert all(
        result.summary["settings"][key] == options[key] for key in options.keys() - {"period", "window"}
    )
    expected = false_discovery_control(result.statistic, axis=1) <= 0.1
    expected &= expected.sum(axis=1, keepdims=True) >= options.get("quorum", 1)
    assert expected.any() and np.array_equal(result.detected, expected)
    assert not np.array_equal(result.statistic, result.pvalues)
    assert result.alarms and (result.objects is not None) == ("cancel" in options)
