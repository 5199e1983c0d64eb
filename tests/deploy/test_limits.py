"""The limits of this machine and of other systems, as the launcher meets them."""

import errno
import os
import resource
import socket
import sys
from contextlib import closing

import pytest

from coordinator.workload import Workload
from deploy.launch.forkclient import ForkClient
from deploy.launch.limits import check_replay_fits
from deploy.launch.planning import make_plan
from nodes.errors import InputError, RunError
from tests.processes import hushnet


def under(which, mib):
    return {
        "preexec_fn": lambda: resource.setrlimit(which, (mib << 20, mib << 20)),
        "env": os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    }


@pytest.mark.parametrize(
    ("which", "limit", "words"),
    [
        (resource.RLIMIT_AS, "ulimit -v", ["--sensors", 1_000_000]),
        (resource.RLIMIT_DATA, "ulimit -d", ["huge.toml"]),
    ],
)
def test_a_simulation_that_would_pass_a_ulimit_is_refused_at_once(tmp_path, which, limit, words):
    (tmp_path / "huge.toml").write_text("[field]\nsensors = 1000000\n")
    done = hushnet("simulate", *words, cwd=tmp_path, **under(which, 1950))
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "1,000,000 sensors" in done.stderr and f"raise {limit}" in done.stderr
    assert not (tmp_path / "runs").exists()


def test_a_simulation_that_fits_under_a_ulimit_runs(tmp_path):
    assert hushnet("simulate", cwd=tmp_path, **under(resource.RLIMIT_AS, 1950)).returncode == 0


def warm_up():
    """The fork server loads this module."""


def leave(words, _files):
    print(words, end="", file=sys.stderr)


def wait_for_exits(forks, count):
    exits = []
    while len(exits := exits + forks.take_exits()) < count:
        forks.read()
    return exits


@pytest.mark.slow
def test_more_children_start_than_macos_would_queue(monkeypatch):
    """Its socket holds 8 KiB, or 248 messages with a file each, and the next one fails instead of waiting."""
    send_fds, sent = socket.send_fds, []

    def as_on_macos(*arguments):
        if len(sent) - len(forks.pids) >= 248:
            raise OSError(errno.EMSGSIZE, "Message too long")
        sent.append(send_fds(*arguments))

    monkeypatch.setattr(socket, "send_fds", as_on_macos)
    with closing(ForkClient(__name__)) as forks:
        for _ in range(300):
            forks.spawn("a child", leave, "")
        assert sorted(wait_for_exits(forks, 300)) == [(child, 0) for child in range(1, 301)]


def test_what_a_child_says_is_logged_and_explains_a_failure(caplog, capfd):
    with pytest.raises(RunError) as failure, closing(ForkClient(__name__)) as forks:
        forks.spawn("a child", leave, "hushnet: the disk is 100% full\n")
        wait_for_exits(forks, 1)
        raise RunError("a child exited")
    assert caplog.messages == failure.value.__notes__ == ["the disk is 100% full"]
    assert capfd.readouterr().err == ""


SLOW_OBSERVER = """
import sys, time
class Finder:
    def find_spec(self, name, *_):
        if name == "deploy.launch.observing" and "forkserver" in " ".join(sys.orig_argv):
            print("importing slowly", file=sys.stderr)
            time.sleep(6)
sys.meta_path.insert(0, Finder())
"""


@pytest.mark.slow
def test_a_short_run_waits_for_an_observer_that_is_slow_to_start(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SLOW_OBSERVER)
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    flags = "--sensors", 3, "--objects", 0, "--epochs", 1, "--pace", "lockstep", "--out", "run"
    done = hushnet("run", *flags, cwd=tmp_path, env=os.environ | {"PYTHONPATH": path})
    assert (done.returncode, "importing slowly" in done.stderr) == (0, True), done.stdout
    assert '"listening"' not in (tmp_path / "run/events.jsonl").read_text()


def test_a_small_file_that_would_make_a_vast_record_is_refused_with_the_likely_cause(tmp_path):
    rows = "".join(f"{row},s{row},0.5\n" for row in range(60_000))
    (path := tmp_path / "p.csv").write_text("epoch,sensor,p\n" + rows)
    with pytest.raises(InputError, match=r"3,600,000,000 reports, and only 1 in 60,000 .* --epoch-length"):
        make_plan(pvalues=str(path))
    assert len(make_plan(pvalues=str(path), epochs=3).workload.epochs) == 3


def test_a_record_that_the_disk_cannot_hold_is_refused(tmp_path):
    workload = Workload(roster=["a"] * 100_000, epochs=range(10**9), share=None)
    with pytest.raises(InputError, match="GB free"):
        check_replay_fits(workload, tmp_path / "not" / "yet")
