"""The boundaries between the parts."""

import ast
import subprocess
import sys

import pytest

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
