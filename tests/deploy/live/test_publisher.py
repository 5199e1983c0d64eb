"""`--publish` on a real broker: its access rules, its certificates, and what Home Assistant is shown."""

import json
import queue
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress

import jinja2
import pytest

from nodes.live.endpoints import Endpoint, make_sink
from nodes.live.mqtt import announcer, home_assistant, publisher
from nodes.live.mqtt.connection import Connection
from nodes.live.mqtt.credentials import Credentials
from nodes.live.mqtt.subscriber import Subscription
from nodes.live.mqtt.topics import Broker
from nodes.live.options import SensorOptions
from nodes.pipeline import Decision
from tests.processes import until
from tests.support import newest_python

QUIET, DETECTED = (Decision(1, "a", None, detected, detected) for detected in (False, True))


@pytest.fixture
def publish(stack):
    def make(url, condition=str):
        endpoint = Endpoint(f"{url}/out", options=SensorOptions(home_assistant=True))
        return stack.enter_context(closing(make_sink(endpoint, condition)))

    return make


@pytest.fixture
def older(stack):
    """Puts a front before a broker that gives MQTT 5 this answer and hangs up. Returns its URL."""

    def pump(source, sink):
        with suppress(OSError), source:
            while data := source.recv(1 << 16):
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def serve(listener, port, answer):
        with suppress(OSError):
            while near := listener.accept()[0]:
                if b"MQTT\x05" in (hello := near.recv(1 << 16)):
                    near.sendall(answer)
                    near.close()
                    continue
                if (far := socket.socket()).connect_ex(("127.0.0.1", port)):
                    near.close(), far.close()
                    continue
                far.sendall(hello)
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=pump, args=ends, daemon=True).start()

    def make(broker, answer):
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        stack.callback(listener.shutdown, socket.SHUT_RDWR)
        threading.Thread(target=serve, args=(listener, broker.port, answer), daemon=True).start()
        return f"mqtt://127.0.0.1:{listener.getsockname()[1]}"

    return make


@pytest.mark.parametrize(
    ("answer", "writable"),
    [
        pytest.param(None, "none", id="5"),
        pytest.param(None, "out/#", id="5, discovery alone"),
        pytest.param(b"\x20\x02\x00\x01", "none", id="3.1.1, which refuses 5"),
        pytest.param(b"\x20\x02\x00\x02", "none", id="3.1.1, which misreads 5"),
        pytest.param(b"", "none", id="3.1.1, which hangs up"),
    ],
)
def test_a_denial_is_said_with_its_remedy_and_ends_when_the_rules_are_mended(
    tmp_path, mosquitto, client, older, publish, monkeypatch, caplog, answer, writable
):
    monkeypatch.setattr(announcer, "RETRY_DENIED_S", 0.1)
    monkeypatch.setattr(publisher, "ECHO_S", 0.1)
    (rules := tmp_path / "rules").write_text(f"topic read #\ntopic readwrite {writable}\n")
    broker = mosquitto(f"acl_file {rules}")
    home, sink = client(broker, "#"), publish(broker.url if answer is None else older(broker, answer))
    until(lambda: sink([QUIET]) or sink.condition == "denied", "the denial")
    rules.write_text("topic readwrite #\n")
    broker.process.send_signal(signal.SIGHUP)
    until(lambda: sink([QUIET]) or not sink.condition, "its end")
    sink([DETECTED])
    home.next("out/a", b'"detected":true')
    assert {"online", "OFF"} <= {heard.payload.decode() for heard in home.seen}
    assert len({heard.topic for heard in home.seen if heard.topic.endswith("/config")}) == 2
    denial, end = caplog.messages
    assert denial.endswith("write out/# and homeassistant/#") and "now takes" in end


def test_an_older_broker_that_passes_decisions_on_is_not_complained_of(
    broker, client, older, publish, caplog
):
    home, sink = client(broker, "out/a"), publish(older(broker, b""))
    sink([DETECTED])
    home.next("out/a")
    until(lambda: not sink.awaits_echo, "the echo")
    sink.close()
    assert not (sink.condition or caplog.messages)


@pytest.mark.parametrize("answer", [b"\x20\x02\x00\x01", b""], ids=["refuses 5", "hangs up"])
def test_an_older_broker_is_read_from_and_rejoined(broker, client, older, stack, answer):
    heard, endpoint = queue.SimpleQueue(), Endpoint(f"{older(broker, answer)}/in")
    subscription = stack.enter_context(closing(Subscription(endpoint, ["in"], [], heard.put)))
    assert subscription.open(60)
    broker.close()
    until(lambda: subscription.problem, "the outage")
    broker.start()
    until(lambda: not subscription.problem, "its end")
    client(broker, "none").send("in", "1")
    assert heard.get(timeout=60).payload == b"1"


def test_no_more_messages_are_in_flight_than_the_broker_takes(mosquitto, client, publish, caplog):
    broker = mosquitto("max_inflight_messages 2")
    home, sink = client(broker, "out/a"), publish(broker.url)
    sink([QUIET] * 50 + [DETECTED])
    home.next("out/a", b'"detected":true')
    assert (len(home.seen), sink.granted.ReceiveMaximum, caplog.messages) == (51, 2, [])


def shown(heard):
    """The states of *Detection* in turn, by Home Assistant's documented rules."""
    retained, states = {}, []
    for message in heard:
        retained[message.topic] = message.payload.decode()
        for config in [json.loads(text) for topic, text in retained.items() if "/binary_sensor/" in topic]:
            assert config["availability_mode"] == "all"
            words = {
                jinja2.Template(each.get("value_template", "{{ value }}")).render(
                    value=retained[each["topic"]]
                )
                if each["topic"] in retained
                else "offline"
                for each in config["availability"]
            }
            state = retained[config["state_topic"]] if words == {"online"} else "unavailable"
            states += [state] * (states[-1:] != [state])
    return states


@pytest.mark.parametrize("fault", ["blind", "stuck", "calibrating", "learning"])
def test_home_assistant_shows_a_sensor_that_cannot_see_as_unavailable(broker, client, publish, fault):
    home, sink = client(broker, "#"), publish(broker.url, lambda: condition)
    condition = ""
    sink([QUIET])
    home.next("out/a/availability")
    condition = fault
    sink([QUIET])
    home.next("out/a/detection")
    condition = ""
    sink([QUIET])
    home.next("out/a/detection")
    assert shown(home.seen) == ["unavailable", "OFF", "unavailable", "OFF"]


def test_home_assistant_is_shown_a_brief_detection(broker, client, publish, monkeypatch):
    monkeypatch.setattr(home_assistant, "_FRESH_S", 60.0)
    home, sink = client(broker, "#"), publish(broker.url)
    sink([DETECTED, QUIET])
    home.next("out/a/detection", b"OFF")
    assert shown(home.seen) == ["unavailable", "ON", "OFF"]


def test_after_an_outage_home_assistant_is_not_shown_an_event_that_is_over(
    broker, client, publish, monkeypatch
):
    monkeypatch.setattr(home_assistant, "_FRESH_S", 0.0)
    home, sink = client(broker, "#"), publish(broker.url)
    broker.process.send_signal(signal.SIGSTOP)
    sink([DETECTED])
    sink([Decision(2, "a", None, False, False)])
    broker.process.send_signal(signal.SIGCONT)
    home.next("out/a", b'"detected":true')
    home.next("out/a", b'"epoch":2')
    assert shown(home.seen) == ["unavailable", "OFF"]


def test_a_brokers_name_that_is_not_known_at_first_is_said_and_waited_for(broker, monkeypatch, caplog):
    failures, real = [socket.gaierror(socket.EAI_AGAIN, "Temporary failure")] * 2, socket.getaddrinfo

    def getaddrinfo(host, *arguments, **options):
        if failures:
            raise failures.pop()
        return real("127.0.0.1", *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    connection = Connection(Broker("hub.test", broker.port), Credentials(), tells_of_outages=False)
    with closing(connection):
        assert connection.open(60)
    failure, end = caplog.messages
    assert "Temporary failure" in failure and "is back" in end


def test_a_clock_behind_the_brokers_certificate_is_said_and_waited_for(tmp_path, mosquitto, stack, caplog):
    (tmp_path / "index").touch()
    (tmp_path / "ca.conf").write_text(SIGNER)
    valid_from = time.strftime("%Y%m%d%H%M%SZ", time.gmtime(time.time() + 8))
    for command in (
        "req -new -newkey rsa:2048 -nodes -subj /CN=localhost -keyout key -out csr",
        f"ca -config ca.conf -batch -selfsign -keyfile key -in csr -out crt -days 2 -startdate {valid_from}",
    ):
        subprocess.run(["openssl", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    broker = mosquitto(f"certfile {tmp_path}/crt", f"keyfile {tmp_path}/key")
    options = SensorOptions(mqtt_ca=str(tmp_path / "crt"))
    endpoint = Endpoint(f"mqtts://localhost:{broker.port}/in", options=options)
    subscription = stack.enter_context(closing(Subscription(endpoint, ["in"], [], print)))
    subscription.begin()
    until(lambda: "is back" in caplog.text, "the certificate's first second")
    assert "not yet valid, and this machine's clock says 20" in caplog.messages[0]


SIGNER = """
[ca]
default_ca = own
[own]
database = index
new_certs_dir = .
rand_serial = yes
default_md = sha256
policy = any
[any]
commonName = supplied
"""
# The commands of mosquitto-tls(7), with the answers that they ask for.
MANUAL = """
req -new -x509 -days 2 -extensions v3_ca -keyout ca.key -out ca.crt -nodes -subj /CN=authority
req -new -x509 -days 2 -extensions v3_ca -keyout other.key -out other.crt -nodes -subj /CN=authority
genrsa -out server.key 2048
req -out server.csr -key server.key -new -subj /CN=localhost
x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt -days 2
"""
CONNECT = """
import sys
from nodes.live.mqtt.connection import Connection
from nodes.live.mqtt.credentials import load_credentials
from nodes.live.mqtt.topics import Broker
from nodes.live.options import SensorOptions
for host, authority in (("localhost", "ca.crt"), ("localhost", "other.crt"), ("127.0.0.1", "ca.crt")):
    broker = Broker(host, int(sys.argv[1]), tls=True)
    connection = Connection(broker, load_credentials(broker, SensorOptions(mqtt_ca=authority)))
    print("up" if connection.open(60) else connection.problem)
    connection.close()
"""


@pytest.mark.parametrize("python", [lambda: sys.executable, newest_python], ids=["this", "newest"])
def test_the_certificates_of_mosquittos_manual_are_verified_and_taken(tmp_path, mosquitto, python):
    for command in MANUAL.strip().splitlines():
        subprocess.run(["openssl", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    broker = mosquitto(f"certfile {tmp_path}/server.crt", f"keyfile {tmp_path}/server.key")
    said = subprocess.check_output([python(), "-c", CONNECT, str(broker.port)], cwd=tmp_path, text=True)
    right, wrong_authority, wrong_host = said.splitlines()
    assert right == "up"
    assert "not trusted" in wrong_authority and "mismatch" in wrong_host
