"""A member's side of the bus: joining, and reading its numbered entries in order."""

import math
from collections.abc import Callable

from nodes import wire
from nodes.errors import RunError

# A frame is sent again once this share of the tick spacing has passed, so the next tick triggers it.
RETRY_SHARE = 0.75
_HELLO_RETRY_S = 0.5
SLOW_HELLO_RETRY_S = 2.0
_QUICK_HELLOS = 40
_MAX_AHEAD = 1 << 16


class RefusedError(RunError):
    """The bus turned this member away."""


class Session:
    """Shared by the sensor and the observer. `send` takes its frames for the bus."""

    __slots__ = (
        "_abilities",
        "_ahead",
        "_asked_at",
        "_asked_for",
        "_hellos",
        "_role",
        "head",
        "name",
        "next",
        "send",
        "token",
        "wake_at",
        "welcome",
    )

    def __init__(
        self,
        name: str,
        token: bytes,
        role: wire.Role,
        send: Callable[[wire.Uplink], None],
        abilities: tuple[str, ...] = wire.ABILITIES,
    ) -> None:
        self.name = name
        self.token = token
        self._role, self._abilities = role, abilities
        self.welcome: wire.Welcome | None = None
        self.send = send
        # When to say hello again.
        self.wake_at = math.inf
        self.next = self.head = 0
        self._ahead: dict[int, wire.Entry] = {}
        self._hellos = self._asked_for = 0
        self._asked_at = 0.0

    def say_hello(self, now: float) -> None:
        self._hellos += 1
        self.wake_at = now + (_HELLO_RETRY_S if self._hellos < _QUICK_HELLOS else SLOW_HELLO_RETRY_S)
        self.send(wire.Hello(wire.VERSION, self.token, self.name, self._role, self._abilities))

    def poll(self, now: float) -> None:
        if now >= self.wake_at:
            self.say_hello(now)

    def is_news(self, welcome: wire.Welcome) -> bool:
        """True for a welcome to another run, or to a later life of this run's bus."""
        known = self.welcome
        if known is None or welcome.run != known.run or welcome.life > known.life:
            return True
        if welcome.life == known.life:
            self.wake_at = math.inf
        return False

    def begin(self, welcome: wire.Welcome) -> None:
        self.welcome, self.name = welcome, welcome.name
        self.wake_at, self._hellos, self._asked_for = math.inf, 0, 0
        self.next = self.head = welcome.next_number
        self._ahead.clear()

    def current(
        self, frame: wire.Call | wire.Tick | wire.Schedule | wire.Relay, now: float
    ) -> wire.Welcome | None:
        """The welcome that this frame belongs to. A frame from a newer bus starts a new join."""
        known = self.welcome
        if known is None:
            # The roll is being called, so the first epoch is near and its welcome has been lost.
            if type(frame) is wire.Call and frame.call:
                self.say_hello(now)
            return None
        if frame.run == known.run and frame.life <= known.life:
            return known if frame.life == known.life else None
        if self.wake_at == math.inf:
            self.say_hello(now)
        return None

    def skip_forgotten(self, tick: wire.Tick) -> bool:
        """Jump over entries that the bus no longer holds. True if there were any."""
        if self.next >= tick.oldest:
            return False
        self.next = tick.oldest
        self._ahead = {number: entry for number, entry in self._ahead.items() if number >= self.next}
        return True

    def in_order(self, tick: wire.Tick) -> tuple[int, list[wire.Entry]]:
        """The entries that are now ready, and the number of the first."""
        first = self.next
        if tick.head > self.head:
            self.head = tick.head
        if tick.first > first:
            if tick.first - first < _MAX_AHEAD:
                self._ahead.update(enumerate(tick.entries, tick.first))
            return first, []
        ready = tick.entries[first - tick.first :]
        if self._ahead:
            for number in range(first, first + len(ready)):
                self._ahead.pop(number, None)
            while (entry := self._ahead.pop(first + len(ready), None)) is not None:
                ready.append(entry)
        self.next += len(ready)
        return first, ready

    @property
    def behind(self) -> bool:
        """Whether the bus has broadcast entries that it lacks."""
        return self.next < self.head

    def ask_for_gap(self, welcome: wire.Welcome, tick: wire.Tick, now: float) -> None:
        """Send a NACK for the first missing entry, at most once a tick."""
        if self._asked_for != self.next or now - self._asked_at >= RETRY_SHARE * tick.spacing_us / 1e6:
            self._asked_for, self._asked_at = self.next, now
            self.send(wire.Ask(welcome.run, welcome.place, welcome.life, self.next))

    def leave(self) -> None:
        self.wake_at = math.inf
        if self.welcome is not None:
            self.send(wire.Leave(self.welcome.run, self.welcome.place, self.token))
