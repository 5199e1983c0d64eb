"""What to tell a person, and when. It has no socket and no clock.

A message is the difference between the network's status and what the person was last told. So nothing queues
up: whatever the rate or a dead service holds back is folded into the next message.
"""

import math
import re
from collections.abc import Iterable
from datetime import datetime
from typing import Literal, NamedTuple

import msgspec
from msgspec.structs import replace

from coordinator.alarms.tracker import Alarm, sentences
from coordinator.audit.health import REMEDIES
from coordinator.monitor.readiness import BESIDE_DETECTION, Status
from nodes.text import counted, named, printable, spoken_duration

# On each subject: so many messages at once, and then one in each interval.
BURST, INTERVAL_S = 7, 300.0
# How long a fault must last, so that a part that restarts is no news; and one sensor's, among enough others.
FAULT_S, SENSOR_FAULT_S = 10.0, 600.0
# How long a network that has never had a reading is given to get one.
FIRST_READING_S = 1800.0
# An alarm that spreads to more sensors is told again, but not sooner than this.
SPREAD_S = 300.0
MOST_REASONS = 8
_ALARM = "alarm"
# For each kind of fault: how long it must last, and the titles for its beginning and its end.
_FAULTS = {
    "network": (FAULT_S, "cannot detect", "can detect again"),
    "output": (FAULT_S, "needs attention", "no longer needs attention"),
    "sensor": (SENSOR_FAULT_S, "a sensor has a fault", "every sensor works again"),
}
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


TEST_MESSAGE = Message("hushnet: test", "This is a test. Alarms will arrive in the same way.", "info")


class Told(msgspec.Struct, frozen=True, kw_only=True):
    """What one service's readers believe."""

    run: int | None = None
    # The first epoch of the latest alarm that they know of, and its sensors while they believe it on.
    alarm: int = 0
    sensors: list[str] = []
    # For each key of `_FAULTS`, what they believe to be at fault.
    faults: dict[str, list[str]] = {}


class Due(NamedTuple):
    subject: str
    message: Message
    told: Told


class Lasting:
    """Follows a changing set, to say which of its members have been in it for long."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._since: dict[str, float] = {}

    def among(self, members: Iterable[str], now: float) -> list[str]:
        self._since = {member: self._since.get(member, now) for member in members}
        return [member for member, since in self._since.items() if now - since >= self._seconds]


class Composer:
    """For one service. Ask what is `due` often, and say what was `sent`."""

    def __init__(self, told: Told, now: float) -> None:
        self.told, self._began_at, self._alarm_told_at = told, now, now
        self._lasting = {subject: Lasting(seconds) for subject, (seconds, *_) in _FAULTS.items()}
        # For each subject, when its whole burst is allowed again.
        self._rested_at = dict.fromkeys([_ALARM, *_FAULTS], -math.inf)

    def due(self, status: Status, now: float, is_last: bool = False) -> Due | None:
        """With `is_last` there will be no later chance, so the rate holds no alarm back."""
        if status.run not in (None, self.told.run):
            past = [a.first_epoch for a in status.alarms if not a.ongoing and a.last_epoch <= status.recalled]
            self.told = replace(self.told, run=status.run, alarm=max(past, default=0))
        allowed = self._allowed(_ALARM, now)
        of_alarm = self._of_alarm(status, now, max(allowed, 2) if is_last else allowed)
        of_faults = [
            self._of_fault(subject, *each, status, now) for subject, each in self._faults(status, now)
        ]
        return next(filter(None, [of_alarm, *of_faults]), None)

    def sent(self, due: Due, now: float) -> None:
        self.told, self._rested_at[due.subject] = (
            due.told,
            max(self._rested_at[due.subject], now) + INTERVAL_S,
        )
        if due.subject == _ALARM:
            self._alarm_told_at = now

    def _allowed(self, subject: str, now: float) -> int:
        """Good news needs two, and so leaves one: bad news that follows it never waits."""
        return BURST - math.ceil(max(0.0, self._rested_at[subject] - now) / INTERVAL_S - 1e-9)

    def _of_alarm(self, status: Status, now: float, allowed: int) -> Due | None:
        if status.run is None or allowed < 1:
            return None
        told, epoch_s = self.told, status.epoch_s
        untold = [alarm for alarm in status.alarms if alarm.first_epoch > told.alarm]
        known = next((alarm for alarm in status.alarms if alarm.first_epoch == told.alarm), None)
        if untold and 2 * len(untold) + bool(told.sensors) > allowed + 1:
            alarm, message = untold[-1], _folded(untold, epoch_s)
        elif told.sensors and not (known and known.ongoing):
            return Due(_ALARM, _ended(known), replace(told, sensors=[])) if allowed > 1 else None
        elif untold:
            alarm, message = untold[0], _begun(untold[0], epoch_s)
        elif known and known.ongoing and now - self._alarm_told_at >= SPREAD_S:
            if not (more := [name for name in known.sensors if name not in set(told.sensors)]):
                return None
            lines = [f"The alarm has spread to {named(more)}.", *_reasons(known, more, epoch_s)]
            alarm, message = known, Message.of("the alarm spreads", lines, "failure")
        else:
            return None
        return Due(_ALARM, message, replace(told, alarm=alarm.first_epoch, sensors=alarm.sensors))

    def _faults(self, status: Status, now: float) -> list[tuple[str, tuple[list[str], list[str]]]]:
        """For each subject on which there is anything to go by: what is at fault, and the words for it."""
        if status.is_in_between or not (status.has_read or now - self._began_at >= FIRST_READING_S):
            for lasting in self._lasting.values():
                lasting.among([], now)
            return []
        unable = [str(each) for each in status.faults if each.kind not in BESIDE_DETECTION]
        beside = {str(each.kind): str(each) for each in status.faults if each.kind in BESIDE_DETECTION}
        found = [
            ("network", (["network"] * bool(unable), unable)),
            ("output", ([*beside], [*beside.values()])),
        ]
        if unable:
            self._lasting["sensor"].among([], now)
            return found
        names = [name for group in status.faulty for name in group.sensors]
        lines = [f"{group}. To mend it, {REMEDIES.get(group.state, 'check it')}" for group in status.faulty]
        return [*found, ("sensor", (names, [*lines, "The other sensors still detect."]))]

    def _of_fault(
        self, subject: str, members: list[str], lines: list[str], status: Status, now: float
    ) -> Due | None:
        lasting, believed = self._lasting[subject].among(members, now), self.told.faults.get(subject, [])
        (_, bad, good), allowed = _FAULTS[subject], self._allowed(subject, now)
        if set(lasting) - set(believed) and allowed > 0:
            message = Message.of(bad, lines, "warning")
        elif believed and not members and allowed > 1:
            left = [f"But {problem}" for problem in status.problems]
            message = Message.of(good, ["The fault is over.", *left], "success")
        else:
            return None
        return Due(subject, message, replace(self.told, faults=self.told.faults | {subject: members}))


def _begun(alarm: Alarm, epoch_s: float | None) -> Message:
    lines = [
        *_reasons(alarm, alarm.sensors, epoch_s),
        f"Alarm at {named(alarm.sensors)}, from {_start(alarm)}.",
    ]
    return Message.of("alarm", lines, "failure")


def _folded(alarms: list[Alarm], epoch_s: float | None) -> Message:
    """The reasons are each sensor's latest."""
    sensors = list(dict.fromkeys(name for alarm in reversed(alarms) for name in alarm.sensors))
    why = {name: reason for alarm in alarms for name, reason in alarm.why.items()}
    lines = [
        *_reasons(replace(alarms[-1], why=dict(reversed(why.items()))), sensors, epoch_s),
        f"{counted(len(alarms), 'more alarm')} at {named(sensors)}, from {_start(alarms[0])}.",
    ]
    return Message.of("alarm", lines, "failure")


def _ended(alarm: Alarm | None) -> Message:
    lasted = f" It lasted {spoken_duration(alarm.duration_s)}." if alarm and alarm.duration_s else ""
    which = f" at {named(alarm.sensors)}, from {_start(alarm)}," if alarm else ""
    return Message.of("the alarm has ended", [f"The alarm{which} has ended.{lasted}"], "success")


def _reasons(alarm: Alarm, sensors: list[str], epoch_s: float | None) -> list[str]:
    wanted = set(sensors)
    return sentences({name: why for name, why in alarm.why.items() if name in wanted}, epoch_s, MOST_REASONS)


def _start(alarm: Alarm) -> str:
    if isinstance(alarm.start, str) or not alarm.start_time:
        return f"epoch {alarm.start}"
    return f"{datetime.fromisoformat(alarm.start_time).astimezone():%Y-%m-%d %H:%M %Z}"
