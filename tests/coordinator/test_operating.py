"""Restarts, and changes of roster and settings, on a virtual clock."""

import csv
import json
import os
import random
from contextlib import closing
from decimal import Decimal

import pytest
from msgspec.structs import replace

from coordinator import record
from coordinator.audit import audit_folder, conclude
from coordinator.bus.checkpoint import Setup, carry_over, read_checkpoint
from coordinator.bus.config import BusConfig, Checkpoint
from coordinator.bus.epochs import KEPT_EPOCHS
from coordinator.bus.members import Presence
from coordinator.observer.cutoffs import REPORT_GRACE_S, Cutoffs
from coordinator.observer.recording import KEPT_IN_MEMORY, Recording
from deploy.launch.keyring import KeyRing
from nodes.errors import InputError, RunError
from nodes.settings import Settings
from tests.coordinator.network import STEP_S, TIMING, Network
from tests.support import ROOT

ROTATION = record.Rotation(10**9, 2)


@pytest.fixture
def network(tmp_path):
    yield (network := Network(tmp_path))
    if network.recording:
        network.recording.close()


def begin(network, names="abc", **rotation):
    network.start_bus(names)
    network.start_observer(**rotation)
    hosts = [network.start_sensor(name) for name in names]
    network.run(5)
    return hosts


def next_life(network, names, **settings):
    """Returns its first epoch."""
    network.bus.stop(resumable=True)
    network.run(1)
    network.start_bus(names, **settings)
    return network.saved.next_epoch


def lines(network, kind):
    return [line for line in record.read_record(network.folder) if isinstance(line, kind)]


def test_each_epoch_is_judged_by_the_settings_and_the_roster_under_which_it_opened(network):
    hosts = begin(network)
    second = next_life(network, "abcd", gamma=Decimal("0.5"))
    network.start_sensor("d")
    network.run(10)
    third = next_life(network, "bd", gamma=Decimal("0.01"))
    network.run(10)
    summary = network.stop_observer()
    assert (summary.verdict, summary.causes) == ("match", [])
    assert [(c.epoch, c.sensors, c.added, c.retired) for c in summary.changes] == [
        (second, 4, ["d"], []),
        (third, 2, [], ["a", "c"]),
    ]
    assert [(life.epoch, life.settings.sensors) for life in lines(network, record.Life)[1:]] == [
        (second, 4),
        (third, 2),
    ]
    assert [bool(host.refusal) for host in hosts] == [True, False, True]


def test_the_later_settings_outlive_the_segments_that_first_held_them(network):
    begin(network, max_bytes=2000)
    second = next_life(network, "cb", gamma=Decimal("0.5"))
    network.run(60)
    own, again = network.stop_observer(), audit_folder(network.folder)
    first, last = again.epochs[0].epoch, again.epochs[-1].epoch
    assert first > second
    assert (own.verdict, again.verdict, again.sensors, again.gamma) == ("match", "match", 2, 0.5)
    assert f"the audit covers epochs {first} to {last}, and not the {first - 1} before" in again.warnings[0]
    assert f"the verdict and the totals cover {last} epochs; decisions.csv" in own.warnings[-1]
    assert own.totals.epochs == last
    assert again.traffic["announcement"].frames == again.messages


@pytest.mark.parametrize(
    ("saved", "roster", "places", "allowed", "retired", "expected"),
    [
        ("abc", "", 4, None, "", "abc"),
        ("abc", "dc", 4, None, "", "abcd"),
        ("abc", "dca", 3, None, "", "acd"),
        ("abc", "", 2, None, "b", "ac"),
        ("abc", "", 3, "acd", "", "ac"),
        ("abc", "", 2, None, "", None),
        ("abc", "d", 3, None, "", None),
    ],
)
def test_who_keeps_a_place_in_the_next_life(saved, roster, places, allowed, retired, expected):
    ring = KeyRing.new()
    for name in allowed or "":
        ring.admit(name)
    config = BusConfig(settings=Settings(sensors=places), roster=list(roster))
    arguments = (
        Checkpoint(run=1, sensors=3, names=list(saved)),
        Setup(config, allowed and ring.bus, set(retired)),
    )
    if expected is None:
        with pytest.raises(InputError, match="say who goes"):
            carry_over(*arguments)
    else:
        assert carry_over(*arguments).names == list(expected)


@pytest.mark.parametrize("downlink", ["all", "speakers"])
def test_no_epoch_that_sensors_played_by_a_stored_schedule_is_opened_again(network, downlink):
    network.saved = read_checkpoint(ROOT / "tests" / "stored" / "bus-state-1-with-schedule.json")
    assert (network.saved.next_epoch, network.saved.schedule.last) == (223, 508)
    network.now = 1000.0
    network.start_bus("abc", downlink=downlink)
    network.run(0.2)
    # This life ends before it has opened an epoch.
    network.start_bus("abc", downlink=downlink)
    network.start_observer()
    for name in "abc":
        network.start_sensor(name)
    network.run(5)
    assert (network.judged[0].label, network.judged[0].verdict) == (509, "match")


@pytest.mark.parametrize("mode", [{}, {"downlink": "speakers", "memory": True}], ids=str)
@pytest.mark.parametrize("period_s", [0.5, 1.0])
def test_a_sensor_that_keeps_an_earlier_lifes_schedule_is_absent_and_no_violator(network, mode, period_s):
    network.start_bus("abc", downlink="speakers", gamma=Decimal("0.02"))
    network.start_observer()
    a, _, _ = map(network.start_sensor, "abc")
    network.run(5)
    a.cut, network.bus = True, None
    network.run(1)
    network.start_bus("abc", timing=replace(TIMING, period_s=period_s), gamma=Decimal("0.6"), **mode)
    network.run(8)
    a.cut = False
    a.sensor.session.say_hello(network.now)
    network.run(25)
    summary = network.stop_observer()
    assert (summary.verdict, list(summary.totals.absences)) == ("inconclusive", ["a"]), summary.causes
    assert summary.epochs[-1].verdict == "match"


def test_a_displaced_sensor_that_comes_back_is_refused_and_holds_up_no_epoch(network):
    first, *_ = begin(network)
    first.cut = True
    successor = network.start_sensor("a")
    network.run(6)
    assert (first.refusal, bool(successor.sensor.session.welcome)) == (None, True)
    first.cut, since = False, network.saved.next_epoch
    network.run(15)
    assert "another process has taken the name 'a'" in first.refusal
    later = [audit for audit in network.judged if audit.label >= since]
    assert {(audit.verdict, audit.evidence.closed.reason) for audit in later} == {("match", "settled")}


def test_a_displaced_sensor_cannot_leave_for_its_successor(network):
    first, *_ = begin(network)
    first.cut = True
    network.start_sensor("a")
    network.run(6)
    first.cut = False
    first.sensor.leave()
    network.run(1)
    assert network.bus.members.present_places() == {0, 1, 2}


def test_a_nameless_sensor_takes_over_from_one_that_vanished_but_not_from_a_live_one(network):
    network.start_bus("", sensors=3)
    hosts = [network.start_sensor("") for _ in range(3)]
    network.run(3)
    extra = network.start_sensor("")
    network.run(3)
    assert "the roster is full" in extra.refusal
    hosts[1].cut = True
    reborn = network.start_sensor("")
    network.run(3)
    assert (reborn.refusal, reborn.sensor.session.name) == (None, "2")
    assert [host.refusal for host in hosts] == [None] * 3


def test_the_bus_names_who_is_lost_and_regained(network):
    presence, (a, b, _) = Presence(), begin(network)

    def news():
        presence.stir(network.now)
        network.run(1)
        return presence.news(network.bus.members, network.now)

    assert news() == []
    network.kill_sensor(a)
    network.kill_observer()
    b.sensor.leave()
    assert news() == ["lost sensor a and the observer", "sensor b left"]
    assert news() == []
    network.start_sensor("a")
    assert news() == ["regained sensor a"]


@pytest.mark.slow
def test_an_observer_that_comes_after_more_epochs_than_anyone_keeps_finds_a_match(network):
    network.start_bus("a")
    network.start_sensor("a")
    network.run(0.5 * 2.2 * KEPT_EPOCHS)
    network.start_observer()
    network.run(10)
    summary = network.stop_observer()
    assert (summary.verdict, summary.totals.absences) == ("match", {})
    assert summary.totals.epochs > KEPT_EPOCHS
    assert "the observer began later" in " ".join(summary.warnings)


def test_reports_lost_while_no_observer_listened_are_not_laid_to_their_sensors(network):
    a, b, _ = begin(network)
    network.kill_observer()
    network.run(5)
    a.held.clear()
    network.start_observer()
    network.run(10)
    summary = network.stop_observer()
    assert (summary.verdict, summary.totals.absences, summary.health) == ("inconclusive", {}, {})
    assert ["the observer was not listening, and lacks 1 report" in cause for cause in summary.causes] == [
        True
    ]
    network.start_observer()
    network.run(1)
    network.kill_sensor(b)
    network.run(15)
    assert network.stop_observer().health == {"absent": ["b"]}


def test_a_lost_report_holds_back_no_verdict_once_every_sensor_is_past_it(network):
    a, b, _ = begin(network)
    network.kill_observer()
    network.run(5)
    lost = a.held.popleft().outcomes[0].epoch
    b.cut = True
    network.start_observer()
    network.run(1)
    assert network.judged[-1].evidence.epoch < lost, "b has yet to hand over its own"
    b.cut = False
    network.run(1)
    verdicts = {audit.evidence.epoch: audit.verdict for audit in network.judged}
    assert [verdicts[lost + step] for step in (-1, 0, 1)] == ["match", "inconclusive", "match"]


@pytest.mark.parametrize("steps", range(10))
def test_at_lockstep_a_sensor_that_the_bus_waits_for_is_not_absent(network, steps):
    network.start_bus("ab", timing=replace(TIMING, deadline_s=600), pace="lockstep")
    network.start_observer()
    a, b = map(network.start_sensor, "ab")
    network.run(10 + STEP_S * steps)
    network.stall_sensor(a, 25)
    network.run(10)
    assert {audit.verdict for audit in network.judged} == {"match"}
    b.sensor.leave()
    network.run(6)
    assert network.judged[-1].absent == ["b"]


def first_cutoff(cutoffs, now):
    while not cutoffs.due(now):
        now = cutoffs.wake_at
    return now


@pytest.mark.parametrize(("lockstep", "waits_s"), [(False, REPORT_GRACE_S), (True, REPORT_GRACE_S + 10)])
def test_a_long_period_does_not_hold_back_the_news_of_an_absence(lockstep, waits_s):
    cutoffs = Cutoffs(deadline_s=10)
    cutoffs.opened(1)
    cutoffs.closed(1, lockstep, window_s=0, now=100)
    assert first_cutoff(cutoffs, 100) == 100 + waits_s


def test_the_observers_own_stall_is_not_counted_against_the_sensors():
    cutoffs = Cutoffs(deadline_s=10)
    cutoffs.closed(1, False, window_s=0, now=100)
    assert cutoffs.due(100) is None
    assert first_cutoff(cutoffs, 160) == 160 + REPORT_GRACE_S


@pytest.mark.parametrize("how", ["kill_observer", "stop_observer"])
@pytest.mark.parametrize("steps", range(10))
def test_an_observer_goes_on_from_any_moment_of_its_own_record(network, how, steps):
    begin(network)
    network.run(0.05 * steps)
    getattr(network, how)()
    with (network.folder / record.RECORD_NAME).open("ab") as file:
        file.write(b'{"kind":"rep\0\0\0')
    network.run(3)
    network.start_observer()
    network.run(10)
    summary = network.stop_observer()
    assert (summary.verdict, summary.causes) == ("match", [])
    assert [epoch.epoch for epoch in summary.epochs] == list(range(1, len(summary.epochs) + 1))
    assert len(summary.epochs) > 30


MODES = [{"memory": True, "quorum": 2}, {"cancel": True}, {"downlink": "speakers"}]


@pytest.mark.parametrize("mode", MODES, ids=str)
def test_each_mode_goes_on_after_the_observer_and_the_bus_restart(network, mode):
    network.start_bus("abc", **mode)
    network.start_observer()
    for name in "abc":
        network.start_sensor(name)
    for steps in range(3):
        network.run(3 + 3 * STEP_S * steps)
        network.kill_observer()
        network.start_observer()
    network.run(3)
    written = [line for line in lines(network, record.EpochEvent) if type(line) is not record.Report]
    assert len(written) == len(set(written))
    network.bus.stop(resumable=True)
    network.run(4)
    network.start_bus("abc", gamma=Decimal("0.3"), **mode)
    network.run(6)
    summary = network.stop_observer()
    assert (summary.verdict, summary.causes, summary.gamma) == ("match", [], 0.3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("HUSHNET_RESTARTS", 12))))
def test_no_order_of_deaths_and_changes_gives_a_violation(network, seed):
    draw = random.Random(seed)
    rotation = {"max_bytes": draw.choice([4000, 10**9])}
    begin(network, "abcd", **rotation)
    for _ in range(25):
        victim = draw.choice(["bus", "bus", "observer", "observer", "sensor", "link"])
        if victim == "bus" and network.bus:
            network.bus = None
        elif victim == "bus":
            names, gamma = (
                draw.sample("abcd", draw.randint(2, 4)),
                Decimal(draw.choice(["0.02", "0.2", "0.6"])),
            )
            network.start_bus(names, gamma=gamma, **draw.choice([{}, {}, {"repair": False}, *MODES]))
        elif victim == "observer" and network.recorder:
            draw.choice([network.kill_observer, network.stop_observer])()
        elif victim == "observer":
            network.start_observer(**rotation)
        elif victim == "link":
            host = next((host for host in network.hosts if host.cut), None) or draw.choice(network.hosts)
            host.cut = not host.cut
        else:
            network.kill_sensor(host := draw.choice(network.hosts))
            network.start_sensor(host.sensor.session.name)
        network.run(draw.choice([0.05, 0.3, 2, 6]) * draw.uniform(1, 2))
    summary = network.stop_observer() if network.recorder else audit_folder(network.folder)
    assert "violation" not in {summary.verdict, *(audit.verdict for audit in network.judged)}, summary.causes
    assert audit_folder(network.folder).verdict != "violation"


@pytest.mark.slow
def test_the_results_equal_those_of_a_fresh_audit_though_few_epochs_stay_in_memory(network):
    begin(network)
    network.run(0.5 * KEPT_IN_MEMORY + 10)
    assert len(network.recording.stream.summary().epochs) == KEPT_IN_MEMORY
    network.stop_observer()

    def results():
        with (network.folder / "decisions.csv").open(newline="") as file:
            return list(csv.reader(file)), json.loads((network.folder / "summary.json").read_text())

    streamed = results()
    assert len(streamed[1]["epochs"]) > KEPT_IN_MEMORY
    conclude(network.folder)
    assert streamed == results()
    assert not list(network.folder.glob(".*"))


def test_the_verdict_is_not_read_back_from_the_record(network):
    begin(network)
    (network.folder / record.RECORD_NAME).unlink()
    assert network.stop_observer().verdict == "match"


def test_an_audit_tells_a_record_that_is_being_written_from_one_that_was_cut(network):
    begin(network)
    live = audit_folder(network.folder)
    assert live.causes == ["the record is still being written, so it has no end yet"]
    assert {epoch.verdict for epoch in live.epochs} == {"match"}
    network.kill_observer()
    assert any("was stopped" in cause for cause in audit_folder(network.folder).causes)


def test_rotation_during_an_audit_takes_nothing_from_it(network):
    begin(network, max_bytes=2000)
    whole = list(record.read_record(network.folder))
    reader = record.read_record(network.folder)
    first = next(reader)
    network.run(20)
    assert [first, *reader] == whole


def test_two_observers_cannot_share_a_folder(network, monkeypatch):
    begin(network)
    monkeypatch.setattr("nodes.storage.LOCK_PATIENCE_S", 0)
    with pytest.raises(RunError, match="another observer is recording there"):
        Recording(network.folder, ROTATION)


@pytest.mark.parametrize("text", [b"my notes", b'{"a": 1}\n{"b"', b'{"kind":"run","version":99}\n{'])
def test_a_file_that_is_no_record_is_left_as_it_is(tmp_path, text):
    (tmp_path / record.RECORD_NAME).write_bytes(text)
    with pytest.raises(InputError, match="line 1"), closing(Recording(tmp_path, ROTATION)) as recording:
        recording.recall()
    assert (tmp_path / record.RECORD_NAME).read_bytes() == text
