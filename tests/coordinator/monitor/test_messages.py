"""What a person is told and when, from real records, on a clock that the test holds."""

import itertools

import pytest

from coordinator import record
from coordinator.monitor import messages
from coordinator.monitor.messages import BURST, INTERVAL_S, Composer, Told
from coordinator.monitor.outbox import Message
from tests.coordinator.monitor.test_state import LOUD, QUIET, Followed
from tests.coordinator.report.runs import by_the_clock, with_reasons

ALARM, ENDED, UNABLE, ABLE = "alarm", "the alarm has ended", "cannot detect", "can detect again"


class Reader:
    """Follows a record, and takes every message that is due."""

    def __init__(self, told=None, recalled=()):
        self.state, self.composer, self.got = Followed(), Composer(told or Told(), 0.0), []
        self.state.stream.recalling = True
        self.state.stream.take(itertools.chain(*recalled))
        self.state.stream.recalling = False

    def follow(self, batches, every_s=6.0, is_reachable=True):
        for batch in batches:
            self.state.now += every_s
            self.state.stream.take(batch)
            if is_reachable:
                self.look()
        return self

    def look(self, is_last=False):
        while due := self.composer.due(self.state.status(), self.state.now, is_last):
            self.composer.sent(due, self.state.now)
            self.got.append(due.message)

    @property
    def titles(self):
        return [message.title.removeprefix("hushnet: ") for message in self.got]


def hourly(epochs, **options):
    """Each pause ends an alarm."""
    return by_the_clock(epochs, period_s=3600.0, **options)


def in_state(condition, names, epochs):
    return lambda name, epoch: name in names and epoch in epochs and condition


def test_one_message_when_an_alarm_begins_and_one_when_it_ends():
    reader = Reader().follow(hourly([QUIET, LOUD, LOUD, LOUD, QUIET, QUIET]))
    assert reader.titles == [ALARM, ENDED]
    assert "sensors 1, 2" in reader.got[0].body and "It lasted 3 h" in reader.got[1].body


def test_the_reason_comes_first_and_each_development_is_told_at_once():
    begun, further, spread = Reader().follow(with_reasons(), every_s=1).got
    assert begun.body.startswith("1: humidity rose by 1 in 40 min; on a usual (median) day the most is 0.5\n")
    assert further.body.startswith("1: humidity rose by 2") and "much further" in further.body
    assert "2: humidity rose by 3" in spread.body and "1: humidity" not in spread.body


def test_flapping_at_two_sensors_holds_back_no_alarm_at_a_third():
    reader = Reader().follow(hourly([LOUD, QUIET] * 10))
    told = len(reader.got)
    reader.follow(hourly([LOUD, QUIET] * 10 + [["0.9", "0.9", "0.0001", "0.9"]])[-1:])
    assert reader.titles[told:] == [ALARM] and "at sensors 3, 1, 2" in reader.got[-1].body


def test_an_alarm_that_a_new_run_knows_nothing_of_is_not_called_ended():
    reader = Reader(Told(run=1, alarm=5, sensors=["cellar"])).follow(hourly([QUIET] * 2))
    assert reader.titles == ["the alarm is no longer followed"] and "cellar" in reader.got[0].body


def test_flapping_keeps_to_the_rate_and_nobody_believes_in_quiet_during_an_alarm():
    reader = Reader()
    for epoch, batch in enumerate(hourly([LOUD, QUIET] * 100)):
        reader.follow([batch])
        assert len(reader.got) <= BURST + reader.state.now / INTERVAL_S
        assert epoch % 2 == 0 or reader.titles[-1] == ALARM
    reader.follow([[]] * 4, every_s=INTERVAL_S)
    counts = [
        int(m.body.split()[0]) if "more alarm" in m.body else 1 for m in reader.got if m.tone == "failure"
    ]
    assert (sum(counts), reader.titles[-1]) == (100, ENDED) and len(reader.got) < 15


def test_what_the_rate_holds_back_is_sent_at_the_end():
    reader = Reader().follow(hourly([LOUD, QUIET] * 10))
    reader.look(is_last=True)
    assert reader.got[-2].body.startswith("6 more alarms") and reader.titles[-1] == ENDED


@pytest.mark.parametrize("alarms", [1, 50])
def test_a_service_that_was_away_gets_two_messages_however_much_it_missed(alarms):
    reader = Reader().follow(hourly([LOUD, QUIET] * alarms), is_reachable=False)
    reader.look()
    assert reader.titles == [ALARM, ENDED]


def test_a_restart_repeats_nothing_and_still_tells_the_end():
    batches = hourly([LOUD, QUIET, LOUD, LOUD, QUIET])
    before = Reader().follow(batches[:4])
    assert before.titles == [ALARM, ENDED, ALARM]
    assert Reader(before.composer.told, batches[:4]).follow([[], *batches[4:]]).titles == [ENDED]
    # A service that is new hears of the alarm that is on, and of none that is over.
    assert Reader(None, batches[:4]).follow([[], *batches[4:]]).titles == [ALARM, ENDED]


def test_a_restart_takes_no_fault_from_the_way_in_which_it_stopped():
    batches = by_the_clock([QUIET] * 5, period_s=600.0, conditions=in_state("blind", "1234", [2]))
    reader = Reader(None, [*batches[:3], [record.End(2)]]).follow([[]] * 50).follow(batches[3:])
    assert reader.titles == []


@pytest.mark.parametrize(("epochs", "titles"), [(range(3, 4), []), (range(3, 9), [UNABLE, ABLE])])
def test_a_fault_that_lasts_is_told_once_with_its_remedy_and_so_is_its_end(epochs, titles):
    reader = Reader().follow(by_the_clock([QUIET] * 12, conditions=in_state("blind", "123", epochs)))
    assert reader.titles == titles
    assert all("check the blind sensors' devices" in message.body for message in reader.got[:1])


def test_a_lost_bus_is_one_message_though_epochs_stop_too():
    reader = Reader().follow(by_the_clock([QUIET] * 2))
    reader.state.stream.set_bus(False)
    assert reader.follow([[]] * 100).titles == [UNABLE]


@pytest.mark.parametrize("condition", ["calibrating", "learning"])
@pytest.mark.parametrize("quorum", [1, 4])
def test_warming_up_is_no_fault(condition, quorum):
    batches = hourly([QUIET] * 9, quorum=quorum, conditions=in_state(condition, "123", range(7)))
    assert Reader().follow(batches, every_s=3600).titles == []


def test_devices_are_given_time_for_their_first_reading():
    batches = by_the_clock([[None] * 4] * 40, period_s=60.0)
    reader = Reader().follow(batches[:29], every_s=60)
    assert reader.titles == [] and reader.state.problems()
    assert reader.follow(batches[29:], every_s=60).titles == [UNABLE]


@pytest.mark.parametrize(("epochs", "is_told"), [(range(2, 9), False), (range(2, 20), True)])
def test_one_dead_device_is_told_only_if_it_stays_dead(epochs, is_told):
    batches = by_the_clock([QUIET] * 22, period_s=60.0, conditions=in_state("blind", "3", epochs))
    reader = Reader().follow(batches, every_s=60)
    assert reader.titles == ["a sensor has a fault", "every sensor works again"] * is_told
    assert all("sensor 3 is blind" in message.body for message in reader.got[:1])


def test_a_full_disk_is_told_and_holds_no_alarm_back():
    reader = Reader()
    reader.state.stream.storage_fault = "events.jsonl: No space left on device"
    reader.follow(hourly([QUIET, QUIET, LOUD]), every_s=messages.FAULT_S)
    assert reader.titles == ["needs attention", ALARM] and "No space left" in reader.got[0].body


@pytest.mark.parametrize(
    "active", ["@everyone", "<@123>", "<!channel>", "<https://x|y>", "[y](https://x)", "\x1b["]
)
def test_a_name_cannot_call_people_or_hide_a_link(active):
    body = Message.of("alarm", [f"sensor {active}"], "failure").body
    assert active not in body and body.replace("\u200b", "") == f"sensor {active}".replace("\x1b", "\\x1b")
