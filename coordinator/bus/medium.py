"""Frames in and out of the bus: checked, answered and counted. The phases and the ticks are in `bus`."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable

from coordinator.bus.admission import Admission
from coordinator.bus.broadcast import Broadcast
from coordinator.bus.config import BusConfig, Checkpoint
from coordinator.bus.epochs import Epochs, microseconds
from coordinator.bus.log import Log
from coordinator.bus.members import Member, Members
from coordinator.bus.pacing import Pacing
from coordinator.bus.roll_call import RollCall
from coordinator.bus.speakers import Speakers
from coordinator.bus.traffic import Airtime, Traffic
from nodes import wire
from nodes.rate_limit import BYTES_PER_FRAME

_NAMES_PER_FRAME = 4096
DOWNLINKS: dict[str, type[Broadcast]] = {"all": Broadcast, "speakers": Speakers}


class Medium:
    def __init__(
        self, config: BusConfig, saved: Checkpoint, now: float, emit: Callable[[bytes], None]
    ) -> None:
        self.config, self._emit = config, emit
        self._origin_us = microseconds(saved.origin)
        self.run, self.life = saved.run, saved.life + 1
        self.members = Members(config.settings.sensors, saved.names or config.roster)
        self.pacing = Pacing(config.timing)
        self.log = Log()
        self.epochs = Epochs(config.settings, self.pacing, self.log, saved.next_epoch)
        self.traffic = Traffic()
        self.roll_call: RollCall | None = None
        # Sensors admitted since the last roll call.
        self.unproven: set[int] = set()
        self.started = self.over = self.final = False
        self.newcomer_at = self.activity_at = now
        self._names_told = 0
        self._by_sensor: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.airtime = Airtime()
        self.admission = Admission(self)
        self.downlink = DOWNLINKS[config.settings.downlink](self, saved, now)

    def receive(self, data: bytes, identity: str | None, now: float) -> None:
        """Take one uplink frame. `identity` is the name on the sender's key, if the bus has keys."""
        if len(data) > wire.MAX_UPLINK_BYTES:
            return self.traffic.drop("too large", len(data))
        try:
            frame = wire.decode_uplink(data)
        except wire.WireError:
            return self.traffic.drop("malformed", len(data))
        if isinstance(frame, wire.Hello):
            return self.admission.on_hello(frame, len(data), identity, now)
        if frame.run != self.run:
            return self.traffic.drop("another run", len(data))
        member = self.members.at(frame.place)
        if member is None:
            return self.traffic.drop("not admitted", len(data))
        if not member.is_owned_by(identity):
            return self.traffic.drop("false sender", len(data))
        if not member.rate_limit.spend(1, now):
            return self.traffic.drop("too frequent", len(data))
        if not self.admission.is_from_holder(member, frame, now):
            return self.traffic.drop("false sender", len(data))
        if member.is_observer:
            return self._from_observer(member, frame, len(data), now)
        return self._from_sensor(member, frame, len(data), now)

    def send(self, kind: str, frame: wire.Downlink, token: bytes | None = None) -> int:
        """To everyone, or to the process with this token. Returns its size."""
        return self._send(kind, wire.encode(frame), token)

    def send_each(self, kind: str, frame: wire.Downlink, members: Iterable[Member]) -> None:
        encoded = wire.encode(frame)
        for member in members:
            self._send(kind, encoded, member.token)

    def reply(self, kind: str, frame: wire.Downlink, member: Member, now: float) -> None:
        """Send what a member asked for, and charge it to its rate limit."""
        member.rate_limit.spend(self.send(kind, frame, member.token) / BYTES_PER_FRAME, now)

    def _send(self, kind: str, encoded: bytes, token: bytes | None) -> int:
        data = (wire.BROADCAST if token is None else wire.PRIVATE + token) + encoded
        self._emit(data)
        self.traffic.count(kind, len(data))
        if token is None:
            self.airtime.broadcast(kind, len(data))
        elif member := self.members.by_token.get(token):
            self.airtime.private(kind, member.name, len(data))
        return len(data)

    def tick(
        self, first: int, entries: list[wire.Entry], head: int, readers: Iterable[Member] = ()
    ) -> wire.Tick:
        """Announcements are packed if all the readers can unpack them."""
        if entries and all(wire.PACKED in reader.abilities for reader in readers):
            entries = [entry.packed() if type(entry) is wire.Heard else entry for entry in entries]
        return wire.Tick(
            self.run,
            self.life,
            first,
            entries,
            head,
            self.log.oldest,
            self.epochs.opened,
            self.epochs.closed,
            self.over and head == self.log.head,
            microseconds(self.pacing.spacing_s),
        )

    def tell_observers(self, frame: wire.Downlink) -> None:
        for observer in self.members.observers.values():
            if observer.is_present:
                self.send("observer", frame, observer.token)

    def tell_new_names(self) -> None:
        if self._names_told < len(self.members.names):
            for frame in self._roster(self._names_told):
                self.tell_observers(frame)
            self._names_told = len(self.members.names)

    def set_origin(self, origin: float) -> None:
        """The Unix time at which the run's clock read 0 has changed, since the wall clock was stepped."""
        self._origin_us = microseconds(origin)
        self.tell_observers(self._roster(len(self.members.names))[0])

    def ledger(self) -> wire.Ledger:
        at_rest = self.final or (self.epochs.closed + 1 in self.config.barriers and not self.epochs.batches)
        return wire.Ledger(
            self.run,
            self.life,
            self.traffic.snapshot(),
            dict(self.traffic.dropped),
            {name: dict(sent) for name, sent in self._by_sensor.items()} if at_rest else {},
            sum(member.left for member in self.members.sensors.values()) if self.final else 0,
            self.final,
            microseconds(self.pacing.roll_call_s),
            microseconds(self.pacing.window_s),
            self.airtime.totals.snapshot(),
            self.airtime.links() if at_rest else {},
        )

    def _roster(self, first: int) -> list[wire.Roster]:
        names, period_s = self.members.names, self.config.timing.period_s
        clock = period_s is not None, self._origin_us, microseconds(period_s or 0)
        return [
            wire.Roster(self.run, at, names[at : at + _NAMES_PER_FRAME], self.config.epochs, *clock)
            for at in range(first, max(len(names), first + 1), _NAMES_PER_FRAME)
        ]

    def count_from(self, member: Member, kind: str, size: int) -> None:
        self.traffic.count(kind, size)
        self.airtime.uplink(kind, member.name, size)
        if self.started:
            self._by_sensor[member.name][kind] += 1

    def _drop_from(self, member: Member, reason: str, size: int) -> None:
        self.traffic.drop(reason, size)
        self.airtime.uplink("dropped", member.name, size)
        self._by_sensor[member.name]["dropped"] += 1

    def welcome(self, member: Member) -> None:
        welcome = wire.Welcome(
            wire.VERSION,
            self.run,
            self.life,
            member.place,
            member.name,
            self.config.settings,
            member.next_number,
            member.next_epoch,
            self.config.survey,
            round((self.config.timing.period_s or 0) * 1e6),
        )
        if not member.is_observer:
            self.send("join", welcome, member.token)
            self.downlink.welcomed(member)
            return
        head = self.tick(self.log.head, [], self.log.head)
        frames: list[wire.Downlink] = [welcome, *self._roster(0), head, self.ledger()]
        for frame in frames:
            self.send("observer", frame, member.token)

    def _from_observer(self, observer: Member, frame: wire.Uplink, size: int, now: float) -> None:
        """Nothing here touches an epoch: the observer cannot hold one open."""
        if isinstance(frame, wire.Ask):
            self.repair(observer, frame, "observer", now)
        elif isinstance(frame, wire.Leave):
            observer.left = True
        else:
            return self.traffic.drop("false sender", size)
        return self.traffic.count("observer", size)

    def _from_sensor(self, sensor: Member, frame: wire.Uplink, size: int, now: float) -> None:
        if isinstance(frame, wire.Announce):
            self._on_announce(sensor, frame, size, now)
            return
        if isinstance(frame, wire.Leave):
            sensor.left, self.activity_at = True, now
            self.epochs.excuse(sensor.place)
            self.traffic.count("join", size)
            return
        self.count_from(sensor, wire.UPLINK_KINDS[type(frame)], size)
        if isinstance(frame, wire.Answer):
            sensor.defended = True
            if self.roll_call:
                self.roll_call.answered(sensor.place, frame.call, now)
        elif isinstance(frame, wire.Ack):
            if frame.life == self.life and not sensor.left:
                self.epochs.acknowledged(frame)
        elif isinstance(frame, wire.Ask):
            self.downlink.asked(sensor, frame, now)

    def _on_announce(self, sensor: Member, frame: wire.Announce, size: int, now: float) -> None:
        state = self.epochs.states.get(frame.epoch)
        closed = frame.epoch <= self.epochs.closed
        stages = self.config.settings.stages
        if state and sensor.place in state.numbers:
            self.count_from(sensor, "retransmission", size)
            if self.config.settings.repair:
                self.downlink.repeated(sensor, frame.epoch, now)
        elif closed:
            self._drop_from(sensor, "closed epoch", size)
            if state:
                self.pacing.late_announcement(frame.epoch, self.epochs.closed)
                self.tell_observers(wire.Late(self.run, sensor.place, frame.epoch, microseconds(now)))
        elif state is None or not 1 <= frame.round <= state.round:
            self._drop_from(sensor, "not open yet", size)
        elif frame.round < state.round and frame.round <= stages:
            # Everyone has fitted that stage without it.
            self._drop_from(sensor, "closed stage", size)
            self.pacing.late_announcement(frame.epoch, self.epochs.opened)
        else:
            self.count_from(sensor, "survey" if frame.round <= stages else "announcement", size)
            self.epochs.accept(state, frame, now)

    def repair(self, member: Member, ask: wire.Ask, kind: str, now: float) -> bool:
        """Answer a NACK. False if there is nothing to send."""
        if ask.life != self.life or ask.first >= self.log.head:
            return False
        first = max(ask.first, self.log.oldest)
        self.reply(kind, self.tick(first, self.log.frameful(first), self.log.head, [member]), member, now)
        return True
