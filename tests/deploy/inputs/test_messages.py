"""What devices put in a message."""

import math
import subprocess
import sys
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nodes.errors import InputError
from nodes.inputs.lines import parse_record
from nodes.live.fields import time_of
from nodes.live.options import SensorOptions
from nodes.live.source import LiveSource
from tests.deploy.inputs.support import live


def parser_for(**flags):
    return live(origin="home/a", **flags)[1]


@pytest.mark.parametrize(
    ("payload", "values"),
    [
        (b"21.5", {"value": 21.5}),
        (b'"21.5"\r\n', {"value": 21.5}),
        (b"21.5\x00", {"value": 21.5}),
        (b'{"temperature":21.5,"battery":90,"linkquality":80,"contact":true}', {"temperature": 21.5}),
        (b'{\n "id": "0x00158d",\n "temperature": 21.5\n}', {"temperature": 21.5}),
        (b'\xef\xbb\xbf{\n"temperature": 21.5\n}', {"temperature": 21.5}),
        (b'{"epoch": 1800000000, "temperature": 21.5}', {"temperature": 21.5}),
        (b'{"Time":"2024-03-01T12:00:00","DS18B20":{"Temperature":21.5}}', {"DS18B20.Temperature": 21.5}),
    ],
)
def test_a_message_gives_its_measurements(payload, values):
    (reading,) = parser_for(calibrate=9).message(payload)
    assert (reading.values, reading.epoch) == (values, None)


@pytest.mark.parametrize(
    "junk", [b"online", b"p\nq", b"# hi\nnext", b"\xff\xfe1", b"\xef", b"{", b"x" * 60_000]
)
def test_no_message_changes_how_the_next_is_read(junk):
    parser = parser_for()
    assert all(isinstance(each, InputError) for each in parser.message(junk))
    assert [reading.p for reading in parser.message(b"0.25")] == [Decimal("0.25")]


def test_a_p_value_may_come_with_other_fields():
    (reading,) = parser_for().message(b'{"p": 0.25, "last_seen": "2024-03-01T12:00:00Z", "by": "me"}')
    assert (reading.p, reading.taken_at) == (Decimal("0.25"), 1709294400)


def test_a_device_can_say_that_it_has_no_reading():
    (reading,) = parser_for(calibrate=9).message(b"unavailable")
    assert math.isnan(reading.values["value"])


@pytest.mark.parametrize(
    ("payload", "unix_s"),
    [
        (b'{"last_seen":"2024-03-01T13:00:00+01:00"}', 1709294400),
        (b'{"last_seen":1709294400000,"time":1}', 1709294400),
        (b'{"ts":"1709294400"}', 1709294400),
        (b'{"Time":"2024-03-01T12:00:00"}', None),
        (b'{"timestamp":86400}', None),
        (b'{"time":"1970-01-01T00:02:00Z"}', None),
        (b'{"time":' + b"9" * 400 + b"}", None),
    ],
)
def test_only_a_time_that_is_sure_can_make_a_message_stale(payload, unix_s):
    assert time_of(parse_record(payload.decode())) == unix_s


PIECES = [*'019.,e-" \n{}[]:', '"temp"', '"p"', '"epoch"', '"time"', "null", "1e999", "NaN", "\x00", "é"]


@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=12), max_size=8), st.sampled_from([None, 2]))
def test_no_messages_raise(messages, calibrate):
    statistic, parser = live(calibrate=calibrate)
    source = LiveSource(statistic, None, SensorOptions())
    for epoch, pieces in enumerate(messages, 1):
        source.put(parser.message("".join(pieces).encode()), 1.8e9)
        assert 0 <= (source.p_value(epoch) or 0) <= 1


def test_a_sensor_that_is_given_p_values_imports_little(address):
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules))"
    code += "; from deploy.cli import main; main()"
    command = [sys.executable, "-c", code, "node", "--bus", address, "--patience", "100ms"]
    done = subprocess.run(command, input='0.5\n{"p": 0.1}\n', capture_output=True, text=True, timeout=120)
    assert "nodes.live.files" in done.stdout.split()
    assert not {"numpy", "scipy", "paho", "pandas", "chardet"} & set(done.stdout.split())
