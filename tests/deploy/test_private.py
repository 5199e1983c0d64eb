"""What hushnet keeps from the other users of its machine, and what a failed command leaves behind."""

import os
import stat
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest
import zmq

import hushnet as library
from coordinator.bus.sockets import Gate, address_of, listen_privately
from tests.processes import DEADLINE_S, hushnet, json_lines, until

NOBODY = 65534
ENDLESS = "run", "--sensors", 2, "--epochs", 9000, "--period", "50ms", "--out", "o"


@pytest.fixture
def shared():
    """A folder that everybody can enter, and a umask that hides nothing."""
    umask = os.umask(0)
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        Path(name).chmod(0o755)
        yield Path(name)
    os.umask(umask)


def exposed(folder):
    return [path.name for path in folder.rglob("*") if not path.is_symlink() and path.stat().st_mode & 0o077]


def another_user_may(access, path):
    return subprocess.run(["test", access, path], user=NOBODY, group=NOBODY, extra_groups=[]).returncode == 0


def test_new_folders_and_files_are_private_and_a_users_folder_keeps_its_mode(shared):
    (mine := shared / "mine").mkdir(0o755)
    for command in (
        "run --sensors 2 --epochs 1 --out mine",
        "report mine",
        "audit mine --decisions d.csv --csv costs/first",
        "simulate --sensors 2 --epochs 1",
        "keys secret/keys a",
    ):
        assert hushnet(*command.split(), cwd=shared).returncode == 0
    library.simulate(sensors=2, epochs=1, out=shared / "from/python")
    assert (exposed(shared), stat.S_IMODE(mine.stat().st_mode)) == (["mine"], 0o755)
    if os.geteuid() == 0:
        readable = [path for path in shared.rglob("*") if another_user_may("-r", path)]
        assert readable == [mine]


def test_separate_parts_keep_their_files_private(shared, start, address):
    observer = start("observer", "--bus", address, "--out", "o", cwd=shared)
    rules = "--names", "a", "--period", "50ms"
    bus = start("bus", "--listen", address, *rules, "--state", "bus.json", cwd=shared)
    keeping = "--calibrate", 20, "--state", "a.json", "--publish", f"file://{shared}/a.jsonl"
    node = start("node", "--bus", address, "--name", "a", *keeping, cwd=shared)
    node.write("1\n")
    observer.line("epoch")
    until(lambda: (shared / "a.json").exists() and json_lines(shared / "a.jsonl"), "the sensor's files")
    observer.process.terminate()
    observer.wait()
    # Their drafts would come and go during the look.
    bus.close()
    node.close()
    assert exposed(shared) == []


@pytest.mark.parametrize(("tmpdir", "end"), [("t", "terminate"), ("t" * 120, "kill")])
def test_a_run_listens_only_in_a_private_folder_and_removes_it(shared, start, tmpdir, end):
    (shared / tmpdir).mkdir()
    run = start(*ENDLESS, cwd=shared, env=os.environ | {"TMPDIR": str(shared / tmpdir)})
    until(lambda: json_lines(shared / "o/sensors/1.jsonl"), "a decision")
    launcher = psutil.Process(run.process.pid)
    parts = [launcher, *launcher.children(recursive=True)]
    assert [each for part in parts for each in part.net_connections("inet")] == []
    sockets = {Path(each.laddr) for each in launcher.net_connections("unix") if each.laddr}
    (folder,) = {path.parent for path in sockets}
    assert (len(sockets), stat.S_IMODE(folder.stat().st_mode)) == (3, 0o700)
    if os.geteuid() == 0:
        assert not any(another_user_may("-w", path) for path in sockets)
    getattr(run.process, end)()
    until(lambda: not folder.exists(), "the folder to go")


def test_what_a_local_peer_sent_before_it_left_is_all_read():
    with listen_privately("audit") as (listener,), zmq.Context() as context:
        with zmq.Context() as theirs, theirs.socket(zmq.PUSH) as client:
            client.connect(address_of(listener).url)
            server = Gate(context, None).serve(zmq.PULL, listener, {zmq.RCVHWM: 4})
            for _ in range(100):
                client.send(bytes(500))
        with server:
            server.rcvtimeo = DEADLINE_S * 1000
            assert [server.recv() for _ in range(100)] == [bytes(500)] * 100


def test_a_failed_command_leaves_every_file_as_it_was(tmp_path):
    library.simulate(sensors=2, epochs=1, out=tmp_path / "good")
    (tmp_path / "bad").mkdir()
    (tmp_path / "bad/events.jsonl").write_text("not a record\n")
    (tmp_path / "bad/report.html").write_text("earlier")

    def everything():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    before = everything()
    for command in (
        "audit nosuch --decisions d.csv --csv costs",
        "audit good --decisions d.csv --csv bad",
        "audit good --decisions nosuch/d.csv --csv costs",
        "audit good --decisions bad/report.html",
        "report bad",
        "node --name a --input nosuch.csv --publish file://d.jsonl",
        "inspect nosuch.csv --write s.toml --plot p.png",
    ):
        assert (hushnet(*command.split(), cwd=tmp_path).returncode, everything()) == (2, before), command
