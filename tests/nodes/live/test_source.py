"""From readings as they come to one p-value an epoch."""

import math
import random
from decimal import Decimal
from types import SimpleNamespace

import pytest

from nodes.errors import InputError
from nodes.live.inbox import MOST_WAITING, Inbox
from nodes.live.options import SensorOptions
from nodes.live.reading import Reading
from nodes.live.source import LiveSource
from nodes.live.statistic import Method, Statistic
from nodes.scoring.calibration import Calibrator
from nodes.scoring.memory import Memory
from nodes.settings import Settings
from nodes.source import as_decimal

NOW = 1_800_000_000.0


class Rig:
    """A source on a clock of the test's own, with an epoch a second."""

    def __init__(self, method=None, queue=False, **options):
        self.epoch = 0
        self.statistic = Statistic("a", method or Method())
        clocks = lambda: self.epoch, lambda: NOW + self.epoch
        self.source = LiveSource(self.statistic, None, SensorOptions(**options), queue, *clocks)

    def step(self, *readings):
        self.source.put(readings, NOW)
        self.epoch += 1
        return self.source.p_value(self.epoch)

    def conditions(self, readings):
        return [(self.step(*filter(None, [each])), self.source.condition)[1] for each in readings]


def p(text, **more):
    return Reading(Decimal(text), **more)


def values(**by_name):
    return Reading(values=by_name)


def noise(count, seed=1):
    draw = random.Random(seed)
    return [values(temp=draw.gauss(20, 1), humid=draw.gauss(40, 1)) for _ in range(count)]


def test_an_epoch_takes_its_own_row_or_else_the_newest():
    inbox = Inbox()
    for epoch, item in ((None, "old"), (None, "new"), (2, "missed"), (3, "third")):
        inbox.put(epoch, item)
    assert [inbox.take(epoch) for epoch in (1, 3, 4)] == ["new", "third", None]


def test_a_feed_that_cannot_wait_loses_what_has_no_room():
    rig = Rig(queue=True)
    assert rig.step(*[p("0.5")] * (MOST_WAITING + 7)) == Decimal("0.5")
    assert rig.source.tally.counts == {"readings with no room to wait": 7}


def test_a_stale_or_repeated_message_is_no_reading():
    rig = Rig()
    assert rig.step(p("0.1", taken_at=NOW - 301)) is None
    assert rig.step(p("0.2", taken_at=NOW - 299)) == Decimal("0.2")
    assert rig.step(p("0.2", taken_at=NOW - 299)) is None
    assert rig.step(p("0.2", taken_at=NOW - 298)) == Decimal("0.2")
    assert rig.source.tally.counts == {"stale messages": 1, "repeated messages": 1}
    assert Rig(max_age_s=0).step(p("0.1", taken_at=NOW - 1e6)) == Decimal("0.1")


def test_a_value_is_held_for_the_stated_time_or_until_the_device_says_it_has_none():
    rig, held = Rig(hold_s=3), Decimal("0.01")
    assert [rig.step(p("0.01")), *(rig.step() for _ in range(4))] == [held, held, held, None, None]
    assert [rig.step(p("0.01")), rig.step(Reading()), rig.step()] == [held, None, None]


def test_held_epochs_count_towards_the_calibration_and_each_modality_is_held_on_its_own():
    rig = Rig(Method(calibrate=50), hold_s=5)
    for reading in (values(temp=1.0), values(humid=2.0), None, values(temp=3.0)):
        rig.step(*filter(None, [reading]))
    learnt = rig.source.learnt()
    assert learnt.modalities == ["temp", "humid"]
    assert learnt.calibration[1:] == [[1, 2], [1, 2], [3, 2]]


def test_with_hold_a_device_that_reports_on_change_keeps_its_false_alarm_rate():
    """Its messages are mostly of rare values, and its time is mostly spent at the usual ones."""
    draw, rig, last, p_values = random.Random(3), Rig(Method(calibrate=3000), hold_s=1e6), None, []
    for _ in range(9000):
        level = float(round(draw.gauss(0, 0.4)))
        p_values.append(rig.step(*[values(temp=level)] * (level != last)))
        last = level
    assert sum(each < 0.1 for each in p_values[3000:]) / 6000 == pytest.approx(0.1, abs=0.02)


def test_a_sensor_calibrates_then_sees_then_is_blind_and_says_each_once(caplog):
    rig = Rig(Method(calibrate=5))
    seen = rig.conditions([*noise(7), *[None] * 12, *noise(1)])
    assert seen == ["calibrating"] * 4 + [""] * 12 + ["blind"] * 3 + [""]
    said = [line.split(":")[0] for line in caplog.messages]
    assert said == ["calibrating", "no longer calibrating", "blind", "no longer blind"]


def test_a_slow_device_is_not_blind_between_its_readings():
    seen = Rig().conditions([p(f"0.{n}1") if n % 30 == 0 else None for n in range(29, 400)][1:])
    assert "blind" not in seen[31:]


def test_a_sensor_is_blind_as_soon_as_its_input_has_ended_and_is_used_up():
    rig = Rig(queue=True)
    rig.source.put([p("0.1"), p("0.2")])
    rig.source.has_ended = True
    assert rig.conditions([None] * 3) == ["", "", "blind"]


def test_a_stuck_sensor_is_named_and_keeps_its_p_value():
    rig = Rig(Method(calibrate=20))
    seen = rig.conditions([*noise(20), *[values(temp=20.0, humid=40.0)] * 51, *noise(1)])
    assert seen[20:] == [""] * 49 + ["stuck"] * 2 + [""]
    assert rig.step(*[values(temp=20.0, humid=40.0)] * 60) is not None


def test_a_coarse_device_may_repeat_itself_as_it_did_in_its_calibration():
    runs = [values(temp=float(n // 40 % 2)) for n in range(120)]
    assert "stuck" not in Rig(Method(calibrate=120)).conditions([*runs, *[values(temp=1.0)] * 150])


def test_a_meter_that_never_moved_is_neither_blind_nor_stuck_and_detects_when_it_does(caplog):
    rig = Rig(Method(calibrate=10))
    assert set(rig.conditions([values(flow=0.0)] * 200)[10:]) == {""}
    assert caplog.text.count("any change will be detected") == 1
    assert rig.step(values(flow=40.0)) < 0.1


EXACT = Settings(sensors=6, rule="exact")


def learning_rig(period_s=1.0, **more):
    rig = Rig(Method(learn=28 * 160), **more)
    rig.source.begin(EXACT, period_s)
    return rig


def test_a_learning_sensor_warms_up_without_being_blind_and_holds_a_slow_devices_values(caplog):
    rig, readings = learning_rig(), [each for reading in noise(600) for each in (*[None] * 14, reading)]
    conditions = rig.conditions(readings)
    assert conditions == ["learning"] * 133 + [""] * (len(readings) - 133)
    assert "can detect after 2 min of readings, and will have learnt a whole span in 74.7 min" in caplog.text
    assert rig.step(values(humid=90.0)) < 1e-6 and rig.source.why().modality == "humid"
    assert rig.conditions([None] * 100)[-1] == "blind"


def test_a_learning_sensor_gives_the_p_values_of_a_replay_whenever_its_modalities_arrive():
    rig, readings, replay = learning_rig(), noise(400), Calibrator("a", learn=28 * 160)
    for epoch, reading in enumerate(readings):
        temp, humid = reading.values["temp"], reading.values["humid"] if epoch >= 150 else math.nan
        # The reading that is displaced still counts, as the epoch's least or its most.
        earlier = 40 - temp if epoch != 300 else 0.0
        arrivals = values(temp=earlier), values(temp=temp), *[values(humid=humid)] * (epoch >= 150)
        (expected,) = replay.p_values([[temp, humid]], extremes=([[earlier, humid]],) * 2)
        assert rig.step(*arrivals) == (None if math.isnan(expected) else as_decimal(expected))
        assert epoch != 300 or expected < 0.01


@pytest.mark.parametrize("setting", [{"memory": True}, {"cancel": True}, {"rule": "horizon"}])
def test_a_learning_sensor_refuses_a_network_whose_settings_it_would_break(setting):
    with pytest.raises(InputError, match=f"--learn cannot go with --{next(iter(setting))}"):
        learning_rig().source.begin(Settings(sensors=6, **{"rule": "exact"} | setting), 1.0)


def test_a_modality_that_appears_during_the_calibration_joins_it_and_a_later_one_does_not(caplog):
    rig = Rig(Method(calibrate=200, baseline=5))
    rig.step(values(temp=20.0), values(temp=math.nan, humid=40.0), *noise(198))
    assert rig.step(values(temp=20.0, humid=60.0)) < 0.01
    assert rig.step(values(temp=20.0, humid=40.0, lux=1e6)) > 0.1
    assert caplog.text.count("lacks it: lux") == 1


def test_a_live_sensor_scores_as_the_calibrator_does():
    readings, rig = noise(80), Rig(Method(calibrate=40, baseline=4, seed=7))
    calibrator = Calibrator("a", calibrate=40, baseline=4, seed=7)
    expected = [calibrator.p_value(list(each.values.values()), n) for n, each in enumerate(readings, 1)]
    assert [rig.step(each) for each in readings] == expected
    assert expected[-1] is not None


def test_bad_rows_are_said_in_full_at_first_and_then_counted(caplog):
    rig = Rig()
    rig.step(*[InputError("line 1: no")] * 1000)
    assert len(caplog.messages) == 20
    rig.epoch += 60
    rig.step(p("0.5"))
    assert caplog.messages[20:] == ["dropped so far: bad rows: 1,000"]


def test_evidence_from_a_held_value_is_no_longer_a_p_value():
    """The figures in docs/live-networks.md. A valid statistic is below 0.01 in at most 1% of the epochs."""
    settings, shares = Settings(sensors=20, memory=True), []
    for held in (1, 10):
        draw, memory, low = random.Random(1), Memory(), 0
        for epoch in range(1, 50_001):
            if (epoch - 1) % held == 0:
                given = Decimal(draw.random())
            low += memory.statistic(settings, 1, epoch, given) < 0.01
        shares.append(low / 50_000)
    assert shares == [0, pytest.approx(0.014, abs=0.0005)]


def sparse(readings, every):
    return [each for reading in readings for each in [reading] + [None] * (every - 1)]


@pytest.mark.parametrize(
    ("calibrate", "every"), [(4, 1), (30, 1), (30, 4), (100, 2), (100, 10), (600, 5), (600, 9)]
)
def test_a_sensor_is_called_slow_exactly_when_the_strongest_signal_gathers_no_evidence(calibrate, every):
    settings, memory = Settings(sensors=8, memory=True), Memory()
    rig = Rig(Method(calibrate=calibrate))
    rig.source.begin(settings, 1.0)
    rig.conditions(sparse(noise(calibrate), every))
    hot = [values(temp=each.values["temp"] + 1000, humid=each.values["humid"]) for each in noise(200, seed=2)]
    tested = [
        memory.statistic(settings, 1, rig.epoch + 1, rig.step(*filter(None, [r]))) for r in sparse(hot, every)
    ]
    detects = sum(each <= settings.gamma / 8 for each in tested) > len(tested) / 2
    assert rig.source.condition == ("" if detects else "slow")


def test_slowness_is_said_before_the_calibration_is_over_and_only_under_memory(caplog):
    for memory, condition in ((False, "calibrating"), (True, "slow")):
        rig = Rig(Method(calibrate=100))
        rig.source.begin(Settings(sensors=8, memory=memory), 1.0)
        assert rig.conditions(sparse(noise(5), 10))[-1] == condition
    assert "a reading every 10 epochs" in caplog.text


@pytest.mark.parametrize("quorum", [1, 2])
@pytest.mark.parametrize(("held", "condition"), [({}, "stuck: humid"), ({"temp": 20.0}, "stuck")])
def test_a_stuck_modality_is_named_and_fills_no_quorum(quorum, held, condition):
    rig = Rig(Method(calibrate=200))
    rig.source.begin(Settings(sensors=6, quorum=quorum), 1.0)
    rig.conditions(noise(200))
    seen = [rig.step(values(**each.values | {"humid": 99.0} | held)) for each in noise(150, seed=2)]
    small = sum(p is not None and p < 0.01 for p in seen[50:])
    assert rig.source.condition == condition and (small == 100 if quorum == 1 else small < 5)
    assert rig.step(values(temp=30.0, humid=40.0)) < 0.01 and rig.source.condition == ""


def test_a_modality_that_never_moved_is_not_stuck_beside_one_that_does():
    rig = Rig(Method(calibrate=80))
    assert set(rig.conditions([values(**each.values, leak=0.0) for each in noise(600)])[80:]) == {""}


def test_a_learning_sensor_names_a_modality_that_sticks():
    rig = learning_rig()
    rig.conditions(noise(400))
    seen = rig.conditions([values(**each.values | {"humid": 40.0}) for each in noise(70, seed=2)])
    assert (seen[40], seen[-1]) == ("", "stuck: humid")


def test_warming_up_hides_no_denial_and_is_not_said_to_be_over(caplog):
    rig = Rig(Method(calibrate=50))
    rig.source.sinks = [sink := SimpleNamespace(condition="denied")]
    assert set(rig.conditions(noise(20))) == {"denied"} and not caplog.messages
    sink.condition = ""
    assert rig.conditions(noise(1)) == ["calibrating"]


def test_a_sink_that_is_denied_gives_the_sensor_its_condition():
    rig = Rig()
    rig.source.sinks = [print, sink := SimpleNamespace(condition="denied")]
    assert rig.conditions([p("0.5")]) == ["denied"]
    sink.condition = ""
    assert rig.conditions([p("0.6")]) == [""]


def learnt_rig(**more):
    rig = learning_rig(**more)
    assert rig.conditions(noise(800))[-1] == ""
    return rig


def test_a_spike_between_two_epochs_is_detected_and_kept_for_a_replay():
    rig, entries = learnt_rig(), []
    rig.source.on_epoch = entries.append
    assert rig.step(values(temp=20.0), values(temp=90.0), values(temp=20.5)) < 1e-6
    assert (rig.source.why().modality, rig.source.why().value) == ("temp", 90)
    assert (entries[0].least, entries[0].most) == ({"temp": 20}, {"temp": 90})


@pytest.mark.parametrize("peak", [90.0, -50.0])
def test_a_spike_to_one_side_alone_is_detected(peak):
    assert learnt_rig().step(values(temp=peak), values(temp=20.0)) < 1e-6


def test_a_files_past_is_no_spike_of_the_first_epoch():
    rig = learnt_rig()
    rig.statistic.limits.add_switch("leak")
    rig.source.put([values(temp=90.0, leak=1.0), values(temp=20.0, leak=0.0)])
    rig.source.skip_history()
    assert rig.step() > 0.01


@pytest.mark.parametrize("method", [Method(learn=28 * 160), Method(calibrate=500)], ids=["learn", "rank"])
def test_a_switch_detects_from_its_first_reading_and_is_neither_stuck_nor_blind_for_a_day(method):
    rig = Rig(method)
    rig.source.begin(EXACT, 600.0)
    rig.statistic.limits.add_switch("leak")
    assert [rig.step(values(leak=1.0)), rig.step(), rig.step(values(leak=0.0))] == [0, 0, 1]
    assert [rig.step(values(leak=1.0), values(leak=0.0)), rig.step()] == [0, 1]
    assert set(rig.conditions([values(leak=0.0)] * 100 + [None] * 150)) == {""}
    assert rig.conditions([None] * 11)[-1] == "blind"
    rig.step(values(leak=0.0))
    rig.source.is_vouched_for = True
    assert set(rig.conditions([None] * 400)) == {""}


def test_an_outage_ends_a_held_value_and_only_suspends_a_switch():
    rig = learnt_rig(hold_s=1000)
    rig.source.set_outage("no broker")
    assert rig.step() is None
    rig.source.set_outage("")
    assert rig.step() is None and rig.step(*noise(1)) is not None
    rig.statistic.limits.add_switch("leak")
    rig.step(values(leak=1.0))
    rig.source.set_outage("no broker")
    assert (rig.conditions([None] * 11)[-1], rig.step()) == ("blind", None)
    rig.source.set_outage("")
    assert rig.step() == 0


@pytest.mark.parametrize("method", [Method(learn=28 * 160), Method(calibrate=200)], ids=["learn", "rank"])
@pytest.mark.parametrize("failed", [("humid",), ()], ids=["says so", "is left out"])
def test_a_quantity_that_dies_beside_a_live_one_is_a_fault_and_its_last_value_counts_no_more(method, failed):
    rig = Rig(method, hold_s=1000)
    rig.source.begin(EXACT, 1.0)
    rig.conditions(noise(800))
    assert rig.step(values(temp=20.0, humid=99.0)) < 0.01
    rest = [Reading(values={"temp": each.values["temp"]}, failed=failed) for each in noise(60, seed=2)]
    assert sum(rig.step(each) < 0.01 for each in rest) <= (2 if failed else 11)
    assert rig.source.condition == "blind: humid"
    assert rig.step(values(temp=90.0)) < 0.01
    assert rig.conditions(noise(1)) == [""]


def test_a_quantity_that_is_rare_or_on_a_topic_of_its_own_is_not_missed_early():
    rig, seen = learnt_rig(hold_s=200), set()
    for epoch, reading in enumerate(noise(400)):
        if epoch < 20 or epoch % 150 == 0:
            rig.source.put([values(lux=float(epoch % 7))], part="lux")
        seen.update(rig.conditions([values(**reading.values, **({"rain": 1.0} if epoch % 30 == 0 else {}))]))
    assert seen == {""}
    assert "blind: lux" in rig.conditions(noise(800))[-1]
    # It has come back from that silence, so the next is no fault.
    rig.source.put([values(lux=1.0)], part="lux")
    assert "lux" not in rig.conditions(noise(900))[-1]


@pytest.mark.parametrize("method", [Method(learn=28 * 160), Method(calibrate=200)], ids=["learn", "rank"])
def test_renamed_fields_are_learnt_afresh_and_the_old_names_are_no_fault(method):
    rig = Rig(method)
    rig.source.begin(EXACT, 1.0)
    rig.conditions(noise(800))
    seen = rig.conditions([values(t=each.values["temp"], h=each.values["humid"]) for each in noise(900, 2)])
    assert seen[20] in ("learning", "calibrating") and set(seen[20:]) == {seen[20], ""} and not seen[-1]
    assert rig.step(values(t=90.0, h=40.0)) < 0.01 and rig.source.why().modality == "t"


def test_a_limit_sees_a_row_in_that_rows_epoch():
    rig = Rig(Method(calibrate=100, limits=["temp>30"]), queue=True)
    rig.source.begin(EXACT, 1.0)
    rig.source.put([values(temp=20.0), values(temp=31.0), values(temp=20.0)])
    assert [rig.step() for _ in range(3)] == [1, 0, 1]
