"""One service's messages until it has taken them, and when to try each. It has no socket and no clock."""

import math
import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

import msgspec

from nodes.text import counted, printable

Reach = Literal["nobody", "some", "unknown"]
# A message that reached nobody is tried until it does, at intervals that double between these two.
FIRST_RETRY_S, LAST_RETRY_S = 1.0, 60.0
# Any other attempt may be a repeat to somebody, so a message gets only one more after each of these waits.
REPEATS_S: dict[Reach, tuple[float, ...]] = {"some": (60.0,), "unknown": (10.0, 300.0, 3600.0)}
# A message has this long to arrive before the next one sets out, so that a working service keeps their order.
HEAD_START_S = 1.0
_MOST_UNDER_WAY = 16
_MOST_LINES = 24
# Chat services act on these even in plain text: @everyone, <!channel>, <https://…|label> and [label](…).
_ACTIVE = re.compile(r"@|<(?=[!#]|\w+:)|\](?=\()")


class Message(NamedTuple):
    title: str
    body: str
    tone: Literal["info", "success", "warning", "failure"]

    @classmethod
    def of(
        cls, title: str, lines: Iterable[str], tone: Literal["success", "warning", "failure"]
    ) -> "Message":
        """Users' text goes only in the lines. A space of no width keeps it from acting."""
        return cls(f"hushnet: {title}", _ACTIVE.sub("\\g<0>\u200b", "\n".join(map(printable, lines))), tone)


class Failure(NamedTuple):
    """Why an attempt failed, and which of the service's recipients got the message all the same."""

    why: str
    reach: Reach


class Delivery(NamedTuple):
    """How one service has taken its messages."""

    service: str
    sent: int = 0
    failed: int = 0
    # Why the last attempt failed, if it did.
    failure: str | None = None
    # Since when, by the steady clock, no message is known to have reached anybody.
    failing_since: float | None = None


class Letter(msgspec.Struct, frozen=True, eq=False):
    """A message that a service has yet to take."""

    subject: str
    message: Message
    # The attempts that may have reached somebody.
    copies: int = 0

    @property
    def text(self) -> Message:
        note = "\nThis is a repeat, as the service did not confirm it. Later messages still hold."
        return self.message._replace(body=self.message.body + note * bool(self.copies))


class Outbox:
    """`add` messages, send each letter that `take` gives, and `settle` it with the result."""

    def __init__(self, service: str, unsent: Iterable[Letter] = ()) -> None:
        self.delivery = Delivery(service)
        # When to try each letter, oldest first. One that is under way has infinity.
        self._due_at = dict.fromkeys(unsent, -math.inf)
        self._newest: Letter | None = None
        # For each subject, the last message that was added.
        self._latest = {letter.subject: letter.message for letter in self._due_at}
        self._started_at = self._round_at = -math.inf
        self._retry_s, self._given_up = FIRST_RETRY_S, 0

    @property
    def unsent(self) -> list[Letter]:
        return list(self._due_at)

    def is_busy(self, now: float) -> bool:
        """Whether a letter is under way or due."""
        return any(at <= now or at == math.inf for at in self._due_at.values())

    def add(self, subject: str, message: Message) -> None:
        """Waiting messages with the same title join the new one, so that a long outage leaves only a few."""
        lines = message.body.splitlines()
        if self._given_up:
            lines.append(f"{counted(self._given_up, 'earlier message')} may not have arrived.")
            self._given_up = 0
        for letter in reversed(self._waiting()):
            if (letter.subject, letter.message.title) == (subject, message.title):
                del self._due_at[letter]
                lines += letter.message.body.splitlines()
        if len(lines := list(dict.fromkeys(lines))) > _MOST_LINES:
            half = _MOST_LINES // 2
            lines = [*lines[:half], "…", *lines[1 - half :]]
        self._latest[subject] = message = message._replace(body="\n".join(lines))
        self._due_at[Letter(subject, message)] = -math.inf
        self.hurry()

    def hurry(self) -> None:
        """Make every letter that has reached nobody due at once."""
        self._due_at |= dict.fromkeys(self._waiting(), -math.inf)

    def take(self, now: float) -> Letter | None:
        """The next letter to send now."""
        self._due_at = {
            letter: at for letter, at in self._due_at.items() if not self._is_outdated(letter, at)
        }
        is_ahead = self._due_at.get(self._newest) == math.inf if self._newest else False
        if is_ahead and now < self._started_at + HEAD_START_S:
            return None
        if sum(at == math.inf for at in self._due_at.values()) >= _MOST_UNDER_WAY:
            return None
        if letter := next((letter for letter, at in self._due_at.items() if at <= now), None):
            self._due_at[letter], self._newest, self._started_at = math.inf, letter, now
        return letter

    def settle(self, letter: Letter, failure: Failure | None, now: float) -> None:
        was, has_arrived = self.delivery, failure is None or failure.reach == "some"
        since = None if has_arrived else now if was.failing_since is None else was.failing_since
        why = failure.why if failure else None
        self.delivery = Delivery(
            was.service, was.sent + (not failure), was.failed + bool(failure), why, since
        )
        if has_arrived:
            self._round_at, self._retry_s = -math.inf, FIRST_RETRY_S
            self.hurry()
        if failure is None:
            del self._due_at[letter]
        elif failure.reach == "nobody":
            # The letters are tried again in one round, so that they arrive in order.
            if now >= self._round_at:
                self._round_at, self._retry_s = now + self._retry_s, min(2 * self._retry_s, LAST_RETRY_S)
            self._due_at[letter] = self._round_at
        elif letter.copies < len(waits := REPEATS_S[failure.reach]):
            again = Letter(letter.subject, letter.message, letter.copies + 1), now + waits[letter.copies]
            self._due_at = dict(again if each[0] is letter else each for each in self._due_at.items())
        else:
            del self._due_at[letter]
            self._given_up += not has_arrived

    def _waiting(self) -> list[Letter]:
        return [letter for letter, at in self._due_at.items() if at < math.inf and not letter.copies]

    def _is_outdated(self, letter: Letter, due_at: float) -> bool:
        """Good news must not come after later news, which it would seem to take back."""
        latest = self._latest[letter.subject]
        if letter.message.tone != "success" or letter.message is latest or due_at == math.inf:
            return False
        return bool(letter.copies) or not any(
            each.message is latest and not each.copies for each in self._due_at
        )
