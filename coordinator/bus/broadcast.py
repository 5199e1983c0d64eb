"""`--downlink all`: ticks that open, pace and close the epochs, and carry every announcement to everyone."""

import logging
import math
from collections.abc import Iterable
from typing import Protocol

from coordinator.bus.config import BusConfig, Checkpoint, SavedSchedule
from coordinator.bus.epochs import KEPT_UNPACED_EPOCHS, Epochs, Log
from coordinator.bus.members import Member, Members
from coordinator.bus.pacing import Pacing
from nodes import wire
from nodes.listeners.listener import MAX_OPEN_EPOCHS

_log = logging.getLogger("hushnet")


class Channel(Protocol):
    """All that a downlink is handed: the epochs that it drives, what it may read, and the ways to send."""

    config: BusConfig
    run: int
    life: int
    members: Members
    pacing: Pacing
    log: Log
    epochs: Epochs
    over: bool
    activity_at: float

    def note_activity(self, now: float) -> None: ...
    def send(self, kind: str, frame: wire.Downlink, token: bytes | None = None) -> int: ...
    def send_each(self, kind: str, frame: wire.Downlink, members: Iterable[Member]) -> None: ...
    def reply(self, kind: str, frame: wire.Downlink, member: Member, now: float) -> None: ...
    def repair(self, member: Member, ask: wire.Ask, kind: str, now: float) -> bool: ...
    def tell_observers(self, frame: wire.Downlink) -> None: ...
    def tell_new_names(self) -> None: ...
    def tick(
        self, first: int, entries: list[wire.Entry], head: int, readers: Iterable[Member]
    ) -> wire.Tick: ...


class Broadcast:
    """When epochs open and close, and what the sensors are told. Another downlink overrides parts of it."""

    def __init__(self, medium: Channel, saved: Checkpoint, now: float) -> None:
        self._medium, self._timing = medium, medium.config.timing
        # What a later life must know of the epochs that sensors open by themselves.
        self.saved_schedule: SavedSchedule | None = saved.schedule
        self.sent_at = self._opens_at = now
        self._sent_head = medium.log.head
        self._sent_opening = self._warned_of_fits = False
        self._idle_ticks = 0

    def start(self, last: int, now: float) -> None:
        """The roll call is over, and epochs up to `last` may open."""
        self._skip_played(last, now)
        self._opens_at = now

    def run(self, last: int, now: float) -> float:
        """Relay, close and open as is due. Returns when more will be."""
        medium, period_s = self._medium, self._timing.period_s
        epochs, wake_at = medium.epochs, math.inf
        if epochs.has_waiting:
            relay_at = self.sent_at + medium.pacing.relay_gap_s(self._sent_opening)
            if medium.config.settings.pace == "quiet":
                relay_at = max(relay_at, epochs.busy_until)
            if now >= relay_at:
                epochs.number_waiting(now)
            else:
                wake_at = relay_at
        epochs.advance(now)
        if epochs.opened >= last:
            return wake_at
        if period_s is None:
            if not epochs.batches:
                epochs.forget_old(KEPT_UNPACED_EPOCHS)
                epochs.open(min(medium.config.batch, last - epochs.opened), now)
            return wake_at
        if len(epochs.batches) >= MAX_OPEN_EPOCHS:
            return wake_at
        if now >= self._opens_at:
            epochs.forget_old()
            epochs.open(1, now)
            # After a stall, skip the missed periods: their readings are gone.
            periods = 1 + (now - self._opens_at) // period_s
            self._opens_at += period_s * max(periods, self._periods_to_fit(period_s))
        return min(wake_at, self._opens_at)

    def tick(self, ending: bool, now: float) -> float:
        """Send a tick if there is news or one is due. Returns when the next will be."""
        if self._medium.log.head > self._sent_head or now >= self._next_tick_at(ending):
            self.flush(now)
        return self._next_tick_at(ending)

    def flush(self, now: float) -> None:
        """Send a tick now, with all that is waiting."""
        medium = self._medium
        medium.epochs.number_waiting(now)
        medium.tell_new_names()
        self._idle_ticks = 0 if medium.log.head > self._sent_head else self._idle_ticks + 1
        while True:
            first = self._sent_head
            entries = medium.log.frameful(first)
            self._sent_head += len(entries)
            self._send_tick(first, entries)
            if self._sent_head == medium.log.head:
                break
        self.sent_at, self._sent_opening = now, bool(entries) and type(entries[-1]) is wire.Open
        medium.epochs.ticked(now)

    def welcomed(self, sensor: Member) -> None:
        """A sensor has just been sent its welcome."""

    def repeated(self, sensor: Member, epoch: int, now: float) -> None:
        """A sensor has repeated an announcement that the bus already has."""
        medium, state = self._medium, self._medium.epochs.states[epoch]
        if epoch > medium.epochs.closed:
            state.batch.hold(now)
            if number := state.numbers[sensor.place]:
                echo = medium.tick(number, [medium.log.entry(number)], medium.log.head, [sensor])
                medium.reply("retransmission", echo, sensor, now)

    def asked(self, sensor: Member, ask: wire.Ask, now: float) -> None:
        """A sensor has sent a NACK."""
        if self._medium.repair(sensor, ask, "repair", now):
            self._medium.note_activity(now)
            self._medium.epochs.repairing(ask.first, now)

    def _periods_to_fit(self, period_s: float) -> int:
        """More than 1 while surveys pile up. No window runs during a fit, so fits get half the time."""
        medium = self._medium
        fitting_s = medium.config.settings.stages * medium.pacing.work_s
        periods = math.ceil(2 * fitting_s / period_s) if len(medium.epochs.batches) > 2 else 1
        if periods > 1 and not self._warned_of_fits:
            self._warned_of_fits = True
            _log.warning(
                "the survey's fits cannot keep up, so periods are being skipped; give --period %.3gs or more",
                2 * fitting_s,
            )
        return periods

    def _skip_played(self, last: int, now: float) -> None:
        """Sensors that had a schedule from an earlier life went on by it while the bus was away."""
        epochs, saved, self.saved_schedule = self._medium.epochs, self.saved_schedule, None
        if saved:
            passed = math.ceil((now - saved.next_at) / saved.period_s) + 1
            epochs.skip(min(passed, saved.last - epochs.opened, last - epochs.opened))

    def _send_tick(self, first: int, entries: list[wire.Entry]) -> None:
        medium = self._medium
        kind = "relay" if any(type(entry) is wire.Heard for entry in entries) else "tick"
        # The ticks that see the sensors off are a cost of the run, and of no epoch.
        kind = "join" if medium.over else kind
        readers = medium.members.plain_readers.values()
        medium.send(kind, medium.tick(first, entries, self._sent_head, readers))

    def _next_tick_at(self, ending: bool) -> float:
        medium, pacing = self._medium, self._medium.pacing
        if medium.activity_at > self.sent_at:
            self._idle_ticks = 0
        if medium.epochs.batches:
            return max(self.sent_at + pacing.spacing_s, medium.epochs.busy_until)
        if ending:
            # Thousands of processes leaving at once need no further prodding while they do.
            return max(self.sent_at, medium.activity_at) + pacing.spacing_s
        return self.sent_at + pacing.idle_spacing_s(self._idle_ticks)
