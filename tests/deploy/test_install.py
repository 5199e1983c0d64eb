"""The package as a user gets it."""

import json
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, unavailable


def check(*command, cwd=None):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, timeout=840)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_a_clean_install_runs_outside_the_checkout(tmp_path, origin):
    if origin == "wheel":
        check(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    elif shutil.which("git") and (ROOT / ".git").exists():
        requirement = f"git+{ROOT.as_uri()}"
    else:
        unavailable("this is not a git checkout")
    check(sys.executable, "-m", "venv", tmp_path / "env")
    check(tmp_path / "env/bin/pip", "install", "--no-compile", requirement)
    hushnet = tmp_path / "env/bin/hushnet"
    summary = json.loads(check(hushnet, "run", "--json", "--out", "run", cwd=tmp_path))
    assert (summary["verdict"], summary["processes"]) == ("match", 100)
    # These need the files that ship beside the code.
    for arguments in (["init"], ["simulate", "paper-3.1"], ["report", "run"]):
        check(hushnet, *arguments, cwd=tmp_path)
