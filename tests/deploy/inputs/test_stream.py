import math
import tracemalloc
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from deploy.inputs import DataSpec, load_workload
from nodes.errors import InputError
from nodes.live.reading import Reading
from tests.deploy.inputs.support import live


def parse(content, name="1", **flags):
    parser = live(name, "stdin", **flags)[1]
    return parser.feed(content.encode() if isinstance(content, str) else content) + parser.finish()


def gist(results):
    return [
        str(item) if isinstance(item, InputError) else (item.epoch, item.p or item.values) for item in results
    ]


def play(sensor, text):
    statistic, parser = sensor
    rows = parser.feed(text.encode())
    for error in (row for row in rows if isinstance(row, InputError)):
        raise error
    return [statistic.p_value(row, row.epoch or 1) for row in rows]


@pytest.mark.parametrize(
    "content",
    [
        "0.035\n1e-400\n",
        "0,035\r\n\r\n1e-400",
        "p\n0.035\n# a comment\n1e-400\n",
        "time;P-value\n12:00:01;0,035\n12:00:02;1e-400\n",
        "timestamp,p\n1700000000,0.035\n1700000001,1e-400\n",
        '{"p": 0.035}\n{"p": 1e-400, "time": 1700000000}\n',
        "Booting sensor now\n0.035\n1e-400\n",
        "Starting\np\n0.035\np\n1e-400\n",
        "p\r\n0.035\r\n1e-400\r\n".encode("utf-16"),
        "p\r0.035\r1e-400\r".encode("utf-8-sig"),
    ],
)
def test_p_values_arrive_exactly(content):
    assert gist(parse(content)) == [(None, Decimal("0.035")), (None, Decimal("1e-400"))]


@pytest.mark.parametrize(
    ("content", "modalities", "epoch"),
    [
        ("epoch,temp,humid\n7,21.5,40\n", None, 7),
        ("epoch\ttemp\thumid\tlabel\n7\t21,5\t40\t1\n", None, 7),
        ("reading mote_id humid temp volts\n7 1 40 21.5 3\n", ["temp", "humid"], None),
        ('{"epoch": 7, "temp": 21.5, "humid": 40}', None, 7),
        ('{"temp": 21.5, "humid": 40, "status": "ok"}', ["temp", "humid"], None),
        ("21.5, 40\n", ["temp", "humid"], None),
        ("[21.5, 40]\n", ["temp", "humid"], None),
    ],
)
def test_readings_arrive_by_name(content, modalities, epoch):
    assert gist(parse(content, modalities=modalities, calibrate=9)) == [(epoch, {"temp": 21.5, "humid": 40})]


def test_a_line_is_held_until_it_ends():
    parser = live()[1]
    assert parser.feed(b"0.0") == []
    assert gist(parser.feed(b"5\r")) == [(None, Decimal("0.05"))]
    assert parser.feed(b"\n0.") == []
    assert parser.feed(b"5\n")[0].line == 2


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@given(st.lists(st.integers(1, 9), min_size=1))
def test_chunking_changes_nothing(encoding, sizes):
    content = "epoch,température\r\n1,20.5\r\n2,oops\r\n3,21\r\n".encode(encoding)
    parser, results, rest = live(origin="stdin", calibrate=9)[1], [], content
    for size in sizes * len(content):
        results += parser.feed(rest[:size])
        rest = rest[size:]
    assert gist(results) == [
        (1, {"température": 20.5}),
        "stdin, line 3: in the modality 'température', 'oops' is not a number",
        (3, {"température": 21}),
    ]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (b"2,1.5", "between 0 and 1"),
        (b"2", "1 cell"),
        (b"2,0,5", "3 cells"),
        (b"2.5,0.5", "whole number"),
        (b"2,inf", "infinite"),
        (b'{"p": ', "not JSON"),
        (b"sensor read failed", "1 cell"),
        (b"error,sensor,timeout", "3 cells"),
        (b"2,\xff\xfe", "not a number"),
        pytest.param(b"9" * 100_000, "over the limit", id="long"),
        pytest.param(b"[" * 50_000, "nested too deeply", id="deep"),
    ],
)
def test_a_bad_line_is_an_error_value_and_the_stream_goes_on(bad, cause):
    before, error, after = gist(parse(b"epoch,p\n1,0.25\n" + bad + b"\n3,0.75\n"))
    assert (before, after) == ((1, Decimal("0.25")), (3, Decimal("0.75")))
    assert error.startswith("stdin, line 3: ")
    assert cause in error


@given(
    st.lists(st.sampled_from([*'019.,;e-" \t\n\r{}[]:#\0é', "p", "epoch", "NA", "sensor", "t"]), max_size=30)
)
def test_no_input_raises(pieces):
    assert all(
        isinstance(item, Reading | InputError)
        for flags in ({}, {"calibrate": 2})
        for item in parse("".join(pieces), **flags)
    )


def test_a_line_without_end_is_not_kept():
    parser, chunk = live()[1], b"1" * 2**16
    tracemalloc.start()
    errors = [error for _ in range(200) for error in parser.feed(chunk)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(errors) == 1
    assert peak < 2**20


def test_a_missing_key_or_cell_is_a_missing_value():
    for content in ('{"temp": 20}', '{"temp": 20, "humid": null}', "temp,humid\n20,NA"):
        (row,) = parse(content, modalities=["temp", "humid"], calibrate=9)
        assert row.values["temp"] == 20
        assert math.isnan(row.values["humid"])


def test_a_column_that_may_be_a_counter_is_not_guessed():
    assert "--modalities" in gist(parse("t,h\n21,40\n", calibrate=9))[0]


def test_other_sensors_rows_are_skipped_and_said_so_once():
    told, own = gist(parse("sensor,p\nB,0.1\nA,0.2\nB,0.3\n", name="A"))
    assert "is for 'B', not 'A'" in told
    assert own == (None, Decimal("0.2"))


def test_p_values_pass_through_and_raw_readings_are_refused():
    statistic = live("A", "stdin")
    assert play(statistic, "0.035\nNA\n0\n") == [Decimal("0.035"), None, 0]
    with pytest.raises(InputError, match=r"stdin, line 4: .*--calibrate"):
        play(statistic, "21.5\n")


def test_there_is_no_statistic_until_calibrated():
    *waiting, p = play(live(calibrate=4), "0.1\n0.2\nNA\n0.3\n0.4\n50\n")
    assert waiting == [None] * 5
    assert 0 < p < Decimal("0.2")


@pytest.mark.parametrize("baseline", [None, 5])
@pytest.mark.parametrize("learn", [["calibration"], ["calibrate"], ["calibration", "examples"]])
def test_a_live_sensor_computes_what_a_replay_does(tmp_path, learn, baseline):
    random = np.random.default_rng(1)
    for file in ("readings", "calibration", "examples"):
        rows = [
            f"{e},{s},{random.normal():.2f},{random.normal():.2f},{e % 2}\n"
            for e in range(1, 61)
            for s in "AB"
        ]
        (tmp_path / file).write_text("epoch,sensor,temp,humid,label\n" + "".join(rows))
    flags = {flag: 30 if flag == "calibrate" else str(tmp_path / flag) for flag in learn} | {
        "baseline": baseline
    }
    workload = load_workload(DataSpec(readings=str(tmp_path / "readings"), **flags), seed=3, gamma=0.1)
    source = workload.share(1).open()
    replayed = [source.p_value(epoch + 1) for epoch in range(len(workload.epochs))]

    lines = (tmp_path / "readings").read_text().splitlines(keepends=True)
    heard = play(live("B", seed=3, **flags), "".join(lines[::2]))

    assert heard[-len(replayed) :] == replayed
    assert None not in replayed[5:]


def test_live_columns_meet_the_calibration_by_name(tmp_path):
    (tmp_path / "null.csv").write_text(
        "temp,humid\n" + "".join(f"{n % 7},{100 + n % 11}\n" for n in range(99))
    )
    statistic = live("A", calibration=str(tmp_path / "null.csv"))
    usual, odd = play(statistic, "Humid,Temp\n105,3\n3,105\n")
    assert odd < Decimal("0.01") < Decimal("0.9") < usual
    statistic[1].finish()
    with pytest.raises(InputError, match="'tmp', 'humid'"):
        play(statistic, "tmp,humid\n3,105\n")


def test_a_live_sensor_finds_its_column_in_a_wide_calibration(tmp_path):
    (tmp_path / "null.csv").write_text(
        "epoch,A,B\n" + "".join(f"{n},{n % 7},{100 + n % 11}\n" for n in range(99))
    )
    usual, odd = play(live("B", calibration=str(tmp_path / "null.csv")), "105\n3\n")
    assert odd < Decimal("0.01") < Decimal("0.9") < usual


def test_a_live_sensor_absent_from_the_calibration_is_refused(tmp_path):
    (tmp_path / "null.csv").write_text("sensor,temp\nA,1\nA,2\n")
    with pytest.raises(InputError, match="sensor 'B' has 0 readings"):
        live("B", calibration=str(tmp_path / "null.csv"))


def messages(*payloads, **flags):
    parser = live(calibrate=9, **flags)[1]
    rows = [row for payload in payloads for row in parser.message(payload.encode())]
    return [str(row) if isinstance(row, InputError) else row.values for row in rows]


def test_a_devices_housekeeping_is_left_out_and_told_once(caplog):
    state = (
        '{"battery": 91, "voltage": 2985, "linkquality": 120, "temperature": 21.5,\n "power_outage_count": 3,'
        ' "update": {"installed_version": 7}, "last_seen": "2024-03-01T12:00:00Z", "display": "celsius"}'
    )
    values = messages(state, '{"battery": 90, "linkquality": 80}', state)
    assert values == [{"temperature": 21.5}] * 2
    (note,) = caplog.messages
    assert "'battery', 'voltage' (the battery)" in note and "'linkquality' (the radio link)" in note
    assert messages(state, modalities=["linkquality"]) == [{"linkquality": 120}]


def test_only_an_uplinks_payload_is_scored():
    uplink = '{"up": {"f_cnt": 4, "gain": 2, "decoded_payload": {"temp": 20}, "rx_metadata": [{"snr": 9}]}}'
    assert messages(uplink) == [{"up.decoded_payload.temp": 20}]
    assert messages(uplink, modalities=["temp"]) == [{"temp": 20}]


def test_lone_housekeeping_is_measured_in_a_table_and_in_a_message_only_if_named():
    assert messages('{"rssi": -70}', '{"rssi": -71}') == []
    assert messages('{"rssi": -70}', modalities=["rssi"]) == [{"rssi": -70}]
    assert gist(parse("rssi,uptime\n-70,5\n", calibrate=9)) == [(None, {"rssi": -70})]
    assert "--modalities" in messages('{"battery": 90, "linkquality": 80}')[0]


def test_live_codes_for_no_reading(caplog):
    values = messages("20.5", "-127", "unavailable", "21", "-1", missing=["-1"])
    assert [math.isnan(row["value"]) for row in values] == [False, True, True, False, True]
    assert len(caplog.messages) == 3
    assert messages("1001", "999")[1] == {"value": 999}
    assert messages("20", "-127", missing=["none"])[1] == {"value": -127}
