"""--learn and --score extremes on a user's files."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import hushnet
from tests.nodes.test_extremes import DAY, room
from tests.support import real_data

LEAK = slice(20 * DAY, 20 * DAY + 12)


def home(days=21, jitter_s=0):
    """Three rooms that report each ten minutes. The cellar leaks on day 20."""
    random, tables = np.random.default_rng(1), []
    for seed, name in enumerate(("hall", "cellar", "attic")):
        table = pd.DataFrame(room(days, seed), columns=["temp", "humidity"])
        table.loc[LEAK, "humidity"] += 25 * (name == "cellar")
        seconds = 600 * np.arange(len(table)) + random.integers(0, jitter_s + 1, len(table))
        tables.append(
            table.assign(sensor=name, time=pd.Timestamp("2024-03-01") + pd.to_timedelta(seconds, "s"))
        )
    return pd.concat(tables)


def written(table, name="home.csv"):
    table.to_csv(name, index=False)
    return name


def late_detections(result):
    return {name for epoch in result.summary["epochs"][-7 * DAY :] for name in epoch["detected"]}


@pytest.mark.parametrize(
    "more", [{}, {"learn": timedelta(days=14)}, {"learn": 4032, "downlink": "speakers", "period": "1s"}]
)
def test_readings_alone_find_a_leak_in_one_room_and_say_why(more):
    result = hushnet.simulate(readings=written(home()), **more)
    assert (result.verdict, result.summary["rule"], late_detections(result)) == ("match", "exact", {"cellar"})
    why = result.summary["epochs"][LEAK.start]["why"]["cellar"]
    assert (why["modality"], why["view"] in ("high", "rise")) == ("humidity", True)
    assert not result.summary["stale"]
    assert "a false alarm about once in" in result.summary["advice"][0]


def test_a_quorum_still_counts():
    assert not late_detections(hushnet.simulate(readings=written(home()), quorum=2))


@pytest.mark.parametrize(("flags", "length_s"), [({}, 600), ({"epoch_length": "5min"}, 300)])
def test_irregular_times_need_no_flag(flags, length_s):
    result = hushnet.simulate(readings=written(home(jitter_s=599)), **flags)
    assert (result.summary["alarm_totals"]["epoch_length_s"], late_detections(result)) == (
        length_s,
        {"cellar"},
    )


def changes(table):
    """As Home Assistant keeps them: a row only where a state changed. A sump's pump runs during the leak."""
    table = table.assign(entity_id=table.sensor, state=table.temp.round(), last_changed=table.time)
    sump = table[table.sensor == "hall"].assign(entity_id="sump", state=0.0)
    sump.loc[LEAK, "state"] = 12.0
    table = pd.concat([table, sump]).reset_index()
    table.last_changed += pd.to_timedelta(np.random.default_rng(1).integers(0, 300, len(table)), "s")
    return table[table.state.diff() != 0][["entity_id", "state", "last_changed"]]


def test_a_log_of_changes_holds_each_value_so_that_a_quiet_meter_is_not_blind():
    summary = hushnet.simulate(readings=written(changes(home()))).summary
    assert summary["health"] == {} and summary["alarms"][-1]["sensors"] == ["sump"]
    assert summary["alarms"][-1]["start"].startswith("2024-03-21T00")


def test_in_a_log_of_changes_no_value_stands_while_its_device_is_unavailable():
    table = changes(home())
    table = table[(table.entity_id != "hall") | (table.last_changed < "2024-03-20")]
    table = pd.concat(
        [table, pd.DataFrame([["hall", "unavailable", "2024-03-21 12:00:00"]], columns=table.columns)]
    )
    result = hushnet.simulate(readings=written(table), epoch_length="10min")
    assert np.isnan(result.pvalues[:, result.sensors.index("hall")][20 * DAY + 72 :]).all()
    assert result.summary["health"] == {"blind": ["hall"]}


def test_one_loggers_export_needs_no_flag():
    table = home().query("sensor == 'cellar'").drop(columns="sensor")
    result = hushnet.simulate(readings=written(table.rename(columns={"temp": "Temp, °C"}), "cellar.csv"))
    assert late_detections(result) == {"cellar"}
    assert result.summary["epochs"][LEAK.start]["why"]["cellar"]["modality"] == "humidity"


def test_days_that_the_file_lacks_raise_no_alarm():
    table = home(days=20)
    result = hushnet.simulate(
        readings=written(table[(table.index < 15 * DAY + 36) | (table.index > 17 * DAY + 108)])
    )
    assert not result.detected[14 * DAY :].any()


@pytest.mark.parametrize("flags", [{"score": "extremes"}, {"learn": "28d"}])
def test_with_a_calibration_it_detects_from_the_first_epoch(flags):
    table = home()
    history, today = table[table.index < LEAK.start], table[table.index >= LEAK.start]
    result = hushnet.simulate(readings=written(today), calibration=written(history, "before.csv"), **flags)
    assert result.summary["epochs"][0]["detected"] == ["cellar"] and late_detections(result) == {"cellar"}
    assert not result.summary["stale"]


def test_a_file_too_short_to_learn_from_says_so():
    result = hushnet.simulate(readings=written(home().iloc[:100]))
    warnings = "; ".join(result.summary["warnings"])
    assert "nothing can be detected" in warnings and "learning what is normal" in warnings
    assert "blind" not in warnings


def test_a_calibration_that_covers_too_few_epochs_is_refused():
    table = home().iloc[:100]
    brief = table.assign(time=pd.Timestamp("2024-02-01") + pd.to_timedelta(table.index, "s"))
    with pytest.raises(hushnet.InputError, match="sensor hall fall in 1 epoch"):
        hushnet.simulate(readings=written(table), calibration=written(brief, "brief.csv"), score="extremes")


@pytest.mark.parametrize("score", [{}, {"score": "extremes", "calibrate": 99}])
@pytest.mark.parametrize("flag", [{"memory": True}, {"cancel": True}, {"rule": "horizon"}, {"baseline": 5}])
def test_what_cannot_go_with_it_is_refused_before_the_file_is_read(flag, score):
    with pytest.raises(hushnet.InputError, match=next(iter(flag))):
        hushnet.simulate(readings="absent.csv", **flag, **score)


@pytest.mark.parametrize("flags", [{}, {"memory": True}, {"baseline": 3}, {"score": "projection"}])
def test_every_detection_of_every_score_has_its_reason(flags):
    table = home(days=3)
    table.loc[table.index.isin(range(300, 321)), "temp"] += 30
    result = hushnet.simulate(readings=written(table.drop(index=321)[:-50]), calibrate=200, **flags)
    epochs = result.summary["epochs"]
    assert all(epoch.get("why", {}).keys() == set(epoch["detected"]) for epoch in epochs)
    why = epochs[101]["why"]["hall"]
    assert (why["modality"], why["view"], why["span_epochs"]) == ("temp", "high", 1)
    assert why["value"] - why["usual"] == pytest.approx(30, abs=4)


@pytest.mark.slow
def test_the_flats_own_messages_run_with_no_flag_and_are_quiet():
    result = hushnet.simulate(readings=real_data("flat/messages.csv.gz"))
    assert (result.verdict, result.summary["alarm_totals"]["epoch_length_s"]) == ("match", 600)
    assert result.detected[14 * DAY :].any(axis=1).mean() <= 0.015


def test_a_leak_that_ends_at_once_is_explained_by_its_beginning():
    table = home()
    table.loc[(table.sensor == "hall") & table.index.isin(range(2500, 2524)), "humidity"] += np.linspace(
        2, 40, 24
    )
    why = next(
        alarm["why"]["hall"]
        for alarm in hushnet.simulate(readings=written(table)).summary["alarms"]
        if alarm["first_epoch"] > 2490
    )
    assert why["view"] in ("high", "rise")


def test_a_weekly_job_becomes_routine_and_a_fault_beside_it_does_not():
    alarms = hushnet.simulate(readings=real_data("../stories/weekly.csv.gz")).summary["alarms"]
    late = [(alarm["start"][:10], alarm["sensors"]) for alarm in alarms if alarm["start"] > "2026-02-02"]
    assert late == [("2026-03-26", ["pipe"])]
