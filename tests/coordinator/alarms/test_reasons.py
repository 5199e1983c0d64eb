"""Why a sensor detected, from its report to each place where it is read."""

import csv

import pytest

import hushnet
from coordinator.audit import conclude
from deploy.display.summary import epoch_line, show
from nodes.scoring.why import Why
from tests.coordinator.report.runs import HOSTILE_NAMES, edit_record, with_reasons, written

USUAL = "in 40 min; on a usual (median) day the most is 0.5"


def test_an_epoch_has_the_reasons_of_those_that_detected_and_an_alarm_each_ones_first(tmp_path):
    result = hushnet.audit(written(tmp_path, with_reasons()))
    assert [list(why) for why in result.why] == [["1"], ["1"], ["2", "1"]]
    assert result.why[0]["1"].items() >= {"modality": "humidity", "view": "rise", "value": 1}.items()
    assert result.reasons[1] == [f"1: humidity rose by 2 {USUAL}"]
    assert [(name, why["value"]) for name, why in result.alarms[0]["why"].items()] == [("1", 1), ("2", 3)]


@pytest.mark.parametrize("modality", ["humidity", "{value}", *HOSTILE_NAMES[:4]])
def test_the_terminal_and_the_table_have_the_sentence_as_text(tmp_path, capsys, modality):
    summary = conclude(written(tmp_path, with_reasons(modality)))
    sentence = summary.alarms[0].why["1"].sentence("1", 600)
    assert sentence.isprintable() and sentence.endswith(f"rose by 1 {USUAL}")
    show(summary, tmp_path, as_json=False)
    assert f"Alarm 1, {sentence}\n" in capsys.readouterr().out
    assert sentence in epoch_line(summary.epochs[0], 600)
    (row,) = csv.DictReader((tmp_path / "alarms.csv").read_text().splitlines())
    assert row["why"].startswith(f"{sentence} | 2: ")


@pytest.mark.parametrize("why", ["=1+1", {"modality": 5}, {"value": 1e999}])
def test_a_reason_that_is_none_is_damage_and_no_crash(tmp_path, why):
    folder = written(tmp_path, with_reasons())
    edit_record(folder, lambda lines: [line | {"why": why} if "why" in line else line for line in lines])
    assert any("cannot be read" in cause for cause in conclude(tmp_path).causes)


@pytest.mark.parametrize(("value", "said"), [(7999, "7999"), (-65535.2, "-65535"), (21.349, "21.3")])
def test_a_reason_keeps_every_digit_before_the_point(value, said):
    assert Why("level", "high", 1, value, 2.0).sentence("a") == (
        f"a: level was {said}; its usual (median) value is 2"
    )
