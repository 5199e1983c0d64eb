"""What counts as one alarm, and how alarms are scored against labels."""

import csv
from decimal import Decimal
from pathlib import Path

import msgspec
import pytest

from coordinator import record
from coordinator.alarms.timeline import Moment, Spacing
from coordinator.alarms.tracker import AlarmTracker, Heard
from coordinator.audit import audit_events, write_summary
from coordinator.bus.config import Timing
from deploy.display.summary import show
from nodes.scoring.learning import Progress
from tests.coordinator.alarms.runs import HIGH, LOW, drawn, summary_of
from tests.coordinator.report.runs import by_the_clock

MINUTE = {"epoch_length_s": 60.0}


def spans(summary):
    return [(alarm.start, alarm.end) for alarm in summary.alarms]


def test_an_alarm_has_its_start_its_end_and_its_sensors_in_order_of_detection():
    first, second = drawn(".3.1*......2.", workload=MINUTE).alarms
    assert (first.start, first.end, first.epochs, first.peak, first.duration_s) == (2, 5, 3, 3, 240)
    assert (first.number, first.sensors, first.ongoing) == (1, ["3", "1", "2"], False)
    assert (second.number, second.sensors, second.peak, second.ongoing) == (2, ["2"], 1, True)


@pytest.mark.parametrize(("length_s", "pause"), [(None, 50), (6.0, 50), (60.0, 5), (70.0, 4), (3600.0, 0)])
def test_a_pause_of_five_minutes_or_else_of_50_epochs_is_the_longest_within_an_alarm(length_s, pause):
    picture = "1" + "." * pause + "1" + "." * (pause + 1) + "1"
    found = spans(drawn(picture, workload={"epoch_length_s": length_s}))
    assert found == [(1, pause + 2), (len(picture), len(picture))]


def test_the_period_is_the_length_of_an_epoch():
    summary = drawn("1.....1......1", timing=Timing(period_s=60.0))
    assert spans(summary) == [(1, 7), (14, 14)]
    assert summary.alarm_totals.alarms_per_day == pytest.approx(2 * 1440 / 14)
    assert summary.alarm_totals.alarm_epochs_per_day == pytest.approx(3 * 1440 / 14)


def test_without_a_length_nothing_is_given_in_days():
    totals = drawn("1.1").alarm_totals
    assert (totals.alarms, totals.alarm_epochs, totals.days, totals.alarms_per_day) == (1, 2, None, None)


def test_epochs_that_the_file_lacks_end_nothing():
    assert spans(drawn("1.1", labels=[10, 11, 900])) == [(10, 900)]


def test_an_alarm_stays_on_while_its_sensor_is_silent_and_ends_once_it_is_seen_to_be_quiet():
    rows = [[p, HIGH] for p in [LOW, *[None] * 30, *[HIGH] * 5]]
    (alarm,) = summary_of(rows[:-1], workload=MINUTE).alarms
    assert (alarm.ongoing, alarm.ending) == (True, None)
    (alarm,) = summary_of(rows, workload=MINUTE).alarms
    assert (alarm.ongoing, alarm.ending) == (False, "recovered")


def test_an_alarm_stays_on_at_a_sensor_that_only_the_quorum_keeps_from_detecting():
    (alarm,) = drawn("*" + "1" * 9, workload=MINUTE, quorum=2).alarms
    assert (alarm.epochs, alarm.ongoing, list(alarm.awaited)) == (1, True, ["1"])


def test_a_sensor_that_joins_or_comes_back_after_a_lull_is_a_development():
    (alarm,) = drawn("122222221", workload=MINUTE).alarms
    assert [(d.time, d.sensor, d.kind) for d in alarm.developments] == [(2, "2", "joined"), (9, "1", "again")]


def test_a_tracker_that_forgets_old_alarms_still_counts_them():
    tracker = AlarmTracker(Spacing(3600.0), keep=2)
    for epoch in range(1, 21):
        report = record.Report(epoch, "a", Decimal(1), False, False, 0)
        tracker.add(Heard(Moment(epoch, epoch, None, epoch), ["a"] * (epoch % 2), {"a": report}))
    assert ([alarm.number for alarm in tracker.alarms], tracker.totals.alarms) == ([9, 10], 10)


def test_alarms_csv_keeps_names_as_text_and_apart(tmp_path):
    summary = drawn(".*")
    alarm = msgspec.structs.replace(summary.alarms[0], sensors=["=1+1", "a;b", "c\\"])
    write_summary(tmp_path, msgspec.structs.replace(summary, alarms=[alarm]))
    (row,) = csv.DictReader((tmp_path / "alarms.csv").read_text().splitlines())
    assert (row["start"], row["end"], row["sensors"]) == ("2", "2", r"'=1+1;a\;b;c\\")


def test_with_no_alarm_the_file_has_only_its_header(tmp_path):
    write_summary(tmp_path, drawn(".."))
    assert len((tmp_path / "alarms.csv").read_text().splitlines()) == 1


def scored(picture, events):
    marked = [epoch for epoch, mark in enumerate(events, 1) if mark == "#"]
    return drawn(picture, workload=MINUTE | {"event_epochs": marked})


class TestLabels:
    def test_events_are_caught_or_missed_and_other_alarms_are_false(self):
        score = scored("..11.........2...........3..", "####...............##.#####.").event_score
        assert [(e.start, e.end, e.delay_s) for e in score.each] == [
            (1, 4, 120),
            (20, 21, None),
            (23, 27, 180),
        ]
        assert (score.events, score.caught, score.median_delay_epochs) == (3, 2, 2.5)
        assert (score.false_alarms, score.false_alarm_epochs, score.quiet_epochs) == (1, 1, 17)
        assert score.false_alarms_per_day == pytest.approx(1440 / 17)

    @pytest.mark.parametrize(
        ("picture", "events", "false_alarms"),
        [
            ("111111111", "##.......", 0),
            ("111111111", ".....####", 0),
            ("111111111", "......###", 1),
            ("...111...", "###......", 1),
            ("111111111", "#.#.#.#.#", 0),
        ],
        ids=["outlasting", "a late label", "on long before", "only afterwards", "several events"],
    )
    def test_which_alarms_an_event_excuses(self, picture, events, false_alarms):
        assert scored(picture, events).event_score.false_alarms == false_alarms

    def test_labels_for_sensors_mark_their_epochs_too(self):
        score = drawn("..2.", workload={"truth": [[], [1], [1], []]}).event_score
        assert (score.events, score.caught, score.median_delay_epochs, score.false_alarms) == (1, 1, 1, 0)

    def test_without_labels_there_is_no_score(self):
        assert drawn("1").event_score is None


def test_the_terminal_lists_the_alarms_and_their_score(capsys):
    show(scored(".*3.......1", ".##........"), Path("run"), as_json=False)
    text = " ".join(capsys.readouterr().out.split())
    assert "Alarms: 2 in 11 min, with a detection in 3 of 11 epochs" in text
    assert "1 2 3 2 min 3 1, 2, 3 2 11 11 (ongoing) 60 s 1 1" in text
    assert "caught 1 of 1 event, after 0 s; 1 false alarm (160 a day)" in text


def test_readings_without_a_quorum_are_told_what_gamma_allows():
    (line,) = drawn("..", calibrated=True, gamma="0.1", workload={"epoch_length_s": 6.0}).advice
    assert all(words in line for words in ("10% of epochs", "1,440 a day", "hushnet tune"))
    assert drawn("..", calibrated=True, quorum=2).advice == drawn("..").advice == []


@pytest.mark.parametrize(("block_epochs", "pause", "alarms"), [(0, 1, 2), (144, 6, 1), (144, 7, 2)])
def test_sensors_that_score_by_blocks_may_pause_for_a_24th_of_one(block_epochs, pause, alarms):
    batches = by_the_clock([["0.001"], *[["0.9"]] * pause, ["0.001"]], period_s=600.0)
    lines = [line for batch in batches for line in batch]
    first = next(at for at, line in enumerate(lines) if isinstance(line, record.Report))
    lines[first] = msgspec.structs.replace(lines[first], progress=Progress(100, 100, block_epochs, True))
    assert len(audit_events(lines).alarms) == alarms


def test_a_catch_by_an_alarm_that_was_already_on_is_counted_apart_beside_the_time_in_alarm():
    score = scored("11111111111.......22", "........###.......##").event_score
    assert [event.already_on for event in score.each] == [True, False]
    assert (score.caught, score.already_on, score.false_alarms, score.time_in_alarm) == (2, 1, 1, 8 / 15)
    assert "but 1 only by an alarm that was already on" in score.sentence()
    assert "1 false alarm (96 a day), and in alarm for 53.3% of the time" in score.sentence()
