"""The bus as a state machine: what it does about each frame, and the phases of a run."""

import math
from collections.abc import Iterable

import msgspec

from coordinator.bus.admission import Admission, Probe, Refuse
from coordinator.bus.config import BusConfig, BusStatus, Checkpoint, Phase
from coordinator.bus.epochs import Epochs, Log, microseconds
from coordinator.bus.medium import DOWNLINKS, Medium
from coordinator.bus.members import Member, Members
from coordinator.bus.pacing import Pacing
from coordinator.bus.roll_call import PROBE, RollCalls
from nodes import wire
from nodes.machine import Machine

_LEDGER_EVERY_S = 1.0
_BEACON_S = 0.25
# Lets the last sensors' leave frames, which race their disconnections, be counted.
_LAST_FRAMES_S = 0.05


# Bytes are a message for the downlink, topic included. A checkpoint comes first: save it before sending.
BusOutput = bytes | Checkpoint | BusStatus


class Bus(Machine[BusOutput]):
    """It owns one life's state, and hands each part what that needs. A driver may read the public parts."""

    def __init__(
        self,
        config: BusConfig,
        saved: Checkpoint,
        now: float,
        retired: frozenset[str] = frozenset(),
        shared_clock: tuple[int, int] | None = None,
    ) -> None:
        """`shared_clock` is as in `wire.Welcome`."""
        super().__init__()
        settings, self._config, self._saved = config.settings, config, saved
        self._run_id, self._life = saved.run, saved.life + 1
        self.members = Members(settings.sensors, saved.names or config.roster, retired)
        self.pacing, self.log = Pacing(config.timing), Log()
        self.epochs = Epochs(settings, self.pacing, self.log, saved.next_epoch)
        parts = self.members, self.pacing, self.log, self.epochs
        # Epochs that open together have no delays of their own, so the sensors need not report any.
        clocks = saved.origin, shared_clock if config.batch == 1 else None
        self._medium = Medium(config, saved.run, self._life, *parts, self._emit, *clocks, now)
        self._downlink = DOWNLINKS[settings.downlink](self._medium, saved, now)
        self._admission = Admission(self.members, settings)
        self._roll_calls = RollCalls(self.members, self.pacing, config.timing.deadline_s, settings.cancel)
        # Sensors admitted since the last roll call.
        self._unproven: set[int] = set()
        self.phase: Phase = "joining"
        self._told: BusStatus | None = None
        self._last_epoch = config.epochs if config.epochs is not None else (1 << 32) - 2
        self._barriers = sorted(epoch for epoch in config.barriers if epoch >= saved.next_epoch)
        self._released = self._resumable = False
        self.wake_at = self._newcomer_at = self._beacon_at = self._ledger_at = now
        self._ledger_head = 0
        self._add_channel(now)

    def _add_channel(self, now: float) -> None:
        """A subclass sets up here what stands between the bus and the sensors."""

    @property
    def over(self) -> bool:
        """Whether the run has ended for good, and not only this life."""
        return self._medium.over

    def status(self) -> BusStatus:
        progress = (
            len(self.members.sensors),
            self.members.admissions,
            self.epochs.closed,
            self.epochs.messages,
        )
        return BusStatus(self.phase, self._life, *progress, self.pacing.window_s)

    def receive(self, data: bytes, identity: str | None, now: float) -> None:
        """Take one uplink frame. `identity` is the name on the sender's key, if the bus has keys."""
        medium, size = self._medium, len(data)
        if (frame := medium.decode(data)) is None:
            return None
        if isinstance(frame, wire.Hello):
            return self._on_hello(frame, size, identity, now)
        if frame.run != self._run_id:
            return medium.drop("another run", size)
        if (member := self.members.at(frame.place)) is None:
            return medium.drop("not admitted", size)
        if objection := member.objection(identity, now):
            return medium.drop(objection, size)
        self._send_for_admission(self._admission.reminders(member.place, now))
        if isinstance(frame, wire.Leave) and frame.token not in (b"", member.token):
            return medium.drop("false sender", size)
        if member.is_observer:
            return self._from_observer(member, frame, size, now)
        return self._from_sensor(member, frame, size, now)

    def subscribed(self, token: bytes) -> None:
        """A private topic has a listener. A welcome sent before now reached nobody."""
        if member := self.members.by_token.get(token):
            member.connected = True
            self._welcome(member)
        else:
            self._send_for_admission(self._admission.connection_changed(token, True))

    def unsubscribed(self, token: bytes, now: float) -> None:
        """A private topic has lost its last listener."""
        if member := self.members.by_token.get(token):
            member.connected = False
            self._medium.note_activity(now)
        else:
            self._send_for_admission(self._admission.connection_changed(token, False))

    def set_origin(self, origin: float) -> None:
        """The Unix time at which the run's clock read 0 has changed, since the wall clock was stepped."""
        self._medium.set_origin(origin)

    def release(self) -> None:
        """Let the epoch behind the present barrier open."""
        self._released = self.phase == "holding"

    def stop(self, resumable: bool) -> None:
        """Finish the open epochs and open no more. Sensors stay on if a later life may resume the run."""
        self._last_epoch = self.epochs.opened
        self._resumable = resumable and not self.over
        if self.phase in ("joining", "calling", "holding"):
            self.phase = "running"

    def _emit(self, kind: str, data: bytes) -> None:
        self._outputs.append(data)

    def _on_hello(self, hello: wire.Hello, size: int, identity: str | None, now: float) -> None:
        medium = self._medium
        if member := self.members.by_token.get(hello.token):
            if objection := member.objection(identity, now):
                return medium.drop(objection, size)
            medium.count(_kind_of_joining(member.is_observer), size, None if member.is_observer else member)
            if not member.is_observer:
                # A sensor repeats its hello until it is welcomed, so these span a round trip.
                self._roll_calls.expect_trip(min(now - member.admitted_at, self._config.timing.join_wait_s))
            return self._welcome(member)
        ruling = self._admission.rule_on(hello, identity, self.pacing.window_s, now)
        self._send_for_admission(ruling.frames)
        if ruling.too_frequent:
            return medium.drop("too frequent", size)
        if ruling.place is not None:
            self._admit(ruling.place, hello, now)
        return medium.count(_kind_of_joining(hello.role == "observer"), size)

    def _send_for_admission(self, frames: Iterable[Refuse | Probe]) -> None:
        for each in frames:
            if isinstance(each, Probe):
                self._medium.send("join", wire.Call(self._run_id, self._life, PROBE), each.token)
            else:
                self._medium.send(_kind_of_joining(each.is_observer), wire.Refusal(each.reason), each.token)

    def _admit(self, place: int, hello: wire.Hello, now: float) -> None:
        log, epochs = self.log, self.epochs
        if hello.role == "observer":
            number, epoch = log.oldest, next(iter(epochs.states), epochs.opened + 1)
        else:
            number, epoch = log.head, epochs.opened + 1
            self._newcomer_at = now
            self._unproven.add(place)
            epochs.excuse(place)
            epochs.expect(place)
        self._welcome(self.members.admit(place, hello, number, epoch, now))

    def _welcome(self, member: Member) -> None:
        self._medium.welcome(member, final=self.phase == "finished")
        if not member.is_observer:
            self._downlink.welcomed(member)

    def _from_observer(self, observer: Member, frame: wire.Uplink, size: int, now: float) -> None:
        """Nothing here touches an epoch: the observer cannot hold one open."""
        if isinstance(frame, wire.Ask):
            self._medium.repair(observer, frame, "observer", now)
        elif isinstance(frame, wire.Leave):
            observer.left = True
        else:
            return self._medium.drop("false sender", size)
        return self._medium.count("observer", size)

    def _from_sensor(self, sensor: Member, frame: wire.Uplink, size: int, now: float) -> None:
        if isinstance(frame, wire.Announce):
            self._on_announce(sensor, frame, size, now)
            return
        if isinstance(frame, wire.Leave):
            sensor.left = True
            self.epochs.excuse(sensor.place)
            self._medium.note_activity(now)
            self._medium.count("join", size)
            return
        self._medium.count(wire.UPLINK_KINDS[type(frame)], size, sensor)
        if isinstance(frame, wire.Answer):
            sensor.defended = True
            self._roll_calls.answered(sensor.place, frame.call, now)
        elif isinstance(frame, wire.Ack):
            if frame.life == self._life and not sensor.left:
                self.epochs.acknowledged(frame)
        elif isinstance(frame, wire.Ask):
            self._downlink.asked(sensor, frame, now)

    def _on_announce(self, sensor: Member, frame: wire.Announce, size: int, now: float) -> None:
        state = self.epochs.states.get(frame.epoch)
        closed = frame.epoch <= self.epochs.closed
        stages = self._config.settings.stages
        if state and sensor.place in state.numbers:
            self._medium.count("retransmission", size, sensor)
            if self._config.settings.repair:
                self._downlink.repeated(sensor, frame.epoch, now)
        elif closed:
            self._medium.drop("closed epoch", size, sensor)
            if state:
                self.pacing.late_announcement(frame.epoch, self.epochs.closed)
                self._medium.tell_observers(
                    wire.Late(self._run_id, sensor.place, frame.epoch, microseconds(now))
                )
        elif state is None or not 1 <= frame.round <= state.round:
            self._medium.drop("not open yet", size, sensor)
        elif frame.round < state.round and frame.round <= stages:
            # Everyone has fitted that stage without it.
            self._medium.drop("closed stage", size, sensor)
            self.pacing.late_announcement(frame.epoch, self.epochs.opened)
        else:
            self._medium.count("survey" if frame.round <= stages else "announcement", size, sensor)
            self.epochs.accept(state, frame, now)

    def _advance(self, now: float) -> float:
        self.wake_at = math.inf
        if self.phase == "joining":
            self._join(now)
        if self.phase == "holding" and self._released:
            self._released = False
            self._barriers.pop(0)
            self._begin_roll_call(self._unproven, now)
        if self.phase == "calling":
            self._call_roll(now)
        if self.phase == "running":
            self._run(now)
        if self.phase == "ending":
            self._end(now)
        if self.phase not in ("joining", "calling"):
            self.wake_at = min(self.wake_at, self._downlink.tick(self.phase == "ending", now))
            if self.log.head > self._ledger_head and now - self._ledger_at >= _LEDGER_EVERY_S:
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
        timing = self._config.timing
        joined, resuming = len(self.members.sensors), self.epochs.opened > 0 or self._life > 1
        # A later life cannot know who died with the last one, so it waits less for them.
        patience_s = min(timing.join_wait_s, timing.deadline_s) if resuming else timing.join_wait_s
        if joined == self._config.settings.sensors or (
            (joined or resuming) and self._is_due(self._newcomer_at + patience_s, now)
        ):
            self._begin_roll_call(self.members.present_places(), now)
            return
        beacon_s = _BEACON_S + joined / 500
        if self._is_due(max(self._newcomer_at, self._beacon_at) + beacon_s, now):
            # Members of an earlier life or run hear this and say hello again.
            self._medium.send("join", wire.Call(self._run_id, self._life, 0))
            self._beacon_at = now
            self._is_due(now + beacon_s, now)

    def _begin_roll_call(self, places: set[int], now: float) -> None:
        self._roll_calls.begin(places, now)
        self.phase, self._unproven = "calling", set()

    def _call_roll(self, now: float) -> None:
        roll_calls = self._roll_calls
        roll_calls.advance(now)
        if roll_calls.call_at is None:
            self.phase = "running"
            self._medium.start()
            self._downlink.start(self._last_before_barrier(), now)
            self._tell_ledger(now)
        elif self._is_due(roll_calls.call_at, now):
            number, places = roll_calls.call(now)
            call = wire.Call(self._run_id, self._life, number, roll_calls.timing_work)
            if places is None:
                self._medium.send("join", call)
            else:
                self._medium.send_each("join", call, [self.members.sensors[place] for place in places])
            self._is_due(roll_calls.call_at, now)

    def _last_before_barrier(self) -> int:
        return min(self._last_epoch, self._barriers[0] - 1) if self._barriers else self._last_epoch

    def _run(self, now: float) -> None:
        last = self._last_before_barrier()
        self.wake_at = min(self.wake_at, self._downlink.run(last, now))
        if self.epochs.opened >= last and not self.epochs.batches:
            # Between two lives some sensors are sent away, and each must first have seen its last close.
            if self._resumable and not self._is_due(self.epochs.close_known_at(), now):
                return
            self.phase = "holding" if self.epochs.opened < self._last_epoch else "ending"
            if self.phase == "ending" and not self._resumable:
                self._medium.end()
            self._medium.note_activity(now)
            self._downlink.flush(now)
            self._tell_ledger(now)

    def _end(self, now: float) -> None:
        """Stay for repairs until every sensor has gone, or none has been heard from for the deadline."""
        staying = self.over and any(sensor.is_present for sensor in reversed(self.members.sensors.values()))
        patience_s = max(self._config.timing.deadline_s, 2 * self.pacing.window_s)
        if self._is_due(self._medium.activity_at + (patience_s if staying else _LAST_FRAMES_S), now):
            self.phase = "finished"
            self._tell_ledger(now)

    def _tell_ledger(self, now: float) -> None:
        self._ledger_at, self._ledger_head = now, self.log.head
        self._medium.tell_observers(self._medium.ledger(final=self.phase == "finished"))

    def _checkpoint(self) -> Checkpoint | None:
        """What a later life needs, if it has changed. Names count from the first epoch that uses them."""
        saved = self._saved
        next_epoch, schedule = self.epochs.opened + 1, self._downlink.saved_schedule
        if (saved.life, saved.next_epoch, saved.schedule) == (self._life, next_epoch, schedule):
            return None
        self._saved = msgspec.structs.replace(
            saved,
            life=self._life,
            next_epoch=next_epoch,
            schedule=schedule,
            names=list(self.members.names),
        )
        return self._saved


def _kind_of_joining(is_observer: bool) -> str:
    return "observer" if is_observer else "join"
