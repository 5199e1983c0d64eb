"""One table, written in random combinations of the shapes that people have, gives one answer."""

import csv
import gzip
import io
import json
import random
import subprocess
import sys
from datetime import datetime, timedelta

import pytest

from tests.deploy.inputs.support import handed, load, load_readings, refusal, said, write
from tests.support import real_data

SENSORS, MODALITIES = ["hall", "attic", "cellar"], ["temp", "humidity"]
TIMES = [datetime(2024, 3, 13, 23, 45) + timedelta(minutes=step) for step in range(32)]
CLOCKS = [
    {"time": "%Y-%m-%d %H:%M:%S"},
    {"timestamp": "%Y-%m-%d_%H-%M-%S"},
    {"created_at": "%d.%m.%Y %H.%M"},
    {"Recorded": "%m/%d/%y %I:%M:%S %p"},
    {"date": "%d %b %Y", "time": "%H:%M"},
    {"YY": "%Y", "MM": "%m", "DD": "%d", "hh": "%H", "mm": "%M"},
]
HOUSEKEEPING = {
    "rssi": lambda step, dice: dice.randint(-90, -50),
    "battery": lambda step, dice: dice.randint(20, 80),
    "uptime_s": lambda step, dice: 60 * step,
    "zq": lambda step, dice: 1000 + 7 * step,
    "spare": lambda step, dice: "",
}


def table_of(dice):
    """Each sensor's readings, with None for a few."""
    return {
        name: [
            [
                None if step % 9 == 5 and dice.random() < 0.3 else round(dice.gauss(20, 1), 2),
                round(dice.gauss(45, 2), 2),
            ]
            for step in range(len(TIMES))
        ]
        for name in SENSORS
    }


def rows_of(table, dice, comma):
    """Dictionaries of cells, each with its time."""
    shape = dice.choice(["long", "halves", "tidy", "wide"])
    gap, unit = dice.choice(["", "NA", "-127", "-9999", "unavailable", "MM"]), dice.choice(["", "", " °C"])
    extras = dice.sample(sorted(HOUSEKEEPING), dice.randint(0, 3))
    clock, sensor = dice.choice(CLOCKS), dice.choice(["sensor", "Device ID", "entity", "room", "wo"])
    variable, value = dice.choice([("variable", "value"), ("_field", "_value"), ("type", "reading")])

    def cell(number):
        return gap if number is None else f"{number:.2f}".replace(".", "," if comma else ".") + unit

    for step, time in enumerate(TIMES):
        when = {name: time.strftime(form) for name, form in clock.items()}
        more = {name: HOUSEKEEPING[name](step, dice) for name in extras}
        cells = {name: dict(zip(MODALITIES, map(cell, table[name][step]), strict=True)) for name in SENSORS}
        if shape == "wide":
            more.pop("zq", None), more.pop("spare", None)
            yield time, when | {f"{name}_{m}": cells[name][m] for name in SENSORS for m in MODALITIES} | more
            continue
        for name in SENSORS:
            keys = when | {sensor: name}
            if shape == "long":
                yield time, keys | cells[name] | more
            elif shape == "tidy":
                for modality, text in (cells[name] | more).items():
                    yield time, keys | {variable: modality, value: text}
            else:
                for modality in MODALITIES:
                    yield (
                        time,
                        keys | dict.fromkeys(MODALITIES, "") | {modality: cells[name][modality]} | more,
                    )


def write_shape(table, dice):
    delimiter = dice.choice([",", ";", "\t", "|", "json"])
    rows = list(rows_of(table, dice, comma=delimiter == ";" and dice.random() < 0.5))
    if dice.random() < 0.3:
        rows.sort(key=lambda row: row[0], reverse=True)
    by_day, title, blank, zipped = (dice.random() < 0.3 for _ in range(4))
    encoding, ending = dice.choice(["utf-8", "utf-8-sig", "utf-16"]), dice.choice(["\n", "\r\n"])
    quoting = dice.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    for name in sorted({f"in/{time:%Y-%m-%d}.csv" if by_day else "in.csv" for time, _ in rows}):
        own = [cells for time, cells in rows if not by_day or f"{time:%Y-%m-%d}" in name]
        text = io.StringIO()
        if delimiter == "json":
            text.writelines(json.dumps(cells) + ending for cells in own)
        else:
            writer = csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting)
            writer.writerows([["Exported from the logger"], []] * title + [list(own[0])])
            for number, cells in enumerate(own):
                writer.writerows([list(cells.values())] + [[]] * (blank and number % 20 == 7))
        content = text.getvalue().encode(encoding)
        write(name, gzip.compress(content) if zipped else content)
    return "in" if by_day else "in.csv"


@pytest.mark.parametrize("seed", range(120))
def test_every_combination_of_shapes_gives_the_same_readings(seed):
    dice = random.Random(seed)
    table = table_of(dice)
    path = write_shape(table, dice)
    workload = load(readings=path, calibration=path)
    assert handed(workload) == table
    assert workload.epochs == [time.isoformat() for time in TIMES]


def test_a_large_file_with_odd_rows_far_down():
    rows = [f"{row // 2},{'ab'[row % 2]},{row % 7}.5,{row % 5}" for row in range(9000)]
    rows[4000] += "\n\n# restarted\ntime,node,u,v"
    rows[6001] = "3000,b,9.5"
    content = "time,node,u,v\n" + "\n".join(rows) + "\n"
    expected = [[row % 7 + 0.5, row % 5] for row in range(9000)]
    expected[6001] = [9.5, None]
    workload = load_readings(content)
    assert handed(workload) == {"a": expected[::2], "b": expected[1::2]}
    assert said(workload.warnings, "line 6006 was taken to lack")
    assert "line 8005: " in refusal(load_readings, content.replace("\n4000,a,", "\n4000,a,x"))


@pytest.mark.parametrize(
    ("odd", "rows"),
    [
        ("", []),
        ("\n", []),
        (",,,\n", []),
        ("# 150,a,1,2\n", []),
        ("time,node,u,v\n", []),
        ("150,b,1.5\n", [[1.5, None]]),
        ('150,"b",1.5,"2\n"\n', [[1.5, 2]]),
    ],
)
def test_one_odd_line_is_found_in_a_long_table_that_is_otherwise_plain(odd, rows):
    lines = [f"{step},a,{step % 7}.5,{step % 5}\n" for step in range(300)]
    content = "".join(["time,node,u,v\n", *lines[:250], odd, *lines[250:]])
    expected = {"a": [[step % 7 + 0.5, step % 5] for step in range(300)]}
    assert handed(load_readings(content)) == expected | ({"b": rows} if rows else {})
    line = 302 + odd.count("\n")
    assert f"line {line}: the row has 5 cells" in refusal(load_readings, content + "300,a,1,2,3\n")
    assert f"line {line}: the row names no sensor" in refusal(load_readings, content + "300,,1,2\n")


@pytest.mark.parametrize("names", [["7", "007"], ["1.0", "1"], ["true", "True"], ["NA", "nan"]])
def test_names_that_pandas_would_merge_stay_apart_in_a_long_table(names):
    rows = [f"{step},{name},{step % 7}.5\n" for step in range(150) for name in names]
    assert load_readings("time,sensor,u\n" + "".join(rows)).roster == names


def test_short_rows_under_a_wide_header_are_refused_before_they_are_padded():
    header, row = "time," + ",".join(f"c{column}" for column in range(1000)), "1" + ",2.5" * 1000
    assert "over the limit" in refusal(load_readings, header + f"\n{row}" * 210 + "\n1" * 1_000_000 + "\n")


def test_names_and_clocks_stay_text_in_a_long_file():
    rows = [
        f"13.3.2024;{n // 60}.{n % 60:02};{name};{n % 7}.5\n" for n in range(300) for name in ("7", "007")
    ]
    workload = load_readings("date;time;sensor;u\n" + "".join(rows))
    assert (workload.roster, workload.epochs[70]) == (["7", "007"], "2024-03-13T01:10:00")


def test_a_decimal_comma_far_down_makes_thousands_of_the_points_before_it():
    content = "sensor;u\n" + "a;1.013\n" * 40_000 + "a;998,5\n"
    values = handed(load_readings(content, calibrate=2))["a"]
    assert (values[0], values[-1]) == ([1013], [998.5])


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "imports"), [("calibrate=9", "False"), ("calibration='c.csv'", "True")])
def test_a_sensor_imports_pandas_only_for_a_file_of_its_own(flags, imports):
    code = "import sys; from deploy.inputs import *; from deploy.inputs.methods import methods_of"
    code += "; import nodes.live.parser, nodes.live.corrections"
    code += f"; methods_of(DataSpec({flags}), ['a'], 1, Diagnostics()); print('pandas' in sys.modules)"
    write("c.csv", "sensor,u\n" + "a,1.5\na,2.5\n" * 30)
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [imports]


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["cases", "more-cases", "new-cases"])
def test_the_shared_cases_are_all_right(tmp_path, folder):
    cases, check = real_data(f"../{folder}"), real_data("../cases") / "check.py"
    program = tmp_path / "hushnet"
    program.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m hushnet "$@"\n')
    program.chmod(0o755)
    done = subprocess.run([sys.executable, check, program, cases], capture_output=True, text=True)
    count = len(json.loads((cases / "expected.json").read_text()))
    assert done.stdout == f"{count} of {count} right, 0 silently wrong\n"
