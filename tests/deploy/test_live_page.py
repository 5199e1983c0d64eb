"""The live page in Chromium, served by a real observer."""

import json
import re

import pytest
from playwright.sync_api import expect

from tests.browser import browser, fits, painted, visit  # noqa: F401
from tests.coordinator.monitor.served import get, promtool, samples
from tests.coordinator.report.runs import HOSTILE_NAMES
from tests.processes import free_address

pytestmark = pytest.mark.slow

LIVE = "--period", "300ms", "--pace", "lockstep", "--state", "bus.json"
MARKUP = HOSTILE_NAMES[1]


def test_it_follows_an_alarm_a_new_roster_and_the_observers_death(tmp_path, start, address, visit):  # noqa: F811
    where = free_address()
    (tmp_path / "places.csv").write_text("sensor,x,y\nporch,0,0\nshed,3,4\n")
    command = "observer", "--bus", address, "--out", "run", "--http", where, "--positions", "places.csv"
    observer = start(*command)
    observer.line("the live page is at", "stderr")
    page = visit(f"http://{where}/", width=390, expected=("net::ERR_",), timezone_id="UTC")
    headline, states = page.locator("#now h2"), page.locator("#states")
    expect(page.locator("#problems")).to_have_text("the bus has not been reached yet")

    def node(name):
        return start("node", "--bus", address, "--name", name, "--queue")

    bus = start("bus", "--listen", address, "--names", "porch,shed", *LIVE)
    porch, shed = node("porch"), node("shed").write("0.5\n" * 5000)
    expect(states).to_contain_text("1 blind")
    expect(headline).to_have_text("quiet")

    began = json.loads(porch.write("0.001\n" * 5000).line('"detected":true'))
    expect(page.locator("#alarm-now")).to_contain_text("Detecting: porch.")
    expect(page).to_have_title("run: alarm · hushnet")
    opened = observer.line(f"epoch {began['epoch']}: ").split()[0]
    expect(page.locator("#alarm-now time")).to_have_text(opened[:19].replace("T", " ") + " UTC")
    expect(page.locator("#legend")).to_contain_text("1 detected")
    assert painted(page, "field", "detected")["x"] < painted(page, "field", "silent")["x"]
    metrics = get(int(where.rpartition(":")[2]), "/metrics").text
    promtool("check", "metrics", input=metrics)
    assert samples(metrics)["alarm_active"] == samples(metrics)["sensor_detecting", "porch"] == 1

    bus.process.terminate()
    bus.wait()
    expect(page.locator("#problems")).to_contain_text("the bus is lost")
    shed.close()
    start("bus", "--listen", address, "--names", f"porch,{MARKUP}", *LIVE)
    node(MARKUP).write("0.5\n" * 5000)
    expect(page.locator("#changes")).to_contain_text(f"added {MARKUP}; retired shed")
    expect(states.locator("bdi")).to_have_text(["porch", MARKUP])
    expect(page.locator("#sensors button")).to_have_text(["porch", MARKUP])
    assert fits(page)

    observer.close()
    expect(page.locator("#offline")).to_have_text(re.compile("The observer does not answer"))
    start(*command)
    expect(page.locator("#offline")).to_be_hidden()
    expect(headline).to_have_text("alarm")
