"""The boundaries between the parts. `make lint` holds the imports, by the contracts in pyproject.toml."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from coordinator.audit import rules as audit_rules
from nodes import speaking
from tests.support import ROOT


@pytest.mark.parametrize(
    ("module", "line", "broken"),
    [
        ("nodes/text.py", "import coordinator.workload", "Imports run one way"),
        ("nodes/errors.py", "if TYPE_CHECKING: import nodes.transport.addresses", "No circles"),
        ("coordinator/audit/rules.py", "import nodes.speaking.paper", "The audit shares no rule"),
    ],
)
def test_the_contracts_catch_a_planted_import(tmp_path, module, line, broken):
    for package in ("nodes", "coordinator", "deploy"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    with (tmp_path / module).open("a") as file:
        print(line, file=file)
    command = [
        Path(sys.executable).with_name("lint-imports"),
        "--no-cache",
        "--config",
        ROOT / "pyproject.toml",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert re.search(f"^{broken}.* BROKEN$", done.stdout, re.MULTILINE), done.stdout


def test_a_sensor_imports_little():
    code = "import sys, nodes.api; print(*sys.modules)"
    loaded = set(
        subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, check=True
        ).stdout.split()
    )
    assert "zmq" in loaded
    assert not loaded & {"numpy", "scipy", "rich", "click", "matplotlib"}


def test_every_rule_has_its_twin_in_the_audit():
    assert audit_rules.RULES.keys() == speaking.RULES.keys()
