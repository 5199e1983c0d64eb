"""What the command says of itself: its help, its names for things, and the shell's completion."""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Annotated

import click
import msgspec
import pytest
from click.testing import CliRunner

import hushnet
from deploy.cli import hushnet as commands
from deploy.commands.flags import declared
from deploy.compose.environment import read_request
from deploy.launch.planning import make_plan
from deploy.run_options import RUN_OPTIONS
from nodes.errors import InputError
from nodes.options import Option
from tests.support import ROOT


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def said(words):
    done = CliRunner().invoke(commands, words.split(), catch_exceptions=False, terminal_width=100)
    assert done.exit_code == 0, done.output
    return done.output


def listed(words):
    return re.findall(r"^  (?:-h, )?(--[a-z-]+)", said(words), re.MULTILINE)


def refusal(words):
    with pytest.raises((InputError, click.ClickException)) as caught:
        commands.main(words.split(), standalone_mode=False)
    return (
        caught.value.format_message() if isinstance(caught.value, click.ClickException) else str(caught.value)
    )


def test_every_command_has_a_whole_summary():
    text = " ".join(said("--help").split())
    for name, stand_in in commands.commands.items():
        assert f"{name} {stand_in.short_help}" in text
        assert commands.get_command(None, name).name == name


def test_the_short_help_is_short_and_leads_to_the_rest():
    short, every = listed("run --help"), listed("run --help-all")
    assert short[0] == "--sensors" and len(short) <= 35
    assert f"run --help-all` shows {len(every) - len(short)} more" in said("run --help")
    assert {option.flag for option in RUN_OPTIONS} <= set(every)


def test_an_option_has_the_subject_of_the_one_before_it():
    class Options(msgspec.Struct):
        first: Annotated[int, Option("")] = 0
        second: Annotated[int, Option("", subject="Radio")] = 0
        third: Annotated[int, Option("")] = 0

    assert [each.option.subject for each in declared(Options)] == ["Other options", "Radio", "Radio"]


@pytest.mark.parametrize(
    "words",
    [
        "epsilon --fault loss=0.5",
        "inspect r.csv --rule exact",
        "tune --learn-from e.csv",
        "run --events e.csv",
        "run --fill",
        "run --state home",
    ],
)
def test_a_flag_that_is_of_no_use_or_has_a_better_name_is_refused(words):
    assert refusal(words).startswith("No such option")


def test_no_command_has_a_hidden_flag_or_two_names_for_one():
    for name in commands.commands:
        for flag in commands.get_command(None, name).params:
            assert len(flag.opts) == 1 and not getattr(flag, "hidden", False), (name, flag.opts)


def test_the_bus_gives_its_own_defaults_and_no_others():
    text = " ".join(said("bus --help").split())
    assert "CLASS. [default: exact]" in text and text.count("60s") == text.count("5s;") == 1


def test_each_front_end_spells_an_error_in_its_own_way():
    Path("s.toml").write_text("seed = 2\nIn-Flight = 0\n")
    assert refusal("simulate --in-flight 0").startswith("--in-flight must be")
    assert refusal("simulate s.toml").startswith("s.toml, line 2: In-Flight must be")
    with pytest.raises(InputError, match=r"^in_flight must be"):
        hushnet.simulate(in_flight=0)
    with pytest.raises(InputError, match=r"^HUSHNET_IN_FLIGHT must be"):
        read_request({"SENSORS": "9", "HUSHNET_IN_FLIGHT": "0"})
    Path("s.toml").write_text("cancel = true\n")
    with pytest.raises(InputError, match=r"^s.toml, line 1: cancel cannot go with memory"):
        hushnet.simulate("s.toml", memory=True)
    with pytest.raises(InputError, match=r"^s.toml, line 1: cancel cannot go with HUSHNET_MEMORY"):
        read_request({"SENSORS": "9", "SCENARIO": "s.toml", "HUSHNET_MEMORY": "1"})


@pytest.mark.parametrize(("old", "new"), [("events", "examples"), ("fill", "hold"), ("state", "state_dir")])
def test_a_removed_keyword_or_variable_is_refused_with_what_to_use(old, new):
    with pytest.raises(TypeError, match=f"unknown keyword '{old}'; use '{new}'"):
        hushnet.simulate(**{old: "1"})
    variable = f"HUSHNET_{old.upper()}"
    with pytest.raises(InputError, match=f"^{variable} is gone; use HUSHNET_{new.upper()}"):
        read_request({"SENSORS": "9", variable: "1"})
    for file in ("docker-compose.yml", "deploy/stack.yml"):
        assert f"{variable}: ${{{variable}:-}}" in (ROOT / file).read_text()


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("gamma = 2", "", "s.toml, line 1: gamma must be above 0"),
        ("gamma = 0.2", "--gamma 2", "--gamma must be above 0"),
        ("seed = 1\nin-flight = 0", "", "s.toml, line 2: in-flight must be between"),
        ("tolerance = 3", "", "s.toml, line 1: tolerance goes with memory"),
        ("cancel = true", "--memory", "s.toml, line 1: cancel cannot go with --memory"),
        ("[field]\nobjects = -1", "", "s.toml, line 2: objects must be"),
        ("[field]\nobjects = 1", "--objects -1", "--objects must be"),
        ('window = "5"', "", "s.toml, line 1: window: "),
        ('faults = ["crash=999@1"]', "", "s.toml, line 1: faults"),
        ('state_dir = "home"', "", "s.toml, line 1: state_dir goes with a live source"),
        ("state_dir = 5", "", "s.toml, line 1: state_dir: Expected str"),
        ('seed = 1\nstate = "home"', "", "s.toml, line 2: state goes with a live source"),
        ('[data]\nevents = "e.csv"', "", "s.toml, line 2: events goes with readings"),
        ('fault = "loss=2"', "", "s.toml, line 1: fault 'loss=2'"),
        ("seed = 1", "--fault loss={seed}", "--fault 'loss={seed}'"),
        ("seed = 1", "--state-dir home", "--state-dir is for a network that runs in real time"),
    ],
)
def test_an_error_names_a_flag_for_a_flag_and_a_key_for_a_key(text, flags, message):
    Path("s.toml").write_text(text)
    assert refusal(f"simulate s.toml {flags}").startswith(message)


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("s", ["simulate", "sweep"]),
        ("run --sta", ["--state-dir"]),
        ("run --rule h", ["horizon"]),
        ("run paper-7.", ["paper-7.1", "paper-7.2"]),
        ("run --readings ro", ["compopt -o default"]),
    ],
)
def test_bash_completes_commands_flags_choices_scenarios_and_files(typed, offered):
    script = f"""
        eval "$(_HUSHNET_COMPLETE=bash_source hushnet)"
        compopt() {{ echo compopt "$@"; }}
        COMP_WORDS=(hushnet {typed}); COMP_CWORD={len(typed.split())}
        _hushnet_completion hushnet; printf '%s\\n' "${{COMPREPLY[@]}}"
    """
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-c", script], env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert sorted(filter(None, done.stdout.splitlines())) == offered, done.stderr


@pytest.mark.parametrize(("flags", "hold_s"), [({"hold": "10min"}, 600), ({"hold": "0"}, 0), ({}, None)])
def test_a_replayed_sensor_that_learns_holds_its_values_itself(flags, hold_s):
    rows = (f"2024-05-01T{at // 60:02}:{at % 60:02}:00,a,{at % 7}\n" for at in range(200) if at % 10)
    Path("r.csv").write_text("time,sensor,temp\n" + "".join(rows))
    share = make_plan(readings="r.csv", learn="28d", **flags).workload.share(0)
    assert (share.hold_s, len(share.epochs) // 8) == (hold_s, 180)
