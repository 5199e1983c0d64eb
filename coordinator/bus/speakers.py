"""`--downlink speakers`: sensors keep a schedule themselves, and announcements go only to those who spoke."""

import math
import statistics
from collections import deque
from dataclasses import dataclass

from coordinator.bus.broadcast import Broadcast, Channel
from coordinator.bus.config import Checkpoint, SavedSchedule
from coordinator.bus.epochs import KEPT_EPOCHS, microseconds
from coordinator.bus.members import Member
from coordinator.bus.pacing import WINDOWS_TO_REPAIR, copies_needed
from nodes import wire
from nodes.listeners.listener import MAX_OPEN_EPOCHS
from nodes.speaking import rule_of

# The standing count comes down after so many epochs, if their largest count gives under this share of it.
_PATIENCE_EPOCHS, _LOWER_BELOW = 50, 0.7
HEARTBEAT_EPOCHS = 100
# Within the longer time, a clock that is off by 100 ppm drifts by half the least window.
_HEARTBEAT_RANGE_S = 5.0, 2000.0
# Sensors go on for this many heartbeats without hearing one.
_LEASE_HEARTBEATS = 3
_WAVES_KEPT = 15
# A wave is taken to be over after a silence of this share of its usual length.
_GAP_SHARE, _LEAST_GAP_S = 0.25, 0.001


def standing_for(count: int) -> int:
    """Three standard deviations of a Poisson count above it, and some to spare near 0."""
    return math.ceil(count + 3 * math.sqrt(count) + 6)


class StandingCount:
    """High enough that a sensor which is silent under it need not listen.

    It is `count` from epoch `since` on, and `before` until then.
    """

    def __init__(self) -> None:
        self.before = self.count = standing_for(0)
        self.since = 0
        self._recent: deque[int] = deque(maxlen=_PATIENCE_EPOCHS)

    def at(self, epoch: int) -> int:
        return self.count if epoch >= self.since else self.before

    def raise_for(self, announcements: int, epoch: int) -> None:
        """`epoch` has passed its count. No later one ends up with less than it had."""
        self._change(max(standing_for(announcements), self.count, self.at(epoch)), epoch, self.at(epoch - 1))

    def lowers(self, announcements: int, unopened: int) -> bool:
        """Take a closed epoch's count. True if the standing count comes down, from epoch `unopened` on."""
        self._recent.append(announcements)
        enough = standing_for(max(self._recent))
        if len(self._recent) < _PATIENCE_EPOCHS or enough >= _LOWER_BELOW * self.count:
            return False
        self._change(enough, unopened, self.count)
        return True

    def _change(self, count: int, since: int, before: int) -> None:
        self.count, self.since, self.before = count, since, before
        self._recent.clear()


def heartbeat_epochs(period_s: float) -> int:
    """How many epochs pass between heartbeats."""
    least, most = (seconds / period_s for seconds in _HEARTBEAT_RANGE_S)
    return max(1, int(min(max(HEARTBEAT_EPOCHS, least), most)))


@dataclass(slots=True)
class _Epoch:
    opens_at: float
    closes_at: float
    standing: int
    # When the wave that the next relay waits for began.
    wave_at: float
    relayed: int = 0
    bodies: bytes = b""


class Speakers(Broadcast):
    """The ticks go on, for observers alone."""

    def __init__(self, medium: Channel, saved: Checkpoint, now: float) -> None:
        super().__init__(medium, saved, now)
        self._period_us = microseconds(self._timing.period_s or 0)
        self._period_s = self._period_us / 1e6
        self._heartbeat_epochs = heartbeat_epochs(self._period_s)
        copies = copies_needed(self._timing.expect_loss, self._timing.expected_burst)
        self._copies = copies if medium.config.settings.repair else 1
        self._standing, self._waits_to_hear = StandingCount(), rule_of(medium.config.settings).waits_to_hear
        self._epochs: dict[int, _Epoch] = {}
        self._waves_s: deque[float] = deque(maxlen=_WAVES_KEPT)
        # The first epoch since the last roll call, when it opens, and the last that may; 0 before any.
        self._first = self._opens_us = self._last = self._lease = 0
        self._window_s = 0.0
        self._heartbeat_at = self._copy_at = math.inf
        self._copies_left, self._sync, self._told_over = 0, True, False
        self._welcomed: list[Member] = []

    def start(self, last: int, now: float) -> None:
        medium, pacing = self._medium, self._medium.pacing
        self._window_s = self._needed_window_s()
        opens_at = now + 2 * pacing.roll_call_s + pacing.trip_s + self._copies * pacing.spacing_s
        if not self._first:
            self._skip_played(last, now)
        self._first, self._opens_us, self._last = medium.epochs.opened + 1, microseconds(opens_at), last
        self._announce_schedule(now, sync=True)
        if self._copies == 1:
            # Sensors trust their clocks once two frames agree, and would otherwise each ask for a second.
            self._heartbeat_at = now + pacing.spacing_s

    def run(self, last: int, now: float) -> float:
        window_s = self._needed_window_s()
        if self._first and (last, window_s) != (self._last, self._window_s):
            self._last, self._window_s = last, window_s
            self._announce_schedule(now, sync=False)
        wake_at = self._open_due(last, now)
        epochs = self._medium.epochs
        for number in range(epochs.closed + 1, epochs.opened + 1):
            epoch = self._epochs[number]
            wake_at = min(wake_at, self._relay_if_due(number, epoch, now))
            if now < epoch.closes_at:
                wake_at = min(wake_at, epoch.closes_at)
            elif number == epochs.closed + 1:
                self._close(number, epoch, now)
        return wake_at

    def tick(self, ending: bool, now: float) -> float:
        medium = self._medium
        if not self._first:
            return super().tick(ending, now)
        if medium.over:
            # For those that were cut off when the run ended.
            self._heartbeat_at = max(self._copy_at, medium.activity_at) + medium.pacing.window_s
        if now >= self._heartbeat_at or medium.over != self._told_over:
            self._told_over = medium.over
            self._announce_schedule(now, sync=True)
        # A time that has waited in a queue would make every sensor doubt its clock, and ask.
        is_held = self._sync and medium.pacing.is_queued
        if self._copies_left and now >= self._copy_at and not is_held:
            self._copies_left, self._copy_at = self._copies_left - 1, now + medium.pacing.spacing_s
            medium.send("join" if medium.over else "schedule", self._schedule(now, self._sync))
        while self._welcomed:
            sensor = self._welcomed.pop()
            for _ in range(self._copies):
                medium.send("join", self._schedule(now, sync=True), sensor.token)
        copy_at = self._copy_at if self._copies_left and not is_held else math.inf
        return min(super().tick(ending, now), self._heartbeat_at, copy_at)

    def welcomed(self, sensor: Member) -> None:
        if self._first:
            self._welcomed.append(sensor)

    def repeated(self, sensor: Member, epoch: int, now: float) -> None:
        kept, state = self._epochs.get(epoch), self._medium.epochs.states[epoch]
        if kept and kept.relayed == len(state.numbers):
            self._medium.reply("retransmission", self._relay(epoch, kept), sensor, now)

    def owes_relay(self, epoch: int) -> bool:
        kept, state = self._epochs.get(epoch), self._medium.epochs.states.get(epoch)
        return bool(kept and state and kept.relayed < len(state.numbers))

    def asked(self, sensor: Member, ask: wire.Ask, now: float) -> None:
        if self._first and ask.life == self._medium.life:
            self._medium.reply("repair", self._schedule(now, sync=True), sensor, now)

    def _send_tick(self, first: int, entries: list[wire.Entry]) -> None:
        medium = self._medium
        medium.tell_observers(medium.tick(first, entries, self._sent_head, medium.members.observers.values()))

    def _next_tick_at(self, ending: bool) -> float:
        # A tick numbers what is waiting, and would wake the observer in the middle of a wave.
        return max(super()._next_tick_at(ending), self.sent_at + self._medium.pacing.window_s)

    def _needed_window_s(self) -> float:
        return WINDOWS_TO_REPAIR * self._medium.pacing.window_s + self._medium.pacing.longest_queue_s

    def _opening(self, epoch: int) -> float:
        return (self._opens_us + (epoch - self._first) * self._period_us) / 1e6

    @property
    def _lead_s(self) -> float:
        """The bus opens an epoch this early, for the sensors whose clocks are ahead."""
        return min(self._period_s / 2, self._medium.pacing.window_s)

    def _open_due(self, last: int, now: float) -> float:
        epochs = self._medium.epochs
        while (number := epochs.opened + 1) <= last and len(epochs.batches) < MAX_OPEN_EPOCHS:
            opens_at = self._opening(number)
            if now < opens_at - self._lead_s:
                return opens_at - self._lead_s
            epochs.forget_old()
            self._epochs.pop(number - 2 * KEPT_EPOCHS, None)
            epochs.open(1, opens_at)
            # After a stall of the bus, the announcements that it kept waiting still get their window.
            self._epochs[number] = _Epoch(opens_at, max(opens_at, now) + self._window_s, 0, opens_at)
            self._set_standing(number, now)
            self._save()
        return math.inf

    def _set_standing(self, number: int, now: float) -> None:
        epoch = self._epochs[number]
        if (standing := self._standing.at(number)) > epoch.standing:
            epoch.standing = standing
            self._medium.log.append(wire.Standing(number, microseconds(now), standing))

    def _relay_if_due(self, number: int, epoch: _Epoch, now: float) -> float:
        """Each speaker should receive one relay, so that waits until the wave is over. Returns until when."""
        medium = self._medium
        state = medium.epochs.states[number]
        count = len(state.numbers)
        if count == epoch.relayed or (medium.pacing.is_queued and now < epoch.closes_at):
            return math.inf
        wave_s = statistics.median_high(self._waves_s) if self._waves_s else medium.pacing.roll_call_s
        if medium.pacing.trip_s:
            # An idle channel shows that the wave is over, once the furthest sensor has had time to speak.
            wave_s = medium.pacing.roll_call_s + medium.pacing.trip_s / 2 * (epoch.wave_at == epoch.opens_at)
        elif epoch.wave_at > epoch.opens_at:
            wave_s = max(wave_s, medium.pacing.roll_call_s)
        due_at = max(epoch.wave_at + wave_s, state.heard_at) + max(_LEAST_GAP_S, _GAP_SHARE * wave_s)
        if now < min(due_at, epoch.closes_at):
            return due_at
        medium.epochs.number_waiting(now)
        if count > epoch.standing and now < epoch.closes_at and self._waits_to_hear:
            self._standing.raise_for(count, number)
            for later in range(number, medium.epochs.opened + 1):
                self._set_standing(later, now)
            epoch.wave_at = now
            self._announce_schedule(now, sync=False)
            return now
        entries = map(medium.log.entry, sorted(set(state.numbers.values())))
        epoch.relayed = count
        epoch.bodies = wire.narrow(b"".join(entry.bodies for entry in entries if type(entry) is wire.Heard))
        medium.send_each(
            "relay", self._relay(number, epoch), [medium.members.sensors[p] for p in state.numbers]
        )
        return math.inf

    def _relay(self, number: int, epoch: _Epoch) -> wire.Relay:
        medium = self._medium
        final = number <= medium.epochs.closed
        return wire.Relay(medium.run, medium.life, number, epoch.standing, final, epoch.relayed, epoch.bodies)

    def _close(self, number: int, epoch: _Epoch, now: float) -> None:
        epochs = self._medium.epochs
        if epoch.relayed and epoch.wave_at == epoch.opens_at:
            self._waves_s.append(max(0.0, epochs.states[number].heard_at - epoch.opens_at))
        epochs.close("settled", now)
        # Far enough ahead for every copy to arrive before any sensor opens it.
        unopened = epochs.opened + 1 + math.ceil(self._medium.pacing.window_s / self._period_s)
        if self._standing.lowers(epoch.relayed, unopened):
            self._announce_schedule(now, sync=False)

    def _announce_schedule(self, now: float, sync: bool) -> None:
        opened = self._medium.epochs.opened
        self._copies_left, self._copy_at, self._sync = self._copies, now, sync
        self._lease = min(self._last, opened + _LEASE_HEARTBEATS * self._heartbeat_epochs)
        if sync:
            # Before an opening, when the sensors are idle and a clock matters most.
            beat = opened + 1 + self._heartbeat_epochs
            beat_at = self._opening(beat) - 1.5 * self._lead_s
            # While no epoch opens, as at a barrier or through a long last window, that time has passed.
            beat_at = beat_at if beat_at > now else now + self._heartbeat_epochs * self._period_s
            self._heartbeat_at = max(beat_at, now + _HEARTBEAT_RANGE_S[0] / 2)
        self._save()

    def _save(self) -> None:
        next_at = self._opening(self._medium.epochs.opened + 1)
        self.saved_schedule = SavedSchedule(next_at, self._period_s, self._lease)

    def _schedule(self, now: float, sync: bool) -> wire.Schedule:
        medium, standing = self._medium, self._standing
        confirm_s = medium.pacing.window_s if self._copies > 1 else 0.0
        times = map(microseconds, (self._window_s, medium.pacing.spacing_s, confirm_s))
        window_us, retry_us, confirm_us = times
        return wire.Schedule(
            *(medium.run, medium.life, microseconds(now), sync),
            *(self._first, self._lease, self._opens_us, self._period_us, window_us, retry_us, confirm_us),
            *(standing.before, standing.since, standing.count, medium.over),
        )
