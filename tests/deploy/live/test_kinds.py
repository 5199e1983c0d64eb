"""Each kind of device and of fault, on a real broker. The test opens the sensor's epochs itself."""

import os
import queue
import random
import time
from contextlib import ExitStack
from functools import partial

import pytest

from deploy.launch.limits import allow_connections
from nodes.errors import InputError
from nodes.inputs.description import Hints
from nodes.live.assembly import open_live
from nodes.live.endpoints import Endpoint
from nodes.live.mqtt.subscriber import Subscriber
from nodes.live.parser import ReadingParser
from nodes.live.selection import unknown_devices
from nodes.live.statistic import Method, Statistic
from nodes.settings import Settings
from nodes.text import iso_time
from tests.processes import DEADLINE_S, until

ZIGBEE, ESPHOME, SHELLY = "zigbee2mqtt/+", "+/sensor/+/state", "+/status/+"
# With this span a value is held for 20 epochs, and the sensor can detect after 120.
LEARN = {"learn": 28 * 160}


class Sensor(ExitStack):
    """One called `a`. `taken` gets each message's topic once the sensor has dealt with it."""

    def __init__(self, url, home, taken, method, hints, state):
        super().__init__()
        self.home, self.taken, self.epoch, self.draw = home, taken, 0, random.Random(1)
        self.statistic = Statistic("a", method)
        parser = partial(ReadingParser, hints, self.statistic, "a")
        self.source, _ = self.enter_context(open_live(Endpoint(url, "a"), self.statistic, parser, state))
        self.source.begin(Settings(sensors=6, rule="exact"), 60.0)

    def step(self, *messages):
        """The next epoch's p-value, after these topics and payloads."""
        for topic, payload in messages:
            self.home.send(topic, payload)
            while self.taken.get(timeout=DEADLINE_S) != topic:
                pass
        self.epoch += 1
        return self.source.p_value(self.epoch)

    def conditions(self, epochs, messages=tuple):
        return [(self.step(*messages()), self.source.condition)[1] for _ in range(epochs)]

    def near(self, usual):
        return round(self.draw.gauss(usual, 1), 2)

    def climate(self, **changed):
        return [("zigbee2mqtt/a", {"temperature": self.near(20), "humidity": self.near(50)} | changed)]


@pytest.fixture
def home(broker, client):
    return client(broker, "none")


@pytest.fixture
def sensor(broker, home, stack, monkeypatch):
    taken, take = queue.SimpleQueue(), Subscriber._take
    monkeypatch.setattr(Subscriber, "_take", lambda *both: (take(*both), taken.put(both[1].topic)))

    def make(pattern=ZIGBEE, method=LEARN, state=None, **hints):
        url, method = f"{broker.url}/{pattern}", Method(modalities=hints.get("modalities"), **method)
        return stack.enter_context(Sensor(url, home, taken, method, Hints(**hints), state))

    return make


@pytest.fixture
def learnt(sensor):
    made = sensor()
    assert made.conditions(200, made.climate)[-1] == ""
    return made


@pytest.mark.parametrize(
    ("pattern", "topic", "on", "off"),
    [
        ("", "zigbee2mqtt/a", {"water_leak": True, "battery": 90}, {"water_leak": False, "tamper": True}),
        ("", "zigbee2mqtt/a", {"smoke": True, "temperature": 20}, {"smoke": False, "test": True}),
        ("", "a/binary_sensor/gas_alarm/state", "ON", "OFF"),
        (SHELLY, "a/status/smoke:0", {"id": 0, "alarm": True}, {"id": 0, "alarm": False, "mute": True}),
        ("shellies/+/sensor/flood", "shellies/a/sensor/flood", "true", "false"),
        ("z/+", "z/a", {"parameter": "leak", "value": True}, {"parameter": "leak", "value": False}),
        ("z/+", "z/a", {"leak": 1}, {"leak": 0}),
        ("z/+/leak", "z/a/leak", "1", "0"),
        ("shellies/+/sensor/+", "shellies/a/sensor/gas", "heavy", "none"),
        ("", "zigbee2mqtt/a", {"smoke_state": "alarm"}, {"smoke_state": "normal"}),
        ("z/+", "z/a", {"smoke": True, "temperature": "1e999"}, {"smoke": False, "temperature": "1e999"}),
        ("z/+", "z/a", {"leak": True, "t": 21}, {"leak": False, "t": 21}),
        ("z/+", "z/a", {"type": "lux", "value": 3, "leak": True}, {"type": "lux", "value": 3, "leak": False}),
    ],
    ids=[
        "leak",
        "smoke",
        "ESPHome",
        "Shelly",
        "older Shelly",
        "tidy",
        "number",
        "bare number",
        "Shelly Gas",
        "Tuya",
        "beside a bad value",
        "beside a doubt",
        "beside a tidy value",
    ],
)
@pytest.mark.parametrize("method", [LEARN, {"calibrate": 100}], ids=["learn", "rank"])
def test_a_safety_switch_detects_at_once_and_may_then_be_silent_for_hours(
    sensor, pattern, topic, on, off, method
):
    a = sensor(pattern, method)
    assert [a.step((topic, on)), a.step()] == [0, 0] and a.source.why().view == "on"
    assert [a.step((topic, off)), a.step((topic, on), (topic, off)), a.step()] == [1, 0, 1]
    assert a.source.condition == "" and "blind" not in a.conditions(20 * 60)
    assert a.step((topic, on)) == 0


def test_an_amount_of_smoke_or_gas_is_no_switch(sensor):
    a = sensor()
    found = [a.step(("zigbee2mqtt/a", {"smoke": amount, "co": 1})) for amount in (0, 12, 1, 0, 1)]
    assert 0 not in found and sorted(a.statistic.modalities) == ["co", "smoke"]


@pytest.mark.parametrize(
    ("field", "value", "hints"),
    [
        ("leakage_current", 1, {}),
        ("smoke_sensitivity", 1, {}),
        ("leak_sensor_temperature", 1, {}),
        ("leak_detection", "ON", {"unmeasured": ("leak_detection",)}),
    ],
)
def test_an_amount_or_a_setting_that_is_named_after_a_danger_raises_no_alarm(sensor, field, value, hints):
    a = sensor(**hints)
    assert (a.step(*a.climate(**{field: value})), a.statistic.limits.switches) == (None, set())


def test_a_switch_that_has_long_been_0_is_on_at_any_other_number(sensor):
    a = sensor()
    assert [a.step(("zigbee2mqtt/a", {"smoke": value})) for value in [0] * 10 + [255, 0]][-3:] == [1, 0, 1]


def test_smoke_counts_beside_a_temperature_that_may_be_a_code(learnt):
    assert learnt.step(("zigbee2mqtt/a", {"temperature": 85, "smoke": True})) == 0


def test_a_detector_whose_clock_is_wrong_raises_its_alarm_and_ends_it(sensor):
    a, long_ago = sensor(), iso_time(time.time() - 1e7)
    found = [a.step(("zigbee2mqtt/a", {"smoke": on, "time": long_ago})) for on in (False, True, False)]
    assert found == [None, 0, 1]


def test_the_last_word_of_a_detector_that_has_gone_offline_counts(sensor, home):
    home.send("a/binary_sensor/smoke/state", "ON", retain=True)
    home.send("a/status", "offline", retain=True)
    a = sensor(ESPHOME)
    for _ in range(2):
        a.taken.get(timeout=DEADLINE_S)
    assert a.step() == 0


def test_a_message_that_breaks_the_parser_costs_no_later_one(sensor, home, monkeypatch, caplog):
    a = sensor()
    with monkeypatch.context() as patch:
        patch.setattr(ReadingParser, "message", None)
        home.send("zigbee2mqtt/a", "1")
        until(lambda: "could not be read" in caplog.text, "the error")
    assert a.step(("zigbee2mqtt/a", {"smoke": True})) == 0


def test_a_switch_that_once_named_a_quantity_still_detects(sensor):
    assert sensor().step(*(("zigbee2mqtt/a", {"leak": each, "value": 1}) for each in ("flow", True))) == 0


def test_a_network_that_cancels_refuses_a_switch_and_a_limit(sensor):
    for limits, message in (([], {"smoke": False}), (["lux>9"], {"lux": 1})):
        with sensor(method={"calibrate": 100, "limits": limits}) as a:
            a.source.begin(Settings(sensors=6, cancel=True), 60.0)
            with pytest.raises(InputError, match=r"--cancel.* would overrule"):
                a.step(("zigbee2mqtt/a", message))


def test_a_retained_or_late_switch_counts_and_its_other_fields_do_not(sensor, home):
    home.send("zigbee2mqtt/a", {"smoke": True, "temperature": 20.5}, retain=True)
    (a := sensor()).taken.get(timeout=DEADLINE_S)
    assert (a.step(), a.statistic.modalities) == (0, [])
    assert a.step(("zigbee2mqtt/a", {"smoke": False, "last_seen": iso_time(time.time() - 3600)})) == 1


def test_a_switch_that_is_sent_only_on_change_stands_for_days_until_its_device_is_offline(sensor):
    a = sensor(ESPHOME)
    a.step(("a/binary_sensor/leak/state", "OFF"), ("a/binary_sensor/door/state", "ON"))
    assert set(a.conditions(3000)) == {""} and list(a.source.quantities()) == ["leak"]
    a.step(("a/status", "offline"))
    assert a.conditions(11)[-1] == "blind"
    assert a.step(("a/status", "online")) == 1


def test_a_shelly_is_blind_when_it_goes_offline_unless_it_runs_on_a_battery(sensor):
    a = sensor(SHELLY)
    a.step(("a/status/switch:0", {"id": 0, "apower": 8.5}), ("a/online", "false"))
    assert a.conditions(11)[-1] == "blind"
    a.step(("a/online", "true"), ("a/status/smoke:0", {"id": 0, "alarm": False}), ("a/online", "false"))
    assert "blind" not in a.conditions(100)


def test_a_door_is_scored_only_if_it_is_named(sensor):
    message = "zigbee2mqtt/a", {"contact": False, "occupancy": True, "battery": 5}
    for named, modalities, p in (
        ({}, [], None),
        ({"modalities": ["contact"]}, ["contact"], None),
        ({"method": LEARN | {"limits": ["contact<1"]}}, [], 0),
        ({"method": LEARN | {"limits": ["battery<10"]}}, [], 0),
    ):
        with sensor(**named) as a:
            assert (a.step(message), a.statistic.modalities) == (p, modalities)


@pytest.mark.parametrize(
    ("repeats", "value"), [(None, 90), ("first", None), ("last", None), ("mean", pytest.approx(43, abs=1))]
)
def test_a_spike_between_two_epochs_counts_unless_repeats_says_otherwise(sensor, repeats, value):
    a = sensor(method=LEARN | {"repeats": repeats})
    a.conditions(200, a.climate)
    p = a.step(*(a.climate(temperature=each, humidity=50.0)[0] for each in (20.0, 90.0, 20.1)))
    assert (a.source.why().value if p < 0.01 else None) == value


@pytest.mark.parametrize(
    "death",
    [
        ("zigbee2mqtt/bridge/state", {"state": "offline"}),
        ("zigbee2mqtt/bridge/state", "offline"),
        ("zigbee2mqtt/a", {"temperature": None, "humidity": None}),
        ("zigbee2mqtt/a", '{"temperature": NaN, "humidity": "nan"}'),
        None,
    ],
    ids=["bridge", "older bridge", "null", "nan", "broker"],
)
def test_a_known_death_ends_the_hold(learnt, broker, client, death):
    assert learnt.step() is not None
    if death:
        assert learnt.step(death) is None
    else:
        broker.close()
        until(lambda: learnt.source._outage, "the outage")
    assert learnt.conditions(11)[-1] == "blind"
    if not death:
        broker.start()
        until(lambda: not learnt.source._outage, "its end")
        learnt.home = client(broker, "none")
    assert learnt.conditions(1, learnt.climate) == [""]


def test_another_gateways_death_blinds_nobody(sensor):
    a = sensor("")
    a.step(("tele/a/SENSOR", {"AM2301": {"Temperature": 9.5}}), ("zigbee2mqtt/bridge/state", "offline"))
    assert "blind" not in a.conditions(15)


def test_a_probe_on_its_own_topic_that_sends_nan_is_a_fault_beside_a_live_one(sensor, caplog):
    a = sensor(ESPHOME)

    def report(probe=None):
        return ("a/sensor/probe/state", probe or str(a.near(20))), ("a/sensor/lux/state", str(a.near(50)))

    a.conditions(200, report)
    assert (
        a.conditions(11, partial(report, "nan"))[-1] == "blind: probe" and "no more of probe" in caplog.text
    )
    assert a.conditions(1, report) == [""]


def test_renamed_fields_are_adopted_without_a_restart(learnt):
    def renamed(temp=None):
        return [("zigbee2mqtt/a", {"temp": temp or learnt.near(20), "hum": learnt.near(50)})]

    seen = learnt.conditions(900, renamed)
    assert (set(seen), seen[-1]) == ({"", "learning"}, "")
    assert learnt.step(*renamed(90)) < 0.01 and learnt.source.why().modality == "temp"


def test_two_channels_are_two_series_and_a_shellys_own_figures_are_none(sensor):
    a = sensor(SHELLY)

    def report(second=2000):
        return [
            (
                f"a/status/switch:{n}",
                {"id": n, "output": True, "apower": a.near(w), "aenergy": {"total": 7.5}},
            )
            for n, w in ((1, second), (0, 10))
        ]

    a.step(
        ("a/status/sys", {"ram_free": 9, "cfg_rev": 2}), ("a/status/devicepower:0", {"battery": {"V": 5.9}})
    )
    a.conditions(200, report)
    assert a.statistic.modalities == ["switch:1.apower", "switch:0.apower"]
    assert a.step(*report(10)) < 0.01 and a.source.why().modality == "switch:1.apower"


@pytest.mark.parametrize(
    ("pattern", "messages", "hints"),
    [
        (ZIGBEE, [{"temperature": 20.5, "occupied_heating_setpoint": 21, "pi_heating_demand": 40}], {}),
        (
            ZIGBEE,
            [{"temperature": 20.5, "boost": {"minutes": 5}, "eco": 17}],
            {"unmeasured": ("boost", "eco")},
        ),
        (ZIGBEE, [{"linkquality": 80}, {"battery": 90}, {"temperature": 20.5}], {}),
        (
            ZIGBEE,
            [{"temperature": 20.5, "lux": 3, "smoke": True}],
            {"ignore": ["Lux", "a/smoke", "b/temperature"]},
        ),
        (
            ESPHOME,
            {"loop_time": "18", "heap_free": "9", "target_temperature": "21", "temperature": "20.5"},
            {},
        ),
    ],
    ids=["set-point", "listed setting", "lone housekeeping", "ignored", "ESPHome"],
)
def test_settings_diagnostics_and_what_is_ignored_are_not_scored(sensor, pattern, messages, hints):
    a = sensor(pattern, **hints)
    if pattern == ESPHOME:
        a.step(*((f"a/sensor/{name}/state", value) for name, value in messages.items()))
    else:
        a.step(*(("zigbee2mqtt/a", message) for message in messages))
    assert (a.statistic.modalities, a.statistic.limits.switches) == (["temperature"], set())


def test_what_is_ignored_after_a_restart_raises_no_alarm_and_is_no_fault(sensor, tmp_path):
    with sensor(state=tmp_path / "a.json") as a:
        a.conditions(200, a.climate)
        assert a.step(*a.climate(humidity=99, smoke=True)) == 0
    a = sensor(state=tmp_path / "a.json", ignore=["humidity", "smoke"])
    for _ in range(30):
        assert a.step(*a.climate(temperature=20 + a.near(0) / 2, humidity=99, smoke=True)) > 0.001
    assert a.source.condition == ""


def test_a_dead_probe_is_still_a_fault_after_a_restart_and_beside_a_newcomer(sensor, tmp_path):
    with sensor(state=tmp_path / "a.json") as a:
        a.conditions(30, a.climate)
    a = sensor(state=tmp_path / "a.json")
    assert a.conditions(30, lambda: a.climate(humidity=None, lux=a.near(9)))[-1] == "blind: humidity"


def test_a_limit_that_names_no_field_is_said(sensor, caplog):
    a = sensor(method=LEARN | {"limits": ["humidty>80", "temperature>90", "b/lux>1"]})
    a.conditions(30, a.climate)
    assert "--limit humidty>80 names none of its fields so far: " in caplog.text


def test_a_name_to_ignore_that_means_nothing_is_said(sensor, caplog):
    a = sensor(ignore=["humidty", "temperature", "garage"], other_devices=("garage",))
    a.conditions(30, a.climate)
    assert "--ignore humidty names none" in caplog.text and caplog.text.count("names none") == 1


def test_an_option_for_a_device_that_is_not_there_is_said():
    limits = "Floor 1/Hall/lux>9", "cellar/humidity>70", "celar/humidity>70", "lux>9"
    said = unknown_devices(limits, ["floor 1/hall", "floor 2/hall"], ["floor_1/hall", "cellar_humidity"])
    assert [line.partition(" names none")[0] for line in said] == [
        "--limit celar/humidity>70",
        "--ignore floor 2/hall",
    ]


def test_a_broker_is_reached_through_a_descriptor_above_1023(sensor, stack):
    allow_connections(1024)
    for _ in range(1024):
        stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))
    assert sensor().step(("zigbee2mqtt/a", {"smoke": True})) == 0


def test_a_subscription_that_is_granted_and_then_denied_has_its_rule_named(
    tmp_path, mosquitto, client, caplog
):
    (rules := tmp_path / "rules").write_text("topic write #\ntopic read none\n")
    home = client(broker := mosquitto(f"acl_file {rules}"), "none")
    with Sensor(f"{broker.url}/z/+", home, None, Method(), Hints(), None) as a:
        home.send("z/a", "0.5")
        assert a.conditions(10)[-1] == "blind"
    assert "access rules let a client with no user name read z/a" in caplog.text
