"""`--downlink speakers`: the sensor opens and closes epochs by its own clock, and listens if it spoke."""

import math

from nodes import wire
from nodes.listeners.listener import MAX_OPEN_EPOCHS, Host, Listener
from nodes.view import EpochView

# With no epoch left on its schedule it asks for another, first after this long and then ever more seldom.
_FIRST_ASK_S, _RAREST_ASK_S = 4.0, 60.0
# A timer that is due must not be missed by rounding.
_SLACK_S = 1e-6


class ScheduleListener(Listener):
    """Its times are the bus's, as the sensor's own clock estimates them."""

    __slots__ = ("_ask_after_s", "_closes_at", "_final", "_idle_since", "_offset_s", "_schedule")

    def __init__(self, sensor: Host, welcome: wire.Welcome, next_epoch: int, now: float) -> None:
        super().__init__(sensor, welcome, next_epoch, now)
        self._schedule: wire.Schedule | None = None
        # What the sensor's clock shows, less the bus's.
        self._offset_s = 0.0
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
        schedule, clock = self._schedule, self._sensor.clock
        if schedule is None:
            return self._ask_if_due(now)
        opens_at = self._open_due(schedule, now)
        time = self._bus_time(now)
        outcomes, wake_at = [], math.inf
        for view in list(self.views.values()):
            closes_at = self._closes_at[view.epoch]
            if not view.decided and view.is_certain():
                self._decide(view)
            # Only a speaker can be waiting for a relay.
            ends_at = closes_at + (schedule.confirm_us / 1e6 if view.announced else 0.0)
            if time < ends_at:
                wake_at = min(wake_at, clock.when(ends_at + self._offset_s))
                wake_at = min(wake_at, self._speak(view, schedule, now, time < closes_at))
            elif view.epoch == next(iter(self.views)):
                outcomes.append(self._close(view, late=view.is_due()))
                del self._closes_at[view.epoch]
                self._final.discard(view.epoch)
                self._idle_since = now
        if outcomes:
            self._report(outcomes)
        if self.views or opens_at < math.inf:
            return min(wake_at, clock.when(opens_at + self._offset_s))
        if schedule.over:
            self._sensor.leave()
            return math.inf
        return self._ask_if_due(now)

    def _bus_time(self, now: float) -> float:
        return self._sensor.clock.read(now) - self._offset_s + _SLACK_S

    def _on_schedule(self, schedule: wire.Schedule, now: float) -> None:
        known = self._schedule
        if known and schedule.at_us < known.at_us:
            return
        if known is None or schedule.sync:
            self._offset_s = self._sensor.clock.read(now) - schedule.at_us / 1e6
        if known is None or schedule.last != known.last:
            self._idle_since, self._ask_after_s = now, _FIRST_ASK_S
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
            self._open(epoch).standing = schedule.standing if epoch >= schedule.since else schedule.before
            self._closes_at[epoch] = opens_at + schedule.window_us / 1e6
        return math.inf

    def _speak(self, view: EpochView, schedule: wire.Schedule, now: float, is_open: bool) -> float:
        """Announce, or repeat, if that is due. Returns when a repeat will be."""
        if view.decided:
            return math.inf
        retry_s = schedule.retry_us / 1e6
        # A repeat is also how a speaker asks for a relay that it may have lost.
        wants_relay = view.announced and (not view.echoed or not is_open) and view.epoch not in self._final
        repeats = wants_relay and self._welcome.settings.repair
        if (is_open and view.is_due()) or (repeats and now + _SLACK_S >= view.active_at + retry_s):
            self._sensor.session.send(view.announce(self._welcome.run, now))
            repeats = self._welcome.settings.repair
        if repeats:
            return view.active_at + retry_s
        return self._sensor.clock.when(self._closes_at[view.epoch] + self._offset_s) if is_open else math.inf

    def _ask_if_due(self, now: float) -> float:
        welcome = self._welcome
        if now + _SLACK_S >= self._idle_since + self._ask_after_s:
            self._idle_since, self._ask_after_s = now, min(2 * self._ask_after_s, _RAREST_ASK_S)
            self._sensor.session.send(wire.Ask(welcome.run, welcome.place, welcome.life, 0))
        return self._idle_since + self._ask_after_s
