"""Which topics become sensors, and what the sensors are called."""

import json
from functools import partial

import msgspec
import pytest

from deploy.inputs import DataSpec
from deploy.launch.finder import Directory
from deploy.launch.folders import Device, StateFolder
from deploy.launch.workloads import _why_no_reading
from nodes.live.mqtt.topics import LAYOUTS
from nodes.live.state import SensorState, load_state
from nodes.live.statistic import Learnt
from nodes.storage import write_atomically
from tests.deploy.live.support import exposed, exposing, zigbee_list
from tests.support import ROOT

LIST, WARM = "zigbee2mqtt/bridge/devices", {"temperature": 21.5}


def directory(patterns=LAYOUTS, devices=(), objection=lambda name, count: None):
    why = partial(_why_no_reading, DataSpec(readings="mqtt://hub", learn="28d"))
    return Directory(patterns, dict(devices), why, objection)


def tell(found, *messages):
    for topic, payload in messages:
        found.take(topic, (payload if isinstance(payload, str) else json.dumps(payload)).encode())
    return {sensor: device.name for sensor, device in found.devices.items()}


def test_each_layout_gives_sensors_and_a_skipped_topic_is_said_once(caplog):
    messages = {
        "zigbee2mqtt/hall": WARM,
        "zigbee2mqtt/door": {"contact": True, "battery": 90},
        "tele/attic/SENSOR": {"Time": "2026-01-01T00:00:00", "AM2301": {"Temperature": 9}, "TempUnit": "C"},
        "plug/sensor/wifi_signal/state": "-61",
        "hall/sensor/humidity/state": "48.2",
        "gone/status": "offline",
        "gone/sensor/humidity/state": "48.2",
        "homeassistant/sensor/sun/state": "3",
        "zigbee2mqtt/bad\x1bname": WARM,
    }
    sensors = tell(directory(), *messages.items(), *messages.items())
    assert sensors == {"hall": "hall", "attic": "attic", "hall (2)": "hall"}
    skipped = dict(line.removeprefix("skipped ").split(": ", 1) for line in caplog.messages)
    assert len(skipped) == len(caplog.messages) == 5
    assert skipped["gone/sensor/humidity/state"] == "its device is offline"
    assert "measure" in skipped["zigbee2mqtt/door"]


def test_homie_names_a_modality_and_its_descriptions_are_none(caplog):
    messages = ("homie/a/air/$properties", "3"), ("homie/b/air/temperature", "20")
    assert (tell(directory(["homie/+/air/+"]), *messages), caplog.messages) == ({"b": "b"}, [])


def test_the_list_gives_the_devices_that_measure_before_any_has_reported(caplog):
    entries = zigbee_list({"0x1": "floor 1/hall", "0x2": "lamp", "0x3": "off", "0x4": "new/odd"})
    entries[2]["definition"]["exposes"] = [
        {"type": "light", "features": [{"type": "numeric", "property": "brightness", "access": 7}]}
    ]
    entries[3]["disabled"], entries[4]["definition"] = True, None
    found = directory()
    later = [(f"zigbee2mqtt/{name}", {"brightness": 200}) for name in ("lamp", "group", "new/odd")]
    assert list(tell(found, (LIST, entries))) == ["floor 1/hall"]
    assert "zigbee2mqtt/new/odd" in found.deep_topics()
    assert list(tell(found, *later)) == ["floor 1/hall", "new/odd"]
    assert [line.split(":")[0].rpartition("/")[2] for line in caplog.messages] == ["lamp", "off", "group"]


@pytest.mark.parametrize(
    ("listed", "expected"),
    [
        ({"0x1": "c", "0x2": "b"}, {"c": "0x1", "b": "0x2"}),
        ({"0x1": "b", "0x2": "a"}, {"b": "0x1", "a": "0x2"}),
        ({"0x2": "b", "0x3": "a"}, {"b": "0x2", "a": "0x3"}),
        ({"0x1": "uncalibrated", "0x2": "b"}, {"a": "0x1", "b": "0x2"}),
    ],
    ids=["renamed", "swapped", "replaced", "a name that cannot be used"],
)
def test_a_sensor_follows_its_address(listed, expected):
    # As from a state that a release has left, which has only names.
    earlier = {"a": Device("a"), "b": Device("b")}
    found = directory(devices=earlier, objection=lambda name, _: "no" if name == "uncalibrated" else None)
    tell(found, (LIST, zigbee_list({"0x1": "a", "0x2": "b"})), (LIST, zigbee_list(listed)))
    assert {sensor: device.address for sensor, device in found.devices.items()} == expected
    assert {device.address: device.name for device in found.devices.values()} == listed


@pytest.mark.parametrize("payload", ["", "{", "[1]", '{"a": 1}', "[" * 100_000], ids=len)
def test_a_damaged_list_retires_nobody(payload):
    assert tell(directory(), (LIST, zigbee_list({"0x1": "a"})), (LIST, payload)) == {"a": "a"}


def test_the_list_tells_settings_from_measurements_and_remote_controls_from_sensors():
    radio = exposed("linkquality", category="diagnostic")
    climate = {"type": "climate", "features": [exposed("local_temperature", 3), exposed("demand")]}
    entries = exposing(
        valve=[climate, exposed("boost", 7), exposed("wear", category="diagnostic"), radio],
        leak=[exposed("water_leak", kind="binary"), exposed("tamper", kind="binary"), radio],
        remote=[exposed("action", kind="enum"), exposed("action_duration"), exposed("battery"), radio],
        older_remote=[exposed("battery"), exposed("voltage"), exposed("linkquality")],
        door=[exposed("contact", kind="binary"), exposed("device_temperature")],
    )
    # An earlier release made a sensor of the remote control.
    found = directory(devices={"remote": Device("remote", LAYOUTS[0], "remote")})
    assert list(tell(found, (LIST, entries))) == ["valve", "leak"]
    assert found.devices["valve"].unmeasured == ("boost", "demand", "linkquality", "wear")
    assert found.devices["leak"].switches == ("water_leak",)


def test_a_safety_switch_makes_a_sensor_and_housekeeping_does_not():
    messages = {
        "zigbee2mqtt/cellar": {"water_leak": False, "battery": 90},
        "zigbee2mqtt/remote": {"action": "on", "battery": 90, "linkquality": 70},
        "zigbee2mqtt/router": {"linkquality": 70},
        "shed/binary_sensor/smoke/state": "OFF",
        "shed/sensor/temperature/state": "9.5",
        "gate/binary_sensor/motion/state": "ON",
        "gate/sensor/loop_time/state": "18",
        "homeassistant/binary_sensor/sink_moisture/state": "off",
        "homeassistant/binary_sensor/front_door/state": "on",
    }
    assert list(tell(directory(), *messages.items())) == ["cellar", "shed", "sink_moisture"]


def test_a_detector_with_states_in_words_is_a_sensor_by_the_list():
    found = directory()
    tell(found, (LIST, exposing(hall=[exposed("smoke_state", kind="enum", values=["alarm", "normal"])])))
    assert found.devices["hall"].switches == ("smoke_state",)


def test_what_a_device_sends_is_kept_until_its_sensor_has_started():
    found, topic = directory(), "zigbee2mqtt/cellar"
    found.take(topic, b'{"water_leak": false}', is_retained=True)
    tell(found, (topic, '{"water_leak": true}'), (topic, '{"battery": 9}'))
    cellar = found.devices["cellar"]
    assert found.missed_by(cellar) == ((topic, b'{"water_leak": true}'), (topic, b'{"battery": 9}'))
    found.note_started([cellar])
    tell(found, (topic, WARM))
    assert found.missed_by(cellar) == ()


def test_two_sensors_can_swap_their_states(tmp_path):
    (tmp_path / "sensors").mkdir()
    state = StateFolder(tmp_path)
    for name in "ab":
        saved = SensorState(sensor=name, learnt=Learnt(modalities=[name]))
        write_atomically(state.sensor(name), msgspec.json.encode(saved))
    state.rename({"a": "b", "b": "a"})
    assert [load_state(state.sensor(name), name).learnt.modalities for name in "ab"] == [["b"], ["a"]]


def test_a_stored_list_of_devices_opens():
    devices = StateFolder(ROOT / "tests/stored/devices-1").devices(LAYOUTS[:1])
    assert devices == {"hall": Device("hall", LAYOUTS[0], "0x1"), "attic": Device("attic")}
