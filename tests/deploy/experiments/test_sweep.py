import csv
import json
import os
import random
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import psutil
import pytest
from click.testing import CliRunner

import hushnet
from coordinator.bus.traffic import Radio
from deploy.commands.run import simulate
from deploy.commands.sweep import sweep
from deploy.experiments.sweeping.axes import parse_axis
from deploy.experiments.sweeping.grid import is_for_the_kernel
from deploy.experiments.sweeping.results import Point
from deploy.launch.planning import make_plan
from nodes.errors import InputError, OwnCodeError
from nodes.speaking import DISTRIBUTED, RULES
from tests.processes import summary_of, until

SMALL = "--sensors", 25, "--objects", 2, "--runs", 3
TIMED_ONLY = ["frames", "settle_s", "detect_mean_s", "detect_p95_s", "detect_last_s", "charge_uc"]
MINE = """import hushnet
class Double(hushnet.Rule):
    def reach(self, heard, place, epoch):
        return 2 * heard + 3
"""


class Uneven(hushnet.Rule):
    def reach(self, heard, place, epoch):
        return 1.5 * heard + max(place % 4, epoch % 3)


def command(*arguments):
    return CliRunner().invoke(sweep, list(map(str, arguments)), catch_exceptions=False).stdout


def assert_kernel_and_machines_agree(**options):
    quick, timed = (hushnet.sweep(timed=timed, jobs=1, **options) for timed in (False, True))
    assert quick[TIMED_ONLY].isna().all(axis=None) and timed[["frames", "charge_uc"]].notna().all(axis=None)
    pd.testing.assert_frame_equal(quick.drop(columns=TIMED_ONLY), timed.drop(columns=TIMED_ONLY), rtol=1e-12)
    return quick


@pytest.mark.parametrize("seed", range(16))
def test_the_kernel_and_the_state_machines_agree_on_random_fields_and_settings(seed):
    rng = random.Random(seed)
    field = {
        "theta": [rng.uniform(0.5, 3)] * rng.randint(1, 3),
        "overlap": True,
        "objects": rng.randint(0, 6),
    }
    field |= rng.choice([{}, {"alpha": 3}, {"max_count": 2}, {"statistic": "radial"}, {"motion": "walk"}])
    settings = {
        "gamma": rng.choice([0.05, 0.1, 0.4]),
        "preset": rng.choice([1, 3]),
        "delta": rng.choice([0.9, 1e-6]),
    }
    settings |= rng.choice(
        [{}, {"epsilon": 0.5}, {"dependence": "any"}, {"repair": False}, {"pace": "lockstep"}]
    )
    vary = {f"field.{key}": [value] for key, value in field.items()}
    rows = assert_kernel_and_machines_agree(
        vary=vary, rule=[*RULES, Uneven], sensors=rng.randint(4, 30), epochs=6, seed=seed, runs=1, **settings
    )
    assert list(rows.rule) == [*RULES, "Uneven"]


@pytest.mark.parametrize("options", [{"memory": True}, {"quorum": 3}, {"adaptive": True}], ids=str)
def test_they_agree_on_the_options_that_only_some_rules_take(options):
    rows = assert_kernel_and_machines_agree(sensors=20, objects=2, epochs=12, runs=2, **options)
    assert rows.power.min() > 0


def test_they_agree_on_readings_with_gaps_and_memory():
    readings = np.random.default_rng(1).standard_normal((90, 6))
    readings[70:80, :3] += 4
    readings[np.random.default_rng(2).random(readings.shape) < 0.1] = np.nan
    options = {"readings": readings, "calibrate": 50, "rule": ["exact", "everyone"], "runs": 2}
    assert assert_kernel_and_machines_agree(vary={"memory": [False, True]}, **options).messages.min() > 0


def test_they_agree_on_labels_and_on_digits_that_a_float_lacks(tmp_path):
    rows = "1,a,0.05000000000000000001,1\n1,b,0.9,0\n2,a,0.05,1\n2,b,0.07,0\n3,a,0.5,0\n3,b,0.01,0\n"
    (tmp_path / "p.csv").write_text("epoch,sensor,p,truth\n" + rows)
    (run,) = assert_kernel_and_machines_agree(pvalues=tmp_path / "p.csv", rule="exact", runs=1).itertuples()
    assert (run.power, run.fdr) == (0.5, 0.5)


@pytest.mark.parametrize(
    "flags",
    [{"faults": ["loss=0"]}, {"period": "1s"}, {"cancel": True}, {"window": "5ms"}, {"reports": False}],
    ids=str,
)
def test_what_the_kernel_is_not_known_to_play_goes_to_the_state_machines(flags):
    assert not is_for_the_kernel(make_plan(sensors=9, **flags))


def test_that_holds_for_any_part_of_a_plan():
    plan = make_plan(sensors=9)
    assert is_for_the_kernel(plan) and not is_for_the_kernel(replace(plan, radio=Radio(header_bytes=1)))


def test_equal_to_bh_counts_the_dead_sensors_too():
    whole, crashed = hushnet.sweep(
        vary={"crash": [0, "60%"]}, rule="exact", sensors=25, objects=3, runs=1
    ).itertuples()
    assert (whole.equal_to_bh, whole.match, whole.verdict) == (1, 1, "match")
    assert (crashed.crash, crashed.equal_to_bh, crashed.degraded) == (0.6, 0, 1)


@pytest.mark.parametrize("options", [{"rule": "bonferroni"}, {"adaptive": True}, {"epsilon": 9}], ids=str)
def test_equal_to_bh_means_plain_bh_whatever_the_verdict_is_against(options):
    (run,) = hushnet.sweep(**{"rule": "first-crossing"} | options, objects=15, runs=1, gamma=0.3).itertuples()
    assert run.equal_to_bh < 0.5 < run.match


def test_a_survey_is_swept_against_bh_on_what_it_made():
    options = {"sensors": 25, "objects": 1, "epochs": 3, "rule": "exact", "runs": 1, "cancel": True}
    (run,) = hushnet.sweep(vary={"field.alpha": [2]}, **options).itertuples()
    assert run.equal_to_bh == run.match == 1 and run.frames > 0


def test_keys_of_the_field_are_varied_as_set_would_give_them():
    options = {"rule": "exact", "runs": 1, "sensors": 25}
    weak, strong = hushnet.sweep(vary={"field.theta": [1, 2]}, jobs=1, **options).power
    assert weak < strong == hushnet.sweep(**options).power[0]
    noise = {"null": {"family": "gaussian", "mean": [0, 0, 0]}}
    assert hushnet.sweep(vary={"field.null.covariance": [4]}, field=noise, **options).power[0] == weak
    with pytest.raises(InputError, match=r"leave out field\.alpha"):
        command("--vary=field.alpha=2,3", "--set=field.alpha=4")


def test_more_sensors_bring_no_more_objects():
    rows = hushnet.sweep(vary={"sensors": [100, 900]}, rule="horizon", runs=3)
    few, many = rows.groupby("sensors").messages.mean()
    assert many < 1.2 * few
    assert rows.attrs["held"].startswith("3 objects")


@pytest.mark.parametrize(
    ("text", "values", "columns"),
    [
        ("loss=0:0.3:0.1", ["0", "0.1", "0.2", "0.3"], {"loss": [0, 0.1, 0.2, 0.3]}),
        ("down:delay=0:100ms:50ms", ["0ms", "50ms", "100ms"], {"down:delay_s": [0, 0.05, 0.1]}),
        ("burst=0.1x2, 0.1x4", ["0.1x2", "0.1x4"], {"burst": [0.1, 0.1], "burst_length": [2, 4]}),
        ("crash=10%@3,20%@3", ["10%@3", "20%@3"], {"crash": [0.1, 0.2]}),
        ("join-wait=500ms,2s", ["500ms", "2s"], {"join_wait_s": [0.5, 2]}),
        ("drift=-50ppm,50ppm", ["-50ppm", "50ppm"], {"drift_ppm": [-50, 50]}),
        ("repair=true,false", ["true", "false"], {"repair": [1, 0]}),
        ("gamma=0.10,0.1", ["0.1"], {"gamma": [0.1]}),
        ("field.theta=[1,1],[2,2]", ["[1,1]", "[2,2]"], {"field.theta": ["[1,1]", "[2,2]"]}),
    ],
)
def test_values_are_listed_or_stepped_and_become_numbers(text, values, columns):
    assert (parse_axis(text).values, parse_axis(text).columns) == (values, columns)


@pytest.mark.parametrize(
    "text",
    [
        "loss",
        "speed=1",
        "loss=0:1",
        "loss=1:0:1",
        "loss=0:1:0",
        "delay=1ms:2s:1ms",
        "seed=1,2",
        "set=a",
    ],
)
def test_a_bad_axis_is_refused(text):
    with pytest.raises(InputError, match="--vary"):
        parse_axis(text)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("--vary=gamma=0.3", "gamma twice"),
        ("--gamma=0.3", "leave out --gamma"),
        ("--no-reports", "must stay on"),
        ("--trace", "keeps no frames"),
        ("--vary=loss=0,a", "not a share"),
        ("--vary=sensors=9,many", "cannot be 'many'"),
        ("--vary=epochs=20,2000000", "between 1 and"),
        ("--vary=field.motion=fly", "fly"),
        ("--measure=speed", "not 'speed'"),
        ("--rule=horizon,centre", "not 'centre'"),
        ("--vary=field.alpa=1", "did you mean field.alpha"),
        ("--vary=lie=0,5", "shares of the sensors, such as 0.1 or 10%, not 5"),
        ("--runs=0", "--runs must be"),
    ],
)
def test_a_mistake_is_refused_before_anything_starts(more, words, tmp_path):
    with pytest.raises(InputError, match=words):
        command("--vary=gamma=0.1,0.2", more, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_rule_that_fails_in_a_worker_gives_its_own_traceback():
    class Brittle(hushnet.Rule):
        def reach(self, heard, place, epoch):
            return heard + 9 + {}[place] if epoch == 3 and place else heard + 9

    with pytest.raises(OwnCodeError, match="KeyError") as failure:
        hushnet.sweep(rule=Brittle, jobs=2, runs=2)
    assert "{}[place]" in failure.value.trace


def test_error_bars_are_students_95_percent_intervals():
    point = Point(None, [{"fdr": value} for value in (1.0, 2.0, 3.0)])
    assert point.estimate("fdr") == pytest.approx((2, 2.484), abs=0.001)


def test_loss_without_repair_costs_every_rule_detections(tmp_path):
    rows = summary_of("sweep", tmp_path, "--vary", "loss=0,0.5", "--no-repair", *SMALL)["rows"]
    assert [row["rule"] for row in rows[::2]] == list(DISTRIBUTED)
    assert all(clean["power"] > lossy["power"] for clean, lossy in zip(rows[::2], rows[1::2], strict=True))
    lines = (tmp_path / "sweep.csv").read_text().splitlines()
    assert [float(row["power"]) for row in csv.DictReader(lines)] == [row["power"] for row in rows]
    measures = ("equal_to_bh", "fdr", "power", "messages", "frames", "settle_s")
    assert lines[0].startswith("rule,loss,runs," + ",".join(f"{name},{name}_ci95" for name in measures))
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_an_option_goes_to_the_rules_that_have_it():
    options = {"vary": {"cap": [0, 20]}, "sensors": 25, "runs": 1, "jobs": 1}
    assert list(hushnet.sweep(**options).rule) == ["paper", "paper"]
    low, high, *censored = hushnet.sweep(rule="paper,censored", **options).messages
    assert low < high and censored[0] == censored[1]


def test_the_saved_scenario_repeats_a_grid_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    grid = "--vary", "sensors=16,36", "--vary", "delay=0,50ms", "--fault", "loss=0.1", "--delta", 0.5
    rest = "--rule", "horizon,mine.py:Double", "--runs", 2, "--epochs", 3, "--seed", 5, "--measure", "power"
    assert "1 object, 3 epochs" in command(*grid, *rest, "--format", "pdf,svg", "--out", "first")
    monkeypatch.chdir("first")
    command("scenario.toml", "--format", "none", "--jobs", 1, "--out", "../second")
    first, second = (pd.read_csv(tmp_path / name / "runs.csv") for name in ("first", "second"))
    assert first.equals(second) and len(first) == 16 == len(
        first.groupby(["sensors", "delay_s", "rule", "seed"])
    )
    assert (tmp_path / "first/sweep.pdf").read_bytes().startswith(b"%PDF")
    drawn = (tmp_path / "first/sweep.svg").read_text()
    assert "delay = 50ms" in drawn and "mine.py:Double" in drawn and "messages" not in drawn


def test_varied_files_and_classes_are_found_again_from_elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    for name, p in (("a", 0.01), ("b", 0.9)):
        (tmp_path / f"{name}.csv").write_text(f"epoch,sensor,p\n1,x,{p}\n1,y,0.5\n")
    grid = "--vary", "pvalues=a.csv,b.csv", "--vary", "rule=mine.py:Double,exact"
    command(*grid, "--runs", 1, "--jobs", 1, "--format", "none", "--out", "runs/first")
    monkeypatch.chdir("runs")
    command("first/scenario.toml", "--jobs", 1, "--out", "second")
    first, second = (pd.read_csv(f"{name}/runs.csv") for name in ("first", "second"))
    assert list(second.pop("pvalues")) == [f"../{name}" for name in first.pop("pvalues")]
    assert first.equals(second) and list(first.messages) == [1, 0, 1, 0]


def namesakes(base):
    return [type("Same", (base,), {"reach": Uneven.reach, "score": np.sum}) for _ in range(2)]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vary": {"rule": namesakes(hushnet.Rule)}}, "both called Same"),
        ({"vary": {"field.statistic": namesakes(hushnet.Statistic)}}, "both called Same"),
        ({"vary": {"rule": [Uneven()]}}, "give the class itself"),
        ({"vary": {"fault": ["loss=0.1"]}}, "name the fault itself"),
        ({"vary": {"field": [{"alpha": 3}]}}, "name the key itself"),
        ({"vary": {1: [2]}}, "must be a dict"),
        ({"executor": ThreadPoolExecutor}, "must be a concurrent.futures executor"),
        ({"scenario": {"loss": [0]}}, "names a scenario"),
    ],
)
def test_a_mistake_from_python_names_its_cause(options, words):
    with pytest.raises(InputError, match=words):
        hushnet.sweep(**options)


def test_a_picked_measure_is_measured_or_else_explained():
    runs = hushnet.sweep(measure="frames,airtime_s", sensors=9, epochs=2, rule="exact", runs=1, jobs=1)
    assert runs.frames.notna().all()
    assert runs.attrs["warnings"] == ["no run has airtime_s, which needs a shared channel"]


def test_the_network_is_stated_with_what_is_held_and_no_drift_needs_no_unit():
    network = {"range": 6, "downlink": "speakers", "period": "1s", "sensors": 4, "epochs": 1}
    runs = hushnet.sweep(vary={"drift": "0,100ppm"}, rule="exact", runs=1, jobs=1, **network)
    assert runs.attrs["held"].endswith("γ = 0.1, range 6, downlink speakers, period 1s")
    assert list(runs.drift_ppm) == [0, 100]


def test_a_field_that_voids_the_guarantee_is_warned_of_once():
    runs = hushnet.sweep(vary={"field.alpha": [2, 2.5]}, epochs=2, rule="exact", runs=1, jobs=1)
    (warning,) = runs.attrs["warnings"]
    assert warning.startswith("first at field.alpha=2, rule exact: interference voids")


def test_a_row_of_the_table_stays_on_one_line_in_a_pipe(tmp_path):
    every = "--measure", "equal_to_bh,fdr,power,messages,heard,match,degraded,inconclusive,violation"
    lines = command(*SMALL, *every, "--rule", "exact", "--jobs", 1, "--format", "none", "--out", tmp_path)
    assert lines.splitlines()[2].count("±") == 9


@pytest.mark.parametrize("which", [sweep, simulate])
def test_what_a_rule_prints_stays_out_of_the_json(which, tmp_path, monkeypatch):
    monkeypatch.setattr("gc.disable", lambda: None)
    (tmp_path / "mine.py").write_text(MINE.replace("return", "return print(heard) or"))
    more = ["--runs=1", "--jobs=1", "--format=none"] * (which is sweep)
    words = [f"--rule={tmp_path}/mine.py:Double", "--sensors=4", "--json", f"--out={tmp_path}/o", *more]
    assert json.loads(CliRunner().invoke(which, words, catch_exceptions=False).stdout)


def test_python_values_mean_what_they_do_in_simulate():
    vary = {"delay": [timedelta(milliseconds=20)], "window": [0.5], "gamma": np.float32([0.2])}
    (run,) = hushnet.sweep(vary=vary, sensors=16, rule="exact", runs=1, seed=4).itertuples()
    alone = hushnet.simulate(fault="delay=20ms", window=0.5, gamma=0.2, sensors=16, rule="exact", seed=4)
    assert (run.delay_s, run.window_s, run.gamma) == (0.02, 0.5, 0.2)
    assert run.detect_mean_s == alone.summary["timing"]["detect_mean_s"]


def test_files_are_timed_one_epoch_at_a_time_unless_told_otherwise():
    options = {"pvalues": [[0.01, 0.5], [0.02, 0.9]], "rule": "exact", "runs": 1, "timed": True}
    assert hushnet.sweep(**options).frames[0] > 0
    assert np.isnan(hushnet.sweep(in_flight=2, **options).frames[0])


def test_any_executor_gives_the_same_rows():
    from distributed import Client

    class Local(Uneven):
        pass

    options = {"vary": {"loss": [0, 0.2]}, "rule": ["horizon", Local], "sensors": 9, "epochs": 3, "runs": 2}
    here = hushnet.sweep(jobs=1, **options)
    assert here.equals(hushnet.sweep(jobs=2, **options))
    with ThreadPoolExecutor(2) as threads:
        assert here.equals(hushnet.sweep(executor=threads, **options))
    with Client(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        assert here.equals(hushnet.sweep(executor=client.get_executor(), **options))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=["interrupted", "killed"])
def test_a_sweep_that_is_stopped_keeps_its_runs_and_leaves_no_worker(number, tmp_path):
    arguments = "sweep", "--vary=loss=0.1", "--sensors=16", "--runs=500", "--jobs=2", f"--out={tmp_path}"
    runs = tmp_path / "runs.csv"
    with subprocess.Popen(
        [sys.executable, "-m", "hushnet", *arguments], stderr=subprocess.PIPE, text=True
    ) as process:
        until(lambda: runs.exists() and len(runs.read_text().splitlines()) > 3, "three runs")
        workers = psutil.Process(process.pid).children()
        os.kill(process.pid, number)
        # The workers share its standard error, so this also waits for them.
        said = process.communicate(timeout=30)[1]
    kept = pd.read_csv(runs)
    assert len(workers) == 2 and 3 <= len(kept) < 2000 and kept.power.notna().all()
    if number == signal.SIGINT:
        assert process.returncode == 5 and said.endswith(f"has {len(kept)} finished runs\n")
        assert "Traceback" not in said and pd.read_csv(tmp_path / "sweep.csv").runs.sum() == len(kept)


def test_real_processes_give_what_the_simulator_does(tmp_path):
    options = "--vary", "crash=0,0.4", "--rule", "exact", *SMALL, "--runs", 1, "--format", "none"
    real = summary_of("sweep", tmp_path / "real", *options, "--on-processes")["rows"]
    simulated = summary_of("sweep", tmp_path / "simulated", *options)["rows"]
    assert [(row["power"], row["messages"], row["equal_to_bh"]) for row in real] == [
        (row["power"], row["messages"], row["equal_to_bh"]) for row in simulated
    ]
    assert real[1]["power"] < real[0]["power"]
