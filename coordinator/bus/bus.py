"""The bus as a state machine: the phases of a run, and when to tick."""

import math

import msgspec

from coordinator.bus.admission import PROBE
from coordinator.bus.config import BusConfig, BusStatus, Checkpoint, Phase
from coordinator.bus.medium import Medium
from coordinator.bus.roll_call import RollCall
from nodes import wire
from nodes.machine import Machine
from nodes.sensor import MAX_OPEN_EPOCHS

_LEDGER_EVERY_S = 1.0
_BEACON_S = 0.25
# Lets the last sensors' leave frames, which race their disconnections, be counted.
_LAST_FRAMES_S = 0.05


# Bytes are a message for the downlink, topic included. A checkpoint comes first: save it before sending.
BusOutput = bytes | Checkpoint | BusStatus


class Bus(Machine[BusOutput]):
    """Feed it through `medium`."""

    def __init__(self, config: BusConfig, saved: Checkpoint, now: float) -> None:
        super().__init__()
        self.medium = Medium(config, saved, now, self._outputs.append)
        self._told: BusStatus | None = None
        self.phase: Phase = "joining"
        self.wake_at = now
        self._config, self._saved = config, saved
        self._last_epoch = config.epochs if config.epochs is not None else (1 << 32) - 2
        self._barriers = sorted(epoch for epoch in config.barriers if epoch >= saved.next_epoch)
        self._released = False
        self._resumable = False
        self._call = PROBE
        # The first roll call finds the sensors cold. The second is the measure.
        self._roll_calls_to_go = 2
        self._roll_calls_measured = 0
        self._sent_head = self.medium.log.head
        self._sent_at = self._ledger_at = self._opens_at = now
        self._sent_opening = False
        self._idle_ticks = 0

    def status(self) -> BusStatus:
        medium = self.medium
        members, epochs = medium.members, medium.epochs
        progress = len(members.sensors), members.admissions, epochs.closed, epochs.messages
        return BusStatus(self.phase, medium.life, *progress, medium.pacing.window_s)

    def _checkpoint(self) -> Checkpoint | None:
        """What a later life needs, if it has changed. Names count from the first epoch that uses them."""
        medium, saved = self.medium, self._saved
        if (saved.life, saved.next_epoch) == (medium.life, medium.epochs.opened + 1):
            return None
        self._saved = msgspec.structs.replace(
            saved, life=medium.life, next_epoch=medium.epochs.opened + 1, names=list(medium.members.names)
        )
        return self._saved

    def release(self) -> None:
        """Let the epoch behind the present barrier open."""
        self._released = self.phase == "holding"

    def stop(self, resumable: bool) -> None:
        """Finish the open epochs and open no more. Sensors stay on if a later life may resume the run."""
        self._last_epoch = self.medium.epochs.opened
        self._resumable = resumable and not self.medium.over
        if self.phase in ("joining", "calling", "holding"):
            self.phase = "running"

    def _advance(self, now: float) -> float:
        self.wake_at = math.inf
        if self.phase == "joining":
            self._join(now)
        if self.phase == "holding" and self._released:
            self._released = False
            self._barriers.pop(0)
            self._begin_roll_call(self.medium.unproven, now)
        if self.phase == "calling":
            self._call_roll(now)
        if self.phase == "running":
            self._run(now)
        if self.phase == "ending":
            self._end(now)
        if self.phase not in ("joining", "calling"):
            self._broadcast_if_due(now)
        if checkpoint := self._checkpoint():
            self._outputs.insert(0, checkpoint)
        if (status := self.status()) != self._told:
            self._told = status
            self._outputs.append(status)
        return self.wake_at

    def _is_due(self, at: float, now: float) -> bool:
        if now < at:
            self.wake_at = min(self.wake_at, at)
        return now >= at

    def _join(self, now: float) -> None:
        medium, timing = self.medium, self._config.timing
        joined, resuming = len(medium.members.sensors), medium.epochs.opened > 0 or medium.life > 1
        # A later life cannot know who died with the last one, so it waits less for them.
        patience_s = min(timing.join_wait_s, timing.deadline_s) if resuming else timing.join_wait_s
        if joined == self._config.settings.sensors or (
            (joined or resuming) and self._is_due(medium.newcomer_at + patience_s, now)
        ):
            self._begin_roll_call(medium.members.present_places(), now)
            return
        beacon_s = _BEACON_S + joined / 500
        if self._is_due(max(medium.newcomer_at, self._sent_at) + beacon_s, now):
            # Members of an earlier life or run hear this and say hello again.
            medium.send("join", wire.Call(medium.run, medium.life, 0))
            self._sent_at = now
            self._is_due(now + beacon_s, now)

    def _begin_roll_call(self, places: set[int], now: float) -> None:
        medium = self.medium
        medium.roll_call = RollCall(places, now, self._config.timing.deadline_s, medium.pacing.silent_ticks)
        medium.unproven = set()
        self.phase = "calling"

    def _call_roll(self, now: float) -> None:
        medium = self.medium
        while medium.roll_call and medium.roll_call.is_over(now):
            finished, medium.roll_call = medium.roll_call, None
            if self._roll_calls_to_go:
                self._measure(finished)
            if self._roll_calls_to_go:
                self._begin_roll_call(medium.members.present_places() - finished.missing, now)
        roll_call = medium.roll_call
        if roll_call is None:
            self.phase, self._opens_at, medium.started = "running", now, True
            self._tell_ledger(now)
        elif self._is_due(roll_call.call_at, now):
            self._call += 1
            roll_call.called(self._call, now)
            call = wire.Call(medium.run, medium.life, self._call)
            if len(roll_call.missing) > len(medium.members.sensors) / 2 and self._roll_calls_to_go:
                medium.send("join", call)
            else:
                for place in sorted(roll_call.missing):
                    medium.send("join", call, medium.members.sensors[place].token)
            self._is_due(roll_call.call_at, now)

    def _measure(self, roll_call: RollCall) -> None:
        pacing = self.medium.pacing
        self._roll_calls_measured += 1
        # The measure holds for the whole run, so one that may have met a stall is taken again, once.
        if not (self._roll_calls_measured == 2 and pacing.looks_stalled(roll_call.slowest_s)):
            self._roll_calls_to_go -= 1
        pacing.measured(roll_call.slowest_s, roll_call.spread_s)

    def _run(self, now: float) -> None:
        medium, timing = self.medium, self._config.timing
        epochs = medium.epochs
        gap_s = medium.pacing.relay_gap_s(self._sent_opening)
        if epochs.has_waiting and self._is_due(self._sent_at + gap_s, now):
            epochs.number_waiting(now)
        epochs.advance(now)
        last = min(self._last_epoch, self._barriers[0] - 1) if self._barriers else self._last_epoch
        if epochs.opened < last:
            if timing.period_s is None:
                if not epochs.batches:
                    epochs.open(min(timing.in_flight, last - epochs.opened), now)
            elif len(epochs.batches) < MAX_OPEN_EPOCHS and self._is_due(self._opens_at, now):
                epochs.forget_old()
                epochs.open(1, now)
                # After a stall, skip the missed periods: their readings are gone.
                self._opens_at += timing.period_s * (1 + (now - self._opens_at) // timing.period_s)
                self._is_due(self._opens_at, now)
        elif not epochs.batches:
            self.phase = "holding" if epochs.opened < self._last_epoch else "ending"
            medium.over = self.phase == "ending" and not self._resumable
            medium.activity_at = now
            self._broadcast(now)
            self._tell_ledger(now)

    def _end(self, now: float) -> None:
        """Stay for repairs until every sensor has gone, or none has been heard from for the deadline."""
        medium = self.medium
        staying = medium.over and any(
            sensor.is_present for sensor in reversed(medium.members.sensors.values())
        )
        patience_s = max(self._config.timing.deadline_s, 2 * medium.pacing.window_s)
        if self._is_due(medium.activity_at + (patience_s if staying else _LAST_FRAMES_S), now):
            self.phase, medium.final = "finished", True
            self._tell_ledger(now)

    def _broadcast_if_due(self, now: float) -> None:
        if self.medium.log.head > self._sent_head or now >= self._next_tick_at():
            self._broadcast(now)
        self.wake_at = min(self.wake_at, self._next_tick_at())

    def _next_tick_at(self) -> float:
        medium = self.medium
        pacing = medium.pacing
        if medium.activity_at > self._sent_at:
            self._idle_ticks = 0
        if medium.epochs.batches:
            return self._sent_at + pacing.spacing_s
        if self.phase == "ending":
            # Thousands of processes leaving at once need no further prodding while they do.
            return max(self._sent_at, medium.activity_at) + pacing.spacing_s
        return self._sent_at + pacing.idle_spacing_s(self._idle_ticks)

    def _broadcast(self, now: float) -> None:
        medium = self.medium
        medium.epochs.number_waiting(now)
        medium.tell_new_names()
        news = medium.log.head > self._sent_head
        self._idle_ticks = 0 if news else self._idle_ticks + 1
        while True:
            first = self._sent_head
            entries = medium.log.frameful(first)
            self._sent_head += len(entries)
            kind = "relay" if any(type(entry) is wire.Heard for entry in entries) else "tick"
            medium.send(kind, medium.tick(first, entries, self._sent_head))
            if self._sent_head == medium.log.head:
                break
        self._sent_at, self._sent_opening = now, bool(entries) and type(entries[-1]) is wire.Open
        medium.epochs.ticked(now)
        if news and now - self._ledger_at >= _LEDGER_EVERY_S:
            self._tell_ledger(now)

    def _tell_ledger(self, now: float) -> None:
        self._ledger_at = now
        self.medium.tell_observers(self.medium.ledger())
