"""A live run goes on through damaged files, a changed command and frozen parts."""

import json
import os
import signal

import psutil
import pytest

from tests.deploy.live.support import PACE
from tests.processes import hushnet, json_lines, until

pytestmark = pytest.mark.slow


@pytest.fixture
def home(broker, client):
    """A client that plays three thermometers."""
    home, count = client(broker, "out/#"), iter(range(10**9))
    with home.repeating(lambda: {f"z/{name}": {"temp": 20 + next(count) % 7} for name in "abc"}, 0.01):
        yield home


@pytest.fixture
def command(broker):
    source = "--readings", f"{broker.url}/z/+", "--publish", f"{broker.url}/out", "--find-for", "50ms"
    return "run", *source, "--state-dir", "s", "--out", "o", *PACE, "--period", "20ms"


def until_it_scores(home, name):
    while home.decision(f"out/{name}")["p"] is None:
        pass


def stop(run):
    run.process.terminate()
    assert run.wait() in (0, 3, 4), run.text("stderr")


def test_every_damaged_file_is_set_aside_and_told_and_the_rest_go_on(tmp_path, start, home, command, inbox):
    command = *command, "--learn", 56, "--notify", inbox.url, "--rotate-mb", 0.005, "--keep-readings"
    run = start(*command)
    for name in "abc":
        until_it_scores(home, name)
    until((tmp_path / "o/totals.json").exists, "the totals")
    stop(run)
    names = "s/sensors/a.json", "s/bus.json", "s/devices.json", "o/totals.json", "o/notified.json"
    paths = [tmp_path / name for name in (*names, "o/events.jsonl")]
    for path in paths:
        os.truncate(path, 9)
    paths[-1].write_bytes(bytes(100) + b"\n")
    damaged = [path.read_bytes() for path in paths]

    home.catch_up("out")
    run = start(*command)
    assert home.decision("out/a")["p"] is None
    until_it_scores(home, "a")
    run.line("sensor b: going on from what it has learnt", "stderr")

    def told():
        return "".join(message["message"] for message in inbox.messages)

    until(lambda: all(f"{path}.damaged" in told() for path in paths), "the messages")
    stop(run)
    assert [path.with_name(f"{path.name}.damaged").read_bytes() for path in paths] == damaged
    assert (tmp_path / "s/readings.old/a").is_dir()
    assert hushnet(*command, "--epochs", 50, cwd=tmp_path).returncode in (0, 3, 4)
    assert told().count(".damaged") == len(paths)


def test_separate_parts_set_their_damaged_files_aside(tmp_path, start, address, inbox):
    for name in ("bus.json", "a.json"):
        (tmp_path / name).write_text('{"vers')
    observer = start("observer", "--bus", address, "--notify", inbox.url)
    start("bus", "--listen", address, "--names", "a", "--state", "bus.json", *PACE).line("damaged", "stderr")
    command = "node", "--bus", address, "--name", "a", "--calibrate", 20, "--state", "a.json", "--queue"
    node = start(*command).write("temp\n" + "20\n21\n" * 11 + "99\n")
    node.line("a.json.damaged", "stderr")
    until(lambda: '"p":0' in node.text(), "a p-value")
    node.process.terminate()
    node.wait()
    os.truncate(tmp_path / "a.json", 9)
    start(*command).write("temp\n20\n").line("a.json.damaged-2", "stderr")
    assert "Sensor a began to learn afresh" in inbox.body("some state was lost"), observer.text("stderr")


@pytest.mark.parametrize("name", ["sensors/a.json", "bus.json", "devices.json"])
def test_a_newer_format_is_refused_and_left(tmp_path, command, name):
    (tmp_path / "s/sensors").mkdir(parents=True)
    (path := tmp_path / "s" / name).write_text('{"version": 99}')
    done = hushnet(*command, "--names", "a", cwd=tmp_path)
    assert (done.returncode, "needs a newer hushnet" in done.stderr) == (2, True)
    assert json.loads(path.read_text()) == {"version": 99}


def test_the_learning_outlasts_another_period_and_span(start, home, command):
    run = start(*command, "--names", "a", "--learn", "4s")
    for _ in range(200):
        until_it_scores(home, "a")
    stop(run)
    home.catch_up("out")
    run = start(*command, "--names", "a", "--learn", "20s", "--period", "50ms")
    run.line("sensor a: --period or --learn has changed", "stderr")
    # From nothing, it would need over 40 epochs.
    assert any(home.decision("out/a")["p"] is not None for _ in range(20))
    stop(run)


def test_parts_that_are_stopped_or_hang_are_started_again(tmp_path, start, home, command):
    run = start(*command, "--names", "a,b,c", "--calibrate", 20, "--deadline", "2s")
    for name in "abc":
        until_it_scores(home, name)

    def starts():
        lines = json_lines(tmp_path / "o/processes.jsonl")
        return [(line["name"] or line["role"], line["pid"]) for line in lines]

    # The next sensor b hangs as it opens its log.
    (log := tmp_path / "o/sensors/b.jsonl").unlink()
    os.mkfifo(log)
    os.kill(dict(starts())["b"], signal.SIGKILL)
    until(lambda: len(starts()) == 6, "the next sensor b")
    pids = dict(starts())
    for pid in (psutil.Process(pids["a"]).ppid(), pids["a"], pids["bus"], pids["observer"]):
        os.kill(pid, signal.SIGSTOP)
    run.line("sensor b is frozen", "stderr")
    log.unlink()
    until(lambda: len(starts()) >= 10, "the restarts")
    home.catch_up("out")
    for name in "abc":
        until_it_scores(home, name)
    stop(run)
    assert sorted(name for name, _ in starts()[6:]) == ["a", "b", "bus", "observer"]
