"""The audit can fail: on a record that was tampered with, and on parts with a planted bug."""

import csv
import json
from contextlib import closing, suppress
from pathlib import Path
from types import SimpleNamespace

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coordinator import record
from coordinator.audit import Auditor, audit_events, audit_folder, conclude
from coordinator.bus.config import Timing
from coordinator.bus.epochs import Epochs
from coordinator.bus.medium import Medium
from coordinator.observer.recorder import Recorder
from coordinator.simulation import simulate, simulated_events
from nodes import wire
from nodes.errors import InputError
from nodes.jsonl import json_lines
from nodes.view import EpochView
from tests.plans import BH_1995, RULES, plan_of, played

ROWS = [BH_1995, BH_1995[::-1]]


def lines_of(rule="exact"):
    plan = plan_of(ROWS, rule=rule, **({"stop": "crossing"} if rule == "paper" else {}))
    return json_lines(simulated_events(plan)).splitlines(keepends=True)


LINES = {rule: lines_of(rule) for rule in RULES}


def judged(lines):
    return audit_events(record.read_lines(lines, Path("events.jsonl")))


def places_of(kind, lines):
    return [at for at, line in enumerate(lines) if json.loads(line)["kind"] == kind]


def edited(line, **changes):
    return json.dumps(json.loads(line) | changes).encode() + b"\n"


@pytest.mark.parametrize("rule", RULES)
class TestTampering:
    def test_the_untouched_record_is_a_match(self, rule):
        assert judged(LINES[rule]).verdict == "match"

    @pytest.mark.parametrize("kind", ["announcement", "report", "open", "close", "roster", "end"])
    def test_a_removed_line_is_never_a_match(self, rule, kind):
        lines = LINES[rule]
        assert "match" not in {judged(lines[:at] + lines[at + 1 :]).verdict for at in places_of(kind, lines)}

    @pytest.mark.parametrize("changes", [{}, {"sensor": "10"}, {"sensor": "nobody"}])
    def test_an_added_announcement_is_never_a_match(self, rule, changes):
        lines = LINES[rule]
        added = edited(lines[places_of("announcement", lines)[0]], **changes)
        verdicts = {judged([*lines[:at], added, *lines[at:]]).verdict for at in range(1, len(lines) + 1)}
        assert verdicts == {"violation"}

    @pytest.mark.parametrize("field", ["detected", "announced"])
    def test_a_flipped_decision_is_a_violation(self, rule, field):
        lines = LINES[rule]
        for at in places_of("report", lines):
            flipped = edited(lines[at], **{field: not json.loads(lines[at])[field]})
            assert judged([*lines[:at], flipped, *lines[at + 1 :]]).verdict == "violation"

    def test_a_cut_at_any_byte_opens_and_is_inconclusive(self, rule):
        whole = b"".join(LINES[rule])
        cuts = [*range(0, len(whole), 23), len(whole) - 1]
        assert {judged(whole[:size].splitlines(keepends=True)).verdict for size in cuts} == {"inconclusive"}


def test_a_cut_record_keeps_its_whole_epochs():
    lines = json_lines(simulated_events(plan_of(ROWS, timing=Timing(in_flight=1)))).splitlines(keepends=True)
    summary = judged([*lines[: places_of("close", lines)[1]], b'{"kind":"clo'])
    assert [epoch.verdict for epoch in summary.epochs] == ["match", "inconclusive"]
    assert any("cut short" in cause for cause in summary.causes)


@settings(max_examples=300)
@given(st.sampled_from(RULES), st.integers(0, 10**6), st.binary(max_size=40), st.integers(0, 40))
def test_arbitrary_bytes_never_crash_the_reader(rule, at, noise, removed):
    whole = b"".join(LINES[rule])
    at %= len(whole)
    for data in (noise, whole[:at] + noise + whole[at + removed :]):
        with suppress(InputError):
            assert judged(data.splitlines(keepends=True)).to_json()


@settings(max_examples=600)
@given(
    st.sampled_from(RULES),
    st.data(),
    st.sampled_from(
        [None, True, False, 0, 1, 2, 16, -1, 2**32 - 1, 10**400, 0.5, 1e308, -1e308, "", "1", [], [0], {}]
    ),
)
def test_any_value_in_any_field_never_crashes_the_audit(rule, data, value):
    lines = list(LINES[rule])
    kind = data.draw(st.sampled_from(sorted({json.loads(line)["kind"] for line in lines})))
    at = data.draw(st.sampled_from(places_of(kind, lines)))
    lines[at] = edited(lines[at], **{data.draw(st.sampled_from(sorted(json.loads(lines[at])))): value})
    with suppress(InputError):
        assert judged(lines).to_json()


def test_a_newer_format_is_refused_by_name():
    with pytest.raises(InputError, match="format 4 needs a newer hushnet"):
        judged([edited(LINES["exact"][0], version=4)])


def plant(monkeypatch, owner, method, bug):
    """`bug` gets the real method first."""
    real = getattr(owner, method)
    monkeypatch.setattr(owner, method, lambda *arguments: bug(real, *arguments))


def assert_caught(words, **options):
    summary = played([BH_1995], **options)
    assert summary.verdict == "violation"
    assert any(words in cause for cause in summary.causes), summary.causes


def test_a_false_rung_is_caught(monkeypatch):
    def boast(real, view, run, now):
        frame = real(view, run, now)
        return msgspec.structs.replace(frame, body=wire.pack_words([1])) if frame.place == 4 else frame

    plant(monkeypatch, EpochView, "announce", boast)
    assert_caught("sensor 5 announced rung 1 (entry 3) but its statistic, 0.0201, has rung 7")


def test_speaking_out_of_turn_is_caught(monkeypatch):
    plant(
        monkeypatch,
        EpochView,
        "is_due",
        lambda real, view: real(view) or (view.rung == 14 and not view.announced),
    )
    assert_caught("sensor 9 announced rung 14 (entry 2) out of turn", rule="first-crossing")


def test_a_missed_turn_is_caught(monkeypatch):
    plant(monkeypatch, EpochView, "is_due", lambda real, view: real(view) and view.rung != 3)
    assert_caught("sensor 4 stayed silent at rung 3")


def test_a_decision_without_cause_is_caught(monkeypatch):
    plant(monkeypatch, EpochView, "detects", lambda real, view: real(view) or view.rung == 7)
    assert_caught("sensor 5 detected at rung 7, which does not follow")
    assert_caught("detected outside centralized BH: 5")


def test_a_bus_that_hides_an_entry_from_the_sensors_is_caught(monkeypatch):
    plant(
        monkeypatch,
        EpochView,
        "hear",
        lambda real, view, number, *rest: number == 3 or real(view, number, *rest),
    )
    assert_caught("saw no gap, yet heard")


def test_a_bus_that_swallows_an_announcement_is_caught(monkeypatch):
    plant(
        monkeypatch,
        Epochs,
        "accept",
        lambda real, epochs, book, frame, now: frame.place == 3 or real(epochs, book, frame, now),
    )
    summary = played([BH_1995])
    assert summary.verdict == "degraded"
    assert summary.causes == ["epoch 1: announcement lost, or too late for the close: sensor 4"]


def test_a_bus_that_counts_an_announcement_but_never_relays_it_is_caught(monkeypatch):
    def lose(real, medium, first, entries, head, readers=()):
        emptied = [
            wire.Heard(1, 0, 1, b"", b"") if number == 3 else e for number, e in enumerate(entries, first)
        ]
        return real(medium, first, emptied, head, [SimpleNamespace(reads_packed=False)])

    plant(monkeypatch, Medium, "tick", lose)
    summary = played([BH_1995])
    assert summary.verdict == "inconclusive"
    assert "announcements" in summary.causes[0]


@pytest.mark.parametrize("lost", [wire.Packed, wire.Close, wire.Roster, wire.Ledger])
def test_the_observer_repairs_its_own_gaps(monkeypatch, lost):
    missed = []

    def miss_once(real, recorder, frame, now):
        kinds = {type(frame), *map(type, getattr(frame, "entries", ()))}
        if lost in kinds and not missed and getattr(frame, "final", True):
            return missed.append(frame)
        return real(recorder, frame, now)

    plant(monkeypatch, Recorder, "handle", miss_once)
    assert played([BH_1995]).verdict == "match"
    assert missed


def test_a_gap_that_the_bus_cannot_repair_is_inconclusive(monkeypatch):
    def doze(real, recorder, frame, now):
        return None if 1 < now < 15 else real(recorder, frame, now)

    plant(monkeypatch, Recorder, "handle", doze)
    summary = played([["0.5"]] * 1600, timing=Timing(period_s=0.01))
    assert summary.verdict == "inconclusive"
    assert any("the observer missed the bus's entries" in cause for cause in summary.causes)


def test_an_injected_crash_leaves_no_epoch_waiting_in_memory():
    faults = ["crash=9,10@2", "restart=9@4", "restart=9@5", "crash=9@5"]
    header, *events = simulated_events(plan_of([BH_1995] * 6, faults=faults))
    auditor = Auditor(header)
    absent = [audit.absent for event in events for audit in auditor.feed(event)]
    assert absent == [[], ["9", "10"], ["9", "10"], ["10"], ["10"], ["10"]]
    assert (auditor.finish(), auditor.findings) == ([], {})


def test_without_reports_messages_are_counted_and_the_verdict_is_inconclusive():
    summary = played([BH_1995], reports=False)
    assert (summary.verdict, summary.messages, summary.traffic["report"].frames) == ("inconclusive", 9, 0)
    assert "reports were turned off" in summary.causes[0]


@pytest.mark.parametrize(
    ("sensors", "copies", "p"), [(10, 7, "0.035"), (25, 17, "0.034"), (10, 7, "0.035000000000000000001")]
)
def test_the_adjusted_p_never_contradicts_the_decision(tmp_path, sensors, copies, p):
    simulate(plan_of([[p] * copies + ["1"] * (sensors - copies - 1) + [None]]), tmp_path)
    assert conclude(tmp_path).verdict == "match"
    *rows, unread = csv.DictReader((tmp_path / "decisions.csv").read_text().splitlines())
    assert (rows[0]["p"], unread["p"], unread["detected"]) == (p, "", "0")
    assert all((float(row["adjusted_p"]) <= 0.05) == (row["detected"] == "1") for row in rows)


def test_a_rotated_record_stays_bounded_and_opens_from_its_oldest_segment(tmp_path):
    with closing(record.RecordWriter(tmp_path, record.Rotation(max_bytes=10_000, keep=1))) as writer:
        for event in simulated_events(plan_of([BH_1995] * 100, timing=Timing(period_s=0.5))):
            writer.write([event])
    summary = audit_folder(tmp_path)
    *full, current = sorted(tmp_path.iterdir())
    assert ({path.suffix for path in full}, current.name) == ({".bz2"}, "events.jsonl")
    assert 8000 < sum(path.stat().st_size for path in full) <= 10_000
    assert (summary.verdict, summary.processes, summary.epochs[-1].epoch) == ("match", 15, 100)
    assert 10 < len(summary.epochs) < 30
