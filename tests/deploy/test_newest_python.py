"""A smoke test on the newest Python, with the newest libraries."""

import json
import subprocess

import pytest

from tests.processes import outcomes, summary_of
from tests.support import newest_python

pytestmark = pytest.mark.slow


def hushnet(*words, cwd):
    command = [newest_python(), "-m", "hushnet", *map(str, words)]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, done.stderr
    assert "Warning:" not in done.stderr
    return done.stdout


def test_real_processes_decide_as_they_do_on_the_tests_own_python(tmp_path):
    field = "--sensors", 9, "--epochs", 3, "--pace", "lockstep"
    summary = json.loads(hushnet("run", *field, "--json", "--out", "run", cwd=tmp_path))
    assert (summary["verdict"], summary["processes"]) == ("match", 9)
    assert any(detected for detected, _ in outcomes(summary))
    assert outcomes(summary) == outcomes(summary_of("simulate", tmp_path / "simulated", *field))
    assert "match" in hushnet("report", "run", cwd=tmp_path)


def test_a_file_of_readings_is_read_and_scored(tmp_path):
    rows = (
        f"2025-03-01T10:{minute:02}:00Z,{name},{30 if (minute, name) == (59, 'hall') else 20 + minute % 2}\n"
        for minute in range(60)
        for name in ("attic", "hall")
    )
    (tmp_path / "home.csv").write_text("time,sensor,temperature\n" + "".join(rows))
    words = "simulate", "--readings", "home.csv", "--calibrate", 59, "--json"
    assert json.loads(hushnet(*words, cwd=tmp_path))["epochs"][-1]["detected"] == ["hall"]
