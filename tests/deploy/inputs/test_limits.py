"""Safety switches, --limit, --ignore and each epoch's extremes, in a user's files."""

import numpy as np
import pandas as pd
import pytest

import hushnet
from deploy.inputs import DataSpec, load_workload
from deploy.launch.folders import StateFolder
from nodes.live import journal
from nodes.live.reading import Entry
from tests.deploy.inputs.test_learning import home, written
from tests.nodes.test_extremes import DAY

ON = [0, 1, 2, 150, 151]
METHODS = [
    {},
    {"quorum": 3},
    {"calibrate": 100, "quorum": 3, "memory": True},
    {"calibrate": 50, "score": "extremes"},
]


def certain(result):
    """By sensor, the epochs in which a switch or a limit made it detect."""
    assert result.verdict == "match"
    found = result.detected & (result.pvalues == 0)
    return {
        n: np.flatnonzero(own).tolist() for n, own in zip(result.sensors, found.T, strict=True) if own.any()
    }


def rooms(**columns):
    """Two days. Each keyword is a column, with its usual cell and the cellar's in the epochs `ON`."""
    table = home(days=2)
    is_on = table.index.isin(ON) & (table.sensor == "cellar")
    return table.assign(**{name: np.where(is_on, on, off) for name, (off, on) in columns.items()})


@pytest.mark.parametrize("flags", METHODS)
def test_a_safety_switch_detects_from_its_first_reading_whatever_the_method(flags):
    result = hushnet.simulate(readings=written(rooms(water_leak=("false", "true"))), **flags)
    assert certain(result) == {"cellar": ON}
    assert result.summary["epochs"][0]["why"]["cellar"]["modality"] == "water_leak"


@pytest.mark.parametrize("cells", [("OFF", "ON"), (0, 1), (False, True), ("dry", "wet")])
@pytest.mark.parametrize("saved", [written, lambda table: table])
def test_however_it_is_spelt(cells, saved):
    assert certain(hushnet.simulate(readings=saved(rooms(smoke=cells)))) == {"cellar": ON}


@pytest.mark.parametrize("layout", ["tidy", "alone", "one logger", "json"])
def test_and_however_it_is_laid_out(layout):
    table = rooms(smoke=(False, True))
    if layout == "tidy":
        table = table.melt(["time", "sensor"])
    elif layout == "alone":
        table = table[["time", "sensor", "smoke"]]
    elif layout == "one logger":
        table = table[table.sensor == "cellar"].drop(columns="sensor")
    path = "cellar.jsonl" if layout == "json" else written(table, "cellar.csv")
    if layout == "json":
        table.to_json(path, orient="records", lines=True, date_format="iso")
    assert certain(hushnet.simulate(readings=path)) == {"cellar": ON}


@pytest.mark.parametrize("columns", [{"contact": ("true", "false")}, {"gas": (0, 7)}, {"CO (ppm)": (0, 1)}])
def test_a_door_or_a_meter_is_no_safety_switch(columns):
    assert not certain(hushnet.simulate(readings=written(rooms(**columns))))


@pytest.mark.parametrize("start", [0, 1, 200, 2 * DAY - 1])
def test_a_switch_that_stays_on_is_no_code_no_total_and_not_stuck(start):
    table = rooms()
    table["leak"] = (table.index >= start) * (table.sensor == "cellar") * 1
    assert certain(hushnet.simulate(readings=written(table))) == {"cellar": list(range(start, 2 * DAY))}


@pytest.mark.parametrize("saved", [written, lambda table: written(table.melt(["time", "sensor"]))])
def test_a_switch_is_watched_whichever_modalities_are_scored(saved):
    path = saved(rooms(smoke=("off", "on"), gas=(3, 700)))
    result = hushnet.simulate(readings=path, modalities="temp")
    assert (
        certain(result) == {"cellar": ON}
        and result.summary["epochs"][0]["why"]["cellar"]["modality"] == "smoke"
    )


def test_the_first_readings_are_played_only_if_a_switch_is_on_in_them():
    table = rooms()
    table["smoke"] = (table.index == 150) & (table.sensor == "cellar")
    assert certain(hushnet.simulate(readings=written(table), calibrate=100)) == {"cellar": [50]}


def test_a_code_for_no_reading_does_not_make_a_switch_a_meter():
    table = rooms(smoke=(0, 1))
    table.loc[100, "smoke"] = -999
    assert certain(hushnet.simulate(readings=written(table))) == {"cellar": ON}


def test_a_switch_needs_no_place_in_the_calibration():
    before = written(home(days=2), "before.csv")
    result = hushnet.simulate(readings=written(rooms(smoke=(0, 1))), calibration=before)
    assert certain(result) == {"cellar": ON}


def history(*states, with_rooms=True):
    """Home Assistant's, over three days."""
    table = home(days=3).query("sensor == 'cellar'")
    rows = [
        ("sensor.cellar_humidity", *row) for row in zip(table.humidity, table.time, strict=True)
    ] * with_rooms
    rows += [(name, state, pd.Timestamp(f"2024-03-{time}")) for name, state, time in states]
    return written(pd.DataFrame(rows, columns=["entity_id", "state", "last_changed"]))


@pytest.mark.parametrize("with_rooms", [True, False])
def test_a_binary_sensor_of_home_assistant_holds_until_it_changes(with_rooms):
    leak, door = "binary_sensor.sink_water_leak", "binary_sensor.front_door"
    states = [("off", "01 00:00:00"), ("on", "02 08:03:10"), ("off", "02 08:03:40"), ("on", "02 12:00:00")]
    states += [("off", "03 20:00:00")]
    others = [(name, *each) for name in (door, "automation.leak") for each in states]
    result = hushnet.simulate(readings=history(*((leak, *s) for s in states), *others, with_rooms=with_rooms))
    assert certain(result) == {leak: [DAY + 48, *range(DAY + 72, 2 * DAY + 120)]}
    assert door not in result.sensors and "blind" not in result.summary["health"]


def test_a_switch_that_is_unavailable_is_not_taken_to_be_off():
    leak = "binary_sensor.sink_moisture"
    result = hushnet.simulate(
        readings=history((leak, "on", "01 00:00:00"), (leak, "unavailable", "02 00:00:00"))
    )
    assert certain(result) == {leak: list(range(DAY))}
    assert result.summary["health"] == {"blind": [leak]} and result.summary["alarms"][0]["ending"] is None


@pytest.mark.parametrize("flags", METHODS)
def test_a_limit_detects_from_the_first_reading_whatever_the_method(flags):
    table = rooms()
    table.loc[table.index.isin(ON) & (table.sensor == "cellar"), "humidity"] = 81
    assert certain(hushnet.simulate(readings=written(table), limit="humidity>80", **flags)) == {"cellar": ON}


@pytest.mark.parametrize("saved", [written, lambda table: written(table.melt(["time", "sensor"]))])
@pytest.mark.parametrize(
    ("limit", "column"),
    [("battery<10", {"battery": (90, 5)}), ("cellar/contact<1", {"contact": ("true", "false")})],
)
def test_a_limit_may_name_what_is_not_scored_and_that_is_still_not_learnt(limit, column, saved):
    path = saved(rooms(**column))
    assert certain(hushnet.simulate(readings=path, limit=limit)) == {"cellar": ON}
    workload = load_workload(DataSpec(readings=path, limit=[limit]), seed=1, gamma=0.1)
    assert workload.share(1).modality_names == ["temp", "humidity"]


def test_a_limit_finds_its_quantity_in_an_entitys_name():
    door = "binary_sensor.front_door"
    path = history((door, "off", "01 00:00:00"), (door, "on", "03 23:40:00"))
    found = certain(hushnet.simulate(readings=path, limit=["humidity>0", f"{door}>0"]))
    assert found == {"sensor.cellar_humidity": list(range(3 * DAY)), door: [3 * DAY - 2, 3 * DAY - 1]}


def spiky():
    """Three readings an epoch. The one in the middle of the last epoch but one is a spike."""
    table = home(days=16).query("sensor == 'cellar'").drop(columns="humidity")
    table = pd.concat([table.assign(time=table.time + pd.Timedelta(minutes=n)) for n in (0, 3, 6)])
    table = table.sort_values("time", ignore_index=True)
    table.loc[len(table) - 5, "temp"] = 90
    return table


@pytest.mark.parametrize(
    ("flags", "is_seen"),
    [({}, True), ({"repeats": "last"}, False), ({"repeats": "last", "limit": "temp>60"}, True)],
)
def test_a_spike_between_two_epochs_is_tested_unless_repeats_says_otherwise(flags, is_seen):
    result = hushnet.simulate(readings=written(spiky()), epoch_length="10min", **flags)
    assert result.detected[-DAY:, 0].nonzero()[0].tolist() == [DAY - 2] * is_seen


def test_the_spikes_of_a_history_are_learnt():
    table = spiky()
    table.loc[table.index % (3 * DAY) == 3 * DAY - 5, "temp"] = 90 + np.arange(16) / 10
    files = {"calibration": written(table[: -3 * DAY], "before.csv"), "readings": written(table[-3 * DAY :])}
    assert not hushnet.simulate(**files, learn="28d", epoch_length="10min").detected.any()


@pytest.mark.parametrize(
    ("names", "sensors", "modalities"),
    [
        (["attic"], ["hall", "cellar"], ["temp", "humidity"]),
        (["Temp", "hall", "smoke"], ["cellar", "attic"], ["humidity"]),
        (["battery"], ["hall", "cellar", "attic"], ["temp", "humidity"]),
    ],
)
def test_a_device_or_a_quantity_is_ignored(names, sensors, modalities):
    path = written(rooms(smoke=(0, 1), battery=(90, 80)))
    workload = load_workload(DataSpec(readings=path, calibration=path, ignore=names), seed=1, gamma=0.1)
    assert (workload.roster, workload.share(0).modality_names) == (sensors, modalities)
    assert (workload.share(0).watch is None) == ("smoke" in names)


def test_one_quantity_of_one_device_is_ignored():
    table = rooms(smoke=(0, 1)).assign(smoke=1)
    assert certain(hushnet.simulate(readings=written(table), ignore="hall/smoke")).keys() == {
        "cellar",
        "attic",
    }


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"limit": "humid>80"}, "limit names 'humid', which has no readings.*'humidity'"),
        ({"limit": "garage/temp>80"}, "which has no readings"),
        ({"limit": "hall/temp>80", "ignore": "hall"}, "which has no readings"),
        ({"limit": "temp>80", "ignore": "temp"}, "would never hold"),
        ({"limit": "humidity"}, "such as 'humidity>80'"),
        ({"ignore": "garage"}, "ignore names 'garage'.*'attic'"),
        ({"ignore": ["temp", "humidity"]}, "leaves nothing"),
        ({"ignore": " "}, "is empty"),
    ],
)
def test_what_would_have_no_effect_is_refused(flags, cause):
    with pytest.raises(hushnet.InputError, match=cause):
        hushnet.simulate(readings=written(rooms()), **flags)


def test_a_run_with_no_calibration_gives_no_warning_about_one():
    assert not load_workload(DataSpec(readings=written(rooms(label=(0, 1)))), seed=1, gamma=0.1).warnings


@pytest.mark.parametrize("flags", [{}, {"calibrate": 2}])
def test_a_live_runs_switches_and_extremes_are_replayed(tmp_path, flags):
    kept = journal.Journal(str(StateFolder(tmp_path).readings("a")), journal.Header(1, "a", 600.0, None))
    for n in range(1, 9):
        most = {3: {"smoke": 1.0}, 5: {"temp": 70.0}}.get(n, {})
        values = {"temp": 20.0 + n % 2, "smoke": float(n == 7), "battery": 9.0}
        kept.write(
            Entry(n, [(n, values)], n, afresh=n == 1, most=most, switches=["smoke"], for_limits=["battery"])
        )
    kept.close()
    assert certain(hushnet.simulate(readings=tmp_path, limit="temp>60", **flags)) == {"a": [2, 4, 6]}
    assert not certain(hushnet.simulate(readings=tmp_path, ignore="smoke", **flags))
    workload = load_workload(DataSpec(readings=str(tmp_path), **flags), seed=1, gamma=0.1)
    assert workload.share(0).modality_names == ["temp"]


@pytest.mark.parametrize("flags", [{}, {"limit": "temp>60", "ignore": "smoke"}])
def test_cancelling_would_overrule_them_and_is_refused(flags):
    survey = {
        "cancel": True,
        "positions": {"hall": (0, 0), "cellar": (1, 0), "attic": (0, 1)},
        "calibrate": 99,
    }
    model = {"theta": [1.0, 1.0], "d0": 1.0, "alpha": 2.0}
    with pytest.raises(hushnet.InputError, match="would overrule"):
        hushnet.simulate(readings=written(rooms(smoke=(0, 1))), model=model, **survey, **flags)
