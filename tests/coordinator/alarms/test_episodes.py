"""An alarm follows its cause, from a file of readings to what a person is told."""

import json
import random
from datetime import datetime, timedelta

import pytest

import hushnet
from coordinator import record
from coordinator.alarms.timeline import Moment, Spacing
from coordinator.alarms.tracker import AlarmTracker, Heard
from coordinator.audit import Subscriber, audit_folder
from coordinator.audit.skipped import save_skipped
from coordinator.audit.tables import read_summary
from deploy.display.summary import show
from tests.coordinator.monitor.test_messages import ALARM, ENDED, Reader
from tests.support import real_data

ACCEPTED, RETURNS, DEVELOPS = "a new level is accepted", "the old level returns", "the alarm develops"
# The epoch from which something happens, after ten days of ten-minute epochs.
START = 1500


def story(name, folder):
    path = real_data(f"../stories/{name}.csv.gz")
    return hushnet.simulate(readings=path, out=folder / "run").alarms


def told(folder):
    """The messages that somebody who followed the run's record would have got."""
    reader = Reader()
    tell = Subscriber()
    # The stream's lock is not needed on one thread, and the clock stands still, so no fault lasts.
    tell.add = lambda audit, epoch: audit.evidence.epoch % 6 or reader.look()
    reader.state.stream.subscribe(tell)
    reader.state.stream.take(record.read_record(folder / "run"))
    return reader


def played(folder, changes, epochs=START + 100, **options):
    """The alarms of one cellar. `changes(epoch)` gives what to add to its readings, or None for silence."""
    draw, rows = random.Random(1), []
    for epoch in range(epochs):
        time = str(datetime(2026, 1, 5) + timedelta(minutes=10 * epoch))
        rows.append(
            {"time": time, "sensor": "hall", "heat": draw.uniform(20, 22), "damp": draw.uniform(48, 52)}
        )
        if (more := changes(epoch - START)) is not None:
            values = {"heat": draw.uniform(20, 22), "damp": draw.uniform(48, 52)}
            rows.append(
                {"time": time, "sensor": "cellar"} | {k: v + more.get(k, 0) for k, v in values.items()}
            )
    options = {"gamma": 0.002} | options
    return hushnet.simulate(readings=rows, out=folder / "run", **options).alarms


def news(alarm):
    return [(each["kind"], each["why"]["modality"]) for each in alarm["developments"]]


def test_a_fire_in_a_damp_cellar_is_kept_with_its_time_and_told(tmp_path):
    (alarm,) = story("fire", tmp_path)
    assert (alarm["start"][:10], alarm["why"]["cellar"]["modality"]) == ("2026-02-09", "humidity")
    fire = alarm["developments"][0]
    assert (fire["time"], fire["sensor"]) == ("2026-02-12T00:00:00", "cellar")
    assert (fire["why"]["modality"], fire["why"]["value"] > 85) == ("temperature", True)
    reader = told(tmp_path)
    assert reader.titles == [ALARM, DEVELOPS, "a reading is back to usual"]
    assert reader.got[1].body.startswith("cellar: temperature was 9")


def test_a_flood_whose_sensor_falls_silent_is_one_alarm_that_recovers_the_next_day(tmp_path):
    (alarm,) = story("silence", tmp_path)
    assert (alarm["start"][:10], alarm["end"][:10], alarm["ending"]) == (
        "2026-02-08",
        "2026-02-09",
        "recovered",
    )
    assert told(tmp_path).titles == [ALARM, ENDED]
    (course,) = alarm["courses"]
    values, (low, high) = [value for _, value in course["episode"]["readings"]], course["episode"]["usual"]
    assert low < 50 < high < 60 and max(values[:5] + values[-5:]) < 60 < 75 < max(values)


def test_a_lasting_level_is_accepted_and_its_return_is_news_of_that_alarm(tmp_path):
    (alarm,) = story("lasting", tmp_path)
    assert (alarm["ending"], news(alarm)) == (
        "accepted",
        [("accepted", "humidity"), ("returned", "humidity")],
    )
    assert alarm["developments"][1]["time"].startswith("2026-03-11")
    reader = told(tmp_path)
    assert reader.titles == [ALARM, ACCEPTED, RETURNS]
    assert "is still at 7" in (body := reader.got[1].body) and "its median was 49" in body
    assert not any("ended" in each.title + each.body for each in reader.got)


@pytest.mark.parametrize("method", [{}, {"calibrate": 1400}], ids=["learnt", "ranked"])
class TestEachMethod:
    def test_a_reading_that_goes_much_further_is_news_and_one_that_creeps_on_is_not(self, tmp_path, method):
        steps = [0] + [20] * 10 + [24] * 10 + [60] * 10
        (alarm,) = played(tmp_path, lambda t: {"heat": steps[t] if 0 <= t < len(steps) else 0}, **method)
        assert (news(alarm), alarm["ending"]) == ([("further", "heat")], "recovered")
        assert alarm["why"]["cellar"]["value"] < 45 < 75 < alarm["developments"][0]["why"]["value"]

    def test_a_lesser_cause_in_another_quantity_is_news(self, tmp_path, method):
        (alarm,) = played(tmp_path, lambda t: {"damp": 900 * (t > 0), "heat": 15 * (t > 50)}, **method)
        assert (news(alarm), alarm["ongoing"], alarm["ending"]) == ([("joined", "heat")], True, None)

    def test_a_sensor_that_dies_in_an_alarm_leaves_it_on(self, tmp_path, method):
        (alarm,) = played(tmp_path, lambda t: None if t > 3 else {"heat": 40 * (t > 0)}, **method)
        assert alarm["ongoing"]


def test_a_baseline_that_takes_in_a_flood_accepts_it_and_its_return_is_no_alarm(tmp_path):
    (alarm,) = played(tmp_path, lambda t: {"damp": 30 * (0 < t < 60)}, calibrate=1400, baseline=20)
    assert (alarm["ending"], news(alarm)) == ("accepted", [("accepted", "damp"), ("returned", "damp")])


def test_a_second_flood_after_the_return_is_a_new_alarm(tmp_path):
    def floods(t):
        return {"damp": 30 * (0 < t < 60 or t > 120)}

    first, second = played(tmp_path, floods, START + 200, calibrate=1400, baseline=20)
    assert (first["ending"], second["ending"]) == ("accepted", "accepted")


def test_the_terminal_leads_with_the_alarms_their_causes_and_what_was_skipped(tmp_path, capsys):
    played(tmp_path, lambda t: {"damp": 30 * (0 < t < 20), "heat": 7978 * (t == 9)})
    save_skipped(tmp_path / "run", {"z/remote": "it measures nothing"})
    show(audit_folder(tmp_path / "run"), tmp_path / "run", as_json=False)
    text = capsys.readouterr().out
    parts = "Alarms: 1", "cellar damp (1), cellar heat (1)", "(recovered)", "z/remote", "Epochs", "traffic"
    assert [text.index(part) for part in parts] == sorted(map(text.index, parts))


def test_a_renamed_sensor_brings_its_episode_along(tmp_path):
    played(tmp_path, lambda t: {"damp": 30 * (0 < t < 40)})
    tracker = AlarmTracker(Spacing(600.0, 144))
    for line in record.read_record(tmp_path / "run"):
        if isinstance(line, record.Report) and line.sensor == "cellar":
            name = "cellar" if line.epoch < START + 18 else "basement"
            moment = Moment(line.epoch, line.epoch, None, line.epoch)
            tracker.add(Heard(moment, [name] * line.detected, {name: line}, roster=[name]))
    assert [(alarm.sensors, alarm.ending) for alarm in tracker.alarms] == [
        (["cellar", "basement"], "recovered")
    ]


def test_with_reports_off_no_reading_leaves_a_sensor(tmp_path):
    assert played(tmp_path, lambda t: {"damp": 30 * (t > 0)}, reports=False) == []
    assert "readings" not in {key for line in lines_of(tmp_path) for key in json.dumps(line).split('"')}


def test_an_older_sensor_that_learns_is_never_said_to_have_recovered(tmp_path):
    played(tmp_path, lambda t: {"damp": 30 * (0 < t < 20)})
    lines = [{key: value for key, value in line.items() if key != "episodes"} for line in lines_of(tmp_path)]
    (tmp_path / "run/events.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    (alarm,) = audit_folder(tmp_path / "run").alarms
    assert (alarm.ongoing, alarm.ending) == (False, None)
    assert told(tmp_path).titles == [ALARM, "the alarm is no longer followed"]


def lines_of(folder):
    return [json.loads(line) for line in (folder / "run/events.jsonl").read_text().splitlines()]


def test_a_long_alarm_reads_back_from_its_summary_with_all_its_readings(tmp_path):
    (alarm,) = played(tmp_path, lambda t: {"damp": 30 * (t > 0)}, START + 400)
    (course,) = read_summary(tmp_path / "run/summary.json").alarms[0].courses
    assert 64 < len(course.episode.readings) == len(alarm["courses"][0]["episode"]["readings"]) <= 160
