"""One sensor against a scripted bus."""

from decimal import Decimal

import pytest

from nodes import wire
from nodes.pipeline import Decision
from nodes.sensor import Sensor
from nodes.session import RefusedError
from nodes.settings import Settings
from tests.plans import Column

RUN, PLACE, SPACING_S = 9, 0, 0.1


class Script:
    def __init__(self, *p_values, **settings):
        self.sensor = Sensor("a", Column(list(p_values)), b"12345678", 1)
        self.settings = Settings(sensors=10, gamma=Decimal("0.1"), **{"rule": "first-crossing", **settings})
        self.now, self.outputs = 0.0, []
        self.sensor.handle(wire.Welcome(1, RUN, 1, PLACE, "a", self.settings, 1, 1), self.now)

    def tick(self, first, *entries, life=1, opened=1, closed=0, oldest=1):
        """Deliver a tick one spacing later, and return what the sensor sends."""
        self.now += SPACING_S
        head = first + len(entries)
        tick = wire.Tick(RUN, life, first, list(entries), head, oldest, opened, closed, False, 100_000)
        self.sensor.handle(tick, self.now)
        outputs = self.sensor.poll(self.now)
        self.outputs += outputs
        return [output for output in outputs if isinstance(output, wire.Uplink)]

    @property
    def reports(self):
        return [output for output in self.outputs if isinstance(output, wire.Reports)]

    @property
    def detections(self):
        return [decision.detected for decision in self.outputs if isinstance(decision, Decision)]


def heard(rungs_by_place):
    return wire.Heard(
        1, 0, 1, wire.pack_words(list(rungs_by_place)), wire.pack_words(list(rungs_by_place.values()))
    )


def announce(rung):
    return wire.Announce(RUN, PLACE, 1, 1, wire.pack_words([rung]))


OPEN, CLOSE = wire.Open(1, 0), wire.Close(1, 0, 0, "settled")


def test_it_speaks_once_its_rung_is_in_reach_and_detects_before_the_close():
    script = Script("0.02")
    assert script.tick(1, OPEN) == []
    assert script.tick(2, heard({4: 1})) == [announce(2)]
    assert script.detections == []
    assert script.tick(3, heard({PLACE: 2})) == []
    assert script.detections == [True]
    script.tick(4, CLOSE, closed=1)
    assert script.detections == [True]


def test_a_sensor_with_no_rung_decides_at_the_opening():
    script = Script("0.5")
    assert script.tick(1, OPEN) == []
    assert script.detections == [False]
    script.tick(2, heard({4: 1}), CLOSE, closed=1)
    assert script.detections == [False]


def test_a_rung_out_of_reach_waits_for_the_close():
    script = Script("0.09")
    assert script.tick(1, OPEN, heard({4: 1})) == []
    assert script.detections == []
    assert script.tick(3, CLOSE, closed=1) == []
    assert script.detections == [False]


def test_it_repeats_until_echoed():
    script = Script("0.001")
    assert script.tick(1, OPEN) == [announce(1)]
    assert script.tick(2) == [announce(1)]
    assert script.tick(2, heard({PLACE: 1})) == []
    assert script.tick(3) == []


def test_it_does_not_repeat_into_a_busy_epoch():
    script = Script("0.001")
    script.tick(1, OPEN)
    assert script.tick(2, heard({4: 1})) + script.tick(3, heard({5: 1})) == []
    assert script.tick(4) == [announce(1)]


def test_a_lost_broadcast_is_asked_for_and_later_ones_wait_behind_it():
    script = Script("0.03")
    script.tick(1, OPEN)
    assert script.tick(3, heard({5: 2})) == [wire.Ask(RUN, PLACE, 1, 2)]
    assert script.tick(2, heard({4: 1})) == [announce(3)]


@pytest.mark.parametrize("repair", [True, False])
def test_a_duplicate_is_heard_once(repair):
    script = Script("0.03", repair=repair)
    script.tick(1, OPEN)
    assert script.tick(2, heard({4: 1})) + script.tick(2, heard({4: 1})) == []


def test_another_place_whose_bytes_straddle_two_words_is_no_echo():
    script = Script("0.001")
    script.tick(1, OPEN)
    script.tick(2, heard({1 << 16: 1, 1: 1}))
    assert script.tick(3) == [announce(1)]


def test_it_does_not_speak_in_an_epoch_that_it_finds_closed():
    script = Script("0.001")
    assert script.tick(1, OPEN, CLOSE, closed=1) == []
    (outcome,) = script.reports[0].outcomes
    assert (outcome.late, outcome.detected) == (True, False)


def test_without_repair_the_header_stands_in_for_a_lost_opening_and_close():
    script = Script("0.001", repair=False)
    assert script.tick(2) == [announce(1)]
    assert script.tick(4, closed=1) == []
    assert script.detections == [True]


def test_it_jumps_over_what_the_bus_has_forgotten():
    script = Script("0.5", "0.001")
    script.tick(1, OPEN)
    (sent,) = script.tick(50, wire.Open(2, 0), opened=2, closed=1, oldest=50)
    assert (sent.epoch, script.detections) == (2, [False])


def test_a_later_life_of_the_bus_gets_a_new_hello():
    assert Script("0.5").tick(1, life=2) == [wire.Hello(1, b"12345678", "a", "sensor", wire.ABILITIES)]


def test_lockstep_acknowledges_after_announcing():
    assert Script("0.001", pace="lockstep").tick(1, OPEN) == [announce(1), wire.Ack(RUN, PLACE, 1, 2, True)]


def test_a_refusal_carries_its_reason():
    with pytest.raises(RefusedError, match="the roster is full"):
        Script("0.5").sensor.handle(wire.Refusal("the roster is full"), 0.0)


def test_without_a_rung_it_decides_at_once_and_reports_what_it_heard():
    script = Script("0.5")
    script.tick(1, OPEN)
    assert script.detections == [False]
    script.tick(2, heard({4: 1, 5: 1}), heard({6: 2}).packed(), CLOSE, closed=1)
    ((outcome,),) = [report.outcomes for report in script.reports]
    assert outcome == wire.Outcome(1, Decimal("0.5"), False, False, 3, 1, False, False, None)


def test_epochs_with_and_without_a_rung_are_abandoned_in_order():
    script = Script("0.5", "0.05", "0.5")
    script.tick(1, OPEN, wire.Open(2, 0), wire.Open(3, 0), opened=3)
    script.sensor.leave()
    (report,) = [output for output in script.sensor.poll(script.now) if isinstance(output, wire.Reports)]
    assert [(outcome.epoch, outcome.late) for outcome in report.outcomes] == [(1, True), (2, True), (3, True)]


@pytest.mark.parametrize(
    ("p", "settings", "attention"),
    [
        ("0.5", {}, "marks"),
        ("0.05", {}, "relays"),
        ("0.005", {}, "all"),
        ("0.5", {"pace": "lockstep"}, "all"),
        ("0.5", {"repair": False}, "all"),
    ],
)
def test_it_says_which_frames_it_must_be_woken_for(p, settings, attention):
    script = Script(p, **settings)
    script.tick(1, OPEN)
    assert script.sensor.attention == attention


@pytest.mark.parametrize(("period_us", "rush_s"), [(0, SPACING_S), (400_000, SPACING_S), (399_999, None)])
def test_the_rush_of_an_opening_ends_before_the_next_is_due(period_us, rush_s):
    script = Script("0.5")
    script.sensor.handle(wire.Welcome(1, RUN, 2, PLACE, "a", script.settings, 1, 1, period_us=period_us), 0.0)
    script.tick(1, OPEN, life=2)
    assert script.sensor.rush_ends_at == (script.now + rush_s if rush_s else 0)
    script.tick(2, CLOSE, life=2, closed=1)
    assert script.sensor.rush_ends_at == 0
