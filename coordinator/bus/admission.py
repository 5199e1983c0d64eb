"""Who is let in, who is refused, and who keeps a name that two processes claim."""

from collections import deque
from collections.abc import Iterator
from typing import Literal, NamedTuple

from coordinator.bus.members import AdmissionError, Member, Members, RosterFullError
from nodes import wire
from nodes.settings import Settings

_MIN_CHALLENGE_S = 2.0
# For each place, this many of the processes that have lost it are remembered.
_DISPLACED_KEPT = 8
_REMIND_EVERY_S = 0.25


class Refuse(NamedTuple):
    token: bytes
    is_observer: bool
    reason: str


class Probe(NamedTuple):
    """Call this process, to learn whether it is alive."""

    token: bytes


class Ruling(NamedTuple):
    """What to do about a hello: send `frames`, and then admit it to `place` if there is one."""

    frames: list[Refuse | Probe]
    place: int | None = None
    too_frequent: bool = False


class Admission:
    """It rules on hellos, and remembers the processes that have lost their place and may not know it."""

    def __init__(self, members: Members, settings: Settings) -> None:
        self._members, self._settings = members, settings
        self._displaced_from: dict[int, deque[bytes]] = {}
        self._displaced: dict[bytes, Member] = {}
        self._remind_at = 0.0

    def connection_changed(self, token: bytes, connected: bool) -> Iterator[Refuse]:
        """For a process that holds no place. A refusal sent before it connected reached nobody."""
        if former := self._displaced.get(token):
            former.connected = connected
            if connected:
                yield _dismissal(former)

    def reminders(self, place: int, now: float) -> Iterator[Refuse]:
        """Most frames do not say which process sent them. So any from a place has its refusals repeated."""
        if now >= self._remind_at:
            for token in self._displaced_from.get(place, ()):
                if self._displaced[token].connected:
                    self._remind_at = now + _REMIND_EVERY_S
                    yield _dismissal(self._displaced[token])

    def rule_on(self, hello: wire.Hello, identity: str | None, window_s: float, now: float) -> Ruling:
        """For a process that holds no place. It gets no answer while a place's holder is being called."""
        challenge = _Challenge(max(_MIN_CHALLENGE_S, window_s), now)
        try:
            if former := self._displaced.get(hello.token):
                raise AdmissionError(_dismissal(former).reason)
            self._check_abilities(hello)
            place = self._place_for(hello, identity, challenge)
            holder = None if place is None else self._members.at(place)
            if holder is None:
                return Ruling(challenge.probes, place)
            if not holder.rate_limit.spend(1, now):
                return Ruling(challenge.probes, too_frequent=True)
            if holder.is_present and not challenge.outlasts(holder):
                return Ruling(challenge.probes)
            return Ruling([*challenge.probes, *self._displace(holder)], place)
        except AdmissionError as error:
            return Ruling([*challenge.probes, Refuse(hello.token, hello.role == "observer", str(error))])

    def _place_for(self, hello: wire.Hello, identity: str | None, challenge: "_Challenge") -> int | None:
        """None while it is still open whether a nameless sensor's predecessor is among the holders."""
        try:
            return self._members.place_for(hello, identity)
        except RosterFullError:
            nameless = [member for member in self._members.sensors.values() if member.is_nameless]
            fates = {challenge.fate(holder): holder.place for holder in nameless}
            if fates.keys() - {"alive"}:
                return fates.get("gone")
            for holder in nameless:
                holder.challenged_at = None
            raise

    def _displace(self, holder: Member) -> list[Refuse]:
        tokens = self._displaced_from.setdefault(holder.place, deque())
        tokens.append(holder.token)
        self._displaced[holder.token] = holder
        if len(tokens) > _DISPLACED_KEPT:
            del self._displaced[tokens.popleft()]
        return [_dismissal(holder)] if holder.is_present else []

    def _check_abilities(self, hello: wire.Hello) -> None:
        """A member that dropped a setting in silence would decide by other rules than its neighbours."""
        who = f"{hello.role} {hello.name[:40]!r}" if hello.name else f"this {hello.role}"
        if lacking := [need for need in self._settings.needs() if need not in hello.abilities]:
            raise AdmissionError(
                f"this run needs {', '.join(lacking)}, which {who} lacks; upgrade its hushnet"
            )
        rule, rule_id = self._settings.rule, self._settings.rule_id
        own_rules = [ability for ability in hello.abilities if "#" in ability]
        if hello.role == "sensor" and own_rules != [rule_id] * bool(rule_id):
            remedy = "give it the same file as --rule" if rule_id else "start it without --rule"
            raise AdmissionError(f"this run's rule is {rule}, and {who} has another; {remedy}")


class _Challenge:
    """Silence proves nothing here, so a claim to a held place is settled by calling its holder."""

    def __init__(self, patience_s: float, now: float) -> None:
        self._patience_s, self._now = patience_s, now
        self.probes: list[Refuse | Probe] = []

    def outlasts(self, holder: Member) -> bool:
        fate = self.fate(holder)
        if fate == "alive":
            holder.challenged_at = None
            raise AdmissionError(f"a live sensor is already named {holder.name!r}")
        return fate == "gone"

    def fate(self, holder: Member) -> Literal["alive", "gone", "unknown"]:
        patience_s, now = self._patience_s, self._now
        if holder.challenged_at is None or now - holder.challenged_at > 3 * patience_s:
            holder.challenged_at, holder.defended = now, False
        if holder.defended:
            return "alive"
        if now - holder.challenged_at >= patience_s:
            return "gone"
        if holder.rate_limit.spend(1, now):
            self.probes.append(Probe(holder.token))
        return "unknown"


def _dismissal(former: Member) -> Refuse:
    taken = "its place" if former.is_observer else f"the name {former.name!r}"
    return Refuse(former.token, former.is_observer, f"another process has taken {taken}")
