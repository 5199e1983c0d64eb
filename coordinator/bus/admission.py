"""Hellos: who is let in, who is refused, and who keeps a name that two processes claim."""

from typing import TYPE_CHECKING

from coordinator.bus.members import AdmissionError, Member
from nodes import wire

if TYPE_CHECKING:
    from coordinator.bus.medium import Medium

# A call that only asks whether a name's holder is alive. Roll calls count up from here.
PROBE = 1
_MIN_CHALLENGE_S = 2.0


class Admission:
    def __init__(self, medium: "Medium") -> None:
        self._medium, self._members = medium, medium.members
        self._needs = medium.config.settings.needs()

    def subscribed(self, token: bytes) -> None:
        """A private topic has a listener. A welcome sent before now reached nobody."""
        if member := self._members.by_token.get(token):
            member.connected = True
            self._medium.welcome(member)

    def unsubscribed(self, token: bytes, now: float) -> None:
        if member := self._members.by_token.get(token):
            member.connected = False
            self._medium.activity_at = now

    def on_hello(self, hello: wire.Hello, size: int, identity: str | None, now: float) -> None:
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
            self._check_abilities(hello)
            place = self._members.place_for(hello, identity)
            holder = self._members.at(place)
            if holder and not holder.rate_limit.spend(1, now):
                return self._medium.traffic.drop("too frequent", size)
            if holder is None or not holder.is_present or self._outlasts(holder, now):
                self._admit(place, hello, holder, now)
        except AdmissionError as error:
            self._medium.send(kind, wire.Refusal(str(error)), hello.token)
        return self._medium.traffic.count(kind, size)

    def _outlasts(self, holder: Member, now: float) -> bool:
        """Silence proves nothing here, so a claim to a held name is settled by calling its holder."""
        patience_s = max(_MIN_CHALLENGE_S, self._medium.pacing.window_s)
        if holder.challenged_at is None or now - holder.challenged_at > 3 * patience_s:
            holder.challenged_at, holder.defended = now, False
        if holder.defended:
            holder.challenged_at = None
            raise AdmissionError(f"a live sensor is already named {holder.name!r}")
        if now - holder.challenged_at >= patience_s:
            return True
        self._medium.send("join", wire.Call(self._medium.run, self._medium.life, PROBE), holder.token)
        return False

    def _admit(self, place: int, hello: wire.Hello, holder: Member | None, now: float) -> None:
        if holder and holder.is_present:
            self._medium.send(
                "join", wire.Refusal(f"another process has taken the name {holder.name!r}"), holder.token
            )
        number = self._medium.log.oldest if hello.role == "observer" else self._medium.log.head
        member = self._members.admit(place, hello, number, self._medium.epochs.opened + 1, now)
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
