"""An alarm follows its cause on real processes and a real broker. A day is 32 epochs."""

import json
import random

import psutil
import pytest

from tests.coordinator.monitor.served import get
from tests.deploy.live.support import PACE
from tests.processes import json_lines, until
from tests.support import free_bus_address

pytestmark = pytest.mark.slow
DAY = 32
ENDED = "the alarm has ended"


class Home:
    """Two rooms, which report once in each epoch of the hall's sensor."""

    def __init__(self, start, broker, client, inbox):
        self._client, self._draw, self._start = client(broker, "out/#"), random.Random(1), start
        self.inbox, self.page = inbox, free_bus_address()
        # What each room adds to its readings. A room with None is silent.
        self.rooms = {"cellar": {}, "hall": {}}
        source = "--readings", f"{broker.url}/z/+", "--names", "cellar,hall", "--learn", 28 * DAY
        audience = "--publish", f"{broker.url}/out", "--notify", inbox.url, "--http", self.page
        pace = *PACE, "--period", "30ms", "--gamma", "0.002"
        self._command = "run", *source, *audience, *pace, "--state-dir", "home", "--out", "run", "--json"

    def begin(self):
        self.run = self._start(*self._command)

    def stop(self):
        self.run.process.terminate()
        self.run.wait()
        return json.loads(self.run.text())

    def live(self, epochs):
        self._client.catch_up("out")
        for _ in range(epochs):
            self._client.next("out/hall")
            for room, more in self.rooms.items():
                if more is not None:
                    usual = {
                        "temperature": self._draw.uniform(20, 22),
                        "humidity": self._draw.uniform(48, 52),
                    }
                    changed = {
                        name: usual[name] + add if name in usual else add for name, add in more.items()
                    }
                    self._client.post(f"z/{room}", usual | changed)

    def live_until_told(self, words, epochs):
        """The title of the message that holds these words, which must come of so many epochs' readings."""
        self.live(epochs)
        return until(lambda: self._title_of(words), f"a message with {words!r}")

    def _title_of(self, words):
        texts = zip(self.inbox.titles, list(self.inbox.messages), strict=False)
        return next((title for title, each in texts if words in each["message"]), None)


@pytest.fixture
def home(start, broker, client, inbox):
    return Home(start, broker, client, inbox)


def test_a_flood_outlasts_silence_and_restarts_and_hides_no_other_alarm(tmp_path, home):
    home.begin()
    home.live(8 * DAY)
    home.rooms["cellar"] = {"humidity": 40}
    assert home.live_until_told("cellar: humidity", 3) == "alarm"
    home.rooms["cellar"] = {"humidity": 40, "temperature": 70}
    assert home.live_until_told("cellar: temperature", 3) == "the alarm develops"
    home.rooms = {"cellar": None, "hall": {"temperature": 70}}
    assert home.live_until_told("hall: temperature", 3) == "the alarm spreads"
    home.rooms["hall"] = {}
    assert home.live_until_told("hall: temperature is back", 3 * DAY) == "a reading is back to usual"
    assert page_at(home.page).count('<figure class="excerpt">') == 3

    parts = json_lines(tmp_path / "run/processes.jsonl")
    psutil.Process([part["pid"] for part in parts if "cellar" in part.values()][-1]).kill()
    home.live(2 * DAY)
    assert home.stop()["alarms"][-1]["ongoing"]
    home.begin()
    home.live(2 * DAY)
    assert ENDED not in home.inbox.titles

    home.rooms["cellar"] = {}
    assert home.live_until_told("has ended", 3 * DAY) == ENDED
    (alarm,) = home.stop()["alarms"]
    assert (alarm["ending"], alarm["sensors"]) == ("recovered", ["cellar", "hall"])
    assert home.inbox.titles.count("alarm") == 1


def test_a_flood_that_is_learnt_is_accepted_and_its_return_after_a_restart_is_no_alarm(tmp_path, home):
    home.begin()
    home.live(6 * DAY)
    home.rooms["cellar"] = {"humidity": 40}
    for _ in range(20):
        if "a new level is accepted" not in home.inbox.titles:
            home.live(DAY)
    assert "humidity is still at" in home.inbox.body("a new level is accepted")
    home.stop()
    home.begin()
    home.live(DAY // 2)
    home.rooms["cellar"] = {}
    assert home.live_until_told("has returned", 2 * DAY) == "the old level returns"
    (alarm,) = home.stop()["alarms"]
    assert (alarm["ending"], alarm["developments"][-1]["kind"]) == ("accepted", "returned")
    assert json_lines(tmp_path / "run/alarms.jsonl")[0]["developments"] == alarm["developments"]
    assert ENDED not in home.inbox.titles and home.inbox.titles.count("alarm") == 1


def test_the_page_and_the_summary_name_a_device_that_is_skipped(start, broker, client):
    page = free_bus_address()
    with client(broker, "out/#").repeating(
        lambda: {"z/hall": {"humidity": 50}, "z/remote": {"action": "tap"}}
    ):
        run = start("run", "--readings", f"{broker.url}/z/+", "--http", page, "--find-for", "100ms", *PACE)
        run.line("found 1 sensor", "stderr")
        until(lambda: "Latest: epoch" in (text := page_at(page)) and "z/remote: " in text, "the page")
        run.process.terminate()
        run.wait()
    assert 0 < run.text().index("z/remote: ") < run.text().index("traffic")


def page_at(address):
    return get(int(address.rpartition(":")[2]), "/").text


def test_a_leak_switch_is_in_alarm_from_its_first_reading_until_it_is_off(home):
    home.rooms["cellar"] = {"water_leak": True}
    home.begin()
    assert home.live_until_told("cellar: water_leak is on", 10) == "alarm"
    home.rooms["cellar"] = None
    home.live(2 * DAY)
    assert home.inbox.titles == ["alarm"]
    home.rooms["cellar"] = {"water_leak": False}
    assert home.live_until_told("cellar: water_leak is off again", 3) == ENDED
