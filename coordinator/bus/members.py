"""Who is on the bus: places, names and rate limits, and what to say as members go and come back."""

import math
from dataclasses import dataclass

from nodes import wire
from nodes.text import named
from nodes.transport.rate_limit import RateLimit

# The identity of the observer's key. No sensor can have this name.
OBSERVER = ""
# The identity of a key that was revoked while it was connected. It is too long to be anyone's name.
REVOKED = "?" * (wire.MAX_NAME_BYTES + 1)
MAX_OBSERVERS = 8
FRAMES_PER_SECOND = 2000
# Gathers a crowd into one line, and lets a leave frame catch up with its disconnection.
_GATHER_S = 0.5


class AdmissionError(Exception):
    """The reason that a hello is refused."""


class RosterFullError(AdmissionError):
    """A nameless sensor finds every place held, though perhaps by its own dead predecessor."""


@dataclass(slots=True)
class Member:
    """The process that holds a place."""

    place: int
    name: str
    token: bytes
    is_observer: bool
    next_number: int
    next_epoch: int
    rate_limit: RateLimit
    admitted_at: float
    reads_packed: bool = False
    # It came without a name, or under a number such as the bus gives to those.
    is_nameless: bool = False
    connected: bool = True
    left: bool = False
    # While another process claims this name: since when, and whether this one has answered since.
    challenged_at: float | None = None
    defended: bool = False

    @property
    def is_present(self) -> bool:
        return self.connected and not self.left

    def objection(self, identity: str | None, now: float) -> str | None:
        """Charge it for a frame. Returns why to drop that, if so. `identity` is None without keys."""
        if identity is not None and identity != (OBSERVER if self.is_observer else self.name):
            return "false sender"
        return None if self.rate_limit.spend(1, now) else "too frequent"


class Members:
    """The roster of one life, and who holds each place. Observers' places follow the sensors'."""

    def __init__(self, sensors: int, names: list[str], retired: frozenset[str]) -> None:
        self._capacity, self._retired = sensors, retired
        self.names = list(names)
        self._places = {name: place for place, name in enumerate(names)}
        self.sensors: dict[int, Member] = {}
        self.observers: dict[int, Member] = {}
        self.by_token: dict[bytes, Member] = {}
        self.admissions = 0
        # By place, the few that must be sent announcements unpacked.
        self.plain_readers: dict[int, Member] = {}

    def at(self, place: int) -> Member | None:
        return self.sensors.get(place) or self.observers.get(place)

    def place_for(self, hello: wire.Hello, identity: str | None) -> int:
        """The place that a hello claims. It may be held by another process."""
        if hello.version != wire.VERSION:
            raise AdmissionError(f"this bus speaks wire version {wire.VERSION}, not {hello.version}")
        if identity is not None and (identity == OBSERVER) != (hello.role == "observer"):
            raise AdmissionError(f"this key does not belong to the role {hello.role}")
        if hello.role == "observer":
            return self._vacant(range(self._capacity, self._capacity + MAX_OBSERVERS), "observers")
        if identity and hello.name not in ("", identity):
            raise AdmissionError(f"this key belongs to {identity!r}, not {hello.name!r}")
        name = identity or hello.name
        if not name:
            return self._place_for_nameless()
        if problem := wire.name_problem(name):
            raise AdmissionError(problem)
        if name in self._retired:
            raise AdmissionError(f"the name {name!r} has been retired")
        if name not in self._places:
            if len(self.names) == self._capacity:
                raise AdmissionError(f"the roster is full: all {self._capacity} places belong to other names")
            self._enrol(name)
        return self._places[name]

    def admit(self, place: int, hello: wire.Hello, next_number: int, next_epoch: int, now: float) -> Member:
        is_observer = place >= self._capacity
        if previous := self.at(place):
            del self.by_token[previous.token]
        name = OBSERVER if is_observer else self.names[place]
        # Joining again must not refill it.
        rate_limit = previous.rate_limit if previous else RateLimit(FRAMES_PER_SECOND, now)
        member = Member(place, name, hello.token, is_observer, next_number, next_epoch, rate_limit, now)
        member.reads_packed = wire.PACKED in hello.abilities
        self.plain_readers.pop(place, None)
        if not member.reads_packed:
            self.plain_readers[place] = member
        (self.observers if is_observer else self.sensors)[place] = self.by_token[hello.token] = member
        member.is_nameless = not is_observer and (not hello.name or hello.name.isdecimal())
        self.admissions += not is_observer
        return member

    def present_places(self) -> set[int]:
        return {place for place, member in self.sensors.items() if member.is_present}

    def _enrol(self, name: str) -> int:
        self._places[name] = len(self.names)
        self.names.append(name)
        return self._places[name]

    def _place_for_nameless(self) -> int:
        if len(self.names) == self._capacity:
            return self._vacant(range(self._capacity), "sensors")
        number = len(self.names) + 1
        while str(number) in self._places or str(number) in self._retired:
            number += 1
        return self._enrol(str(number))

    def _vacant(self, places: range, what: str) -> int:
        """One that was never held if possible, since a member that is cut off may come back."""
        abandoned = []
        for place in places:
            if (holder := self.at(place)) is None:
                return place
            if not holder.is_present:
                abandoned.append((not (holder.left or holder.is_nameless), place))
        if abandoned:
            return min(abandoned)[1]
        error = RosterFullError if what == "sensors" else AdmissionError
        raise error(f"the roster is full: all {len(places)} places for {what} are taken")


class Presence:
    """Call `stir` whenever a connection may have changed, and `news` by `wake_at`. It spans lives."""

    def __init__(self) -> None:
        self.wake_at = math.inf
        # For each name that has ever been on the bus: whether it was there at the last look.
        self._known: dict[str, bool] = {}

    def stir(self, now: float) -> None:
        self.wake_at = min(self.wake_at, now + _GATHER_S)

    def news(self, members: Members, now: float) -> list[str]:
        """A line for each kind of change. A first arrival is none."""
        if now < self.wake_at:
            return []
        self.wake_at = math.inf
        everyone = [*members.sensors.values(), *members.observers.values()]
        present = {member.name for member in everyone if member.is_present}
        left = {member.name for member in everyone if member.left}
        changes: dict[str, list[str]] = {}
        known, self._known = self._known, {}
        for name in (*members.names, OBSERVER):
            here = name in present
            if here or name in known:
                self._known[name] = here
            if known.get(name, here) != here:
                template = "regained {}" if here else "{} left" if name in left else "lost {}"
                changes.setdefault(template, []).append(name)
        return [template.format(_spelled(names)) for template, names in changes.items()]


def _spelled(names: list[str]) -> str:
    sensors = [name for name in names if name != OBSERVER]
    return " and ".join([named(sensors)] * bool(sensors) + ["the observer"] * (OBSERVER in names))
