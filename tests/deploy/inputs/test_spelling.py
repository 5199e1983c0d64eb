import gzip
import os
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from deploy.inputs import limits, read_text
from nodes.errors import InputError
from tests.deploy.inputs.support import handed, load, load_p, load_readings, played, refusal, said, write

CLEAN = "sensor,p\nKüche,0.035\nb,0.5\nc,1\n"
EXPECTED = {"Küche": ["0.035"], "b": ["0.5"], "c": ["1"]}

SPELLINGS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(CLEAN.encode("utf-16"), mtime=0),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": "sensor   p\n  Küche  0.035 \nb \t 0.5\nc 1\n",
    "comma and space": CLEAN.replace(",", ", "),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "decimal comma, spaces": CLEAN.replace(",", " ").replace(".", ","),
    "decimal comma, quoted": 'sensor,p\nKüche,"0,035"\nb,"0,5"\nc,1\n',
    "percent": "sensor,p\nKüche,3.5%\nb,0.5\nc,1\n",
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n\n,\n"),
    "title": "Sensor results, March\nExported,2024-03-01\n\n" + CLEAN,
    "title in semicolons": "Results, by sensor;\n" + CLEAN.replace(",", ";"),
    "comments": "# sensor data\n" + CLEAN + "# 3 rows, 0 errors\n",
    "dashes for units": CLEAN.replace("p\n", "p\n-,-\n"),
    "numpy header": "# " + CLEAN,
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "joined files": "sensor,p\nKüche,0.035\n\ufeffsensor,p\nb,0.5\nc,1\n",
    "pandas index": ",sensor,p\n0,Küche,0.035\n1,b,0.5\n2,c,1\n",
    "R write.csv": '"","Node","p.value"\n"1","Küche",0.035\n"2","b",0.5\n"3","c",1\n',
    "R write.table": '"sensor" "pval"\n"1" "Küche" 0.035\n"2" "b" 0.5\n"3" "c" 1\n',
    "R row names": '"","x"\n"Küche",0.035\n"b",0.5\n"c",1\n',
    "other names": CLEAN.replace("sensor,p", "MOTE_ID,P-Value"),
    "one column of words": CLEAN.replace("sensor", "room"),
    "other columns": "padj,p,remark,sensor\n0.1,0.035,,Küche\n0.7,0.5,checked,b\n1,1,,c\n",
    "no header": CLEAN.removeprefix("sensor,p\n"),
    "full-width digits": CLEAN.replace("0.035", "\uff10\uff0e\uff10\uff13\uff15"),
    "decomposed accent": CLEAN.replace("ü", "u\u0308"),
}


@pytest.mark.parametrize("form", SPELLINGS)
def test_every_spelling_gives_the_same_p_values(form):
    assert played(load_p(SPELLINGS[form])) == EXPECTED


def test_p_values_never_pass_through_a_float():
    texts = ["0.03500000000000000000001", "1e-400", "0.99999999999999999999"]
    assert played(load_p("\n".join(texts))) == {str(n): [str(Decimal(p))] for n, p in enumerate(texts, 1)}


def test_names_stay_text():
    names = ["007", "7", "NA", "1e3", "=1+1", "#3", "p", "a b"]
    assert load_p("sensor,p\n" + "".join(f"{name},0.5\n" for name in names)).roster == names


def test_names_that_may_be_mistakes_are_pointed_out():
    warnings = load_p("sensor,p\nNode1,0.1\nnode1,0.2\nTotal,0.3\n").warnings
    assert said(warnings, "'Node1' and 'node1'")
    assert said(warnings, "'Total' was taken for a sensor")


def test_a_no_break_space_may_be_all_that_is_not_ascii():
    assert played(load_p(b"sensor,p\na, \xa0 \nb,0.5\n")) == {"a": [None], "b": ["0.5"]}


def test_a_western_code_page_is_taken_with_a_warning():
    assert said(load_p(CLEAN.encode("cp1252")).warnings, "cp1252", "'Küche'", "--encoding")


@pytest.mark.parametrize(
    ("name", "page"), [("Датчик", "cp1251"), ("传感器", "gb18030"), ("センサー", "cp932")]
)
def test_another_code_page_is_detected_with_a_warning_and_can_be_named(name, page):
    content = f"sensor,p\n{name},0.5\n".encode(page)
    assert said(load_p(content).warnings, f"read as {page}, which gives '{name}'", "--encoding")
    assert load_p(content, encoding=page).roster == [name]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_scenario_text_is_decoded_alike(encoding):
    assert (
        read_text(write("s.toml", "# Küche\r\ngamma = 0.1\r\n".encode(encoding))) == "# Küche\ngamma = 0.1\n"
    )


def test_the_run_says_which_column_it_took_for_what():
    (note,) = load_p("Results\nNode,Time,pval,padj\na,1,0.5,1\n").notes
    assert note == (
        "p.csv: sensor from 'Node'; p from 'pval'; epoch from 'Time'; not used: 'padj'; "
        "skipped 1 line above the table"
    )


def test_flags_name_the_columns():
    content = "wann,wo,roh,wahr\n2,7,0.5,1\n"
    assert "--p-column" in refusal(load_p, content)
    workload = load_p(content, epoch_column="wann", sensor_column="WO", p_column="roh", label_column="wahr")
    assert (played(workload), workload.epochs, workload.truth) == ({"7": ["0.5"]}, [2], [[0]])
    assert "did you mean 'roh'?" in refusal(load_p, content, p_column="rohe")


@pytest.mark.parametrize(
    ("cells", "flags", "values"),
    [
        (["1,013.5", "998"], {}, [1013.5, 998]),
        (["1.013,5", "−2,5"], {}, [1013.5, -2.5]),
        (["1 013,5", "1.013"], {}, [1013.5, 1013]),
        (["1,013", "998"], {"decimal": "point"}, [1013, 998]),
        (["1,013", "998"], {"decimal": "comma"}, [1.013, 998]),
    ],
)
def test_grouped_digits(cells, flags, values):
    content = "sensor;temp\n" + "".join(f"a;{cell}\n" for cell in cells)
    assert handed(load_readings(content, **flags)) == {"a": [[value] for value in values]}


def test_a_doubtful_decimal_mark_is_never_silent():
    assert "--decimal" in refusal(load_readings, "sensor;temp\na;1,013\na;998\n")
    assert said(load_readings("sensor;temp\na;1.013\na;998\n").warnings, "'1.013'", "--decimal comma")


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("sensor,p\na,0.5\n\nb,1.5\n", 4, "between 0 and 1"),
        ("sensor,p\na,1.00000000000000000001\n", 2, "between 0 and 1"),
        ("sensor,p\na,-1e-400\n", 2, "between 0 and 1"),
        ("sensor,p\na,0.5\nb,Inf\n", 3, "infinite"),
        ("sensor,p\na,low\nb,0.5\n", 2, "'low' is not a number"),
        ("0.1\n0.2\nlow\n0.5\n", 3, "'low' is not a number"),
        ("0.1\n#DIV/0!\n0.5\n", 2, "not a number"),
        ("sensor,p\na,0.1_0\n", 2, "not a number"),
        ("sensor,p\na,1e-99999999999999999999\n", 2, "not a number"),
        ("sensor,p\na,<0.001\n", 2, "a bound"),
        ("sensor,p\na,-999\nb,0.5\n", 2, "leave the cell empty"),
        ("sensor,p\na,-1.3\nb,2.6\nc,0.2\n", 2, "z-scores"),
        ("sensor,p\na,-0.3\nb,0.9\nc,-0.2\n", 2, "correlations"),
        ("sensor,z\na,0.3\n", 1, "z-scores"),
        ("sensor,r\na,0.3\n", 1, "correlations"),
        ("gene,padj\na,0.3\n", 1, "adjusted"),
        ("sensor,p,pval\na,0.3,0.4\n", 1, "could each be --p-column"),
        ("sample,p\n1,0.3\n2,0.4\n", 1, "--sensor-column"),
        ("sensor,p\n1,0,05\n2,0,5\n", 2, "3 cells"),
        ("sensor;p\na;0,05\nb;0.5\n", 3, "decimal comma"),
        ("epoch,sensor,p\n1,a,0.5\n1,b,0.5\n1,c\n", 4, "2 cells"),
        ('sensor,p\n"a,0.5\nb,0.5\nc,0.5\n', 2, "quotation mark"),
        ("sensor,p\n,0.5\n", 2, "names no sensor"),
        ("sensor,p\n\x1b[2J,0.5\n", 2, "control character"),
        (f"sensor,p\n{'é' * 200},0.5\n", 2, "255 bytes"),
        ("sensor,p,label\na,0.5,kitchen\n", 2, "--label-column none"),
        ("1,2,0.5\n1,3,0.5\n", 1, "no header"),
        ("sensor,p\nKüche,0.5\n".encode() + b"K\xfcche,0.5\n", 3, "not utf-8"),
        (b"sensor,p\na,0.5\n\0\0\0\0", 3, "binary"),
    ],
)
def test_a_refusal_names_the_file_the_line_and_the_cause(content, line, cause):
    message = refusal(load_p, content)
    assert message.startswith(f"p.csv, line {line}: ")
    assert cause in message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows"),
        ("\n ,\n", "no rows"),
        ("sensor,p\n", "no rows"),
        ("[]", "no rows"),
        ("sensor,p\na,NA\n", "all the p-values are missing"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut short"),
        (b"PK\x03\x04 and no more", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
    ],
)
def test_a_file_with_nothing_to_read(content, cause):
    message = refusal(load_p, content)
    assert message.startswith("p.csv: ")
    assert cause in message


def test_a_missing_file():
    assert refusal(load, pvalues="gone.csv") == "gone.csv: No such file or directory"


def test_a_pipe_can_be_read():
    reading, writing = os.pipe()
    os.write(writing, CLEAN.encode())
    os.close(writing)
    assert played(load(pvalues=f"/dev/fd/{reading}")) == EXPECTED
    os.close(reading)


def test_a_line_far_down_is_counted_rightly():
    assert "line 40002: " in refusal(
        load_p, "sensor,p\n" + "".join(f"{n},0.5\n" for n in range(40_000)) + "x,2\n"
    )


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_VALUES", "MAX_LINE_CHARACTERS"])
def test_limits_hold_inside_gzip_too(monkeypatch, limit):
    content = gzip.compress(("sensor,p" + " " * 200 + "\n" + "a,0.5\n" * 500).encode())
    monkeypatch.setattr(limits, limit, 150)
    assert "over the limit" in refusal(load_p, content)


PIECES = [*'01.,;e-" \t\n\n{}[]:#%/é', "0.5", "p", "epoch", "NA", "sensor", "label", "2024-01-02", "temp"]


@given(
    st.lists(st.sampled_from(PIECES), max_size=25), st.sampled_from(["", "epoch,sensor,p\n", "time;a;b\n"])
)
def test_any_text_is_played_or_refused(pieces, header):
    for loader in (load_p, load_readings):
        try:
            workload = loader(header + "".join(pieces))
        except InputError:
            continue
        assert all(p is None or 0 <= Decimal(p) <= 1 for own in played(workload).values() for p in own)
