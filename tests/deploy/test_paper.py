"""`hushnet paper`, `hushnet epsilon` and the shipped scenarios, as a user runs them."""

import csv
import json

import pytest
from click.testing import CliRunner
from matplotlib.image import imread

from coordinator.field import object_counts
from coordinator.simulation import simulate
from deploy.commands.epsilon import epsilon
from deploy.commands.paper import paper
from deploy.experiments.studies.catalogue import select
from deploy.experiments.studies.on_processes import Replay
from deploy.launch.planning import make_plan
from deploy.scenario import shipped_scenarios
from tests import processes

FIGURES = ["1", "2", "3", "4", "5", "6a", "6b", "7a", "7b", "8", "9a", "9b", "10a", "10b", "11"]


def hushnet(*arguments, code=0):
    done = processes.hushnet(*arguments)
    assert done.returncode == code, done.stdout[-2000:] + done.stderr
    return done


def answer(*arguments):
    return json.loads(hushnet(*arguments, "--json").stdout)


def in_this_process(command, *arguments):
    """It spares the imports of a new process."""
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)


def epsilon_of(*arguments):
    done = in_this_process(epsilon, *arguments, "--json")
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def read(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_one_command_writes_every_figure(tmp_path):
    report = answer("paper", "--runs", 3, "--out", tmp_path)
    assert list(report["figures"]) == [*FIGURES, "rules", "counting", "entropy", "cancel", "cancel-weak"]
    for name in FIGURES:
        assert len(read(tmp_path / f"fig{name}.csv")) == len(report["figures"][name]["rows"]) > 0
        assert imread(tmp_path / f"fig{name}.png")[..., :3].std() > 0.05
    left, right = read(tmp_path / "fig7a.csv"), read(tmp_path / "fig7b.csv")
    assert list(left[0])[:5] == ["density", "chi", "radial", "per_dimension", "oracle"]
    assert list(right[0])[:5] == ["density", "bh", "bonferroni", "uncorrected", "oracle"]
    assert float(left[0]["chi"]) == pytest.approx(report["figures"]["7a"]["rows"][0]["chi"], rel=1e-5)


def test_a_single_run_has_no_standard_error(tmp_path):
    assert in_this_process(paper, "7b", "--runs", 1, "--out", tmp_path).exit_code == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fig7b.csv", "fig7b.png"]
    assert read(tmp_path / "fig7b.csv")[0]["bh_se"] == ""


def test_figures_are_named_as_people_write_them():
    assert select(["Fig10", "7A", "figure1", "7a"]) == ["1", "7a", "10a", "10b"]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [(["12"], "no figure '12'"), (["--runs", 0], "--runs"), (["1", "--on-processes"], "all diagrams")],
)
def test_bad_usage_gets_one_line_and_makes_no_folder(arguments, complaint, tmp_path):
    (line,) = hushnet("paper", *arguments, "--out", tmp_path / "new", code=2).stderr.splitlines()
    assert complaint in line
    assert not (tmp_path / "new").exists()


def test_earlier_results_are_never_overwritten(tmp_path):
    (tmp_path / "fig8.csv").write_text("mine")
    hushnet("paper", "8", "--out", tmp_path, code=2)
    assert (tmp_path / "fig8.csv").read_text() == "mine"


def test_the_real_network_agrees_with_a_study(tmp_path):
    replays = answer("paper", "3", "--runs", 10, "--on-processes", "--out", tmp_path)["replays"]
    found = [(each["rule"], each["processes"], each["epochs"], each["disagreements"]) for each in replays]
    assert found == [("horizon", 150, 5, []), ("paper", 150, 5, [])]


def test_a_network_that_disagrees_fails_the_command(tmp_path, monkeypatch):
    honest = Replay.plan
    monkeypatch.setattr("deploy.launch.playing.run_processes", simulate)
    monkeypatch.setattr(Replay, "plan", lambda self: honest(Replay(self.settings, self.p_values / 100, None)))
    result = in_this_process(paper, "entropy", "--runs", 5, "--on-processes", "--out", tmp_path)
    assert result.exit_code == 1
    assert "decided otherwise" in result.output


def test_epsilon_names_the_flag_that_silences_the_warning():
    found = epsilon_of("paper-7.2")
    assert found["correction"] > found["epsilon"] > 100
    assert "voids the guarantee" in found["warnings"][0]
    assert epsilon_of("paper-7.2", "--epsilon", found["correction"])["warnings"] == []
    assert "holds as it is" in hushnet("epsilon").stdout


def test_epsilon_refuses_data(tmp_path):
    (tmp_path / "p.csv").write_text("sensor,p\na,0.5\n")
    (tmp_path / "data.toml").write_text('[data]\npvalues = "p.csv"\n')
    assert "synthetic field" in hushnet("epsilon", tmp_path / "data.toml", code=2).stderr


@pytest.mark.parametrize("name", shipped_scenarios())
def test_only_section_7_2_ships_with_a_warning(name):
    assert bool(make_plan(name).workload.warnings) == (name == "paper-7.2")


@pytest.mark.parametrize(
    ("name", "sensors"),
    [
        pytest.param("paper-7.1", 1000, marks=[pytest.mark.long, pytest.mark.timed]),
        pytest.param("paper-7.2", 625, marks=[pytest.mark.long, pytest.mark.timed]),
        pytest.param("mixed-sensors", 36, marks=pytest.mark.slow),
    ],
)
def test_a_shipped_scenario_runs_by_name_on_real_processes(name, sensors, tmp_path):
    summary = answer("run", name, "--out", tmp_path)
    assert (summary["verdict"], summary["processes"]) == ("match", sensors)
    assert summary["score"]["power"] > 0.4


def test_section_3_1_real_processes_count_objects(tmp_path):
    summary = answer("run", "paper-3.1", *processes.TOGETHER, "--out", tmp_path)
    workload = make_plan("paper-3.1").workload
    assert (summary["verdict"], summary["processes"]) == ("match", 108)
    pairs = [
        (count, object_counts(epoch["detected"]).get(sensor))
        for epoch, near in zip(summary["epochs"], workload.truth, strict=True)
        for sensor, count in object_counts(workload.roster[place] for place in near).items()
    ]
    crowded = [true == counted for true, counted in pairs if true > 1]
    assert sum(crowded) > 0.7 * len(crowded) > 0


def test_theorem_6_4_under_interference_real_processes_equal_bh_at_the_lowered_level(tmp_path):
    scenario = tmp_path / "steep.toml"
    scenario.write_text("[field]\nsensors = 25\nobjects = 2\nepochs = 200\nalpha = 3\ngain = 2\n")
    correction = epsilon_of(scenario)["correction"]
    plain = answer("simulate", scenario, *processes.TOGETHER, "--out", tmp_path / "plain")
    lowered = answer(
        "run", scenario, *processes.TOGETHER, "--epsilon", correction, "--out", tmp_path / "lowered"
    )
    assert lowered["verdict"] == "match"
    assert lowered["score"]["fdr"] <= 0.1 < plain["score"]["fdr"]
