"""An alarm and a fault reach a person, from real processes and a real broker."""

import json
import os
import random
import signal
import subprocess
from pathlib import Path

import jinja2
import psutil
import pytest

import hushnet as library
from deploy.compose.environment import read_request
from deploy.launch.planning import make_plan
from nodes.errors import InputError
from tests.coordinator.monitor.served import get, samples
from tests.deploy.live.support import PACE
from tests.inbox import TOKEN
from tests.processes import HUSHNET, hushnet, until
from tests.support import free_bus_address, unavailable

ROOMS = "cellar", "hall", "attic"


class Home:
    """Three rooms' devices. Those in `wet` leak, and those in `dead` send nothing."""

    def __init__(self):
        self.wet, self.dead, self._draw = set(), set(), random.Random(1)
        self.page = free_bus_address()

    def messages(self):
        return {
            f"z/{room}": {"humidity": self._draw.gauss(50 + 30 * (room in self.wet), 1)}
            for room in ROOMS
            if room not in self.dead
        }

    def command(self, broker, *more):
        source = "--readings", f"{broker.url}/z/+", "--names", ",".join(ROOMS), "--calibrate", 60, "--memory"
        return "run", *source, "--gamma", "0.001", "--state-dir", "kept", "--http", self.page, *PACE, *more

    def get(self, path):
        return get(int(self.page.rpartition(":")[2]), path)

    def await_health(self, containing):
        return until(
            lambda: containing in (text := self.get("/healthz").text) and text, f"/healthz: {containing}"
        )


def test_where_nothing_can_be_sent_it_is_refused_and_no_error_repeats_a_url(tmp_path, inbox):
    (broken := tmp_path / "broken.toml").write_text(f"notify = {inbox.url}\n")
    for attempt, cause in (
        (lambda: library.simulate(notify=inbox.url), "virtual clock"),
        (lambda: read_request({"SENSORS": "4", "HUSHNET_NOTIFY": inbox.url}), "no way in or out"),
        (lambda: make_plan(str(broken)), "line 1"),
        (lambda: make_plan(inbox.url), "not a scenario"),
    ):
        with pytest.raises(InputError, match=cause) as refusal:
            attempt()
        assert TOKEN not in str(refusal.value)


@pytest.mark.parametrize(("calibrate", "warnings"), [(9, ["only 33% of epochs"]), (29, [])])
def test_a_live_calibration_too_short_for_a_lone_detection_is_warned_of(broker, calibrate, warnings):
    said = make_plan(readings=f"{broker.url}/z/+", names=list(ROOMS), calibrate=calibrate).workload.warnings
    assert all(part in line for part, line in zip(warnings, said, strict=True))


def test_a_scenario_finds_its_file_of_urls_beside_itself(tmp_path, inbox):
    (tmp_path / "urls").write_text(inbox.url)
    (tmp_path / "home.toml").write_text('notify = "urls"\n')
    assert make_plan(str(tmp_path / "home.toml")).monitor.notify == [str(tmp_path / "urls")]


@pytest.mark.slow
def test_a_test_message_says_whether_it_arrived(inbox):
    assert hushnet("notify", inbox.url).returncode == 0 and inbox.titles == ["test"]
    inbox.status = 401
    done = hushnet("notify", inbox.url)
    assert (done.returncode, "401" in done.stdout, TOKEN in done.stdout + done.stderr) == (5, True, False)


@pytest.mark.slow
def test_a_replay_from_python_notifies_too(inbox):
    rows = [
        {"epoch": e, "sensor": s, "p": 1e-4 if (e, s) == (2, "a") else 0.9} for e in range(60) for s in "ab"
    ]
    library.run(pvalues=rows, notify=f"{inbox.url},x")
    assert inbox.titles == ["alarm", "the alarm has ended"]


@pytest.mark.slow
def test_an_alarm_is_told_once_across_a_restart_and_so_is_a_quorum_out_of_reach(
    tmp_path, start, broker, client, inbox
):
    home, hub = Home(), client(broker, "out/network/alarm", "homeassistant/#")
    more = "--quorum", 2, "--publish", f"{broker.url}/out", "--home-assistant", "--notify", "${HOOK}"
    command, environment = home.command(broker, *more), os.environ | {"HOOK": inbox.url}
    with hub.repeating(home.messages):
        first = start(*command, env=environment)
        hub.next("out/network/alarm", b'"state":"off"')
        home.wet |= {"cellar", "hall"}
        assert "cellar: humidity was" in inbox.body("alarm")
        hub.next("out/network/alarm", b'"state":"on"')
        late = client(broker, "out/network/alarm")
        state = json.loads(late.next("out/network/alarm"))
        assert sorted(state["sensors"]) == ["cellar", "hall"] and "humidity was" in state["why"][0]
        parts = psutil.Process(first.process.pid).children(recursive=True)
        assert not any(TOKEN in word for part in parts for word in part.cmdline())
        first.process.send_signal(signal.SIGINT)
        first.wait()
        late.next("out/network/alarm", b"the observer has stopped")

        second = start(*command, env=environment)
        late.next("out/network/alarm", f'"since":"{state["since"]}"'.encode())
        home.await_health("ok\n")
        assert "cellar: humidity was" in home.get("/").text.partition('id="alarms"')[2]
        home.dead |= {"hall", "attic"}
        assert "lower --quorum" in second.line("not healthy", "stderr")
        assert "the quorum is 2" in inbox.body("cannot detect") and home.get("/healthz").status == 503
        assert samples(home.get("/metrics").text)["problem", "quorum"] == 1
        home.dead.clear()
        inbox.body("can detect again")
        second.process.send_signal(signal.SIGINT)
        second.wait()
    assert inbox.titles == ["alarm", "cannot detect", "can detect again"]
    assert len(list((tmp_path / "runs").iterdir())) == 1
    kept = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert TOKEN not in f"{kept}{first.seen}{second.seen}"

    entities = client(broker, "homeassistant/#")
    entity = until(
        lambda: (e := json.loads(entities.heard.get(timeout=60).payload))["name"] == "Alarm" and e, "it"
    )
    shown = [
        [
            jinja2.Template(entity[key]).render(value_json={"state": state})
            for state in ("on", "off", "unknown")
        ]
        for key in ("value_template", "availability_template")
    ]
    assert shown == [["ON", "OFF", "OFF"], ["online", "online", "offline"]]
    assert entity["state_topic"] == entity["json_attributes_topic"] == "out/network/alarm"


@pytest.mark.slow
def test_devices_too_slow_for_the_memory_are_a_fault(start, broker, client):
    home = Home()
    with client(broker, "out/#").repeating(home.messages, every_s=1.0):
        run = start(*home.command(broker))
        assert "make --period as long" in run.line(
            "not healthy: 3 of 3 sensors cannot detect: sensors", "stderr"
        )
        home.await_health("unable to gather evidence")


@pytest.mark.slow
def test_an_observer_on_its_own_notifies_and_publishes(start, address, broker, client, inbox):
    hub = client(broker, "out/network/alarm")
    start("bus", "--listen", address, "--sensors", 1, "--period", "100ms")
    start("observer", "--bus", address, "--notify", inbox.url, "--publish", f"{broker.url}/out")
    start("node", "--bus", address, "--name", "@door", "--hold", "1h").write("0.0001\n")
    assert "sensor @\u200bdoor" in inbox.body("alarm")
    hub.next("out/network/alarm", b'"sensors":["@door"]')


@pytest.mark.slow
def test_on_a_full_disk_a_live_run_names_the_fault_and_still_notifies(tmp_path, start, broker, client, inbox):
    if subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
        unavailable("a mount of the test's own needs root")
    home = Home()
    (disk := tmp_path / "disk").mkdir()
    script = 'mount -t tmpfs -o size=2m tmpfs disk && cd disk && exec "$@"'
    with client(broker, "out/#").repeating(home.messages):
        command = home.command(broker, "--notify", inbox.url)
        run = start("--mount", "sh", "-c", script, "sh", HUSHNET, *command, program="unshare")
        run.line("the live page", "stderr")
        home.await_health("ok\n")
        filler = Path(f"/proc/{run.process.pid}/root{disk}/filler")
        with pytest.raises(OSError, match="No space"):
            filler.write_bytes(bytes(3 << 20))
        assert "make room" in home.await_health("No space left on device")
        home.wet.add("cellar")
        assert "cellar: humidity" in inbox.body("alarm") and "No space left" in inbox.body("needs attention")
        filler.unlink()
        home.await_health("ok\n")
        run.process.terminate()
        run.wait()
    assert inbox.titles.count("alarm") == 1 and "starting it again" not in run.text("stderr")
