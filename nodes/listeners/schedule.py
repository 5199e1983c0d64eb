"""`--downlink speakers`: the sensor opens and closes epochs by its own clock, and listens if it spoke."""

import math

from nodes import wire
from nodes.listeners.listener import MAX_OPEN_EPOCHS, Host, Listener
from nodes.view import EpochView

# Until its first schedule it asks for one, first after this long and then ever more seldom.
_FIRST_ASK_S, _RAREST_ASK_S = 4.0, 60.0
# What two crystals that are each off by 100 ppm can drift apart.
_MOST_DRIFT = 200e-6
# A timer that is due must not be missed by rounding.
_SLACK_S = 1e-6


class BusClock:
    """The bus's clock, as a sensor estimates it from the times on the bus's frames.

    No frame comes early, but one may have waited out a pause of the sensor. So a frame that puts the bus's
    clock ahead is believed at once, and one that puts it back only when a later one agrees.
    """

    __slots__ = ("_doubted", "_set_at_s", "offset_s")

    def __init__(self, reading_s: float, stamp_s: float) -> None:
        # What the sensor's clock shows, less the bus's.
        self.offset_s, self._set_at_s = reading_s - stamp_s, stamp_s
        # The offset and the stamp of a frame that no other has yet agreed with.
        self._doubted: tuple[float, float] | None = self.offset_s, stamp_s

    @property
    def in_doubt(self) -> bool:
        return self._doubted is not None

    def observe(self, reading_s: float, stamp_s: float, tolerance_s: float) -> None:
        offset_s = reading_s - stamp_s
        if self._doubted and abs(offset_s - self._doubted[0]) <= tolerance_s:
            # Frames that were sent together may have waited together.
            if stamp_s - self._doubted[1] > 1.5 * tolerance_s:
                self.offset_s, self._set_at_s, self._doubted = min(offset_s, self._doubted[0]), stamp_s, None
        elif abs(offset_s - self.offset_s) <= tolerance_s:
            drifted_s = self.offset_s + _MOST_DRIFT * (stamp_s - self._set_at_s)
            self.offset_s, self._set_at_s, self._doubted = min(offset_s, drifted_s), stamp_s, None
        else:
            self.offset_s, self._doubted = min(offset_s, self.offset_s), (offset_s, stamp_s)


class ScheduleListener(Listener):
    """Its times are the bus's, as the sensor's own clock estimates them."""

    __slots__ = (
        "_ask_after_s",
        "_bus",
        "_check_at",
        "_checks",
        "_closes_at",
        "_final",
        "_idle_since",
        "_schedule",
    )

    def __init__(self, sensor: Host, welcome: wire.Welcome, next_epoch: int, now: float) -> None:
        super().__init__(sensor, welcome, next_epoch, now)
        self._schedule: wire.Schedule | None = None
        self._bus = BusClock(0.0, 0.0)
        # While that clock is in doubt: when to ask for the time, and how often it has.
        self._check_at, self._checks = math.inf, 0
        self._closes_at: dict[int, float] = {}
        # Epochs whose final relay has come.
        self._final: set[int] = set()
        self._idle_since, self._ask_after_s = now, _FIRST_ASK_S

    def handle(self, frame: wire.Tick | wire.Schedule | wire.Relay, now: float) -> None:
        if type(frame) is wire.Schedule:
            self._on_schedule(frame, now)
        elif type(frame) is wire.Relay and (view := self.views.get(frame.epoch)):
            view.standing = max(view.standing, frame.standing)
            view.hear_relay(frame, now)
            if frame.final:
                self._final.add(frame.epoch)

    def advance(self, now: float) -> float:
        schedule = self._schedule
        if schedule is None:
            return self._ask_if_due(now)
        opens_at = self._open_due(schedule, now)
        time = self._bus_time(now)
        outcomes, wake_at = [], self._check_clock(schedule, now)
        while self.views and time >= self._ends_at(oldest := next(iter(self.views.values())), schedule):
            outcomes.append(self._close(oldest, late=oldest.is_due(), now=now))
            del self._closes_at[oldest.epoch]
            self._final.discard(oldest.epoch)
            self._idle_since = now
        for view in self._still_undecided(now):
            if time < self._ends_at(view, schedule):
                wake_at = min(wake_at, self._speak(view, schedule, now, time < self._closes_at[view.epoch]))
        if self.views:
            wake_at = min(wake_at, self._when(self._ends_at(oldest, schedule)))
        if outcomes:
            self._report(outcomes)
        if self.views or opens_at < math.inf:
            return min(wake_at, self._when(opens_at))
        if schedule.over:
            self._sensor.leave()
            return math.inf
        return min(wake_at, self._ask_if_due(now))

    def _ends_at(self, view: EpochView, schedule: wire.Schedule) -> float:
        """A straggler is relayed as late as the close, and every speaker must still be there to hear it."""
        closes_at = self._closes_at[view.epoch]
        return closes_at + max(schedule.confirm_us, schedule.retry_us) / 1e6 if view.announced else closes_at

    def _bus_time(self, now: float) -> float:
        return self._sensor.clock.read(now) - self._bus.offset_s + _SLACK_S

    def _when(self, bus_time: float) -> float:
        return self._sensor.clock.when(bus_time + self._bus.offset_s)

    def _on_schedule(self, schedule: wire.Schedule, now: float) -> None:
        known = self._schedule
        if known and schedule.at_us < known.at_us:
            return
        reading_s, retry_s = self._sensor.clock.read(now), schedule.retry_us / 1e6
        if known is None:
            # The bus repeats its first schedule, and that is usually all the check that is needed.
            self._bus, self._check_at = BusClock(reading_s, schedule.at_us / 1e6), now + 3 * retry_s
        elif schedule.sync or self._bus.in_doubt:
            was_in_doubt, offset_s = self._bus.in_doubt, self._bus.offset_s
            self._bus.observe(reading_s, schedule.at_us / 1e6, retry_s / 2)
            if not self._bus.in_doubt:
                self._check_at, self._checks = math.inf, 0
            elif not was_in_doubt or (not self._checks and offset_s != self._bus.offset_s):
                self._check_at = now
        if known is None or schedule.last != known.last:
            self._idle_since = now
        self._schedule, self.next_epoch = schedule, max(self.next_epoch, schedule.first)
        for view in self.views.values():
            if view.epoch >= schedule.since and schedule.standing > view.standing:
                # Another wave begins, and the relay waits for it.
                view.standing, view.active_at = schedule.standing, now

    def _open_due(self, schedule: wire.Schedule, now: float) -> float:
        """Returns when the next epoch opens."""
        while (epoch := self.next_epoch) <= schedule.last:
            opens_at = (schedule.opens_us + (epoch - schedule.first) * schedule.period_us) / 1e6
            if self._bus_time(now) >= opens_at:
                self._sensor.clock.step_before(epoch)
            periods_late = (self._bus_time(now) - opens_at) // (schedule.period_us / 1e6)
            if periods_late < 0:
                return opens_at
            if periods_late > MAX_OPEN_EPOCHS:
                self.next_epoch += int(periods_late) - MAX_OPEN_EPOCHS
                continue
            view = self._open(epoch, self._measure(epoch))
            view.standing = schedule.standing if epoch >= schedule.since else schedule.before
            self._closes_at[epoch] = opens_at + schedule.window_us / 1e6
        return math.inf

    def _speak(self, view: EpochView, schedule: wire.Schedule, now: float, is_open: bool) -> float:
        """Announce, or repeat, if that is due. Returns when a repeat will be."""
        retry_s = schedule.retry_us / 1e6
        # A repeat is also how a speaker asks for a relay that it may have lost.
        unsure = not view.echoed or (not is_open and schedule.confirm_us > 0)
        wants_relay = view.announced and unsure and view.epoch not in self._final
        repeats = wants_relay and self._welcome.settings.repair
        if (is_open and view.is_due()) or (repeats and now + _SLACK_S >= view.active_at + retry_s):
            self._sensor.session.send(view.announce(self._welcome.run, now))
            repeats = self._welcome.settings.repair
        if repeats:
            return view.active_at + retry_s
        return self._when(self._closes_at[view.epoch]) if is_open else math.inf

    def _check_clock(self, schedule: wire.Schedule, now: float) -> float:
        """Ask for the time while it is in doubt: quickly for an epoch's length, then once an epoch."""
        if now + _SLACK_S >= self._check_at:
            self._ask()
            self._checks += 1
            is_quick = self._checks * schedule.retry_us < schedule.window_us
            self._check_at = now + (schedule.retry_us / 1e6 if is_quick else _epoch_s(schedule))
        return self._check_at

    def _ask_if_due(self, now: float) -> float:
        """With no epoch left on its schedule, it may have missed the next."""
        if self._schedule:
            self._ask_after_s = _epoch_s(self._schedule)
        if now + _SLACK_S >= self._idle_since + self._ask_after_s:
            self._ask()
            self._idle_since = now
            if not self._schedule:
                self._ask_after_s = min(2 * self._ask_after_s, _RAREST_ASK_S)
        return self._idle_since + self._ask_after_s

    def _ask(self) -> None:
        welcome = self._welcome
        self._sensor.session.send(wire.Ask(welcome.run, welcome.place, welcome.life, 0))


def _epoch_s(schedule: wire.Schedule) -> float:
    return max(schedule.period_us, schedule.window_us) / 1e6
