"""Flags, scenarios and output."""

import csv
import json
import resource
from decimal import Decimal

import pytest

from deploy.cli import hushnet as commands
from deploy.commands.bus import _lines_of
from deploy.launch.planning import make_plan
from deploy.scenario import open_scenario, scenario_text
from nodes.errors import InputError
from tests.processes import hushnet, summary_of


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run --gamma 2", "--gamma must be above 0 and below 1"),
        ("run --gamma nan", "--gamma"),
        ("run --gamma abc", "'abc' is not a number"),
        ("run --sensors 0", "sensors must be between 1"),
        ("run --rule fast", "--rule must be one of horizon, exact"),
        ("run --cap 3", "--cap goes with --rule paper"),
        ("run --adaptive --rule exact", "--adaptive goes with"),
        ("run --fault crash=101@1", "no sensor '101'"),
        ("run --window 5", "not a duration"),
        ("run --seed -1", "--seed"),
        ("run --pvalues nowhere.csv", "nowhere.csv"),
        ("run --calibrate 5", "goes with --readings"),
        ("run nowhere.toml", "paper-7.1"),
        ("run --sensor 5", "--sensors"),
        ("run --sensors 5000000", "hushnet simulate"),
        ("simulate --http 9470", "a simulation has a virtual clock; use run"),
        ("audit nowhere", "no such folder"),
        ("bus", "how many sensors"),
        ("bus --sensors 2 --names a,a", "all different"),
        ("node --bus a:b", "not an address"),
        ("node --input nowhere.csv", "nowhere.csv"),
        ("node --keys nowhere.json", "nowhere.json"),
        ("keys folder", "name the sensors"),
        ("rnu", "No such command"),
    ],
)
def test_bad_usage_gets_one_line_and_starts_nothing(tmp_path, arguments, words):
    done = hushnet(*arguments.split(), cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1), done.stderr
    assert words in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_run_past_the_limit_on_files_is_refused_with_the_limit_to_raise(tmp_path):
    done = hushnet(
        "run", cwd=tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (200, 200))
    )
    assert done.returncode == 2
    assert "raise ulimit -n, or use `hushnet simulate`" in done.stderr


def test_a_low_soft_limit_on_files_is_raised(tmp_path):
    summary = summary_of(
        "run",
        tmp_path,
        "--epochs",
        1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (64, 4096)),
    )
    assert summary["processes"] == 100


@pytest.mark.parametrize("name", commands.list_commands(None))
def test_every_help_has_an_example(name):
    assert f"hushnet {name}" in commands.get_command(None, name).help.partition("Example")[2]


def test_an_earlier_run_is_never_overwritten(tmp_path):
    summary_of("simulate", tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert hushnet("simulate", "--seed", 2, "--out", tmp_path).returncode == 2
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_one_seed_gives_the_same_files_byte_for_byte(tmp_path):
    for folder in "ab":
        # Each new interpreter orders its sets differently.
        faults = "--fault", "loss=0.2", "jitter=9ms", "crash=10%@4"
        summary_of("simulate", tmp_path / folder, *faults, code=3, cold=True)
    for name in ("events.jsonl", "summary.json", "decisions.csv"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


def test_init_writes_a_scenario_that_runs_and_never_overwrites(tmp_path):
    assert [hushnet("init", cwd=tmp_path).returncode for _ in range(2)] == [0, 2]
    assert summary_of("simulate", tmp_path / "run", tmp_path / "scenario.toml")["sensors"] == 100


def test_sensors_that_count_objects_have_their_counts_in_the_summary(tmp_path):
    epochs = summary_of("simulate", tmp_path, "paper-3.1")["epochs"]
    assert max(count for epoch in epochs for count in epoch["counts"].values()) > 1
    assert all(
        f"{name}/{count}" in epoch["detected"] for epoch in epochs for name, count in epoch["counts"].items()
    )


def test_names_stay_text_in_the_terminal_in_tables_and_in_file_names(tmp_path):
    names = ["=cmd()", "[bold]x[/]", "../../up", "007"]
    with (tmp_path / "p.csv").open("w") as file:
        csv.writer(file).writerows([("sensor", "p"), *((name, "0.001") for name in names)])
    done = hushnet("run", "--pvalues", "p.csv", "--out", "run", cwd=tmp_path)
    assert "=cmd(), [bold]x[/], ../../up, 007" in done.stdout
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["epochs"][0]["detected"] == names
    assert len(list((tmp_path / "run" / "sensors").iterdir())) == len(names)
    assert hushnet("audit", "run", "--csv", "costs", cwd=tmp_path).returncode == 0
    for table in ("run/decisions.csv", "costs/by-sensor.csv"):
        assert [row["sensor"] for row in csv.DictReader((tmp_path / table).read_text().splitlines())] == [
            "'=cmd()",
            *names[1:],
        ]


def test_the_audit_accounts_for_messages_and_fails_over_a_budget(tmp_path):
    summary = summary_of("simulate", tmp_path / "run")
    messages = [epoch["messages"] for epoch in summary["epochs"]]
    assert (
        hushnet("audit", "run", "--max-messages", max(messages), "--csv", "costs", cwd=tmp_path).returncode
        == 0
    )
    by_epoch, by_sensor, by_kind = (
        list(csv.DictReader((tmp_path / "costs" / f"by-{name}.csv").read_text().splitlines()))
        for name in ("epoch", "sensor", "kind")
    )
    assert [int(row["messages"]) for row in by_epoch] == messages
    assert (by_epoch[0]["near_object"], by_epoch[0]["paper_bound"]) == ("12", "13.33")
    assert sum(int(row["announcement"]) for row in by_sensor) == sum(messages) == int(by_kind[0]["frames"])
    over = hushnet("audit", "run", "--max-messages", max(messages) - 1, "--by", "epoch", cwd=tmp_path)
    assert over.returncode == 3
    assert f"{max(messages)} messages, over the budget" in over.stdout
    assert "paper bound" in over.stdout


def plan_with(tmp_path, text, encoding="utf-8", **flags):
    (tmp_path / "s.toml").write_text(text, encoding)
    return make_plan(str(tmp_path / "s.toml"), **flags)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_flag_overrides_the_scenario(tmp_path, encoding):
    lines = [
        "Gamma = 0.05",
        'rule = "paper"',
        "cap = 3",
        "in-flight = 2",
        "epochs = 4",
        "[field]",
        "sensors = 9",
    ]
    text = "\r\n".join(lines)
    plan = plan_with(tmp_path, text, encoding, sensors=16, rule="exact")
    settings = plan.settings
    assert (str(settings.gamma), settings.rule, settings.cap, settings.sensors) == ("0.05", "exact", None, 16)
    assert (plan.timing.in_flight, len(plan.workload.epochs)) == (2, 4)


def test_a_scenarios_paths_are_relative_to_it_and_brought_p_values_get_the_exact_rule(tmp_path):
    (tmp_path / "p.csv").write_text("sensor,p\na,0.5\nb,0.5\n")
    plan = plan_with(tmp_path, 'faults = ["crash=b@1"]\n[data]\npvalues = "p.csv"')
    assert (plan.workload.roster, plan.settings.rule, plan.faults[0].sensors) == (["a", "b"], "exact", ["b"])
    with pytest.raises(InputError, match=r"--sensors is 3, but .* has 2 sensors"):
        make_plan(str(tmp_path / "s.toml"), sensors=3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("seed = 1\ngama = 0.1", "line 2: unknown key 'gama'; did you mean 'gamma'"),
        ("[field]\n\nsensers = 5", r"line 3: unknown key 'sensers' in \[field\]; did you mean 'sensors'"),
        ("[field]\ngamma = 0.2", "line 2: .* it belongs at the top"),
        ("[feild]\nsensors = 5", "line 1: .* did you mean 'field'"),
        ('rule = "fast"', "line 1: rule must be one of horizon, .*, not 'fast'"),
        ('[field]\nsensors = "many"', "line 2: field.sensors: Expected int, got str"),
        ("gamma = 0,1", "line 1: write a decimal point"),
        ("rule = exact", "line 1: put text in quotes"),
        ("rule = \u201cexact\u201d", "line 1: use straight quotes"),
        ('pvalues = "C:\\data\\p.csv"', "line 1: put a path with backslashes in single quotes"),
        ("sensors = 4\n[field]\nsensors = 5", "sensors is set twice"),
        ("version = 2\nnovelty = 1", "format 2 needs a newer hushnet"),
        ("# nothing", "the scenario is empty"),
    ],
)
def test_a_bad_scenario_names_the_line_and_the_cause(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        plan_with(tmp_path, text)


@pytest.mark.parametrize(
    ("lines", "hold"),
    [
        ("fill = true", "forever"),
        ("Fill = false", "0"),
        ('fill = true\nhold = "1min"', "1min"),
        ('hold = "1min"\n[data]\nfill = false', "0"),
    ],
)
def test_a_stored_fill_is_read_as_the_hold_that_it_meant(tmp_path, lines, hold):
    (tmp_path / "s.toml").write_text(lines)
    assert open_scenario(str(tmp_path / "s.toml")).keys == {"data": {"hold": hold}}


def test_a_saved_scenario_reads_back_as_it_was_given(tmp_path):
    data = {"readings": str(tmp_path / "r.csv"), "modalities": ['a"b', "c\\d", "\x7f\n", "°C"]}
    path, keys = tmp_path / "s.toml", {"gamma": Decimal("0.05"), "rule": None, "field": {}, "data": data}
    path.write_text(scenario_text(keys, path, "one\nseed = 2"), "utf-8")
    assert open_scenario(str(path)).keys == {"version": 1, "gamma": 0.05, "data": data}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_roster_is_read_in_the_encoding_that_it_was_saved_in(tmp_path, encoding):
    (roster := tmp_path / "roster.txt").write_bytes("# Erdgeschoß\r\nKüche\r\n\r\nBüro\r\n".encode(encoding))
    assert _lines_of(roster) == ["Küche", "Büro"]
