"""Forms that data loggers, scripts and spreadsheets write, each read rightly or refused with its cause."""

from pathlib import Path

import pytest

import hushnet
from deploy.inputs import DataSpec, Diagnostics
from deploy.inputs.places import read_links
from deploy.scenario import open_scenario
from tests.deploy.inputs.support import handed, load_readings, refusal, said, write

VALUES = [20.5, 19.25, 21.75, 20.25, 19.5, 21.25] * 6
TIMES = [f"2024-03-13 12:{minute:02}:00" for minute in range(len(VALUES))]
READ = [[value] for value in VALUES]


def table(header, row):
    rows = (row.format(n=n, t=t, v=v) for n, (t, v) in enumerate(zip(TIMES, VALUES, strict=True), 1))
    return "\n".join([header, *rows, ""])


@pytest.mark.parametrize(
    "cell", ["({v})", "{v}-", "{v}*", "{v}'C", "np.float64({v})", "b'{v}\\r\\n'", "[{v}]"]
)
def test_numbers_with_trimmings_are_refused_and_not_left_out_as_text(cell):
    content = table("time,sensor,temp,humid", "{t},a," + cell + ",{v}")
    assert "line 2: in the column 'temp'" in refusal(load_readings, content)


def test_a_sign_may_stand_apart_from_its_digits():
    content = table("Number,Time,ms,CH1,CH2", "{n},{t},0,+ {v},-  {v}")
    assert handed(load_readings(content)) == {"CH1": READ, "CH2": [[-value] for value in VALUES]}


def test_a_channels_alarm_is_no_sensor():
    content = table("Scan,Time,101 (C),Alarm 101,102 (C),Alarm 102", "{n},{t},{v},0,{v},0")
    assert handed(load_readings(content)) == {"101 (C)": READ, "102 (C)": READ}


@pytest.mark.parametrize(("header", "cells"), [("ack,q", "true,66"), ("location,lat", "1500,48.7")])
def test_a_quality_code_or_a_places_number_is_not_scored(header, cells):
    assert handed(load_readings(table(f"time,sensor,temp,{header}", "{t},a,{v}," + cells))) == {"a": READ}


def test_a_serial_number_beside_the_first_reading_names_no_sensor():
    content = table("Time,Celsius(°C),Serial Number", "{t},{v}").replace("20.5\n", "20.5,010012345\n", 1)
    assert handed(load_readings(content)) == {"r": READ}


def test_a_pivot_tables_grand_totals_are_left_out():
    content = table("Row Labels,hall,attic,Grand Total", "{t},{v},{v},{v}") + "Grand Total,20.4,20.4,20.4\n"
    assert handed(load_readings(content)) == {"hall": READ, "attic": READ}


def test_pythons_logging_has_a_comma_before_its_milliseconds():
    assert handed(load_readings(table("", "{t},250 INFO sensor=hall temp={v}"))) == {"hall": READ}


def test_a_table_that_was_turned_or_never_split_is_named_as_such():
    turned = f"sensor,{','.join(TIMES)}\nhall,{','.join(map(str, VALUES))}\n"
    assert "the headings are times" in refusal(load_readings, turned)
    assert "each row is in one cell" in refusal(load_readings, table('"time,sensor,temp"', '"{t},a,{v}"'))


@pytest.mark.parametrize(("one", "other"), [("hall", "HALL"), ("7", "7.0")])
def test_two_spellings_of_a_name_among_links_are_warned_of(one, other):
    path, told = Path(write("l.csv", f"from,to,delivery\n{one},a,0.5\na,{other},0.5\n")), Diagnostics()
    assert read_links(path, DataSpec(), told, None) == {(one, "a"): 0.5, ("a", other): 0.5}
    assert said(told.warnings, f"'{one}' and '{other}' were taken for different sensors")


def test_a_program_is_told_of_keywords_and_the_command_line_of_flags():
    content = table("time,sensor,temp,rssi", "{t},a,{v},-60")
    assert said(load_readings(content).notes, "name it in --modalities")
    summary = hushnet.simulate(readings="r.csv").summary
    assert said(summary["notes"], "name it in modalities") and said(summary["notes"], "learn 28d is")
    assert not said(summary["notes"], "--")
    assert said(summary["warnings"], "Give more readings, or a calibration")


def test_a_newer_description_is_not_taken_for_a_misspelt_one():
    write("s.toml", '[data]\nreadings = "r.csv"\n[data.description]\nshape = "new"\nversion = 2\n')
    assert refusal(open_scenario, "s.toml") == "s.toml: description format 2 needs a newer hushnet"
