"""The profile `demo`: a broker, simulated devices, the sensors and the live page, from one command."""

import http.client
import json
import re

import pytest
from playwright.sync_api import expect

from tests.browser import browser, rows, visit  # noqa: F401
from tests.coordinator.monitor.served import get, samples
from tests.deploy.compose.engine import docker, wait_for, with_each_compose
from tests.support import ROOT

pytestmark = [pytest.mark.docker, pytest.mark.long, pytest.mark.timeout(1200)]

FIRST_DETECTION = """
from paho.mqtt.subscribe import simple
while b'"detected":true' not in (message := simple("hushnet/+", hostname="broker")).payload:
    pass
print(message.topic, message.payload.decode())
"""


def metrics(port):
    try:
        return samples(get(port, "/metrics").text)
    except (ConnectionError, http.client.HTTPException):
        # Docker takes the port before the observer is there.
        return {}


@with_each_compose
def test_one_command_shows_a_visitor_on_the_page_and_on_the_broker(project, visit):  # noqa: F811
    project.file = ROOT / "docker-compose.yml"
    # With port 0, Docker picks a free one.
    project.variables = {"SENSORS": 4, "HUSHNET_PERIOD": "200ms", "HTTP_PORT": 0}
    project.compose("up", "--build", "-d", "demo")
    services = {c["Config"]["Labels"]["com.docker.compose.service"]: c for c in project.inspect()}
    assert services.keys() == {"broker", "devices", "demo"}
    ports = [bound for c in services.values() for bound in c["NetworkSettings"]["Ports"].values() if bound]
    ((published,),) = ports
    assert published["HostIp"] == "127.0.0.1"
    port, demo = int(published["HostPort"]), services["demo"]["Id"]

    wait_for(lambda: metrics(port).get(("sensors_in_state", "ok")) == 4, "the learning")
    page = visit(f"http://127.0.0.1:{port}/")
    wait_for(lambda: metrics(port).get("alarms_total"), "the visitor")
    expect(page.locator("#alarms")).to_contain_text(re.compile(r"device-\d.*(temperature|humidity)", re.S))
    assert sorted(row[1] for row in rows(page)) == [f"device-{n}" for n in (1, 2, 3, 4)]
    page.close()
    topic, payload = docker("exec", demo, "python", "-c", FIRST_DETECTION, timeout=180).split(" ", 1)
    assert topic == f"hushnet/{json.loads(payload)['sensor']}"

    project.compose("--profile", "demo", "stop")
    # On a loaded machine, a sensor may be late for an epoch.
    assert int(docker("wait", demo)) in (0, 3)
    assert "can detect after" in project.log(demo)

    # A second start goes on from what was learnt.
    project.compose("up", "-d", "--force-recreate", "demo")
    (demo,) = project.containers("demo")
    port = int(docker("port", demo).rpartition(":")[2])
    wait_for(lambda: metrics(port).get(("sensors_in_state", "ok")) == 4, "the sensors")
    assert "can detect after" not in project.log(demo)
