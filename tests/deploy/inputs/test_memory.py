import io
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from deploy.inputs import DataSpec, Diagnostics, load_positions, load_workload
from tests.deploy.inputs.support import handed, load, played, refusal


def hold(flags=None, **tables):
    spec = DataSpec(**{field: field for field in tables}, **flags or {})
    return load_workload(spec, seed=1, gamma=0.1, tables=tables)


def test_a_dash_reads_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"sensor,p\na,0.035\n")))
    assert played(load(pvalues="-")) == {"a": ["0.035"]}
    assert "cannot both" in refusal(load, readings="-", calibration="-")


GRID = [[0.035, np.nan, 1], [np.nan] * 3, [1e-30, np.nan, 0.1]]


@pytest.mark.parametrize(
    "data",
    [
        GRID,
        np.array(GRID),
        np.array(GRID, np.float32),
        list(np.array(GRID, np.float32)),
        np.ma.array(np.nan_to_num(GRID, nan=7), mask=np.isnan(GRID)),
        [["0.035", None, 1], [None, "NA", None], [Decimal("1e-30"), None, np.float32(0.1)]],
        pd.DataFrame(GRID, columns=["1", "2", "3"]),
        pd.DataFrame(GRID, columns=[1, 2, 3]).astype("Float32"),
        dict(zip("123", np.array(GRID).T, strict=True)),
    ],
    ids=range(9),
)
def test_empty_sensors_and_epochs_keep_their_places(data):
    workload = hold(pvalues=data)
    assert workload.epochs == [1, 2, 3]
    assert played(workload) == {"1": ["0.035", None, "1E-30"], "2": [None] * 3, "3": ["1", None, "0.1"]}


@pytest.mark.parametrize(
    "data",
    [
        {"a": 0.035, "b": "0.5"},
        {"sensor": ["a", "b"], "p": [0.035, 0.5]},
        [{"sensor": "a", "p": 0.035}, {"sensor": "b", "p": 0.5}],
        pd.Series({"a": 0.035, "b": 0.5}),
        pd.DataFrame({"p": [0.035, 0.5]}, index=["a", "b"]),
        pd.DataFrame({"a": [0.035], "b": [0.5]}),
        pd.DataFrame({"epoch": 1, "sensor": ["a", "b"], "p": [0.035, 0.5]}).set_index(["epoch", "sensor"]).p,
        np.array([("a", 0.035), ("b", 0.5)], [("sensor", "U1"), ("p", "f4")]),
    ],
    ids=range(8),
)
def test_named_sensors(data):
    assert played(hold(pvalues=data)) == {"a": ["0.035"], "b": ["0.5"]}


def test_a_flat_list_is_one_epoch_and_exact():
    exact = "0.03500000000000000000001"
    assert played(hold(pvalues=[Decimal(exact), None])) == {"1": [exact], "2": [None]}
    assert played(hold(pvalues=pd.Series([0.1, 0.2]))) == {"1": ["0.1"], "2": ["0.2"]}


@pytest.mark.parametrize(("zone", "suffix"), [(None, ""), ("UTC", "Z")])
def test_a_time_index_names_the_epochs(zone, suffix):
    times = pd.date_range("2024-03-01 12:00", periods=2, freq="min", tz=zone)
    frame = pd.DataFrame({"a": [20.5, 21], "b": [30, 31.5]}, index=times)
    workload = hold(readings=frame, calibration=frame)
    assert workload.epochs == [f"2024-03-01T12:0{minute}:00{suffix}" for minute in (0, 1)]
    assert handed(workload) == {"a": [[20.5], [21]], "b": [[30], [31.5]]}
    assert handed(hold(readings=frame.a, calibration=frame.a)) == {"a": [[20.5], [21]]}


def test_readings_may_have_modalities():
    cube = np.arange(12.0).reshape(3, 2, 2)
    assert handed(hold(readings=cube[:1], calibration=cube)) == {"1": [[0, 1]], "2": [[2, 3]]}
    assert handed(hold({"calibrate": 2}, readings=cube[:, :, 0])) == {
        "1": [[0], [4], [8]],
        "2": [[2], [6], [10]],
    }


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"pvalues": [[0.1, 0.2], [0.3, 1.5]]}, "pvalues, row 2, column 2: '1.5' is not a p-value"),
        ({"pvalues": pd.DataFrame({"a": [0.1, -2], "b": 0.5})}, "pvalues, row 2: in the column 'a', '-2'"),
        ({"readings": np.array([[1, np.inf]]), "calibration": [[1]]}, "row 1, column 2: 'inf' is infinite"),
        ({"pvalues": [[0.1, 0.2], [0.3]]}, "row 2: its length"),
        ({"pvalues": np.zeros((1, 1, 1))}, "epochs × sensors, not (1, 1, 1)"),
        ({"pvalues": []}, "there are no p-values"),
        ({"pvalues": 0.5}, "not float"),
        ({"pvalues": {"a": [0.1], "b": [0.1, 0.2]}}, "'b' must have one value for each row"),
    ],
)
def test_a_refusal_names_the_row_the_column_and_the_value(tables, message):
    assert message in refusal(hold, **tables)


@pytest.mark.parametrize(
    "data",
    [
        np.array([[0, 1.5], [2, 3]]),
        {1: (0, 1.5), 2: [2, 3]},
        pd.DataFrame({"x": [0, 2], "y": [1.5, 3]}),
        pd.DataFrame({"x": [2, 0], "y": [3, 1.5]}, index=["2", "1"]),
    ],
    ids=range(4),
)
def test_positions(data):
    expected = {"1": (0, 1.5), "2": (2, 3)}
    assert load_positions(DataSpec(positions="positions"), Diagnostics(), {"positions": data}) == expected
    assert hold(pvalues=[0.1, 0.2], positions=data).positions == expected
