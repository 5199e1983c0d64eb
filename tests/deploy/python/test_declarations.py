"""An option is declared once, and its keyword and Compose variable follow."""

import re
import tomllib

import pytest

from deploy.commands.run import run
from deploy.generate import generated
from deploy.run_options import RUN_OPTIONS
from tests.support import ROOT


def test_the_generated_files_are_current():
    for path, text in generated().items():
        assert path.read_text(encoding="utf-8") == text, f"{path.name} is stale: run `make generate`"


def test_every_option_of_the_command_is_listed():
    about_the_terminal_or_folder = {"arguments", "out", "as_json", "watch"}
    assert {flag.name for flag in run.params if flag.expose_value} - about_the_terminal_or_folder == {
        o.key for o in RUN_OPTIONS
    }


def test_no_two_options_have_one_name():
    keys = [option.key for option in RUN_OPTIONS]
    assert sorted(keys) == sorted(set(keys))


def test_the_constraints_pin_every_dependency_and_hold_nothing_else():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if line[0] != "#"]
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    project = settings["project"]
    wanted = (
        project["dependencies"]
        + project["optional-dependencies"]["dev"]
        + settings["build-system"]["requires"]
    )

    def names(requirements):
        return {re.match(r"[\w.-]+", each)[0].lower().replace("_", "-") for each in requirements}

    assert names(wanted) <= names(lines)


@pytest.mark.slow
def test_a_type_checker_knows_the_keywords(tmp_path):
    from mypy import api

    good = "hushnet.simulate(pvalues=[[0.1, None]], gamma=0.1, window='2s', rule='exact').detected.sum()"
    bad = [
        "hushnet.simulate(gama=0.1)",
        "hushnet.run(pace='best')",
        "hushnet.simulat",
        "hushnet.run().verdic",
    ]
    (program := tmp_path / "program.py").write_text("\n".join(["import hushnet", good, *bad]))
    settings = ["--config-file", ROOT / "pyproject.toml", "--cache-dir", ROOT / ".mypy_cache"]
    report, _, _ = api.run([*map(str, settings), str(program)])
    assert set(re.findall(r"program\.py:(\d+): error", report)) == {"3", "4", "5", "6"}, report
