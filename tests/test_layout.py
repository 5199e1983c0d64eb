"""The boundaries between the parts."""

import ast
import subprocess
import sys

import pytest

from coordinator.audit import rules as audit_rules
from nodes import speaking
from tests.support import ROOT


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module or ""


@pytest.mark.parametrize(
    ("package", "barred"), [("nodes", {"coordinator", "deploy"}), ("coordinator", {"deploy"})]
)
def test_imports_run_one_way(package, barred):
    used = {name.split(".")[0] for path in (ROOT / package).rglob("*.py") for name in imports_of(path)}
    assert "nodes" in used
    assert not used & barred


def test_the_reference_shares_nothing_with_the_speaking_rules():
    assert {
        name
        for name in imports_of(ROOT / "coordinator/centralized.py")
        if name.startswith(("nodes", "coordinator"))
    } == {"nodes.settings"}


def test_a_sensor_imports_little():
    code = "import sys, nodes.api; print(*sys.modules)"
    loaded = set(
        subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, check=True
        ).stdout.split()
    )
    assert "zmq" in loaded
    assert not loaded & {"numpy", "scipy", "rich", "click", "matplotlib"}


def test_the_audit_shares_no_rule_rung_or_evidence_with_the_sensors():
    used = {name for path in (ROOT / "coordinator/audit").glob("*.py") for name in imports_of(path)}
    assert "nodes.settings" in used
    barred = ("nodes.rules", "nodes.rungs", "nodes.speaking", "nodes.view", "nodes.memory", "nodes.listeners")
    assert not [name for name in used if name.startswith(barred)]


def test_every_rule_has_its_twin_in_the_audit():
    assert audit_rules.RULES.keys() == speaking.RULES.keys()
