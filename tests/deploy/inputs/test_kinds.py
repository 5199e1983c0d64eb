"""Headers of several rows, changes of the clocks, totals, topics, unlisted codes and several tables."""

import json
from datetime import datetime, timedelta

import pytest

from nodes.inputs.description import Description
from tests.deploy.inputs.support import handed, load_readings, refusal, said
from tests.deploy.inputs.test_exports import noisy, series
from tests.deploy.inputs.test_layouts import workbook

T = ["2024-03-13 12:00", "2024-03-13 12:01", "2024-03-13 12:02"]
GRID = {"hall": [[1.5, 2.5]] * 3, "attic": [[3.5, 4.5]] * 3}
HEADERS = {
    "pandas": "sensor,hall,hall,attic,attic\nquantity,u,v,u,v\ntime,,,,",
    "unnamed levels": ",hall,hall,attic,attic\n,u,v,u,v",
    "merged cells": "time,hall,,attic,\n,temp,humid,temp,humid",
    "time below": ",hall,,attic,\ntime,temp,humid,temp,humid",
    "units": "Site 4\ntime,hall,hall,attic,attic\n,temp,humid,temp,humid\n,°C,%,°C,%",
}


@pytest.mark.parametrize("header", HEADERS.values(), ids=HEADERS)
def test_levels_join_into_a_sensor_and_a_modality(header):
    content = header + "".join(f"\n{time},1.5,2.5,3.5,4.5" for time in T) + "\n"
    assert handed(load_readings(content)) == GRID
    assert handed(load_readings(workbook(Data=[line.split(",") for line in content.splitlines()]))) == GRID


def test_the_quantity_may_be_the_upper_level_and_sensors_may_be_numbers():
    rows = "".join(f"{time},1.5,3.5,2.5,4.5\n" for time in T)
    assert (
        handed(load_readings(",temp,temp,humid,humid\nsensor,hall,attic,hall,attic\ntime,,,,\n" + rows))
        == GRID
    )
    assert load_readings("sensor,7,7,8,8\nquantity,temp,humid,temp,humid\n" + rows).roster == ["7", "8"]


@pytest.mark.parametrize(
    "head",
    [
        "                  Temp   Out    In\n      Date  Time   Out   Hum   Hum\n" + "-" * 34 + "\n",
        "\t\tTemp\tOut\tIn\nDate\tTime\tOut\tHum\tHum\n",
    ],
)
def test_a_name_may_be_spread_over_two_rows(head):
    gap = "\t" if "\t" in head else " "
    workload = load_readings(head + "".join(f"{t} 1.5 2.5 3.5\n".replace(" ", gap) for t in T), layout="long")
    assert said(workload.notes, "'Temp Out', 'Out Hum', 'In Hum'")


@pytest.mark.parametrize("units", [",°C,°C", "s,V,V", ",furlongs,furlongs"])
def test_a_row_of_units_is_never_a_name(units):
    assert load_readings(f"time,hall,attic\n{units}\n1,1.5,2.5\n2,1.5,2.5\n").roster == ["hall", "attic"]


def autumn(minutes, day=datetime(2024, 10, 27)):
    """Local times from midnight on, with 02:00 to 03:00 twice."""
    return [day + timedelta(minutes=m - 60 * (m >= 180)) for m in range(0, 360, minutes)]


@pytest.mark.parametrize("order", [list, reversed, lambda rows: sorted(rows, key=lambda row: row[:19])])
@pytest.mark.parametrize("minutes", [10, 60])
def test_the_order_of_the_rows_tells_the_two_hours_apart(minutes, order):
    values = noisy(360 // minutes)
    rows = [f"{time},{name},{u}\n" for time, u in zip(autumn(minutes), values, strict=True) for name in "ab"]
    workload = load_readings("time,sensor,u\n" + "".join(order(rows)))
    assert handed(workload)["b"] == [[value] for value in values]
    labels = ["2024-10-27T02:00:00", "2024-10-27T02:00:00 again", "2024-10-27T03:00:00"]
    assert workload.epochs[120 // minutes :: 60 // minutes][:3] == labels


def test_a_named_zone_and_a_column_of_zones_give_utc():
    rows = "".join(f"{time},a,{u}\n" for time, u in zip(autumn(30), noisy(12), strict=True))
    epochs = load_readings(
        "time,sensor,u\n" + rows, description=Description(time_zone="Europe/Berlin")
    ).epochs
    assert epochs[4:7] == ["2024-10-27T00:00:00Z", "2024-10-27T00:30:00Z", "2024-10-27T01:00:00Z"]
    content = "time,tz,sensor,u\n2024-11-03 01:30,CST,a,2\n2024-11-03 01:30,CDT,a,1\n"
    assert load_readings(content).epochs == ["2024-11-03T06:30:00Z", "2024-11-03T07:30:00Z"]


def test_a_late_row_or_an_overlap_at_night_is_no_change_of_the_clocks():
    times = [datetime(2024, 6, 4) + timedelta(minutes=10 * step) for step in range(30)]
    rows = [f"{time},a,{u}\n" for time, u in zip(times, noisy(30), strict=True)]
    for odd in (rows[:13] + rows[14:12:-1] + rows[15:], rows[:18] + rows[12:]):
        assert handed(load_readings("time,sensor,u\n" + "".join(odd))) == {"a": [[u] for u in noisy(30)]}


def test_a_lone_total_is_scored_by_its_increments_through_dips_resets_and_gaps():
    totals = [round(500 + 0.1 * step, 1) if step < 45 else round(0.1 * (step - 45), 1) for step in range(70)]
    totals[20], totals[30], totals[60] = 0, 502.8, "NA"
    workload = load_readings(series(totals, "time,sensor,litres"), calibrate=40)
    assert {value for (value,) in handed(workload)["a"]} == {0.1}
    assert len(workload.epochs) == 30


def test_a_meter_among_other_entities_is_scored_and_a_plugs_total_is_not():
    rows = [
        f"sensor.{name},{value},{step}\n"
        for step, u in enumerate(noisy(40))
        for name, value in (("plug_power", u), ("plug_energy", step / 4), ("main_water", step * 2))
    ]
    read = handed(load_readings("entity_id,state,time\n" + "".join(rows), calibrate=30))
    assert (list(read), read["sensor.main_water"]) == (["sensor.plug_power", "sensor.main_water"], [[2]] * 40)


def test_a_temperature_that_only_rises_is_no_total():
    assert handed(load_readings(series(range(40))))["a"][-1] == [39]


@pytest.mark.parametrize(
    "topic",
    ["{s}/sensor/{q}/state", "{s}/sensor/{s}_{q}/state", "home/{s}/{q}", "{q}/{s}", "my home/{s}/{q}"],
)
@pytest.mark.parametrize("time", ["", "{t} "])
def test_a_topics_levels_name_the_sensor_and_the_modality(topic, time):
    lines = ["hall/status online"]
    for step in range(3):
        for name, rows in GRID.items():
            for quantity, value in zip(
                ("temperature", "humidity", "uptime"), [*rows[step], step], strict=True
            ):
                lines.append(f"{time}{topic} {value}".format(t=1709294400 + step, s=name, q=quantity))
    read = handed(load_readings("\n".join(lines) + "\n"))
    assert {name.rpartition("/")[2]: rows for name, rows in read.items()} == GRID


@pytest.mark.parametrize("code", [-200, -1, -55.5, 88888])
def test_a_far_off_value_that_repeats_is_no_reading(code):
    cells = [code if step % 9 == 2 else value for step, value in enumerate(noisy(60))]
    workload = load_readings(series(cells))
    assert handed(workload) == {"a": [[cell] for cell in cells if cell != code]}
    assert said(workload.warnings, f"is {code} 7 times")
    assert f"--missing={code}" in refusal(load_readings, series(cells), calibrate=30)


def test_an_event_at_a_sensors_limit_is_no_code_and_a_doubtful_one_is_named():
    for cells in ([*noisy(50), 1023, 1023, 1023], [0] * 50 + [40, 40, 0, 40], [*noisy(50), 0, 0, 20, 0]):
        assert len(handed(load_readings(series(cells)))["a"]) == len(cells)
    assert "150 may stand" in refusal(load_readings, series([*noisy(9), 150] * 5))


def test_a_historians_words_are_counted():
    assert said(
        load_readings(series([20, "I/O Timeout", "Bad", "Bad", 21])).notes, "'Bad' (2), 'I/O Timeout' (1)"
    )


def test_codes_coordinates_and_the_truth_are_not_scored():
    content = (
        "time,sensor,u,Method Code,site_lat,Obs Count,Occupancy\n1,a,1.5,170,3.5,24,0\n2,a,2.5,9,3.6,23,1\n"
    )
    workload = load_readings(content)
    assert (handed(workload), workload.truth) == ({"a": [[1.5], [2.5]]}, [[], [0]])
    assert handed(load_readings("time,sensor,occupancy,battery\n1,a,1,90\n")) == {"a": [[1]]}


def rows_of(template):
    return "".join(template.format(t=time) + "\n" for time in T)


@pytest.mark.parametrize(
    "content",
    [
        "time,sensor,u,v\n"
        + rows_of("{t},hall,1.5,2.5")
        + "\ntime,v,sensor,u\n"
        + rows_of("{t},4.5,attic,3.5"),
        "time,sensor,u,v\n"
        + rows_of("{t},hall,1.5,2.5")
        + "node_id,time,sensor,u,v\n"
        + rows_of("x,{t},attic,3.5,4.5"),
        "hall\ntime,u,v\n" + rows_of("{t},1.5,2.5") + "\nattic\ntime,u,v\n" + rows_of("{t},3.5,4.5"),
        "# hall\ntime,u,v\n" + rows_of("{t},1.5,2.5") + "# attic\ntime,u,v\n" + rows_of("{t},3.5,4.5"),
        "time,sensor,u\n"
        + rows_of("{t},hall,1.5\n{t},attic,3.5")
        + "time,sensor,v\n"
        + rows_of("{t},hall,2.5\n{t},attic,4.5"),
        '"time","sensor","u","v"\n'
        + rows_of('"{t}",hall,1.5,2.5')
        + "x,time,sensor,u,v\n"
        + rows_of("x,{t},attic,3.5,4.5") * 2,
        json.dumps(
            {
                "hall": [{"time": time, "u": 1.5, "v": 2.5} for time in T],
                "attic": [{"time": time, "u": 3.5, "v": 4.5, "rssi": -60} for time in T],
            }
        ),
    ],
)
def test_no_table_of_a_file_is_dropped(content):
    assert handed(load_readings(content)) == GRID


def test_tables_side_by_side_are_not_read_by_the_first_ones_times():
    assert "side by side" in refusal(load_readings, "time,a,time,b\n1,5.5,2,6.5\n3,5.5,4,6.5\n")


def test_degrees_and_a_change_of_unit_are_warned_of():
    assert said(load_readings(series([350, 10, 355], "time,sensor,wind_dir")).warnings, "'wind_dir'", "north")
    content = series(["20,C", "21,C", "70,F"], "time,sensor,temp,unit")
    assert said(load_readings(content).warnings, "from 'C' to 'F' on line 4")
