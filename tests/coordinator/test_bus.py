"""The bus's state machine, fed by hand."""

import pytest

from coordinator import record
from coordinator.bus.bus import Bus
from coordinator.bus.config import BusConfig, Checkpoint, Timing
from coordinator.bus.epochs import KEPT_UNPACED_EPOCHS
from coordinator.bus.pacing import Pacing, silent_ticks
from coordinator.simulation import simulated_events
from deploy.launch.planning import make_plan
from nodes import wire
from nodes.settings import Settings
from nodes.transport.rate_limit import BURST_FRAMES

RUN = 7


def token(name):
    return name.encode().ljust(8, b".")


class Driver:
    def __init__(self, sensors=2, epochs=1, saved=None, timing=None, **settings):
        config = BusConfig(
            settings=Settings(sensors=sensors, **settings), epochs=epochs, timing=timing or Timing()
        )
        self.bus = Bus(config, saved or Checkpoint(run=RUN, sensors=sensors), 0.0)
        self.now, self.checkpoints = 0.0, []

    def send(self, frame, identity=None):
        self.bus.receive(frame if isinstance(frame, bytes) else wire.encode(frame), identity, self.now)
        return self.advance()

    def advance(self):
        outputs = self.bus.poll(self.now)
        self.checkpoints += [output for output in outputs if isinstance(output, Checkpoint)]
        return [wire.decode_downlink(output) for output in outputs if isinstance(output, bytes)]

    def wait(self, seconds):
        frames, until = [], self.now + seconds
        while self.bus.wake_at <= until:
            self.now = self.bus.wake_at
            frames += self.advance()
        self.now = until
        return frames

    def hello(self, name, process=None, identity=None, role="sensor"):
        return self.send(wire.Hello(1, token(process or name), name, role), identity)

    def start(self, names="ab", roll_calls_s=()):
        frames = [frame for name in names for frame in self.hello(name)]
        durations = iter(roll_calls_s)
        while self.bus.phase == "calling":
            call = frames[-1].call
            self.now += next(durations, 0.0)
            frames = [
                frame for place in range(len(names)) for frame in self.send(wire.Answer(RUN, place, call))
            ]
        return self


def announce(place=0, epoch=1, run=RUN, round_=1, rung=1):
    return wire.Announce(run, place, epoch, round_, wire.pack_words([rung]))


def entries(frames, kind):
    return [
        e for frame in frames if isinstance(frame, wire.Tick) for e in frame.entries if isinstance(e, kind)
    ]


@pytest.mark.parametrize(
    ("frame", "identity", "reason"),
    [
        (b"\xc1 nonsense", None, "malformed"),
        (b"x" * 513, None, "too large"),
        (announce(run=8), None, "another run"),
        (announce(place=5), None, "not admitted"),
        (announce(place=1), "a", "false sender"),
        (announce(), "", "false sender"),
        (wire.Leave(RUN, 1), "a", "false sender"),
        (wire.Hello(1, token("b"), "a", "sensor"), "a", "false sender"),
        (announce(epoch=2), None, "not open yet"),
        (announce(round_=2), None, "not open yet"),
    ],
)
def test_a_bad_frame_is_dropped_and_counted_and_the_run_goes_on(frame, identity, reason):
    driver = Driver().start()
    driver.send(frame, identity)
    assert driver.bus._medium.traffic.dropped == {reason: 1}
    assert [close.messages for close in entries(driver.wait(1), wire.Close)] == [0]


def test_a_flood_is_cut_off_without_touching_other_sensors():
    driver = Driver().start()
    for _ in range(BURST_FRAMES + 100):
        driver.send(wire.Answer(RUN, 0, 0))
    driver.send(announce(place=1))
    assert driver.bus._medium.traffic.dropped["too frequent"] >= 100
    assert [close.messages for close in entries(driver.wait(1), wire.Close)] == [1]


def test_only_the_first_announcement_counts_and_a_repeat_gets_its_number():
    driver = Driver().start()
    (relay,) = driver.send(announce(rung=1)) + driver.wait(0.01)
    (echo,) = driver.send(announce(rung=2))
    assert (echo.first, echo.entries) == (relay.first, relay.entries)
    assert [close.messages for close in entries(driver.wait(1), wire.Close)] == [1]


def test_a_late_announcement_is_dropped_and_widens_the_window():
    driver = Driver(epochs=2, timing=Timing(in_flight=1)).start()
    window_s = driver.bus.pacing.window_s
    driver.wait(0.6)
    driver.send(announce(epoch=1))
    assert driver.bus._medium.traffic.dropped == {"closed epoch": 1}
    assert driver.bus.pacing.window_s == 2 * window_s


@pytest.mark.parametrize(
    ("roll_calls_s", "measure_s", "calls"),
    [
        pytest.param((0.2, 0.1, 9), 0.1, 2, id="cold, then warm"),
        pytest.param((0.1, 0.15, 9), 0.15, 2, id="a little slower"),
        pytest.param((0.001, 0.01, 9), 0.01, 2, id="too quick to widen the window"),
        pytest.param((0.1, 3, 0.1, 9), 0.1, 3, id="one stall"),
        pytest.param((0.1, 1, 3, 9), 3, 3, id="slow from then on"),
    ],
)
def test_one_stalled_roll_call_does_not_size_the_window(roll_calls_s, measure_s, calls):
    driver = Driver().start(roll_calls_s=roll_calls_s)
    assert driver.bus.pacing.window_s == pytest.approx(max(0.4, 6 * measure_s))
    assert driver.now == pytest.approx(sum(roll_calls_s[:calls]))


def test_repairs_hold_an_epoch_open_but_only_until_the_deadline():
    driver, closes = Driver().start(), []
    while not closes:
        closes = entries(driver.send(wire.Ask(RUN, 0, 1, 1)) + driver.wait(0.2), wire.Close)
    assert (closes[0].reason, closes[0].at_us // 10**6) == ("deadline", 10)


def test_the_observer_holds_no_epoch_open():
    driver, frames = Driver().start(), []
    place = driver.hello("", "watch", role="observer")[0].place
    for _ in range(6):
        frames += driver.send(wire.Ask(RUN, place, 1, 1)) + driver.wait(0.1)
    assert entries(frames, wire.Close)


def test_a_stall_of_the_bus_itself_is_not_silence():
    driver = Driver().start()
    driver.now += 60
    assert not entries(driver.advance(), wire.Close)


def test_ticks_thin_out_while_no_epoch_is_open():
    driver = Driver(epochs=None, timing=Timing(period_s=3600)).start()
    driver.wait(60)
    assert len(driver.wait(60)) == 12


def test_a_run_by_the_clock_forgets_old_epochs():
    driver = Driver(epochs=None, timing=Timing(period_s=0.1)).start()
    driver.wait(300)
    assert driver.bus.epochs.closed > 2900
    assert len(driver.bus.epochs.states) < 1100
    assert driver.bus.log.head - driver.bus.log.oldest < 2200


@pytest.mark.parametrize("in_flight", [1, 100])
def test_a_run_without_a_period_forgets_old_epochs_too(in_flight):
    driver = Driver(epochs=None, timing=Timing(in_flight=in_flight)).start()
    epochs, log = driver.bus.epochs, driver.bus.log
    while epochs.closed < 1.25 * KEPT_UNPACED_EPOCHS:
        driver.wait(1)
    assert KEPT_UNPACED_EPOCHS < len(epochs.states) <= KEPT_UNPACED_EPOCHS + 2 * in_flight
    kept = [log.entry(number) for number in range(log.oldest, log.head)]
    assert {entry.epoch for entry in kept} == epochs.states.keys()
    assert [entry.epoch for entry in kept if type(entry) is wire.Open] == list(epochs.states)


def test_the_silent_ticks_follow_from_the_loss():
    assert [silent_ticks(loss) for loss in (0, 0.1, 0.3, 0.5)] == [3, 9, 21, 49]


@pytest.mark.parametrize(
    ("hello", "identity", "reason"),
    [
        (wire.Hello(1, token("x"), "c", "sensor"), None, "the roster is full"),
        (wire.Hello(1, token("x"), "", "sensor"), None, "the roster is full"),
        (wire.Hello(2, token("x"), "a", "sensor"), None, "wire version 1, not 2"),
        (wire.Hello(1, token("x"), "b", "sensor"), "a", "this key belongs to 'a'"),
        (wire.Hello(1, token("x"), "", "observer"), "a", "does not belong to the role observer"),
        (wire.Hello(1, token("x"), "a", "sensor"), "", "does not belong to the role sensor"),
    ],
)
def test_a_refusal_gives_the_reason(hello, identity, reason):
    (refusal,) = Driver().start().send(hello, identity)
    assert reason in refusal.reason


def test_a_name_stays_with_a_holder_that_answers():
    driver = Driver().start()
    (probe,) = driver.hello("a", "second")
    driver.send(wire.Answer(RUN, 0, probe.call))
    assert "already named 'a'" in driver.hello("a", "second")[0].reason


def test_a_name_and_its_place_pass_on_from_a_holder_that_does_not_answer():
    driver = Driver(epochs=None, timing=Timing(period_s=1)).start()
    driver.hello("b", "second")
    driver.wait(2.5)
    eviction, welcome = driver.hello("b", "second")
    assert "has taken the name" in eviction.reason
    assert (welcome.place, welcome.next_epoch) == (1, 4)


def test_a_welcome_is_sent_again_when_its_subscription_arrives():
    driver = Driver()
    welcome = driver.hello("a")
    driver.bus.subscribed(token("a"))
    assert driver.advance() == welcome


def test_a_later_life_keeps_the_run_the_places_and_the_epoch():
    first = Driver(epochs=5, timing=Timing(in_flight=2)).start()
    (welcome,) = Driver(epochs=5, saved=first.checkpoints[-1]).hello("b")
    assert (welcome.run, welcome.life, welcome.place, welcome.next_epoch) == (RUN, 2, 1, 3)


@pytest.mark.parametrize("role", ["sensor", "observer"])
def test_a_member_that_lacks_what_the_run_needs_is_refused_by_name(role):
    driver = Driver(rule="exact", memory=True, quorum=2)
    (refusal,) = driver.send(wire.Hello(1, token("a"), "a", role, ("memory",)))
    assert refusal.reason == f"this run needs quorum, which {role} 'a' lacks; upgrade its hushnet"
    assert isinstance(driver.send(wire.Hello(1, token("a"), "a", role, wire.ABILITIES))[0], wire.Welcome)


@pytest.mark.parametrize(("abilities", "kind"), [((), wire.Heard), (wire.ABILITIES, wire.Packed)])
def test_relays_are_packed_only_if_everyone_can_read_that(abilities, kind):
    driver = Driver()
    driver.send(wire.Hello(1, token("a"), "a", "sensor", wire.ABILITIES))
    driver.hello = lambda name: driver.send(wire.Hello(1, token(name), name, "sensor", abilities))
    driver.start()
    (entry,) = entries(driver.send(announce(rung=2)) + driver.wait(0.1), kind)
    assert wire.unpack_words(entry.unpacked().bodies) == (2,)


def test_fits_that_outlast_the_period_slow_the_epochs_and_build_no_backlog(monkeypatch, caplog):
    monkeypatch.setattr(Pacing, "measured_work", lambda pacing, _: setattr(pacing, "stage_s", 1.0))
    plan = make_plan(cancel=True, sensors=4, objects=0, epochs=40, period="500ms")
    open_epochs = most = 0
    for line in simulated_events(plan):
        open_epochs += isinstance(line, record.Open) - isinstance(line, record.Close)
        most = max(most, open_epochs)
    assert open_epochs == 0
    assert most <= 4
    assert caplog.text.count("give --period 8s or more") == 1


def test_a_life_ends_only_once_its_sensors_have_seen_the_last_close():
    driver = Driver(epochs=None, pace="lockstep").start()

    def acknowledge(place):
        driver.send(wire.Ack(RUN, place, 1, driver.bus.log.head, False))

    driver.bus.stop(resumable=True)
    for place in (0, 1, 0):
        acknowledge(place)
    driver.wait(2)
    assert (driver.bus.epochs.closed, driver.bus.phase) == (1, "running")
    acknowledge(1)
    assert driver.bus.phase == "ending"
