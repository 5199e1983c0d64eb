import subprocess
import sys
from decimal import Decimal
from statistics import mean

import click
import numpy as np
import pytest
from click.testing import CliRunner

from coordinator.audit.rules import Horizon
from deploy.commands.flags import flags_of
from deploy.inputs import DataSpec
from nodes.rungs import Ladder
from nodes.settings import Settings
from tests.deploy.inputs.support import handed, load, load_readings, played, refusal, said, write
from tests.support import real_data


def noise(epochs, sensors="ab", seed=0, shift=0):
    random = np.random.default_rng(seed)
    return [(e, s, *np.round(random.normal(shift, 1, 2), 3)) for e in range(1, epochs + 1) for s in sensors]


def csv(rows, header="epoch,sensor,u,v"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def test_there_is_a_flag_for_each_field_and_none_is_set_by_default():
    seen = []
    command = click.command()(flags_of(DataSpec)(lambda **flags: seen.append(flags)))
    CliRunner().invoke(command, [])
    CliRunner().invoke(command, ["--modalities", "a, b", "--calibrate", "9"])
    assert seen[0] == dict.fromkeys(set(DataSpec.__struct_fields__) - {"description"})
    assert DataSpec(**seen[1]) == DataSpec(modalities=["a", "b"], calibrate=9)


def test_importing_the_package_loads_no_table_library():
    heavy = {"numpy", "openpyxl", "dateutil", "chardet", "pandas", "pyarrow"}
    code = f"import sys, deploy.inputs; print(*{heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({}, "either --pvalues or --readings"),
        ({"pvalues": "p", "readings": "r"}, "not both"),
        ({"pvalues": ""}, "--pvalues needs a path"),
        ({"pvalues": "p", "baseline": 3}, "--baseline goes with --readings"),
        ({"readings": "r", "baseline": 5}, "--calibration FILE"),
        ({"readings": "r", "calibration": "c", "calibrate": 9}, "not both"),
        ({"readings": "r", "calibrate": 0}, "at least 2"),
        ({"readings": "r", "calibrate": 30, "baseline": 30}, "at least 32"),
        ({"readings": "r", "calibrate": 9, "baseline": 0}, "--baseline must"),
        ({"readings": "r", "calibrate": 9, "modalities": [""]}, "--modalities needs"),
        ({"pvalues": "p", "epoch_length": "30"}, "not a duration"),
        ({"pvalues": "p", "epoch_length": "0s"}, "between 1us and 366d"),
        ({"pvalues": "p", "encoding": "base64"}, "unknown"),
    ],
)
def test_flags_are_checked_before_any_file_is_read(flags, cause):
    assert cause in refusal(load, **flags)


def test_the_first_readings_calibrate_and_are_not_played():
    rows = noise(30)
    own = load_readings(csv(rows), calibrate=20)
    apart = load_readings(csv(rows[40:]), calibration=write("c.csv", csv(rows[:40])))
    assert own.epochs == list(range(21, 31))
    assert played(own) == played(apart)
    assert "leaves nothing to play" in refusal(load_readings, csv(rows), calibrate=30)


def test_a_sensor_with_gaps_calibrates_for_longer():
    rows = noise(6)
    rows[1] = (1, "b", "NA", "NA")
    workload = load_readings(csv(rows), calibrate=4)
    assert [p is not None for p in played(workload)["b"]] == [False, True]
    assert workload.missing_readings == 0


@pytest.mark.parametrize("events", [None, "e.csv"])
def test_order_of_rows_columns_and_sensors_changes_nothing_but_the_seed_does(events):
    readings, null = noise(10), noise(50, seed=1)
    write("e.csv", csv(noise(9, seed=2, shift=2)))
    flags = {"calibration": write("c.csv", csv(null)), "examples": events}
    expected = played(load_readings(csv(readings), **flags))
    assert played(load_readings(csv(readings), seed=2, **flags)) != expected
    write("c.csv", csv([(s, v, u) for _, s, u, v in null[::-1]], "Node,V,U"))
    assert (
        played(
            load_readings(csv([(e, s, v, u) for e, s, u, v in readings[::-1]], "epoch,sensor,v,u"), **flags)
        )
        == expected
    )


def test_a_share_holds_only_its_own_sensors_data():
    workload = load_readings("sensor,u\na,1\nb,7\na,2\nb,8\n", examples="r.csv")
    share = workload.share(1)
    assert [np.frombuffer(part).tolist() for part in (share.readings, share.calibration, share.events)] == [
        [7, 8]
    ] * 3


def test_labelled_events_turn_the_score_towards_them():
    examples = [(*row, 1) for row in noise(20, "a", seed=2, shift=3)]
    others = [(e + 20, *row, 0) for e, *row in noise(200, "a", seed=3, shift=-9)]
    workload = load_readings(
        csv([(1, "a", 3, 3), (2, "a", -3, -3), (2, "b", -3, -3)]),
        calibration=write("c.csv", csv(noise(200))),
        examples=write("e.csv", csv(examples + others, "epoch,sensor,u,v,label")),
    )
    p = played(workload)
    assert Decimal(p["a"][0]) < Decimal("0.01") < Decimal("0.99") < Decimal(p["a"][1])
    assert Decimal(p["b"][1]) < Decimal("0.01")
    assert said(workload.warnings, "no examples of events for sensor 'b'")


def test_truth_is_by_place_and_epoch():
    workload = load_readings("epoch,sensor,u,label\n2,a,1,0\n2,b,1,TRUE\n1,a,2,1\n1,b,,1\n3,a,3,\n")
    assert workload.truth == [[0, 1], [1], []]
    assert said(workload.warnings, "1 reading without a label")
    assert said(workload.warnings, "calibration has 2 readings labelled as an event")


def test_a_sensor_with_no_calibration_is_silent_and_named():
    workload = load_readings(csv(noise(3)), calibration=write("c.csv", csv(noise(50, "az"))))
    assert played(workload)["b"] == [None] * 3
    assert None not in played(workload)["a"]
    assert said(workload.warnings, "no calibration for sensor 'b'")
    assert said(workload.notes, "no readings: 'z'")


def test_a_calibration_must_fit_the_readings():
    readings = csv(noise(3))
    assert "none of those to play" in refusal(
        load_readings, readings, calibration=write("c.csv", csv(noise(9, "xy")))
    )
    assert "no column 'v'" in refusal(load_readings, readings, calibration=write("c.csv", "sensor,u\na,1\n"))


def test_column_flags_need_not_apply_to_the_calibration():
    flags = {
        "epoch_column": "when",
        "label_column": "hit",
        "calibration": write("c.csv", "sensor,u\na,1\na,2\n"),
    }
    assert handed(load_readings("when,sensor,u,hit\n1,a,5,1\n", **flags)) == {"a": [[5]]}


@pytest.mark.parametrize(("size", "warned"), [(19, True), (20, False)])
def test_a_calibration_under_m_over_gamma_is_too_short(size, warned):
    assert said(load_readings(csv(noise(30)), calibrate=size).warnings, "too short", "is 20") == warned


def test_a_constant_modality_is_named_and_changes_nothing():
    content = csv([(*row, 3.3) for row in noise(40)], "epoch,sensor,u,v,volts")
    workload = load_readings(content, calibrate=30)
    assert said(workload.warnings, "'volts' is constant", "2 sensors")
    assert played(workload) == played(load_readings(content, calibrate=30, modalities=["u", "v"]))


@pytest.mark.parametrize(
    ("value", "doubt"),
    [(lambda e: 0.5, "stuck"), (lambda e: e, "counter"), (lambda e: -999 * (e % 2), "is -999")],
)
def test_a_modality_that_looks_faulty_is_named(value, doubt):
    rows = [(e, s, u, value(e) if e > 30 and s == "b" else v) for e, s, u, v in noise(70)]
    (warning,) = load_readings(csv(rows), calibrate=30).warnings
    assert said([warning], "'v'", "sensor 'b'", doubt)


def test_an_infinite_reading_is_refused():
    assert "line 3: in the column 'u', '1e999' is too large" in refusal(
        load_readings, "sensor,u\na,1\na,1e999\n"
    )


def outcomes(**flags):
    """Under `horizon` at γ = 0.1: each epoch's prediction, and the workload."""
    workload = load(**flags)
    settings = Settings(sensors=len(workload.roster))
    ladder = Ladder(settings)
    predictions = []
    for statistics in zip(*played(workload).values(), strict=True):
        rungs = {place: ladder.rung(p and Decimal(p)) for place, p in enumerate(statistics)}
        ranked = {place: rung for place, rung in rungs.items() if rung}
        predictions.append(Horizon(settings).predict(ranked, 1, frozenset(), 0))
    return predictions, workload


def figures(predictions, workload):
    pairs = [(each.detected, set(truth)) for each, truth in zip(predictions, workload.truth, strict=True)]
    fdr = mean(len(found - truth) / max(len(found), 1) for found, truth in pairs)
    powers = [len(found & truth) / len(truth) for found, truth in pairs if truth]
    return fdr, mean(powers) if powers else None, mean(len(each.speakers) for each in predictions)


def spinnet(name):
    return outcomes(
        readings=str(real_data(f"spinnet/{name}")), calibration=str(real_data("spinnet/calibration.csv"))
    )


def detections(predictions, workload):
    return [{workload.roster[place] for place in each.detected} for each in predictions]


def test_people_in_a_room_are_found_from_either_layout():
    long = spinnet("occupied.csv")
    _, power, messages = figures(*long)
    assert (len(long[1].roster), len(long[0])) == (54, 220)
    assert power >= 0.20
    assert messages <= 16
    assert detections(*spinnet("occupied-by-node")) == detections(*long)


def test_an_empty_room_stays_quiet():
    fdr, _, messages = figures(*spinnet("empty.csv"))
    assert fdr <= 0.11
    assert messages <= 3


def test_the_baseline_takes_out_a_rooms_drift():
    flags = {"modalities": ["humidity", "temperature"], "calibrate": 2000}
    path = str(real_data("telosb/singlehop.csv"))
    long = outcomes(readings=path, baseline=30, **flags)
    fdr, power, _ = figures(*long)
    assert power >= 0.95
    assert fdr <= 0.15
    by_mote = outcomes(readings=str(real_data("telosb/singlehop-by-mote")), baseline=30, **flags)
    assert detections(*by_mote) == detections(*long)
    assert figures(*outcomes(readings=path, **flags))[0] > 0.5
