"""`hushnet tune`, as it is used."""

import json
import re
import shutil
import tomllib
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

from deploy.commands.tune import tune
from deploy.launch.planning import make_plan
from deploy.tune.choice import parse_budget, upper_limit
from nodes.errors import InputError
from tests.deploy.tune.recordings import noise, write
from tests.processes import summary_of

NIGHT = "--calibration calibration.csv --readings night.csv --period 60s"


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """A day of twelve sensors' noise."""
    folder = tmp_path_factory.mktemp("night")
    write(folder / "calibration.csv", noise(600, seed=1))
    write(folder / "night.csv", noise(1440, seed=2))
    return folder


@pytest.fixture(autouse=True)
def folder(night, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(night, tmp_path, dirs_exist_ok=True))


def invoked(arguments, code=0):
    done = CliRunner().invoke(tune, arguments.split(), catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done


def tuned(arguments, code=0):
    return json.loads(invoked(f"{arguments} --json", code).stdout)


def quiet_but(name, *stretches, epochs=1440):
    """P-values of 0.5, but tiny in each stretch of (first epoch, length, how many sensors)."""
    p_values = np.full((epochs, 12), 0.5)
    for first, length, sensors in stretches:
        p_values[first : first + length, :sensors] = 1e-9
    return "--pvalues " + write(Path(name), p_values)


def test_it_chooses_the_most_sensitive_setting_that_fits():
    result = tuned(NIGHT)
    fitting = [row for row in result["table"] if row["alarms"] <= 1 and row["alarm_epochs"] <= 1.44]
    assert fitting == [row for row in result["table"] if row["fits"]] != result["table"]
    assert result["chosen"]["sensitivity"] == max(row["sensitivity"] for row in fitting)
    assert not any(
        row["quorum"] <= result["quorum"] and row["tolerance"] <= result["tolerance"]
        for row in fitting
        if row != result["chosen"]
    )
    assert result["days"] == 1
    assert result["alarms_per_day"] == result["chosen"]["alarms"]
    assert result["alarm_epochs_per_day"] == result["chosen"]["alarm_epochs"]


def test_one_false_alarm_that_lasts_is_over_the_budget():
    lasting = quiet_but("p.csv", (100, 300, 2)) + " --period 60s"
    assert tuned(lasting)["quorum"] == 3
    loose = tuned(lasting + " --time-in-alarm 50%")
    assert (loose["quorum"], loose["alarms_per_day"]) == (1, 1)


def test_a_short_recording_is_said_not_to_support_the_budget():
    calm = quiet_but("p.csv")
    short, long = tuned(f"{calm} --period 60s"), tuned(f"{calm} --period 4min")
    assert (short["supported"], short["upper_alarms_per_day"]) == (False, pytest.approx(2.996, abs=1e-3))
    assert "too short to support the budget (that takes 3 d" in short["warnings"][-1]
    assert long["supported"]
    assert not any("too short" in warning for warning in long["warnings"])


def test_recordings_that_differ_are_found_out_and_a_margin_covers_them():
    nights = f"{quiet_but('a.csv', (100, 50, 1))} {quiet_but('b.csv', (100, 50, 3))} --period 60s"
    result = tuned(nights)
    assert (result["quorum"], result["held_out"]["alarms"], result["held_out"]["fits"]) == (4, 1, False)
    assert any("With --margin 2" in warning for warning in result["warnings"])
    wider = tuned(f"{nights} --margin 2")
    assert (wider["quorum"], wider["held_out"]["alarms"], wider["held_out"]["fits"]) == (6, 0, True)


def test_if_nothing_fits_the_sensors_to_blame_are_named_and_nothing_is_written():
    drifted = noise(1440, seed=2)
    drifted[500:, 2:10] += 6
    write(Path("night.csv"), drifted)
    done = invoked(f"{NIGHT} --write room.toml --json", code=3)
    result = json.loads(done.stdout)
    assert (result["quorum"], result["tolerance"], Path("room.toml").exists()) == (None, None, False)
    assert {each["sensor"] for each in result["blame"]} == {f"s{place}" for place in range(2, 10)}
    assert "are to blame" in done.stderr
    assert "No setting keeps within the budget" in invoked(NIGHT, code=3).stdout


def test_with_events_it_says_what_each_setting_catches_and_how_soon():
    labels = np.zeros((200, 12), bool)
    labels[20:50, :2] = labels[150:180, :5] = True
    write(Path("events.csv"), np.where(labels, 1e-3, 0.5), labels=labels)
    arguments = f"{quiet_but('p.csv')} --period 60s --events events.csv --tolerance 0 --tolerance 8"
    events = {(row["tolerance"], row["quorum"]): row["events"] for row in tuned(arguments)["table"]}
    assert [events[0, quorum]["caught"] for quorum in range(1, 7)] == [2, 2, 1, 1, 1, 0]
    assert (events[0, 3]["median_delay_s"], events[8, 3]["median_delay_s"]) == (60, 300)
    text = invoked(arguments).stdout
    assert all(
        words in text for words in ("Events caught, of 2", "Chosen: --memory --tolerance 0 --quorum 1")
    )


def test_adaptive_is_tuned_and_saved_with_the_rule_that_it_needs():
    assert tuned(f"{quiet_but('p.csv', (100, 300, 2))} --period 60s --adaptive --write a.toml")["quorum"] == 3
    assert make_plan("a.toml").settings.adaptive


def test_without_a_length_of_epoch_the_budget_is_in_epochs():
    result = tuned(
        quiet_but("p.csv", (0, 1, 1), (51, 1, 1), (103, 1, 1)) + " --false-alarms 1/500epochs --no-memory"
    )
    assert (result["days"], result["tolerance"], result["table"][0]["alarms"]) == (None, None, 2)


@pytest.mark.slow
def test_the_scenario_plays_from_anywhere_and_gives_the_alarms_that_were_promised(tmp_path):
    Path("saved").mkdir()
    night = noise(200, seed=2)
    night[50:55, :3] += 5
    write(Path("night.csv"), night)
    result = tuned(
        f"{NIGHT} --false-alarms 40/day --time-in-alarm 50% --gamma 0.2 --seed 3 --write saved/a.toml"
    )
    assert tomllib.loads(Path("saved/a.toml").read_text())["quorum"] == result["quorum"]
    summary = summary_of("simulate", tmp_path / "out", tmp_path / "saved/a.toml", "--period", "60s", cwd="/")
    assert summary["alarm_totals"]["alarms"] == result["chosen"]["alarms"] > 0
    assert summary["alarm_totals"]["alarm_epochs_per_day"] == result["alarm_epochs_per_day"]


@pytest.mark.slow
@pytest.mark.parametrize("more", ["", "--events visit.csv", "--no-memory"])
def test_the_plot_marks_the_budget_and_the_choice(more):
    write(Path("visit.csv"), noise(50, seed=4) + 2)
    invoked(f"{NIGHT} {more} --plot plot.svg")
    picture = Path("plot.svg").read_text()
    assert all(words in picture for words in ("false alarms a day", "within the budget", "chosen"))
    assert ("your events" in picture) == ("events" in more)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "give either --readings or --pvalues"),
        ("--readings night.csv --period 6s", "give --calibration or --calibrate"),
        ("--readings night.csv --calibration calibration.csv", "give --period"),
        (f"{NIGHT} --false-alarms 3", "not a rate"),
        (f"{NIGHT} --false-alarms -1/day", "not a rate"),
        (f"{NIGHT} --false-alarms 1/0days", "not a rate"),
        (f"{NIGHT} --time-in-alarm 5", "not a share"),
        (f"{NIGHT} --period 0s", "--period"),
        (f"{NIGHT} --quorum 13", "number of sensors, 12"),
        (f"{NIGHT} --quorum 3 --margin 1", "cannot go with --quorum"),
        (f"{NIGHT} --tolerance nan", "--tolerance must be"),
        (f"{NIGHT} --tolerance 1 --no-memory", "goes with --memory"),
        (f"{NIGHT} --gamma 1", "--gamma"),
        (f"{NIGHT} --readings ./night.csv", "given twice"),
        (f"{NIGHT} --write night.csv", "never overwrites"),
        (f"{NIGHT} --write nowhere/a.toml", "no folder"),
        (f"{NIGHT} --plot a.txt", "--plot needs"),
    ],
)
def test_bad_usage_is_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        invoked(arguments)


@pytest.mark.parametrize(
    ("text", "daily"), [("1/day", 1), ("2 per week", 2 / 7), ("1/12h", 2), ("0.5 a Day", 0.5), ("0/day", 0)]
)
def test_a_budget_is_read_as_people_write_it(text, daily):
    assert parse_budget(text, "0.1%") == (pytest.approx(daily), False, 0.001)


@pytest.mark.parametrize("alarms", [0, 1, 7, 5000])
def test_the_upper_limit_is_the_exact_poisson_one(alarms):
    assert upper_limit(alarms) == pytest.approx(stats.chi2.ppf(0.95, 2 * alarms + 2) / 2)


def plant(name, days, attacks):
    """A wide file with times, an hour apart, and one label for the whole plant."""
    values = noise(24 * days, 6, seed=days)[..., 0]
    lines = ["time,a,b,c,d,e,f,label"]
    for hour, row in enumerate(values):
        attacked = any(first <= hour < first + 10 for first in attacks)
        cells = [f"{value + 6 * attacked:.3f}" for value in row]
        lines.append(f"{datetime(2024, 1, 1) + timedelta(hours=hour)},{','.join(cells)},{int(attacked)}")
    Path(name).write_text("\n".join(lines) + "\n")
    return name


@pytest.mark.slow
def test_times_and_labels_for_whole_epochs_need_no_flags(tmp_path):
    files = f"--calibration {plant('c.csv', 30, [])} --readings {plant('n.csv', 20, [])}"
    result = tuned(f"{files} --false-alarms 1/month --events {plant('e.csv', 10, [24, 144])} --write a.toml")
    events = result["chosen"]["events"]
    assert (result["days"], events["events"], events["caught"], events["power"]) == (20, 2, 2, None)
    summary = summary_of("simulate", tmp_path / "out", "a.toml", "--readings", "e.csv")
    score = summary["event_score"]
    assert (score["caught"], score["median_delay_s"]) == (2, events["median_delay_s"])
    assert (summary["alarm_totals"]["days"], summary["score"]) == (10, None)
    assert summary["alarms"][0]["start"].startswith("2024-01-02")


def test_a_period_that_the_files_contradict_is_refused():
    with pytest.raises(InputError, match=r"6 s by --period, but 3600 s by n\.csv; --epoch-length"):
        invoked(f"--calibrate 24 --readings {plant('n.csv', 3, [])} --period 6s")


def weather(name, epochs, seed):
    """Noise on top of a level that wanders, and that all sensors share."""
    level = np.cumsum(np.random.default_rng(seed).normal(0, 0.05, epochs))
    return write(Path(name), noise(epochs, seed=seed) + level[:, None, None])


@pytest.mark.parametrize("more", ["", "--baseline 30"])
def test_a_month_that_drifts_supports_no_budget_though_a_steady_one_does(more):
    month = f"--period 30min --time-in-alarm 5% {more}"
    steady = tuned(f"--calibration calibration.csv --readings night.csv {month}")
    assert (steady["supported"], steady["drifting"]) == (True, [])
    outdoors = tuned(f"--calibrate 900 --readings {weather('outdoors.csv', 2340, seed=3)} {month}")
    assert outdoors["upper_alarms"] <= outdoors["allowed_alarms"]
    assert (outdoors["supported"], len(outdoors["drifting"])) == (False, 12)
    assert any("cannot support" in warning and "--learn" in warning for warning in outdoors["warnings"])


def test_it_always_says_what_it_cannot_know():
    assert "cannot know" in (said := invoked(NIGHT).stdout) and "--learn 28d" in said


def test_it_advises_no_flag_that_is_set_or_that_could_not_be():
    loud = noise(1440, seed=2)
    loud[:, 0] *= 5
    night = f"--calibration calibration.csv --readings {write(Path('loud.csv'), loud)} --period 60s"

    def advice(arguments):
        return set(re.findall("--margin|--baseline", " ".join(tuned(arguments)["warnings"])))

    assert advice(night) == {"--margin", "--baseline"}
    assert advice(f"{night} --baseline 30 --margin 1") == set()
    assert advice(f"{quiet_but('p.csv', (100, 300, 1))} --period 60s --quorum 2") == set()
