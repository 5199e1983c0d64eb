"""A network that is left running, as real processes: what each part says, and how it comes back."""

import json
import shutil
import signal
import socket
import sys
import threading
import time
from contextlib import closing
from datetime import datetime
from http.client import HTTPConnection

import pytest

from coordinator.bus.sockets import listen
from nodes.api import join
from nodes.transport.addresses import Address
from tests.processes import DEADLINE_S, HUSHNET, free_address, hushnet, json_lines, until
from tests.support import ROOT

pytestmark = pytest.mark.slow

LIVE = "--period", "100ms", "--pace", "lockstep", "--join-wait", "60s"


def said(part, text):
    return part.line(text, "stderr")


def stop(observer, folder):
    observer.process.send_signal(signal.SIGTERM)
    observer.wait()
    return json.loads((folder / "summary.json").read_text())


def epoch_in(line):
    return int(line.lower().partition("from epoch ")[2].partition(":")[0].replace(",", ""))


def test_sensors_whose_input_has_ended_are_named_and_the_verdict_stays(tmp_path, start, address):
    observer = start("observer", "--bus", address, "--out", "run")
    start("bus", "--listen", address, "--sensors", 1, *LIVE)
    start("node", "--bus", address, "--name", "a").write("0.5\n").process.stdin.close()
    said(observer, "sensor a is blind")
    summary = stop(observer, tmp_path / "run")
    assert (summary["verdict"], summary["health"]) == ("match", {"blind": ["a"]})


def page_with(where, path, text):
    """The status of the first answer that holds `text`."""
    give_up_at = time.monotonic() + DEADLINE_S
    while True:
        with closing(HTTPConnection(where, timeout=DEADLINE_S)) as connection:
            connection.request("GET", path)
            answer = connection.getresponse()
            body = answer.read().decode()
        if text in body:
            return answer.status
        assert time.monotonic() < give_up_at, body[:2000]
        time.sleep(0.05)


def test_the_live_page_follows_the_bus_a_restart_and_another_run(tmp_path, start, address):
    where = free_address()
    (tmp_path / "places.csv").write_text("sensor,x,y\nporch,0,0\nshed,3,4\n")
    command = "observer", "--bus", address, "--out", "run", "--http", where, "--positions", "places.csv"
    observer = start(*command)
    said(observer, f"the live page is at http://{where}/")
    assert page_with(where, "/healthz", "the bus has not been reached yet") == 503
    taken = hushnet("observer", "--bus", free_address(), "--http", where, "--out", "other", cwd=tmp_path)
    assert (taken.returncode, "--http" in taken.stderr, (tmp_path / "other").exists()) == (5, True, False)
    bus = start("bus", "--listen", address, "--names", "porch", *LIVE)
    start("node", "--bus", address, "--name", "porch", "--queue").write("0.5\n" * 3000)
    assert page_with(where, "/healthz", "ok") == page_with(where, "/metrics", "porch") == 200
    bus.close()
    assert page_with(where, "/healthz", "the bus is lost") == 503
    observer.close()
    said(start(*command), "the live page")
    assert page_with(where, "/", "porch") == 200
    start("bus", "--listen", address, "--names", "shed", *LIVE)
    start("node", "--bus", address, "--name", "shed").process.stdin.close()
    assert page_with(where, "/healthz", "sensor shed is blind") == 503


STEPPED_BY_A_DAY = """
import os, time
real = time.time
time.time = lambda: real() + 86400 * os.path.exists("stepped")
from deploy.cli import main
main()
"""


def test_times_are_those_of_the_buss_wall_clock_even_after_it_is_stepped(tmp_path, start, address):
    def time_of(epoch):
        return datetime.fromisoformat(observer.line(f" epoch {epoch}: ").split()[0]).timestamp()

    began, command = time.time(), ("bus", "--listen", address, "--names", "a", "--state", "bus.json", *LIVE)
    observer = start("observer", "--bus", address, "--out", "run")
    bus = start("-c", STEPPED_BY_A_DAY, *command, program=sys.executable)
    start("node", "--bus", address, "--name", "a")
    assert began < time_of(1) < time.time()
    origin = json.loads((tmp_path / "bus.json").read_text())["origin"]
    (tmp_path / "stepped").touch()
    said(bus, "the wall clock has been stepped by +86,")
    epoch = json.loads((tmp_path / "bus.json").read_text())["next_epoch"] + 1
    assert began < time_of(epoch) - 86400 < time.time()
    assert json.loads((tmp_path / "bus.json").read_text())["origin"] == pytest.approx(origin + 86400, abs=5)
    assert stop(observer, tmp_path / "run")["verdict"] == "match"


def test_every_part_says_when_it_loses_and_regains_a_peer(tmp_path, start, address):
    commands = {
        "bus": ("bus", "--listen", address, "--names", "a", "--state", "bus.json", *LIVE),
        "observer": ("observer", "--bus", address, "--out", "run"),
        "node": ("node", "--bus", address, "--name", "a"),
    }
    parts = {name: start(*command) for name, command in commands.items()}
    for victim, witnesses in (
        ("observer", {"bus": "the observer", "node": "the observer at"}),
        ("node", {"bus": "sensor a"}),
        ("bus", {"node": "the bus at", "observer": "the bus at"}),
    ):
        for _ in range(10):
            parts["observer"].line("match")
        parts[victim].process.kill()
        for witness, peer in witnesses.items():
            said(parts[witness], f"lost {peer}")
        parts[victim] = start(*commands[victim])
        for witness, peer in witnesses.items():
            said(parts[witness], f"regained {peer}")
        latest = json.loads((tmp_path / "bus.json").read_text())["next_epoch"]
        while int(parts["observer"].line("match").split("epoch ")[1].split(":")[0]) < latest:
            pass
    assert stop(parts["observer"], tmp_path / "run")["verdict"] != "violation"


def test_a_sensor_that_starts_before_its_key_is_allowed_says_why_and_gets_in(tmp_path, start, address):
    hushnet("keys", tmp_path / "made", "a")
    shutil.copytree(tmp_path / "made", tmp_path / "keys")
    hushnet("keys", tmp_path / "made", "b")
    bus = start("bus", "--listen", address, "--keys", "keys", *LIVE)
    observer = start("observer", "--bus", address, "--keys", "keys", "--out", "run")
    a, b = (start("node", "--bus", address, "--name", name, "--keys", "made") for name in "ab")
    assert "the bus at" in said(b, "does not accept this key")
    said(bus, "not on the allow-list")
    observer.line("match")
    shutil.copy(tmp_path / "made" / "bus.json", tmp_path / "keys")
    bus.process.send_signal(signal.SIGHUP)
    said(b, "reached the bus")
    assert "the observer at" in said(b, "does not accept this key")
    shutil.copy(tmp_path / "made" / "observer.json", tmp_path / "keys")
    observer.process.send_signal(signal.SIGHUP)
    said(b, "reached the observer")
    epoch = json.loads(b.write("0.001\n").line('"detected":true'))["epoch"]
    observer.line(f"epoch {epoch}: match")
    assert "lost" not in a.text("stderr")


@pytest.mark.parametrize(("bus_keys", "node_keys"), [("one", "other"), ("one", None), (None, "one")])
def test_keys_that_do_not_belong_together_are_named_as_the_cause(
    tmp_path, start, address, bus_keys, node_keys
):
    for folder in filter(None, (bus_keys, node_keys)):
        hushnet("keys", tmp_path / folder, "a")
    bus_flags, node_flags = (["--keys", keys] if keys else [] for keys in (bus_keys, node_keys))
    bus = start("bus", "--listen", address, "--names", "a", *bus_flags, *LIVE)
    node = start("node", "--bus", address, "--name", "a", *node_flags)
    said(node, "only one side has keys")
    bus.close()
    start("bus", "--listen", address, "--names", "a", *node_flags, *LIVE)
    assert node.line('"epoch":1,')


def test_a_revoked_key_is_shut_out_of_a_running_bus_which_goes_on_without_it(tmp_path, start, address):
    hushnet("keys", tmp_path / "keys", "a", "b")
    bus = start("bus", "--listen", address, "--keys", "keys", *LIVE)
    observer = start("observer", "--bus", address, "--keys", "keys", "--out", "run")
    _, b = (start("node", "--bus", address, "--name", name, "--keys", "keys") for name in "ab")
    observer.line("epoch 3: match")
    hushnet("keys", tmp_path / "keys", "--revoke", "b")
    bus.process.send_signal(signal.SIGHUP)
    epoch = epoch_in(said(bus, "1 sensor instead of 2; retired b"))
    said(b, "does not accept this key")
    observer.line(f"epoch {epoch + 3}: match")
    assert json.loads(b.text().splitlines()[-1])["epoch"] < epoch


def test_sensors_are_added_to_and_retired_from_a_running_network(tmp_path, start, address):
    roster = tmp_path / "roster.txt"
    roster.write_text("# ground floor\na\nb\n")
    observer = start("observer", "--bus", address, "--out", "run")
    bus = start("bus", "--listen", address, "--roster", roster, *LIVE)
    a, b = (start("node", "--bus", address, "--name", name) for name in "ab")
    observer.line("epoch 3: match")
    roster.write_text("a\na\n")
    bus.process.send_signal(signal.SIGHUP)
    assert "repeats sensor a" in said(bus, "nothing was reloaded")
    roster.write_text("b\n")
    bus.process.send_signal(signal.SIGHUP)
    retired = epoch_in(said(bus, "retired a"))
    assert (a.wait(), epoch_in(said(observer, "retired a"))) == (5, retired)
    observer.line(f"epoch {retired + 3}: match")
    roster.write_text("b\nc\n")
    bus.process.send_signal(signal.SIGHUP)
    added = epoch_in(said(bus, "2 sensors instead of 1; added c"))
    c = start("node", "--bus", address, "--name", "c").write("0.001\n")
    epoch = json.loads(c.line('"detected":true'))["epoch"]
    observer.line(f"epoch {epoch}: match")
    summary = stop(observer, tmp_path / "run")
    assert [(change["epoch"], change["sensors"]) for change in summary["changes"]] == [
        (retired, 1),
        (added, 2),
    ]
    assert {each["verdict"] for each in summary["epochs"] if each["epoch"] < added} == {"match"}
    epochs = [json.loads(line)["epoch"] for line in b.text().splitlines()]
    assert epochs == list(range(1, len(epochs) + 1))


def test_the_first_releases_state_is_resumed_with_other_sensors_and_settings(tmp_path, start, address):
    shutil.copy(ROOT / "tests" / "stored" / "1" / "bus.json", tmp_path)
    command = "bus", "--listen", address, "--state", "bus.json", *LIVE
    assert "say who goes" in hushnet(*command, "--sensors", 1, cwd=tmp_path).stderr
    observer = start("observer", "--bus", address, "--out", "run")
    bus = start(*command, "--sensors", 3)
    said(bus, "from epoch 5: 3 sensors instead of 2")
    a, *_ = (
        start("node", "--bus", address, "--name", name, "--queue").write("0.2\n" * 3000) for name in "abc"
    )
    observer.line("epoch 9: match")
    for _ in range(2):
        bus.process.terminate()
        assert bus.wait() == 0
        bus = start(*command, "--retire", "a", "--gamma", 0.5)
        resumes = int(said(bus, "for 2 sensors").split()[-1].replace(",", ""))
        observer.line(f"epoch {resumes + 3}: match, 2 messages, detected b, c")
    assert (a.wait(), "'a' has been retired" in a.text("stderr")) == (5, True)
    assert stop(observer, tmp_path / "run")["verdict"] == "match"


def test_an_observer_sets_an_earlier_run_aside_and_refuses_a_replay(tmp_path, start, address):
    start("node", "--bus", address, "--name", "a")
    commands = (
        ("observer", "--bus", address, "--out", "run"),
        ("bus", "--listen", address, "--names", "a", *LIVE),
    )
    observer, bus = (start(*command) for command in commands)
    observer.line("epoch 3: match")
    bus.close()
    start(*commands[1])
    said(observer, "the bus has begun another run")
    assert observer.wait() == 4
    before = json_lines(tmp_path / "run" / "events.jsonl")
    observer = start(*commands[0])
    observer.line("match")
    assert json_lines(tmp_path / "run" / "earlier-1" / "events.jsonl") == before
    assert json_lines(tmp_path / "run" / "events.jsonl")[0]["run"] != before[0]["run"]
    observer.close()
    hushnet("simulate", "--sensors", 4, "--out", "replay", cwd=tmp_path)
    refused = hushnet("observer", "--bus", address, "--out", "replay", cwd=tmp_path)
    assert (refused.returncode, "never overwrites" in refused.stderr) == (2, True)


@pytest.fixture
def hosts(monkeypatch):
    """Names for this process to look up: each gives a list of addresses, or is a function that does."""
    names, real = {}, socket.getaddrinfo

    def getaddrinfo(host, *arguments, **options):
        found = names.get(host, [host])
        options["flags"] = socket.AI_NUMERICHOST
        return [
            e for each in (found() if callable(found) else found) for e in real(each, *arguments, **options)
        ]

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    return names


def test_decisions_go_on_while_the_observers_name_is_looked_up_and_no_report_is_lost(start, address, hosts):
    answer = threading.Event()
    hosts["observer.test"] = lambda: answer.wait(DEADLINE_S) and ["127.0.0.1"]
    observer = start("observer", "--bus", address, "--out", "run")
    said(observer, "listening")
    start("bus", "--listen", address, "--sensors", 1, "--epochs", 5, "--pace", "lockstep")
    with closing(join(address, "a", lambda _: 0.01, observer="observer.test", patience_s=60)) as decisions:
        assert [next(decisions).epoch for _ in range(5)] == [1, 2, 3, 4, 5]
        answer.set()
        assert list(decisions) == []
    assert observer.wait() == 0


@pytest.mark.parametrize("found", [["::1"], ["127.0.0.1", "::1"]])
def test_a_name_is_reached_over_ipv6(start, address, hosts, found):
    hosts["hub.test"], port = found, int(address.rpartition(":")[2])
    observer = start("observer", "--bus", f"[::1]:{port}", "--listen", "[::1]", "--out", "run")
    said(observer, "listening")
    start("bus", "--listen", f"[::1]:{port}", "--sensors", 1, "--epochs", 2, "--pace", "lockstep")
    assert len(list(join(f"hub.test:{port}", "a", lambda _: 0.01, patience_s=60))) == 2
    assert observer.wait() == 0


def test_a_part_listens_on_a_name_that_has_only_ipv6(hosts):
    hosts["hub.test"] = ["::1"]
    with listen(Address("hub.test", 0)) as listener:
        assert listener.getsockname()[0] == "::1"


def test_a_run_under_nohup_outlasts_a_hangup(tmp_path, start):
    flags = "--sensors", 2, "--epochs", 20, "--period", "50ms", "--out", "o"
    run = start(HUSHNET, "run", *flags, program="nohup")
    until((tmp_path / "o/processes.jsonl").exists, "the parts")
    run.process.send_signal(signal.SIGHUP)
    assert run.wait() == 0, run.text("stderr")
