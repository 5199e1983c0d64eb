"""The package as a user gets it."""

import json
import shutil
import subprocess
import sys
import sysconfig
import tomllib

import pytest
from packaging.requirements import Requirement

from tests.support import ROOT, unavailable


def check(*command, cwd=None):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, timeout=840)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("machine", "kernel", "wanted"),
    [
        ("x86_64", "6.1.0-18-amd64", True),
        ("arm64", "23.4.0", True),
        ("aarch64", "6.8.0-1012-aws", True),
        ("armv7l", "6.1.21-v7l+", False),
        # Raspberry Pi OS runs its 32-bit system on each of these.
        ("aarch64", "6.1.21-v8+", False),
        ("aarch64", "6.6.51+rpt-rpi-v8", False),
        ("aarch64", "6.12.25+rpt-rpi-2712", False),
        ("aarch64", "6.6.28-v8-16k+", False),
    ],
)
def test_pyarrow_is_required_only_where_it_has_a_wheel(machine, kernel, wanted):
    lines = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (pyarrow,) = (each for each in map(Requirement, lines) if each.name == "pyarrow")
    assert pyarrow.marker.evaluate({"platform_machine": machine, "platform_release": kernel}) == wanted


PROGRAM = """
import importlib.resources, hushnet
assert (importlib.resources.files("hushnet") / "py.typed").is_file()
result = hushnet.run(pvalues=[[0.001, 0.7, 0.02]], pace="lockstep")
assert result.verdict == "match", result.causes
print(result.detected.tolist(), hushnet.__version__)
"""


@pytest.mark.long
@pytest.mark.timeout(900)
@pytest.mark.parametrize("origin", ["wheel", "git", "editable"])
def test_a_clean_install_runs_outside_the_checkout(tmp_path, origin, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    if origin == "wheel":
        check(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    elif origin == "editable":
        requirement = f"--editable={ROOT}"
    elif shutil.which("git") and (ROOT / ".git").exists():
        requirement = f"git+{ROOT.as_uri()}"
    else:
        unavailable("this is not a git checkout")
    check(sys.executable, "-m", "venv", "--without-pip", tmp_path / "env")
    python, hushnet = tmp_path / "env/bin/python", tmp_path / "env/bin/hushnet"
    install = sys.executable, "-m", "pip", "--python", python, "install", "--no-compile", requirement
    if origin == "wheel":
        # With no constraints, as a user gets whatever is newest.
        check(*install)
    else:
        # The libraries are the same whatever the origin, so these borrow the tests' own.
        check(*install, "--no-deps")
        (packages,) = (tmp_path / "env/lib").glob("*/site-packages")
        (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    summary = json.loads(check(hushnet, "run", "--pace", "lockstep", "--json", "--out", "run", cwd=tmp_path))
    assert (summary["verdict"], summary["processes"]) == ("match", 100)
    # These need the files that ship beside the code.
    for arguments in (["init"], ["simulate", "paper-3.1"], ["report", "run"]):
        check(hushnet, *arguments, cwd=tmp_path)
    version = check(python, "-m", "hushnet", "--version", cwd=tmp_path).split()[-1]
    # In the checkout, its own packages come before the installed ones.
    for folder in (tmp_path, ROOT):
        assert check(python, "-c", PROGRAM, cwd=folder) == f"[[True, False, True]] {version}\n"
