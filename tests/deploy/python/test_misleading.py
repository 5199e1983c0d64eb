"""Figures and warnings that a reader could take for more, or for other, than they are."""

import io
import random
import statistics

import pytest
from rich.console import Console

import hushnet
from deploy.display.summary import show, show_energy


@pytest.mark.parametrize(("label", "false_alarms", "quiet"), [("", 1, 199), (-999, 0, 0), ("-9999.0", 0, 0)])
def test_a_code_for_a_label_is_unknown_and_a_blank_is_no_event(tmp_path, label, false_alarms, quiet):
    rows = [
        f"{e},{p},{p},{1 if e == 150 else label}\n"
        for e in range(200)
        for p in [1e-4 if e in (9, 150) else 0.9]
    ]
    (file := tmp_path / "p.csv").write_text("epoch,a,b,truth\n" + "".join(rows))
    score = hushnet.simulate(pvalues=file).summary["event_score"]
    assert (score["caught"], score["false_alarms"], score["quiet_epochs"]) == (1, false_alarms, quiet)
    assert score["unlabelled_epochs"] == 199 - quiet


def test_a_measured_fdr_has_its_standard_error():
    truth = [
        {"epoch": e, "sensor": s, "p": 1e-4, "truth": int(s < near)}
        for e, near in enumerate([4, 3, 1])
        for s in range(4)
    ]
    score = hushnet.simulate(pvalues=truth).summary["score"]
    assert score["fdr_error"] == pytest.approx(statistics.stdev([0, 0.25, 0.75]) / 3**0.5)
    assert hushnet.simulate(pvalues=truth[:4]).summary["score"]["fdr_error"] is None


@pytest.mark.parametrize(
    ("options", "advises"),
    [({}, True), ({"period": "1s", "downlink": "speakers"}, False), ({"rule": "paper"}, False)],
)
def test_a_dearer_radio_is_explained_and_the_cure_is_named_only_where_it_works(options, advises):
    summary = hushnet.simulate(epochs=3, **options).audited
    show_energy(Console(file=(text := io.StringIO())), summary.energy, summary.settings)
    assert ("--downlink speakers" in text.getvalue()) == advises


@pytest.mark.parametrize("modalities", [["temp"], ["temp", "humidity"]])
def test_a_file_with_a_long_run_of_equal_readings_is_told_that_the_device_is_stuck(modalities):
    draw = random.Random(1)
    rows = [
        {"epoch": e, "sensor": s}
        | {m: 20.0 if (s, m) == ("a", "temp") and e >= 450 else draw.gauss(20, 1) for m in modalities}
        for e in range(700)
        for s in "ab"
    ]
    summary = hushnet.simulate(readings=rows, calibrate=300).summary
    said = " ".join(summary["warnings"])
    assert "temp" in said and "is stuck at one value" in said
    assert "calibrate again" not in said and summary["health"] == {"stuck": ["a"]}


@pytest.mark.parametrize("quorum", [1, 2])
@pytest.mark.parametrize("method", [{"calibrate": 1000}, {"learn": 700}], ids=str)
def test_a_stuck_modality_in_a_file_is_named_and_fills_no_quorum(method, quorum):
    draw, stuck_at = random.Random(1), 45 if "calibrate" in method else 40
    rows = [
        {"epoch": e, "sensor": s, "temp": draw.gauss(20, 1)}
        | {"humidity": stuck_at if s in "ab" and e >= 1000 else draw.gauss(40, 1)}
        for e in range(1100)
        for s in "abcd"
    ]
    summary = hushnet.simulate(readings=rows, quorum=quorum, **method).summary
    assert (summary["verdict"], summary["health"]) == ("match", {"stuck": ["a", "b"]})
    assert "stuck on one value of humidity" in " ".join(summary["warnings"])
    in_alarm = sum({"a", "b"} <= set(epoch["detected"]) for epoch in summary["epochs"][-40:])
    assert in_alarm == (40 if quorum == 1 else 0)


def test_a_rare_alarm_is_shown_by_its_date_and_its_messages_as_more_than_none(tmp_path, capsys):
    rows = [{"time": 1_800_000_000 + 60 * e, "sensor": "a", "p": 1e-4 if e == 1 else 0.9} for e in range(200)]
    show(hushnet.simulate(pvalues=rows).audited, tmp_path, as_json=False)
    shown = capsys.readouterr().out
    assert "2027-01-15T08:01:00Z" in shown and "Messages: 0.005 an epoch" in shown
