"""Files, pipes and messages are read alike, and a stream survives what drivers and devices send."""

import json
import math
import random
from decimal import Decimal

import msgspec
import pytest

from deploy.inputs import DataSpec
from deploy.scenario import Scenario, open_scenario
from nodes.errors import InputError
from nodes.inputs.description import Description, Hints
from nodes.live.assembly import restore
from nodes.live.inbox import Inbox
from nodes.live.options import SensorOptions
from nodes.live.parser import ReadingParser
from nodes.live.reading import Reading
from nodes.live.source import LiveSource
from nodes.live.statistic import Learnt
from tests.deploy.inputs.support import handed, live, load, played, write
from tests.support import ROOT

NOISE = ["Sensor ready", "", "# a comment", "[boot] wifi up", "Reconnecting...", "E (312) i2c: no ack"]


class Sensor:
    """A live sensor that plays one row an epoch."""

    def __init__(self, learnt=None, **flags):
        self.statistic = live(**flags)[0]
        if learnt:
            self.statistic.resume(msgspec.json.decode(msgspec.json.encode(learnt), type=Learnt))
        self.parser = ReadingParser(DataSpec(**flags).hints(), self.statistic, "a", "input")
        self.source = LiveSource(self.statistic, None, SensorOptions(), queue=True)
        self.errors = []

    def play(self, parsed):
        self.errors += [str(each) for each in parsed if isinstance(each, InputError)]
        self.source.put(parsed)
        return [self.source.p_value(0) for each in parsed if isinstance(each, Reading)]

    def pipe(self, *lines):
        return self.play(self.parser.feed("".join(f"{line}\n" for line in lines).encode()))

    def hear(self, *payloads):
        return [p for payload in payloads for p in self.play(self.parser.message(payload.encode()))]

    def values(self, *lines):
        parsed = self.parser.feed("".join(f"{line}\n" for line in lines).encode())
        return [each.values for each in parsed if isinstance(each, Reading)]


def tasmota(power, total, step):
    energy = {
        "TotalStartTime": "2024-01-01T00:00:00",
        "Total": total,
        "Yesterday": step // 70,
        "Power": power,
    }
    return {"Time": f"2024-03-01T12:00:{step % 60:02}", "ENERGY": energy | {"Today": round(total - 40, 3)}}


def shelly(power, total, step):
    energy = {"total": total, "by_minute": [1.5, 2, 0], "minute_ts": 1709294400 + 60 * step}
    return {"source": "init", "output": True, "apower": power, "aenergy": energy}


DEVICES = {
    "probe": lambda power, total, step: {"temp": power, "hum": "ERR" if step % 17 == 3 else 40 + step % 7},
    "coded": lambda power, total, step: {"temp": -127 if step % 13 == 5 else power, "hum": 40 + step % 7},
    "zigbee": lambda power, total, step: {"power": power, "energy": total, "linkquality": step % 90},
    "unnamed total": lambda power, total, step: {"power": power, "zq": total},
    "meter": lambda power, total, step: {"litres": total, "rssi": -60 - step % 5},
    "tasmota": tasmota,
    "shelly": shelly,
}


def messages(device, draw, count=90):
    total, sent = 40.0, []
    for step in range(count):
        power = round(draw.gauss(60, 2), 2)
        total = round(total + power / 1000, 5)
        sent.append({"epoch": step + 1} | DEVICES[device](power, total, step))
    return sent


def among_noise(lines, draw):
    return [each for line in lines for each in [*draw.sample(NOISE, draw.choice([0, 0, 0, 0, 1])), line]]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("device", DEVICES)
def test_a_file_a_pipe_and_messages_give_the_same_p_values(device, seed):
    draw = random.Random(f"{device} {seed}")
    sent, flags = messages(device, draw), {"calibrate": 50, "baseline": draw.choice([None, 5])}
    forms = [among_noise(map(json.dumps, sent), draw)]
    if device not in ("tasmota", "shelly"):
        rows = [",".join(sent[0]), *(",".join(map(str, each.values())) for each in sent)]
        forms.append(among_noise(rows, draw))
    heard = [str(p) for p in Sensor(**flags).hear(*forms[0]) if p is not None]
    assert len(heard) == 40
    for lines in forms:
        assert [str(p) for p in Sensor(**flags).pipe(*lines) if p is not None] == heard
        assert played(load(readings=write("a.log", "\n".join(lines) + "\n"), layout="long", **flags)) == {
            "a": heard
        }


@pytest.mark.parametrize("flags", [{"calibrate": 50}, {"calibrate": 12}, {"learn": 2000}])
@pytest.mark.parametrize("device", ["tasmota", "shelly", "zigbee"])
def test_a_plugs_totals_and_clocks_are_not_scored(device, flags):
    sensor = Sensor(**flags)
    sensor.hear(*map(json.dumps, messages(device, random.Random(1), 130)))
    assert sensor.statistic.modalities == [
        {"tasmota": "ENERGY.Power", "shelly": "apower"}.get(device, "power")
    ]


def test_a_total_stays_one_after_a_restart_and_with_a_calibration_file():
    lines = list(map(json.dumps, messages("meter", random.Random(1), 150)))
    first = Sensor(calibrate=50)
    first.pipe(*lines[:60])
    for sensor in (
        Sensor(first.statistic.learnt(), calibrate=50),
        Sensor(calibration=write("c.jsonl", "\n".join(lines[:60]) + "\n")),
    ):
        none, *p_values = sensor.pipe(*lines[70:])
        assert none is None
        assert sorted(p_values)[40] > 0.2


def test_an_unlisted_code_is_taken_out_of_a_live_calibration():
    draw, sensor = random.Random(1), Sensor(calibrate=50)
    sensor.pipe(*(-200 if step % 9 == 4 else round(draw.gauss(20, 1), 2) for step in range(80)))
    usual, code, event = sensor.pipe(20, -200, 30)
    assert (usual > 0.5, code, event < 0.02) == (True, None, True)


@pytest.mark.parametrize("banner", [*NOISE, "sensor,ready", "Sensor", "temp ready", "time out"])
@pytest.mark.parametrize("at", [0, 1, 2])
def test_a_drivers_remark_never_becomes_the_header(banner, at):
    lines = ["temp,hum", "20,40", "21,41"]
    lines.insert(at, banner)
    assert Sensor(calibrate=9).values(*lines) == [{"temp": 20, "hum": 40}, {"temp": 21, "hum": 41}]


def test_the_header_outlasts_a_rotation_and_a_restart_and_may_be_revised():
    sensor = Sensor(calibrate=9)
    sensor.pipe("temp,hum", "20,40")
    sensor.parser.finish()
    assert sensor.values("Sensor ready", "21,41") == [{"temp": 21, "hum": 41}]
    assert Sensor(sensor.statistic.learnt(), calibrate=9).values("22,42") == [{"temp": 22, "hum": 42}]
    assert sensor.values("hum,temp,co2", "43,23,400") == [{"temp": 23, "hum": 43, "co2": 400}]


def test_a_far_off_epoch_holds_up_no_other():
    inbox = Inbox()
    for epoch in (10**9 - 1, 2, 1):
        inbox.put(epoch, str(epoch))
    assert [inbox.take(1), inbox.take(2), inbox.take(3)] == ["1", "2", None]
    assert Sensor().pipe("epoch,p", f"{10**17},0.5", "2,0.25") == [Decimal("0.5"), Decimal("0.25")]


def test_a_modality_is_found_by_its_last_part_and_a_unix_epoch_means_now():
    line = json.dumps(tasmota(60, 40, 1) | {"epoch": 1800000000})
    parser = Sensor(calibrate=9, modalities=["Power"]).parser
    for (reading,) in (parser.message(line.encode()), parser.feed(f"{line}\n".encode())):
        assert (reading.values, reading.epoch, reading.taken_at) == ({"Power": 60}, None, 1800000000)


@pytest.mark.parametrize(
    "lines", [['{"temp": 20, "hum": 40}', '{"temp": "E01", "hum": 41}'], ["temp,hum", "20,40", "E01,41"]]
)
def test_an_error_in_one_field_drops_only_that_field(lines):
    *_, error, reading = Sensor(calibrate=9).parser.feed("\n".join([*lines, ""]).encode())
    assert "'temp', 'E01' is not a number" in str(error)
    assert (math.isnan(reading.values["temp"]), reading.values["hum"]) == (True, 41)


def test_a_field_that_began_with_an_error_is_scored_once_it_has_a_number():
    assert Sensor(calibrate=9).values('{"t1": "E01", "t2": 1}', '{"t1": 2, "t2": 3}')[1] == {"t1": 2, "t2": 3}


def test_a_topic_may_name_the_modality_and_housekeeping_is_left_out():
    parser = Sensor(calibrate=9).parser
    parsed = [
        each for name in ("wifi_signal", "temperature", "humidity") for each in parser.message(b"5", name)
    ]
    assert [each.values for each in parsed] == [{"temperature": 5}, {"humidity": 5}]


def test_a_live_sensor_obeys_a_description():
    columns = [{"name": "rssi", "role": "modality"}, {"name": "temp", "role": "left out"}]
    keys = {"delimiter": "~", "header": ["rssi", "temp"], "columns": columns, "no_reading": [{"value": 7}]}
    first, second = Sensor(calibrate=9, description=msgspec.convert(keys, Description)).values(
        "-60~20", "7~20"
    )
    assert (first, math.isnan(second["rssi"])) == ({"rssi": -60}, True)


def test_a_live_change_of_unit_is_told(caplog):
    sensor = Sensor(calibrate=9)
    sensor.hear("20 °C", "68 °F", '{"t1": 20, "TempUnit": "C"}', '{"t1": 68, "TempUnit": "F"}')
    assert "another unit" in sensor.errors[0]
    assert "the unit has changed from 'C' to 'F'" in caplog.text


@pytest.mark.parametrize(
    ("payload", "what"),
    [
        (b"\x08\x80\xa0\xc8\xd2\xdf\x31\x12\x0c\n\x04temp", "Sparkplug B"),
        (b"\xa1\x64temp\x14", "CBOR"),
        (b"\x81\xa4temp\x14", "MessagePack"),
        (b"\x01\x02\x03", "not text"),
    ],
)
def test_a_binary_payload_is_named(payload, what):
    (error,) = Sensor(calibrate=9).parser.message(payload)
    assert f"the payload is binary: {what}" in str(error)


def test_the_stored_state_of_format_2_opens_with_its_learning_and_its_description():
    statistic = live("kitchen", learn=2000)[0]
    restore(ROOT / "tests" / "stored" / "sensor-state-2.json", "kitchen", statistic)
    statistic.begin(60)
    (reading,) = ReadingParser(Hints(), statistic, "kitchen", "input").feed(b"90.5,99.25,-60\n")
    assert (reading.values, statistic.is_ready) == ({"power": 90.5}, True)
    assert statistic.p_value(reading, 1) < 0.01


def test_the_stored_description_of_format_1_opens():
    data = msgspec.convert(
        open_scenario(str(ROOT / "tests" / "stored" / "description-1.toml")).keys, Scenario
    ).data
    write("r.csv", "Site 4\ntime;node;u;zq\n2024-03-01 12:00;a;-200;1\n2024-03-01 12:01;a;5;2\n")
    workload = load(readings="r.csv", calibration="r.csv", description=data.description)
    assert (handed(workload), workload.epochs[1]) == ({"a": [[5]]}, "2024-03-01T11:01:00Z")
