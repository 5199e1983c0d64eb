"""Switches, torn logs, corrected meters, named values, a receiver's own reports and clocks that jitter."""

import gzip
import json
import resource
import subprocess
import sys
from datetime import datetime, timedelta

import pytest

from tests.deploy.inputs.support import handed, live, load, load_readings, refusal, said, write
from tests.deploy.inputs.test_exports import TWO, history, lines, noisy, series
from tests.deploy.inputs.test_layouts import workbook

START = datetime(2024, 3, 13, 12)


@pytest.mark.parametrize("name", ["water_leak", "Smoke Alarm", "carbon_monoxide", "gas_2"])
@pytest.mark.parametrize(("off", "on"), [("false", "true"), ("OFF", "ON"), ("dry", "wet")])
def test_a_safety_switch_is_a_quantity_and_a_door_is_not(name, off, on):
    content = f"time,node,temp,{name},door\n1,a,20.5,{off},{on}\n2,a,20.5,{on},{off}\n"
    workload = load_readings(content)
    assert (handed(workload), workload.share(0).watch.switches) == ({"a": [[20.5], [20.5]]}, [name])
    assert workload.share(0).open().p_value(2) == 0
    heard = live(calibrate=9)[1].feed(content.encode())
    assert [row.values for row in heard] == [{"temp": 20.5, name: 0}, {"temp": 20.5, name: 1}]


@pytest.mark.parametrize("others", [[], [("sensor.hall_temp", 20.5, 0)]])
def test_a_safety_switch_may_be_an_entity(others):
    leak, tamper = "binary_sensor.sink_leak", "binary_sensor.smoke_detector_tamper"
    workload = load_readings(history((leak, "off", 0), (leak, "on", 1), (tamper, "on", 0), *others))
    source = workload.share(workload.roster.index(leak)).open()
    assert ([source.p_value(1), source.p_value(2)], tamper in workload.roster) == ([1, 0], False)


@pytest.mark.parametrize("form", ["{t},a,{u}\n", '{{"time": "{t}", "sensor": "a", "u": {u}}}\n'])
@pytest.mark.parametrize(("before", "after", "is_lost"), [(0, 0, False), (-3, 0, False), (0, 14, True)])
def test_the_lines_around_a_run_of_zero_bytes_are_read(form, before, after, is_lost):
    rows = [form.format(t=START + timedelta(minutes=step), u=u) for step, u in enumerate(noisy(12))]
    rows[6] = rows[5][:before] + "\0" * 300 + rows[6][after:]
    workload = load_readings(("time,sensor,u\n" if form[1] == "t" else "") + "".join(rows))
    assert handed(workload) == {"a": [[u] for step, u in enumerate(noisy(12)) if step != 6 or not is_lost]}
    assert said(workload.warnings, "zero bytes") and not said(workload.warnings, "UTF-8")


@pytest.mark.parametrize("fall", [30, 200])
def test_a_meter_that_is_set_back_is_a_total_and_loses_only_that_increment(fall):
    totals = [5000 + 7 * step - fall * (step >= 40) for step in range(90)]
    assert handed(load_readings(series(totals, "time,sensor,zq"))) == {"a": [[7]] * 88}


@pytest.mark.parametrize("light", [lambda step: step * 37 % 900, lambda step: step * 37 % 900 - 450.5])
def test_a_code_that_is_sure_in_one_column_is_one_in_the_others(light):
    cells = ["-200,-200" if step % 20 == 7 else f"{u},{light(step)}" for step, u in enumerate(noisy(60))]
    assert len(handed(load_readings(series(cells, "time,sensor,temp,light")))["a"]) == 57


@pytest.mark.parametrize(
    "row",
    [
        "%(iso)sZ sensor=%(s)s temp=%(u)s humid=%(v)s rssi=-6%(n)d",
        "%(t)s,node=%(s)s,temp=%(u)s,humid=%(v)s",
        "[%(t)s] Device: %(s)s, Temp: %(u)s °C, Humidity: %(v)s %%",
        'ts=%(unix)d room="%(s)s" temp=%(u)s;humid=%(v)s',
    ],
)
def test_values_may_carry_their_names(row):
    assert handed(load_readings(lines("", row))) == TWO


def test_a_receivers_reports_on_itself_make_no_sensor_and_no_modality():
    own = json.dumps({"time": str(START), "load": 0.5, "frames": {"count": 7}})
    assert handed(load_readings(lines(own, '{"time":"%(t)s","id":"%(s)s","u":%(u)s,"v":%(v)s}'))) == TWO
    assert "names no sensor" in refusal(load_readings, "time,node,u\n1,a,5\n2,,6\n")


@pytest.mark.parametrize("flags", [{"calibrate": 2}, {"calibrate": 2, "epoch_length": "1m"}, {"learn": 2000}])
@pytest.mark.parametrize("off_s", [(0, 0, 0, -1), (0, 1, 0, -1, 0), (0.31, -0.27, 0.05, 1.4, -0.8)])
def test_stamps_that_jitter_make_one_epoch_a_round(flags, off_s):
    times = [START + timedelta(minutes=row // 3, seconds=off_s[row % len(off_s)]) for row in range(90)]
    rows = [
        f"{time},{'abc'[row % 3]},{u}\n" for row, (time, u) in enumerate(zip(times, noisy(90), strict=True))
    ]
    workload = load(readings=write("r.csv", "time,node,u\n" + "".join(rows)), **flags)
    minutes = range(flags.get("calibrate", 0), 30)
    assert workload.epochs == [(START + timedelta(minutes=minute)).isoformat() for minute in minutes]
    assert (handed(workload)["b"], workload.missing_readings) == ([[u] for u in noisy(90)[1::3]], 0)


def test_words_of_an_upper_row_line_up_by_position():
    head = "               Out   Top Gust         Mean\n      Time    Temp      Speed   Dew  Speed\n"
    workload = load_readings(head + "1709294400   19.75        4.6   1.3    3.4\n" * 2, layout="long")
    assert said(workload.notes, "'Out Temp', 'Top Gust Speed', 'Dew', 'Mean Speed'")


@pytest.mark.parametrize(
    "content",
    [
        "time,node,u\n45364.50347,a,1\n45364.52083,a,2\n",
        "Datum;node;u\n45364,503472222;a;1,5\n45364,520833333;a;2,5\n",
        "date,time,node,u\n45364,0.503472,a,1\n45364,0.520833,a,2\n",
        workbook(Data=[("Timestamp", "node", "u"), (45364.5034722222, "a", 1), (45364.5208333333, "a", 2)]),
    ],
    ids=range(4),
)
def test_a_spreadsheets_serial_times_are_times(content):
    assert load_readings(content).epochs == ["2024-03-13T12:05:00", "2024-03-13T12:30:00"]


def test_seconds_of_the_same_size_stay_seconds():
    assert load_readings("time,node,u\n45364.5,a,1\n45374.5,a,2\n").epoch_length_s == 10
    assert load_readings("time (s),node,u\n45364.25,a,1\n45364.5,a,2\n").epoch_length_s == 0.25


def test_a_cell_in_quotes_may_span_lines_which_are_still_counted():
    content = 'time,node,u,remark\n1,a,5,"went\nto lunch"\n2,a,6,\n'
    assert handed(load_readings(content)) == {"a": [[5], [6]]}
    assert "line 5: " in refusal(load_readings, content + "3,a,x,\n")


@pytest.mark.slow
@pytest.mark.parametrize("piece", [b"1" * 2**20, b"a,1\n" * 2**18], ids=["one line", "many rows"])
def test_a_file_that_unzips_past_a_limit_is_refused_without_being_held(piece):
    write("r.csv.gz", gzip.compress(piece) * 3000)
    done = subprocess.run(
        [sys.executable, "-m", "hushnet", "simulate", "--readings", "r.csv.gz"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30)),
    )
    assert (done.returncode, "over the limit" in done.stderr) == (2, True)
