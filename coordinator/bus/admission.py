"""Hellos: who is let in, who is refused, and who keeps a name that two processes claim."""

from collections import deque
from typing import TYPE_CHECKING, Literal

from coordinator.bus.members import AdmissionError, Member, RosterFullError
from nodes import wire

if TYPE_CHECKING:
    from coordinator.bus.medium import Medium

# A call that only asks whether a name's holder is alive. Roll calls count up from here.
PROBE = 1
_MIN_CHALLENGE_S = 2.0
# For each place, this many of the processes that have lost it are remembered.
_DISPLACED_KEPT = 8
_REMIND_EVERY_S = 0.25


class Admission:
    """Answers hellos, and follows each member's connection by its private subscription."""

    def __init__(self, medium: "Medium") -> None:
        self._medium, self._members = medium, medium.members
        self._needs = medium.config.settings.needs()
        # The processes that have lost their place and may not know it, by place and by token.
        self._displaced_from: dict[int, deque[bytes]] = {}
        self._displaced: dict[bytes, Member] = {}
        self._remind_at = 0.0

    def subscribed(self, token: bytes) -> None:
        """A private topic has a listener. A welcome sent before now reached nobody."""
        if member := self._members.by_token.get(token):
            member.connected = True
            self._medium.welcome(member)
        elif former := self._displaced.get(token):
            former.connected = True
            self._dismiss(former)

    def unsubscribed(self, token: bytes, now: float) -> None:
        """A private topic has lost its last listener."""
        if member := self._members.by_token.get(token):
            member.connected = False
            self._medium.activity_at = now
        elif former := self._displaced.get(token):
            former.connected = False

    def is_from_holder(self, member: Member, frame: wire.Uplink, now: float) -> bool:
        """False for a frame that is known to come from a process that has lost `member`'s place.

        Most frames do not say. So any from that place has the refusal repeated, in case it was lost.
        """
        if now >= self._remind_at:
            for token in self._displaced_from.get(member.place, ()):
                if self._displaced[token].connected:
                    self._remind_at = now + _REMIND_EVERY_S
                    self._dismiss(self._displaced[token])
        return not isinstance(frame, wire.Leave) or frame.token in (b"", member.token)

    def on_hello(self, hello: wire.Hello, size: int, identity: str | None, now: float) -> None:
        """Answer with a welcome or a refusal, or with nothing while a place's holder is being called."""
        if member := self._members.by_token.get(hello.token):
            if not member.is_owned_by(identity):
                return self._medium.traffic.drop("false sender", size)
            if not member.rate_limit.spend(1, now):
                return self._medium.traffic.drop("too frequent", size)
            if member.is_observer:
                self._medium.traffic.count("observer", size)
            else:
                self._medium.count_from(member, "join", size)
            return self._medium.welcome(member)
        kind = "observer" if hello.role == "observer" else "join"
        try:
            if former := self._displaced.get(hello.token):
                raise AdmissionError(_why_displaced(former))
            self._check_abilities(hello)
            place = self._place_for(hello, identity, now)
            if place is None:
                return self._medium.traffic.count(kind, size)
            holder = self._members.at(place)
            if holder and not holder.rate_limit.spend(1, now):
                return self._medium.traffic.drop("too frequent", size)
            if holder is None or not holder.is_present or self._outlasts(holder, now):
                self._admit(place, hello, holder, now)
        except AdmissionError as error:
            self._medium.send(kind, wire.Refusal(str(error)), hello.token)
        return self._medium.traffic.count(kind, size)

    def _place_for(self, hello: wire.Hello, identity: str | None, now: float) -> int | None:
        """None while it is still open whether a nameless sensor's predecessor is among the holders."""
        try:
            return self._members.place_for(hello, identity)
        except RosterFullError:
            nameless = [member for member in self._members.sensors.values() if member.is_nameless]
            fates = {self._challenge(holder, now): holder.place for holder in nameless}
            if fates.keys() - {"alive"}:
                return fates.get("gone")
            for holder in nameless:
                holder.challenged_at = None
            raise

    def _outlasts(self, holder: Member, now: float) -> bool:
        fate = self._challenge(holder, now)
        if fate == "alive":
            holder.challenged_at = None
            raise AdmissionError(f"a live sensor is already named {holder.name!r}")
        return fate == "gone"

    def _challenge(self, holder: Member, now: float) -> Literal["alive", "gone", "unknown"]:
        """Silence proves nothing here, so a claim to a held place is settled by calling its holder."""
        patience_s = max(_MIN_CHALLENGE_S, self._medium.pacing.window_s)
        if holder.challenged_at is None or now - holder.challenged_at > 3 * patience_s:
            holder.challenged_at, holder.defended = now, False
        if holder.defended:
            return "alive"
        if now - holder.challenged_at >= patience_s:
            return "gone"
        if holder.rate_limit.spend(1, now):
            self._medium.send("join", wire.Call(self._medium.run, self._medium.life, PROBE), holder.token)
        return "unknown"

    def _displace(self, holder: Member) -> None:
        tokens = self._displaced_from.setdefault(holder.place, deque())
        tokens.append(holder.token)
        self._displaced[holder.token] = holder
        if len(tokens) > _DISPLACED_KEPT:
            del self._displaced[tokens.popleft()]
        if holder.is_present:
            self._dismiss(holder)

    def _dismiss(self, former: Member) -> None:
        kind = "observer" if former.is_observer else "join"
        self._medium.send(kind, wire.Refusal(_why_displaced(former)), former.token)

    def _admit(self, place: int, hello: wire.Hello, holder: Member | None, now: float) -> None:
        if holder:
            self._displace(holder)
        log, epochs = self._medium.log, self._medium.epochs
        if hello.role == "observer":
            number, epoch = log.oldest, next(iter(epochs.states), epochs.opened + 1)
        else:
            number, epoch = log.head, epochs.opened + 1
        member = self._members.admit(place, hello, number, epoch, now)
        if not member.is_observer:
            self._medium.newcomer_at = now
            self._medium.unproven.add(place)
            self._medium.epochs.excuse(place)
            self._medium.epochs.expect(place)
        self._medium.welcome(member)

    def _check_abilities(self, hello: wire.Hello) -> None:
        """A member that dropped a setting in silence would decide by other rules than its neighbours."""
        if lacking := [need for need in self._needs if need not in hello.abilities]:
            who = f"{hello.role} {hello.name[:40]!r}" if hello.name else f"this {hello.role}"
            raise AdmissionError(
                f"this run needs {', '.join(lacking)}, which {who} lacks; upgrade its hushnet"
            )


def _why_displaced(former: Member) -> str:
    taken = "its place" if former.is_observer else f"the name {former.name!r}"
    return f"another process has taken {taken}"
