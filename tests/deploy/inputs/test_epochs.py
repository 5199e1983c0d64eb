import pytest

from tests.deploy.inputs.support import handed, load_p, load_readings, played, refusal, said


def table(*times):
    return "time;sensor;p\n" + "".join(f"{time};a;0.{row}\n" for row, time in enumerate(times, 1))


@pytest.mark.parametrize(
    ("later", "earlier", "labels"),
    [
        ("10", "9.0", [9, 10]),
        ("0.25", "-1", [-1, "0.25"]),
        ("1700000000000000002", "1700000000000000001", [1700000000000000001, 1700000000000000002]),
        ("2024-03-02", "2024/3/1", ["2024-03-01", "2024-03-02"]),
        (
            "2024-03-01T12:00:00Z",
            "2024-03-01 13:30:00+02:00",
            ["2024-03-01T11:30:00Z", "2024-03-01T12:00:00Z"],
        ),
        ("1 Mar 2024 12:00 UTC", "1 Mar 2024 13:30 GMT+2", ["2024-03-01T11:30:00Z", "2024-03-01T12:00:00Z"]),
        ("01/03/2024 08:00", "13/02/2024 8:00", ["2024-02-13T08:00:00", "2024-03-01T08:00:00"]),
        ("3/1/24 1:00 PM", "2/13/24 12:00 AM", ["2024-02-13T00:00:00", "2024-03-01T13:00:00"]),
        ("01.03.2024", "02.01.2024", ["2024-01-02", "2024-03-01"]),
        ("10:00:00", "9:59:59.5", ["09:59:59.500000", "10:00:00"]),
    ],
)
def test_epochs_play_in_time_order(later, earlier, labels):
    workload = load_p(table(later, earlier))
    assert (workload.epochs, played(workload)) == (labels, {"a": ["0.2", "0.1"]})


def test_an_ambiguous_date_needs_its_order():
    content = table("01/02/2024", "02/01/2024")
    assert "line 2: '01/02/2024' can be read as two dates" in refusal(load_p, content)
    assert played(load_p(content, date_order="dmy")) == {"a": ["0.2", "0.1"]}
    assert played(load_p(content, date_order="mdy")) == {"a": ["0.1", "0.2"]}


def test_a_date_and_a_time_column_are_joined():
    workload = load_p("date,time,sensor,p\n2024-03-02,00:00:01,a,0.1\n2024-03-01,23:59:59,a,0.2\n")
    assert workload.epochs == ["2024-03-01T23:59:59", "2024-03-02T00:00:01"]


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (("1", ""), "no epoch"),
        (("1", "soon"), "not a number"),
        (("1", "1e30"), "too large"),
        (("1", "1.70926E+12"), "lost digits"),
        (("2024-03-01", "March"), "not a number or a timestamp"),
        (("2024-03-01", "2024-02-30"), "not a number or a timestamp"),
        (("13/01/2024", "01/13/2024"), "not a number or a timestamp"),
        (("2024-03-01 10:00", "2024-03-01 11:00 CST"), "not a number or a timestamp"),
        (("2024-03-01 10:00", "2024-03-01 11:00Z"), "time zone"),
    ],
)
def test_a_bad_epoch_names_its_line(times, cause):
    message = refusal(load_p, table(*times))
    assert message.startswith("p.csv, line 3: ")
    assert cause in message


@pytest.mark.parametrize(
    ("times", "labels"),
    [
        (
            [f"2024-03-01 12:00:{s}" for s in ("01", "29.9", "30", "58")],
            ["2024-03-01T12:00:00", "2024-03-01T12:00:30"],
        ),
        ([1709294401, 1709294429.9, 1709294430, 1709294458], [1709294400, 1709294430]),
        ([1709294401000, 1709294429900, 1709294430000, 1709294458000], [1709294400, 1709294430]),
    ],
)
def test_epoch_length_bins_sensors_whose_clocks_differ(times, labels):
    content = "time,sensor,p\n{},a,0.1\n{},b,0.2\n{},b,0.3\n{},a,0.4\n".format(*times)
    workload = load_p(content, epoch_length="30s")
    assert (workload.epochs, played(workload)) == (labels, {"a": ["0.1", "0.4"], "b": ["0.2", "0.3"]})
    assert said(load_p(content).warnings, "50% of the readings are missing", "--epoch-length")


def test_epoch_length_needs_times():
    assert "needs a column of times" in refusal(load_p, "0.1\n", epoch_length="1s")


@pytest.mark.parametrize("gap", ["", "NA", "NaN", "n/a", "null", "#N/A"])
def test_a_gap_is_no_reading_for_that_sensor_alone(gap):
    workload = load_p(f"sensor,p\na,{gap}\nb,0.5\n")
    assert (played(workload), workload.missing_readings) == ({"a": [None], "b": ["0.5"]}, 1)


def test_exact_repeats_and_empty_rows_beside_a_reading_are_dropped():
    workload = load_p("epoch,sensor,p\n1,a,NA\n1,a,0.5\n1,b,0.1\n1,a,0.50\n1,c,\n1,c,\n")
    assert played(workload) == {"a": ["0.5"], "b": ["0.1"], "c": [None]}
    assert said(workload.notes, "dropped 3 rows")


def test_different_readings_for_one_epoch_are_refused():
    message = refusal(load_p, "epoch,sensor,p\n4,a,0.1\n4,b,0.1\n4,a,0.10000000000000000001\n")
    assert message.startswith("p.csv, line 4: sensor 'a' has a different reading for epoch 4 on line 2")
    assert "--repeats" in message


@pytest.mark.parametrize(("policy", "kept"), [("first", [1, 10]), ("last", [6, None]), ("mean", [3, 15])])
def test_repeats_are_settled_as_asked(policy, kept):
    content = "epoch,sensor,u,v\n1,a,1,10\n1,a,2,20\n1,a,2,20\n2,a,9,9\n1,a,6,\n"
    assert handed(load_readings(content, repeats=policy)) == {"a": [kept, [9, 9]]}


def test_last_means_the_last_row_even_if_it_repeats_the_first():
    assert played(load_p("sensor,p\na,0.1\na,0.2\na,0.1\n", repeats="last")) == {"a": ["0.1"]}


def test_within_a_bin_first_means_earliest_and_equal_readings_both_count():
    content = "time,sensor,u\n20,a,4\n10,a,1\n15,a,1\n"
    assert handed(load_readings(content, epoch_length="30s", repeats="first")) == {"a": [[1]]}
    assert handed(load_readings(content, epoch_length="30s", repeats="mean")) == {"a": [[2]]}


def test_a_mean_of_p_values_is_exact_and_doubted():
    workload = load_p("sensor,p\na,0.1\na,0.2\n", repeats="mean")
    assert played(workload) == {"a": ["0.15"]}
    assert said(workload.warnings, "not a p-value")
