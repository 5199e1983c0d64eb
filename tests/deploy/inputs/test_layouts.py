import gzip
import io
import json
from datetime import datetime

import openpyxl
import pytest

from deploy.launch.planning import make_plan
from tests.deploy.inputs.support import handed, load, load_p, load_readings, played, refusal, said, write

ROWS = [(1, "a", 0.035), (1, "b", 0.5), (2, "a", 0.25)]
EXPECTED = {"a": ["0.035", "0.25"], "b": ["0.5", None]}
OBJECTS = [dict(zip(("epoch", "sensor", "p"), row, strict=True)) for row in ROWS]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


LAYOUTS = {
    "long": "epoch,sensor,p\n1,a,0.035\n1,b,0.5\n2,a,0.25\n",
    "any order": "p,sensor,epoch\n0.25,a,2\n0.5,b,1\n0.035,a,1\n",
    "wide": "epoch,a,b\n1,0.035,0.5\n2,0.25,\n",
    "wide with diagnostics": "epoch,a,b,diagnostics\n1,0.035,0.5,checked\n2,0.25,NA,\n",
    "JSON lines": "// exported\n" + "\n\n".join(map(json.dumps, OBJECTS)),
    "JSON array": json.dumps(OBJECTS, indent=2),
    "wide JSON lines": '{"epoch": 2, "a": 0.25}\n{"b": "0.5", "a": 0.035, "epoch": 1}\n',
    "xlsx": workbook(Data=[("epoch", "sensor", "p"), *ROWS]),
    "xlsx in gzip": gzip.compress(workbook(Data=[("epoch", "sensor", "p"), *ROWS])),
    "xlsx with a cover and a margin": workbook(
        Notes=[["Read me"]],
        Data=[["Results"], [], (None, "Epoch", "Node", "P"), *((None, *row) for row in ROWS)],
    ),
}


@pytest.mark.parametrize("form", LAYOUTS)
def test_every_layout_gives_the_same_p_values(form):
    workload = load_p(LAYOUTS[form])
    assert (played(workload), workload.epochs, workload.missing_readings) == (EXPECTED, [1, 2], 1)
    assert not workload.concave


@pytest.mark.parametrize(
    "content",
    [
        "0.035\nNA\n1\n",
        "0,035\nNA\n1\n",
        "pval\n0.035\nNaN\n1",
        '"x"\n0.035\nNA\n1\n',
        "[0.035, null, 1]",
        "0.035, NA, 1\n",
        "0.035 NA 1\n",
        workbook(Data=[[0.035], ["#N/A"], [1]]),
    ],
    ids=range(8),
)
def test_a_bare_list_numbers_its_sensors(content):
    assert played(load_p(content)) == {"1": ["0.035"], "2": [None], "3": ["1"]}


def test_a_pandas_series_is_named_by_its_index():
    assert played(load_p(",0\n0,0.035\n1,0.5\n")) == {"0": ["0.035"], "1": ["0.5"]}


def test_a_first_line_that_may_be_pandas_heading_is_pointed_out():
    assert said(load_p("0\n0.035\n0.5\n").warnings, "pandas")


def test_a_blank_line_that_shifts_the_numbering_is_pointed_out():
    assert said(load_p("0.1\n0.2\n\n0.3\n").warnings, "blank lines", "NA")
    assert not load_p("0.1\n0.2\n0.3\n\n").warnings


def test_wide_tables_need_no_epoch_column_or_letters():
    assert played(load_p("s1,s2\n0.1,0.2\n0.3,0.4\n")) == {"s1": ["0.1", "0.3"], "s2": ["0.2", "0.4"]}
    assert played(load_p("time,7,9\n5,0.1,0.2\n")) == {"7": ["0.1"], "9": ["0.2"]}
    assert played(load_p("left,right\n0.1,0.2\n", layout="wide")) == {"left": ["0.1"], "right": ["0.2"]}
    assert "two columns are called 'a'" in refusal(load_p, "epoch,a,a\n1,0.1,0.2\n")


def test_wide_readings():
    assert handed(load_readings("time,a,b\n1,20,30\n2,21,\n")) == {"a": [[20], [21]], "b": [[30]]}
    several = load_readings("time,a_temp,b_temp,a_humid,b_humid\n1,20,30,50,60\n")
    assert handed(several) == {"a": [[20, 50]], "b": [[30, 60]]}
    assert handed(load_readings("time,u.a,v.a,u.b,v.b\n1,1,2,3,4\n", modalities=["v"])) == {
        "a": [[2]],
        "b": [[4]],
    }


def test_modalities_are_not_taken_for_sensors():
    content = "time,temp,humid\n1,20,50\n"
    assert "--layout" in refusal(load_readings, content)
    assert handed(load_readings(content, layout="long")) == {"r": [[20, 50]]}


def test_reading_is_the_epoch_only_where_it_can_be():
    counted = load_readings("Reading# Mote-ID Temp\n5\t1\t20.5\n6\t1\t21\n")
    assert (counted.epochs, handed(counted)) == ([5, 6], {"1": [[20.5], [21]]})
    assert handed(load_readings("time,node,reading\n5,a,20\n")) == {"a": [[20]]}
    assert handed(load_readings("node,reading\na,20\na,20\n")) == {"a": [[20], [20]]}


def test_columns_that_are_no_modality_are_left_out():
    workload = load_readings(",epoch,timestamp,sensor,id,temp,status\n0,1,2024-01-01,a,77,20,ok\n")
    assert handed(workload) == {"a": [[20]]}
    assert said(workload.warnings, "'status' holds text")


def test_a_folder_names_its_sensors_by_file_in_natural_order():
    write("in/Node10_data.csv", "epoch,temp,humid\n1,10,11\n")
    write("in/Node7_data.csv.gz", gzip.compress(b"Humid;Epoch;Temp\n8,5;1;7\n"))
    write("in/Node20_data.jsonl", '{"epoch": 1, "temp": 20}')
    write("in/Node30_data.csv", "epoch,temp,humid\n")
    write("in/README.txt", "About these files")
    write("in/.DS_Store", b"\0")
    workload = load(readings="in", calibration="in")
    assert list(handed(workload).items()) == [
        ("Node7", [[8.5, 7]]),
        ("Node10", [[11, 10]]),
        ("Node20", [[None, 20]]),
        ("Node30", []),
    ]
    assert said(workload.notes, "did not read 'README.txt'")
    assert said(workload.warnings, "no rows in 'Node30_data.csv'")


@pytest.mark.parametrize(
    ("stems", "names"),
    [
        (["Node10", "Node20"], ["Node10", "Node20"]),
        (["north", "south"], ["north", "south"]),
        (["a1_2024_log", "b1_2024_log"], ["a1", "b1"]),
        (["n1data", "n2data"], ["n1", "n2"]),
    ],
)
def test_only_whole_words_are_cut_from_file_names(stems, names):
    for stem in stems:
        write(f"in/{stem}.txt", "0.1\n0.2\n")
    assert played(load(pvalues="in")) == {name: ["0.1", "0.2"] for name in names}


def test_a_folder_with_a_file_for_each_day():
    write("in/day1.csv", "epoch,sensor,p\n1,a,0.035\n1,b,0.5\n")
    write("in/day2.csv", "epoch,sensor,p\n2,a,0.25\n")
    assert played(load(pvalues="in")) == EXPECTED
    write("in/day3.csv", "epoch,sensor,p\n2,a,0.3\n")
    assert "in/day3.csv, line 2: sensor 'a' has a different reading for epoch 2 on in/day2.csv" in refusal(
        load, pvalues="in"
    )


def test_stored_numbers_ignore_the_decimal_mark():
    content = workbook(Data=[("time", "sensor", "temp"), (1, 7, 1.234), (2, 7, "2,5")])
    assert handed(load_readings(content)) == {"7": [[1.234], [2.5]]}
    assert handed(load_readings('{"sensor": 7, "temp": 1.234}', decimal="comma")) == {"7": [[1.234]]}


def test_workbook_dates_sheets_and_formulas():
    first, second = [("time", "a", "b"), (datetime(2024, 3, 1, 12), 0.1, 0.2)], [("sensor", "p"), ("c", 0.3)]
    content = workbook(March=first, April=second)
    assert "--sheet" in refusal(load_p, content)
    assert load_p(content, sheet="march").epochs == ["2024-03-01T12:00:00"]
    assert "only 'March', 'April'" in refusal(load_p, content, sheet="May")
    assert "line 3: a formula" in refusal(load_p, workbook(Data=[*second, ("d", "=B2/2")]))


def test_bad_json_names_its_line():
    assert "line 2: this is not JSON" in refusal(load_p, '{"p": 0.1}\n{"p": 0.\n')
    assert "line 1: the key 'p' comes twice" in refusal(load_p, '{"p": 0.1, "p": 0.2}')
    assert "line 3: " in refusal(load_p, '[\n{"p": 0.1},\n{"p": 2}\n]')


def field_at(path, **flags):
    return make_plan(positions=str(path), objects=0, **flags).workload


def field_positions(path):
    return field_at(path).positions


@pytest.mark.parametrize(
    "content",
    ["sensor,x,y\na,1.5,-2\nb,,\n", "Y (m);Node;X (m)\n-2;a;1,5\n", "a 1.5 -2\n", "room,lat,lon\na,-2,1.5"],
)
def test_positions(content):
    assert field_positions(write("where.csv", content)) == {"a": (1.5, -2)}


def test_positions_meet_the_roster():
    workload = load_p(LAYOUTS["long"], positions=write("where.csv", "sensor,x,y\na,1,2\nz,3,4\n"))
    assert workload.positions == {"a": (1, 2)}
    assert said(workload.warnings, "no position for 'b'")
    assert "none of those" in refusal(
        load_p, LAYOUTS["long"], positions=write("where.csv", "sensor,x,y\nz,3,4\n")
    )
    assert "line 3: " in refusal(field_positions, write("where.csv", "sensor,x,y\na,1,2\na,3,4\n"))
    assert "only one of x and y" in refusal(field_positions, write("where.csv", "sensor,x,y\na,1,\n"))


def test_a_synthetic_field_reads_its_positions_with_the_same_care():
    western = field_at(write("west.csv", "sensor,x,y\nKüche,1,2\n".encode("cp1252")))
    assert western.roster == ["Küche"]
    assert said(western.warnings, "read as cp1252")
    kitchen = "кухня"
    russian = write("east.csv", f"sensor,x,y\n{kitchen},1,2\n".encode("cp1251"))
    assert said(field_at(russian).warnings, kitchen, "--encoding")
    assert field_at(russian, encoding="cp1251").roster == [kitchen]
