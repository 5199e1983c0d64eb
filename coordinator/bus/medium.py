"""The bus's frames: checked on the way in, encoded on the way out, and counted both ways."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from coordinator.bus.broadcast import Broadcast
from coordinator.bus.config import BusConfig
from coordinator.bus.epochs import Epochs, Log, microseconds
from coordinator.bus.members import Member, Members
from coordinator.bus.pacing import Pacing
from coordinator.bus.speakers import Speakers
from coordinator.bus.traffic import Airtime, Traffic
from nodes import wire
from nodes.transport.rate_limit import BYTES_PER_FRAME

_NAMES_PER_FRAME = 4096
DOWNLINKS: dict[str, type[Broadcast]] = {"all": Broadcast, "speakers": Speakers}


@dataclass
class Medium:
    """It tells of the parts that it is handed, and acts on no frame. To a downlink it is a `Channel`."""

    config: BusConfig
    run: int
    life: int
    members: Members
    pacing: Pacing
    log: Log
    epochs: Epochs
    _emit: Callable[[str, bytes], None]
    # The Unix time at which the run's clock read 0.
    _origin: float
    _shared_clock: tuple[int, int] | None
    activity_at: float

    def __post_init__(self) -> None:
        self.traffic, self.airtime = Traffic(), Airtime()
        self._by_sensor: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._started = self.over = False
        self._names_told = 0
        # What the latest frame from a member was counted as.
        self.last_kind = ""

    def start(self) -> None:
        """Joining is over, so from now on each sensor's frames are counted by name."""
        self._started = True

    def end(self) -> None:
        """From now on, frames tell their readers that the run is over."""
        self.over = True

    def note_activity(self, now: float) -> None:
        """A member has gone or asked for something, so that others may be about to."""
        self.activity_at = now

    def decode(self, data: bytes) -> wire.Uplink | None:
        """None if it is no frame, and has been dropped."""
        if len(data) > wire.MAX_UPLINK_BYTES:
            self.traffic.drop("too large", len(data))
            return None
        try:
            return wire.decode_uplink(data)
        except wire.WireError:
            self.traffic.drop("malformed", len(data))
            return None

    def drop(self, reason: str, size: int, sensor: Member | None = None) -> None:
        self.traffic.drop(reason, size)
        self.last_kind = "dropped"
        if sensor:
            self.airtime.uplink("dropped", sensor.name, size)
            self._by_sensor[sensor.name]["dropped"] += 1

    def count(self, kind: str, size: int, sensor: Member | None = None) -> None:
        self.traffic.count(kind, size)
        self.last_kind = kind
        if sensor:
            self.airtime.uplink(kind, sensor.name, size)
            if self._started:
                self._by_sensor[sensor.name][kind] += 1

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
        self._emit(kind, data)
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
        if wire.Heard in map(type, entries) and all(reader.reads_packed for reader in readers):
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
        self._origin = origin
        self.tell_observers(self._roster(len(self.members.names))[0])

    def repair(self, member: Member, ask: wire.Ask, kind: str, now: float) -> bool:
        """Answer a NACK. False if there is nothing to send."""
        if ask.life != self.life or ask.first >= self.log.head:
            return False
        first = max(ask.first, self.log.oldest)
        self.reply(kind, self.tick(first, self.log.frameful(first), self.log.head, [member]), member, now)
        return True

    def welcome(self, member: Member, final: bool) -> None:
        """An observer also gets the roster, where the bus stands, and the ledger."""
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
            self._shared_clock,
        )
        if not member.is_observer:
            self.send("join", welcome, member.token)
            return
        head = self.tick(self.log.head, [], self.log.head)
        frames: list[wire.Downlink] = [welcome, *self._roster(0), head, self.ledger(final)]
        for frame in frames:
            self.send("observer", frame, member.token)

    def ledger(self, final: bool = False) -> wire.Ledger:
        at_rest = final or (self.epochs.closed + 1 in self.config.barriers and not self.epochs.batches)
        return wire.Ledger(
            self.run,
            self.life,
            self.traffic.snapshot(),
            dict(self.traffic.dropped),
            {name: dict(sent) for name, sent in self._by_sensor.items()} if at_rest else {},
            sum(member.left for member in self.members.sensors.values()) if final else 0,
            final,
            microseconds(self.pacing.roll_call_s),
            microseconds(self.pacing.window_s),
            self.airtime.totals(),
            self.airtime.links() if at_rest else {},
        )

    def _roster(self, first: int) -> list[wire.Roster]:
        names, period_s = self.members.names, self.config.timing.period_s
        clock = period_s is not None, microseconds(self._origin), microseconds(period_s or 0)
        return [
            wire.Roster(self.run, at, names[at : at + _NAMES_PER_FRAME], self.config.epochs, *clock)
            for at in range(first, max(len(names), first + 1), _NAMES_PER_FRAME)
        ]
