"""A home's first weeks, on a real broker, by the README's one command. A day is 32 epochs."""

import json
import math
import random
from contextlib import closing

import pytest

from tests.coordinator.monitor.served import get
from tests.deploy.live.support import PACE, zigbee_list
from tests.inbox import Inbox
from tests.processes import hushnet, json_lines, until
from tests.support import free_bus_address

pytestmark = pytest.mark.slow
DAY = 32


class Home:
    """Its devices keep time by the epochs of the attic's sensor."""

    def __init__(self, client):
        self.client, self.noise, self.leak = client, random.Random(1), 0
        self.zigbee, self.dead = {"0x1": "0x1", "0x2": "porch"}, set()

    def list_devices(self):
        self.client.send("zigbee2mqtt/bridge/devices", zigbee_list(self.zigbee), retain=True)

    def weather(self, epoch, leak=0):
        cycle = math.sin(2 * math.pi * epoch / DAY)
        temperature, humidity = 20 + cycle, 50 - cycle + leak
        return round(temperature + self.noise.uniform(-1, 1), 1), round(
            humidity + self.noise.uniform(-1, 1), 1
        )

    def report(self, epoch):
        send = self.client.post
        for address, name in self.zigbee.items():
            if epoch % 3 == 0 and name not in self.dead:
                temperature, humidity = self.weather(epoch, self.leak * (address == "0x1"))
                send(f"zigbee2mqtt/{name}", {"temperature": temperature, "humidity": humidity, "battery": 90})
        if epoch % 2 == 0:
            measured = dict(zip(("Temperature", "Humidity"), self.weather(epoch), strict=True))
            send("tele/attic/SENSOR", {"Time": "2026-01-01T00:00:00", "AM2301": measured, "TempUnit": "C"})
        for modality, value in zip(("temperature", "humidity"), self.weather(epoch), strict=True):
            send(f"shed/sensor/{modality}/state", value, retain=True)

    def live(self, days):
        self.client.catch_up("hushnet")
        for _ in range(days * DAY):
            self.report(epoch := self.client.decision("hushnet/attic")["epoch"])
        return epoch


def test_devices_appear_change_and_die_and_one_leak_brings_one_message(
    tmp_path, stack, start, broker, client
):
    home, inbox = Home(client(broker, "hushnet/#")), stack.enter_context(closing(Inbox()))
    page = free_bus_address()
    command = "run", "--readings", broker.url, "--state-dir", "home", "--notify", inbox.url, "--http", page
    faster = *PACE, "--period", "50ms", "--learn", 28 * DAY, "--find-for", "200ms"
    command += *faster, "--publish", f"{broker.url}/hushnet", "--json"

    def health():
        return get(int(page.rpartition(":")[2]), "/healthz").status

    run = start(*command)
    run.line("waiting for a device", "stderr")
    assert health() == 503
    home.list_devices()
    run.line("found 2 sensors: 0x1, porch", "stderr")
    home.report(0)
    home.live(days=4)
    home.zigbee["0x1"] = "ground floor/bathroom"
    home.list_devices()
    home.live(days=2)
    home.dead.add("porch")
    home.client.send("zigbee2mqtt/porch/availability", {"state": "offline"}, retain=True)
    home.live(days=1)
    run.process.terminate()
    assert run.wait() == 0, run.text("stderr")

    run = start(*command)
    home.live(days=3)
    assert health() == 200
    home.leak = 40
    home.live(days=1)

    def of_the_leak():
        texts = (f"{each['title']}\n{each['message']}" for each in inbox.messages)
        return [text for text in texts if "ground floor/bathroom" in text and "humidity" in text]

    until(of_the_leak, "the message")
    home.live(days=1)
    run.process.terminate()
    assert run.wait() == 0, run.text("stderr")
    assert len(of_the_leak()) == 1, inbox.messages
    assert "can detect after" not in run.text("stderr")
    summary = json.loads(run.text())
    assert (summary["verdict"], summary["sensors"], summary["health"]["blind"]) == ("match", 4, ["porch"])


@pytest.mark.parametrize(
    "score", [("--learn", 28 * 16), ("--calibrate", 90, "--baseline", 30)], ids=lambda f: f[0]
)
def test_a_replay_of_the_kept_readings_gives_the_runs_decisions(tmp_path, start, broker, client, score):
    """Across a restart and an offline device. One device reports twice an epoch, and one in every other."""
    home, draw = client(broker, "out/#"), random.Random(1)
    source = "--readings", f"{broker.url}/z/+", "--names", "a,b/c", "--keep-readings", "--state-dir", "kept"
    command = (
        "run",
        *source,
        *score,
        "--publish",
        f"{broker.url}/out",
        *PACE,
        "--period",
        "30ms",
        "--out",
        "o",
    )

    def live(epochs, leak=0, b=True):
        home.catch_up("out")
        for step in range(epochs):
            home.next("out/a")
            for name in ("a", "a", "b/c")[: 3 if b and step % 2 else 2]:
                home.post(f"z/{name}", {"temp": draw.gauss(20, 1), "humidity": draw.gauss(50 + leak, 1)})

    def done(*arguments):
        result = hushnet(*arguments, "--json", cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)

    run = start(*command, "--json")
    live(110)
    home.send("z/b/c/availability", "offline")
    live(10, b=False)
    run.process.terminate()
    assert run.wait() == 0
    run = start(*command, "--json")
    live(40)
    live(20, leak=500)
    assert [each["name"] for each in done("inspect", "o")["sensors"]] == ["a", "b/c"]
    run.process.terminate()
    assert run.wait() == 0

    replay = done("simulate", "--readings", "o", *score, "--out", "again")
    decisions = [
        [(e["epoch"], e["detected"]) for e in each["epochs"]] for each in (json.loads(run.text()), replay)
    ]
    assert decisions[0] == decisions[1]
    assert any(detected for _, detected in decisions[0])
    live_p, replayed_p = (
        {
            (e["epoch"], e["sensor"]): float(e["p"] or 2)
            for e in json_lines(path)
            if e["kind"] == "report" and "p" in e
        }
        for path in (tmp_path / "o/events.jsonl", tmp_path / "again/events.jsonl")
    )
    assert live_p and live_p == pytest.approx(replayed_p, rel=1e-6)
    if "--calibrate" in score:
        assert "quorum" in done("tune", "--readings", "o", "--calibrate", 40, "--false-alarms", "1000000/day")
