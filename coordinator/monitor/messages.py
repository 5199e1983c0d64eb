"""What to tell a person, and when. It has no socket and no clock.

A message is the difference between the network's status and what the person was last told. So whatever the
rate holds back is folded into the next message.
"""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from coordinator.alarms.alarm import WORSE, Alarm, Development
from coordinator.audit.health import REMEDIES
from coordinator.monitor.outbox import Message
from coordinator.monitor.readiness import BESIDE_DETECTION, Status
from nodes.scoring.why import Why
from nodes.text import counted, named, spoken_duration

# Of the repeats on each subject: so many messages at once, and then one in each interval.
BURST, INTERVAL_S = 7, 300.0
# How long a fault must last, so that a part that restarts is no news; and one sensor's, among enough others.
FAULT_S, SENSOR_FAULT_S = 10.0, 600.0
# How long a network that has never had a reading is given to get one.
FIRST_READING_S = 1800.0
MOST_REASONS = 8
_ALARM, _ACCEPTED = "alarm", "a new level is accepted"
# For each kind of fault: how long it must last, and the titles for its beginning and its end.
_FAULTS = {
    "network": (FAULT_S, "cannot detect", "can detect again"),
    "output": (FAULT_S, "needs attention", "no longer needs attention"),
    "sensor": (SENSOR_FAULT_S, "a sensor has a fault", "every sensor works again"),
}
TEST_MESSAGE = Message("hushnet: test", "This is a test. Alarms will arrive in the same way.", "info")


class Told(msgspec.Struct, frozen=True, kw_only=True):
    """What one service's readers believe."""

    run: int | None = None
    # The first epoch of the latest alarm that they know of, and its sensors while they believe it on.
    alarm: int = 0
    sensors: list[str] = []
    # The epoch of the latest development that they know of. An earlier release did not keep it.
    through: int | None = None
    # For each key of `_FAULTS`, what they believe to be at fault.
    faults: dict[str, list[str]] = {}


class News(NamedTuple):
    """One thing that a message says of one sensor."""

    sensor: str
    why: Why | None
    is_bad: bool

    @property
    def topic(self) -> tuple[str, bool, str, str]:
        return self.sensor, self.is_bad, *((self.why.modality, self.why.view) if self.why else ("", ""))


class Due(NamedTuple):
    subject: str
    message: Message
    told: Told
    news: Sequence[News] = ()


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
        self.told, self._began_at = told, now
        self._lasting = {subject: Lasting(seconds) for subject, (seconds, *_) in _FAULTS.items()}
        # For each subject, when its whole burst is allowed again.
        self._rested_at = dict.fromkeys([_ALARM, *_FAULTS], -math.inf)
        # What has been said of alarms since their burst was last whole. Only that can be repeated.
        self._said: dict[tuple[str, bool, str, str], Why | None] = {}

    def due(self, status: Status, now: float, is_last: bool = False) -> Due | None:
        """With `is_last` there will be no later chance, so the rate holds no alarm back."""
        if status.run not in (None, self.told.run):
            past = [a.first_epoch for a in status.alarms if not a.ongoing and a.last_epoch <= status.recalled]
            self.told = replace(self.told, run=status.run, alarm=max(past, default=0), through=None)
        if status.run is not None and self.told.through is None:
            self.told = replace(self.told, through=status.recalled)
        if (allowed := self._allowed(_ALARM, now)) == BURST:
            self._said = {}
        of_alarm = self._of_alarm(status, max(allowed, 2) if is_last else allowed)
        of_faults = [
            self._of_fault(subject, *each, status, now) for subject, each in self._faults(status, now)
        ]
        return next(filter(None, [of_alarm, *of_faults]), None)

    def sent(self, due: Due, now: float) -> None:
        rested_at = max(self._rested_at[due.subject], now) + INTERVAL_S
        self.told, self._rested_at[due.subject] = due.told, min(rested_at, now + BURST * INTERVAL_S)
        # After good news of a sensor, bad news of it is no repeat.
        relieved = {(each.sensor, True) for each in due.news if not each.is_bad}
        self._said = {topic: why for topic, why in self._said.items() if topic[:2] not in relieved}
        self._said |= {each.topic: each.why for each in due.news}

    def _allowed(self, subject: str, now: float) -> int:
        """How many repeats may go now. Good news goes only if that leaves one for the next bad news."""
        return BURST - math.ceil(max(0.0, self._rested_at[subject] - now) / INTERVAL_S - 1e-9)

    def _is_repeat(self, news: News) -> bool:
        if news.topic not in self._said:
            return False
        said = self._said[news.topic]
        return not (news.is_bad and news.why and said and news.why.goes_beyond(said, 1.5))

    def _of_alarm(self, status: Status, allowed: int) -> Due | None:
        """The oldest thing to tell, unless all that waits is a repeat and the rate holds it back."""
        if status.run is None:
            return None
        told, epoch_s = self.told, status.epoch_s
        untold = [alarm for alarm in status.alarms if alarm.first_epoch > told.alarm]
        known = next((alarm for alarm in status.alarms if alarm.first_epoch == told.alarm), None)
        waiting = []
        if developments := _developments(status.alarms, told):
            waiting.append(_developed(developments, status, told))
        # Where too many have begun to tell each with its end, they are told as one.
        is_folded = bool(untold) and 2 * len(untold) + bool(told.sensors) > allowed + 1
        if told.sensors and not (known and known.ongoing):
            ending = _ended(known, epoch_s, told)
            waiting += [ending] * (not is_folded or ending.message.tone != "success")
        if untold:
            waiting.append(_begun(untold if is_folded else untold[:1], epoch_s, told))
        for due in waiting:
            needs = 1 if due.message.tone == "failure" else 2
            if allowed >= needs or not all(map(self._is_repeat, due.news)):
                return waiting[0]
        return None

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


def _developments(alarms: Sequence[Alarm], told: Told) -> list[tuple[Alarm, Development]]:
    """Those that have not been told, of the alarms that have.

    The message on an alarm's ending gives the levels that were accepted, so they are left to it.
    """
    ending = told.alarm if told.sensors else None
    return [
        (alarm, each)
        for alarm in alarms
        if alarm.first_epoch <= told.alarm and alarm.developments
        if alarm.developments[-1].epoch > (through := told.through or 0)
        for each in alarm.developments
        if each.epoch > through
        if each.kind != "accepted" or alarm.ongoing or alarm.first_epoch != ending
    ]


def _begun(alarms: list[Alarm], epoch_s: float | None, told: Told) -> Due:
    sensors = list(dict.fromkeys(name for alarm in reversed(alarms) for name in alarm.sensors))
    developments = [each for alarm in alarms for each in alarm.developments]
    firsts = [News(name, alarm.why.get(name), True) for alarm in reversed(alarms) for name in alarm.sensors]
    reasons = {each.topic: each.why.sentence(each.sensor, epoch_s) for each in reversed(firsts) if each.why}
    said = [reasons[each.topic] for each in firsts if each.why]
    later = [each for each in developments if each.why and each.sentence(epoch_s) not in said]
    which = f"{counted(len(alarms), 'more alarm')}" if alarms[1:] else "Alarm"
    lines = [
        *_few(said),
        *_few(_sentences(later, epoch_s)),
        f"{which} at {named(sensors)}, from {_start(alarms[0])}.",
    ]
    through = max([told.through or 0, *(each.epoch for each in developments)])
    told = replace(told, alarm=alarms[-1].first_epoch, sensors=alarms[-1].sensors, through=through)
    return Due(_ALARM, Message.of("alarm", lines, "failure"), told, [*firsts, *map(_news, developments)])


def _developed(developments: list[tuple[Alarm, Development]], status: Status, told: Told) -> Due:
    each_one = [each for _, each in developments]
    worse, kinds = [each for each in each_one if each.kind in WORSE], {each.kind for each in each_one}
    alarm = next((alarm for alarm, each in developments if each.kind in WORSE), developments[-1][0])
    lines = [*_few(_sentences(each_one, status.epoch_s)), f"This is news of the alarm from {_start(alarm)}."]
    if status.alarm and status.alarm.first_epoch == told.alarm:
        lines.append(f"The alarm is on at {named(list(status.alarm.awaited))}.")
    if more := list(dict.fromkeys(each.sensor for each in worse if each.sensor not in told.sensors)):
        message = Message.of(
            "the alarm spreads", [f"The alarm has spread to {named(more)}.", *lines], "failure"
        )
    elif worse:
        message = Message.of("the alarm develops", lines, "failure")
    elif "accepted" in kinds:
        message = Message.of(_ACCEPTED, lines, "warning")
    else:
        title = "a reading is back to usual" if "recovered" in kinds else "the old level returns"
        message = Message.of(title, lines, "success")
    told = replace(told, sensors=told.sensors + more, through=max(each.epoch for each in each_one))
    return Due(_ALARM, message, told, list(map(_news, each_one)))


def _ended(alarm: Alarm | None, epoch_s: float | None, told: Told) -> Due:
    which = f"at {named(alarm.sensors)}, from {_start(alarm)}," if alarm else f"at {named(told.sensors)}"
    endings = alarm.endings() if alarm else []
    lines = _few([why.sentence(sensor, epoch_s) for sensor, why in endings])
    if alarm and alarm.ending == "recovered":
        lasted = f" It lasted {spoken_duration(alarm.duration_s)}." if alarm.duration_s else ""
        message = Message.of(
            "the alarm has ended", [f"The alarm {which} has ended.{lasted}", *lines], "success"
        )
    elif alarm and alarm.ending == "accepted":
        last = f"The alarm {which} will not be raised again at this level. Its cause may still be there."
        message = Message.of(_ACCEPTED, [*lines, last], "warning")
    else:
        last = f"Nothing says that the cause of the alarm {which} has gone. Look for yourself."
        message = Message.of("the alarm is no longer followed", [last, *lines], "warning")
    news = [News(sensor, why, False) for sensor, why in endings]
    through = max([told.through or 0, *(each.epoch for each in (alarm.developments if alarm else ()))])
    return Due(
        _ALARM,
        message,
        replace(told, sensors=[], through=through),
        news + [News(name, None, False) for name in told.sensors],
    )


def _news(development: Development) -> News:
    return News(development.sensor, development.why, development.kind in WORSE)


def _sentences(developments: list[Development], epoch_s: float | None) -> list[str]:
    """Each quantity's latest bad news, and its good news if that came later. The bad news comes first."""
    latest: dict[tuple[str, str | None, bool], Development] = {}
    for each in developments:
        quantity = each.sensor, each.why.modality if each.why else None
        latest.pop((*quantity, False), None)
        latest[*quantity, each.kind in WORSE] = each
    return [
        each.sentence(epoch_s) for each in sorted(latest.values(), key=lambda each: each.kind not in WORSE)
    ]


def _few(lines: list[str]) -> list[str]:
    lines = list(dict.fromkeys(lines))
    return lines[:MOST_REASONS] + [f"and {len(lines) - MOST_REASONS:,} more"] * (len(lines) > MOST_REASONS)


def _start(alarm: Alarm) -> str:
    if isinstance(alarm.start, str) or not alarm.start_time:
        return f"epoch {alarm.start}"
    return f"{datetime.fromisoformat(alarm.start_time).astimezone():%Y-%m-%d %H:%M %Z}"
