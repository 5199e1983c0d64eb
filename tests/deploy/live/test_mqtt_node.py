"""`hushnet node` on a real broker."""

import json
import os
import random
import re
import signal
import subprocess
import time

import psutil
import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from nodes.live.endpoints import Endpoint, make_sink
from nodes.live.mqtt import publisher
from nodes.pipeline import Decision
from nodes.text import iso_time
from tests.deploy.live.support import PACE
from tests.processes import hushnet, until

pytestmark = pytest.mark.slow
PASSWORD = "correct hörse"


@pytest.fixture
def node(start, address):
    """Starts a sensor, on a bus of one."""
    start("bus", "--listen", address, "--sensors", 1, "--no-reports", *PACE)
    return lambda *arguments, name="a", **more: start(
        "node", "--bus", address, "--name", name, *arguments, **more
    )


def p_values(node):
    return [p for line in node.text().splitlines() if (p := json.loads(line)["p"]) is not None]


def test_only_fresh_messages_on_its_own_topic_are_readings(node, broker, client):
    home = client(broker, "out/#")
    home.send("in/a", "0.001", retain=True)
    sensor = node("--input", f"{broker.url}/in/+", "--publish", f"{broker.url}/out")
    home.next("out/a")
    home.send("in/b", "0.002")
    home.send("in/a", {"p": 0.003, "last_seen": iso_time(time.time() - 3600)})
    sensor.line("stale", "stderr")
    home.next("out/a")
    home.send("in/a", {"p": 0.004, "last_seen": iso_time(time.time())}, retain=True)
    assert home.next("out/a", b'"detected":true').decode() == sensor.line('"detected":true').strip()
    assert p_values(sensor) == [0.004]
    assert "retained" in sensor.text("stderr")


def test_a_killed_sensor_goes_offline_and_comes_back_calibrated_in_the_middle_of_an_event(
    tmp_path, node, broker, client
):
    home, draw, name = client(broker, "out/#", "homeassistant/#"), random.Random(1), "hall/#1+"
    topic = "out/hall%2F%231%2B"
    flags = "--input", f"{broker.url}/in", "--calibrate", 300, "--state", "a.json", "--home-assistant"
    sensor = node(*flags, "--publish", f"{broker.url}/out/", name=name)
    assert home.next(f"{topic}/availability") == b"online"
    for _ in range(300):
        home.client.publish("in", json.dumps({"temp": draw.gauss(20, 1), "linkquality": draw.randrange(9)}))
    home.next(f"{topic}/condition", b"ok")
    state = tmp_path / "a.json"
    until(lambda: state.exists() and len(json.loads(state.read_text())["learnt"]["calibration"]) == 300, "it")
    sensor.process.kill()
    assert home.next(f"{topic}/availability") == b"offline"
    with home.repeating(lambda: {"in": {"temp": draw.gauss(40, 1), "linkquality": 250}}):
        sensor = node(*flags, "--publish", f"{broker.url}/out", name=name)
        for _ in range(5):
            assert home.decision(topic, b'"detected":true')["sensor"] == name
    assert max(p_values(sensor)) < 1 / 300
    assert json.loads(state.read_text())["learnt"]["modalities"] == ["temp"]
    sensor.process.terminate()
    assert sensor.wait() == 0
    later = client(broker, "out/#", "homeassistant/binary_sensor/#")
    retained = {(heard := later.heard.get(timeout=60)).topic: heard.payload for _ in range(4)}
    config = json.loads(next(payload for where, payload in retained.items() if where.endswith("/config")))
    assert config["state_topic"] == f"{topic}/detection"
    assert retained[config["availability"][0]["topic"]] == b"offline"


def test_a_refused_duplicate_does_not_take_the_true_sensor_offline(node, broker, client):
    home = client(broker, "out/#")
    node("--publish", f"{broker.url}/out")
    home.next("out/a")
    assert node("--publish", f"{broker.url}/out").wait() == 5
    home.send("out/mark", "")
    home.next("out/mark")
    assert [heard.payload for heard in home.seen if heard.topic.endswith("availability")] == [b"online"]


def test_a_broker_that_goes_away_is_said_once_and_rejoined(node, broker, client):
    broker.close()
    sensor = node("--input", f"{broker.url}/in", "--publish", f"{broker.url}/out")
    for outages in (1, 2):
        sensor.line("no connection", "stderr")
        decided = len(sensor.seen["stdout"])
        until(lambda decided=decided: len(sensor.seen["stdout"]) > decided + 15, "epochs without a broker")
        broker.start()
        sensor.line("is back", "stderr")
        home = client(broker, "out/#")
        home.send("in", "0.001")
        home.next("out/a", b'"detected":true')
        assert sensor.text("stderr").count("no connection") == outages
        home.close()
        broker.close()


def test_a_broker_that_hangs_delays_no_epoch_and_then_gets_every_decision(node, broker, client):
    home = client(broker, "out/a")
    sensor = node("--publish", f"{broker.url}/out")
    epochs = {home.decision("out/a")["epoch"]}
    broker.process.send_signal(signal.SIGSTOP)
    sensor.line(f'"epoch":{(last := min(epochs) + 30)},')
    broker.process.send_signal(signal.SIGCONT)
    while max(epochs) < last:
        epochs.add(home.decision("out/a")["epoch"])
    assert epochs == set(range(min(epochs), last + 1))


def test_a_sensor_that_has_lost_its_bus_is_unavailable(broker, client, stack, monkeypatch):
    monkeypatch.setattr(publisher, "LEAST_SILENCE_S", 0.5)
    home, sink = client(broker, "out/a/availability"), make_sink(Endpoint(f"{broker.url}/out"))
    stack.callback(sink.close)
    sink([Decision(1, "a", None, False, False)])
    home.next("out/a/availability", b"offline")
    sink([Decision(2, "a", None, False, False)])
    home.next("out/a/availability", b"online")


def test_a_huge_payload_and_a_flood_are_dropped_and_counted(node, broker, client):
    home = client(broker, "out/a")
    sensor = node("--input", f"{broker.url}/in", "--publish", f"{broker.url}/out")
    home.next("out/a")
    before = psutil.Process(sensor.process.pid).memory_info().rss
    # The broker withholds the last, as the sensor has asked it to.
    for size in (65_537, 1_000_000, 50_000_000):
        home.send("in", b"1" * size)
    home.send("in", "0.001")
    home.next("out/a", b'"p":0.001')
    flooded = 0
    while "dropping a flood" not in sensor.text("stderr"):
        flooded += 500
        assert flooded < 200_000
        for _ in range(499):
            home.client.publish("in", "0.5")
        home.send("in", "0.5")
    with home.repeating(lambda: {"in": 0.002}):
        home.next("out/a", b'"p":0.002')
    peak = re.search(r"VmHWM:\s*(\d+)", open(f"/proc/{sensor.process.pid}/status").read())  # noqa: SIM115, PTH123
    assert int(peak[1]) * 1024 < before + 20_000_000
    sensor.process.terminate()
    assert sensor.wait() == 0
    assert "oversized messages: 2" in sensor.text("stderr")
    assert len(sensor.seen["stderr"]) < 15


@pytest.fixture
def guarded(tmp_path, mosquitto):
    """A broker that wants TLS, a client certificate and a password. One certificate serves for all."""
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -days 2"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", "key.pem", "-out", "ca.pem"]
    subprocess.run([*request.split(), *files], cwd=tmp_path, check=True, capture_output=True)
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "me", PASSWORD], check=True)
    (tmp_path / "both.pem").write_text((tmp_path / "ca.pem").read_text() + (tmp_path / "key.pem").read_text())
    return mosquitto(
        f"password_file {tmp_path}/users",
        f"cafile {tmp_path}/ca.pem\ncertfile {tmp_path}/ca.pem\nkeyfile {tmp_path}/key.pem",
        "require_certificate true",
    )


def test_tls_and_passwords_work_and_the_password_is_written_nowhere(tmp_path, start, guarded, client):
    paho = Client(CallbackAPIVersion.VERSION2)
    paho.tls_set(str(tmp_path / "ca.pem"), str(tmp_path / "both.pem"))
    paho.username_pw_set("me", PASSWORD)
    home, url = client(guarded, "out/#", client=paho), f"mqtts://me@127.0.0.1:{guarded.port}"
    (tmp_path / "secret").write_text(f"{PASSWORD}\n")
    flags = "--pvalues", f"{url}/in/+", "--names", "a", "--mqtt-cert", "both.pem", "--publish", f"{url}/out"
    right, wrong = (os.environ | {"HUSHNET_MQTT_PASSWORD": word} for word in (PASSWORD, "wrong hörse"))
    for more, environment, cause in (
        (["--mqtt-ca", "ca.pem"], wrong, "refused the user 'me'"),
        ([], right, "not trusted"),
    ):
        refused = hushnet("run", *flags, *more, cwd=tmp_path, env=environment)
        assert (refused.returncode, cause in refused.stderr, "hörse" in refused.stderr) == (2, True, False)
    flags += "--mqtt-ca", "ca.pem", "--publish-password-file", "secret", "--out", "run"
    run = start("run", *flags, *PACE, env=right)
    with home.repeating(lambda: {"in/a": 0.001}):
        home.next("out/a", b'"detected":true')
    run.process.terminate()
    assert run.wait() == 0
    written = [path.read_text() for path in (tmp_path / "run").rglob("*") if path.is_file()]
    assert len(written) > 4
    assert "correct" not in "".join([*written, run.text(), run.text("stderr")])
