"""The bus as a state machine: the phases of a run, and when to tick."""

import math

import msgspec

from coordinator.bus.admission import PROBE
from coordinator.bus.config import BusConfig, BusStatus, Checkpoint, Phase
from coordinator.bus.medium import Medium
from coordinator.bus.roll_call import RollCall
from nodes import wire
from nodes.machine import Machine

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
        self._timing_work = False
        self._beacon_at = self._ledger_at = now
        self._ledger_head = 0

    def status(self) -> BusStatus:
        medium = self.medium
        members, epochs = medium.members, medium.epochs
        progress = len(members.sensors), members.admissions, epochs.closed, epochs.messages
        return BusStatus(self.phase, medium.life, *progress, medium.pacing.window_s)

    def _checkpoint(self) -> Checkpoint | None:
        """What a later life needs, if it has changed. Names count from the first epoch that uses them."""
        medium, saved = self.medium, self._saved
        next_epoch, schedule = medium.epochs.opened + 1, medium.downlink.saved_schedule
        if (saved.life, saved.next_epoch, saved.schedule) == (medium.life, next_epoch, schedule):
            return None
        self._saved = msgspec.structs.replace(
            saved,
            life=medium.life,
            next_epoch=next_epoch,
            schedule=schedule,
            names=list(medium.members.names),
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
            self.wake_at = min(self.wake_at, self.medium.downlink.tick(self.phase == "ending", now))
            if self.medium.log.head > self._ledger_head and now - self._ledger_at >= _LEDGER_EVERY_S:
                self._tell_ledger(now)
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
        if self._is_due(max(medium.newcomer_at, self._beacon_at) + beacon_s, now):
            # Members of an earlier life or run hear this and say hello again.
            medium.send("join", wire.Call(medium.run, medium.life, 0))
            self._beacon_at = now
            self._is_due(now + beacon_s, now)

    def _begin_roll_call(self, places: set[int], now: float) -> None:
        medium = self.medium
        patience = self._config.timing.deadline_s, medium.pacing.silent_ticks
        medium.roll_call = RollCall(places, now, *patience, self._timing_work)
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
            self.phase, medium.started = "running", True
            medium.downlink.start(self._last_before_barrier(), now)
            self._tell_ledger(now)
        elif self._is_due(roll_call.call_at, now):
            self._call += 1
            roll_call.called(self._call, now)
            call = wire.Call(medium.run, medium.life, self._call, self._timing_work)
            if len(roll_call.missing) > len(medium.members.sensors) / 2 and self._roll_calls_to_go:
                medium.send("join", call)
            else:
                for place in sorted(roll_call.missing):
                    medium.send("join", call, medium.members.sensors[place].token)
            self._is_due(roll_call.call_at, now)

    def _measure(self, roll_call: RollCall) -> None:
        pacing = self.medium.pacing
        if self._timing_work:
            pacing.measured_work(roll_call.slowest_s)
            self._timing_work, self._roll_calls_to_go = False, 0
            return
        self._roll_calls_measured += 1
        # The measure holds for the whole run, so one that may have met a stall is taken again, once.
        if not (self._roll_calls_measured == 2 and pacing.looks_stalled(roll_call.slowest_s)):
            self._roll_calls_to_go -= 1
        pacing.measured(roll_call.slowest_s, roll_call.spread_s)
        if self._config.settings.cancel and not self._roll_calls_to_go:
            self._timing_work, self._roll_calls_to_go = True, 1

    def _last_before_barrier(self) -> int:
        return min(self._last_epoch, self._barriers[0] - 1) if self._barriers else self._last_epoch

    def _run(self, now: float) -> None:
        medium, last = self.medium, self._last_before_barrier()
        self.wake_at = min(self.wake_at, medium.downlink.run(last, now))
        if medium.epochs.opened >= last and not medium.epochs.batches:
            self.phase = "holding" if medium.epochs.opened < self._last_epoch else "ending"
            medium.over = self.phase == "ending" and not self._resumable
            medium.activity_at = now
            medium.downlink.flush(now)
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

    def _tell_ledger(self, now: float) -> None:
        self._ledger_at, self._ledger_head = now, self.medium.log.head
        self.medium.tell_observers(self.medium.ledger())
