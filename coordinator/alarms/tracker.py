"""From each epoch's reports to alarms. docs/auditing.md says when one begins, develops and ends."""

from collections import deque
from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from msgspec.structs import replace

from coordinator import record
from coordinator.alarms.alarm import WORSE, Alarm, AlarmTotals, Course, Development, Ending, Kind
from coordinator.alarms.timeline import Moment, Spacing
from nodes.episode import REPORT_EVERY, Episode, Lull
from nodes.scoring.why import Why

# An alarm that never ends keeps its first few of each, and its latest.
_FIRST_KEPT, _MOST_DEVELOPMENTS, _MOST_COURSES = 8, 500, 48
# A sensor that can see, and says nothing of an episode for so long, has lost it in a restart.
_LOST_AFTER = 3 * REPORT_EVERY


class Heard(NamedTuple):
    """What the observer knows of one epoch."""

    moment: Moment
    detected: Sequence[str]
    reports: Mapping[str, record.Report]
    # The statistic at which a sensor would detect by itself, but for a quorum.
    alone: Decimal = Decimal(0)
    # All the sensors, if no place is vacant.
    roster: Collection[str] | None = None


class _Open:
    """The alarm that is on."""

    def __init__(self, alarm: Alarm, first: Moment, last: Moment, spacing: Spacing) -> None:
        self._alarm, self._first, self._last, self._spacing = alarm, first, last, spacing
        self._epochs, self._peak, self._is_unsure = alarm.epochs, alarm.peak, alarm.is_unsure
        self._sensors, self._why, self.awaited = (
            dict.fromkeys(alarm.sensors),
            dict(alarm.why),
            dict(alarm.awaited),
        )
        self._developments = list(alarm.developments)
        self._courses = {_key(each.sensor, each.episode): each for each in alarm.courses}
        # By sensor and quantity, the last reason that was news.
        self._told = {(sensor, why.modality): why for sensor, why in alarm.why.items()}
        self._told |= {
            (d.sensor, d.why.modality): d.why for d in alarm.developments if d.why and d.kind in WORSE
        }

    def has(self, sensor: str, episode: Episode) -> bool:
        return _key(sensor, episode) in self._courses

    def add(self, heard: Heard, detected: Sequence[str], episodes: Sequence[tuple[str, Episode]]) -> None:
        moment = heard.moment
        if detected:
            self._last, self._epochs, self._peak = moment, self._epochs + 1, max(self._peak, len(detected))
        for sensor, episode in episodes:
            if not self.has(sensor, episode) and episode.since != moment.epoch:
                self._drop_under_old_name(episode, heard.reports)
            self._follow(moment, sensor, episode)
        followed = {course.sensor for course in self._courses.values() if course.is_on}
        for sensor in detected:
            self._detect(moment, sensor, heard.reports[sensor].why, sensor in followed)
        fresh = {*detected, *(sensor for sensor, episode in episodes if episode.is_on)}
        done = {sensor for sensor, episode in episodes if episode.changed == moment.epoch} - followed
        for sensor in [sensor for sensor in self.awaited if sensor not in fresh]:
            if sensor in done:
                del self.awaited[sensor]
            else:
                self._wait_for(sensor, heard, sensor in followed)
        self._forget_the_oldest()

    def _follow(self, moment: Moment, sensor: str, episode: Episode) -> None:
        known = self._courses.get(key := _key(sensor, episode))
        course = known or Course(sensor=sensor, episode=replace(episode, readings=[]))
        self._courses[key] = course.after(episode, moment.epoch)
        if known is None or known.episode.changed != episode.changed:
            kind: Kind = "joined" if known is None or episode.state == "began" else episode.state
            self._note(moment, sensor, kind, episode.why)
            is_late = moment.position - self._last.position > 2 * (self._spacing.longest_pause + 1)
            if episode.state == "recovered" and is_late:
                self._last = moment
        if episode.is_on:
            self.awaited[sensor] = Lull()

    def _drop_under_old_name(self, episode: Episode, reporting: Collection[str]) -> None:
        """A sensor that is renamed brings its episodes along."""
        for key, course in list(self._courses.items()):
            is_same = key[1:] == (episode.quantity, episode.since) and course.episode.usual == episode.usual
            if is_same and course.sensor not in reporting:
                del self._courses[key]
                self.awaited.pop(course.sensor, None)

    def _detect(self, moment: Moment, sensor: str, why: Why | None, is_followed: bool) -> None:
        """A sensor that follows no episode gives only its reason, from which the news is worked out here."""
        told = self._told.get((sensor, why.modality)) if why else None
        if sensor not in self._sensors or (why and told is None):
            self._note(moment, sensor, "joined", why)
        elif sensor not in self.awaited:
            self._note(moment, sensor, "again", why)
        elif why and told and not is_followed and why.goes_beyond(told, 2):
            self._note(moment, sensor, "further", why)
        self.awaited[sensor] = Lull()

    def _note(self, moment: Moment, sensor: str, kind: Kind, why: Why | None) -> None:
        if sensor in self._sensors or moment.epoch != self._first.epoch:
            self._developments.append(_development(moment, sensor, kind, why))
        self._sensors[sensor] = None
        if why and kind in WORSE:
            self._why.setdefault(sensor, why)
            self._told[sensor, why.modality] = why

    def _wait_for(self, sensor: str, heard: Heard, is_followed: bool) -> None:
        report, pause = heard.reports.get(sensor), self._spacing.longest_pause
        is_retired = report is None and heard.roster is not None and sensor not in heard.roster
        if report and report.tested is not None and report.tested <= heard.alone:
            self.awaited[sensor] = Lull()
            return
        lull = self.awaited[sensor].after(is_retired or bool(report and report.p is not None), pause)
        self.awaited[sensor] = lull
        if lull.epochs > (pause + _LOST_AFTER if is_followed else pause):
            del self.awaited[sensor]
            own = [key for key, course in self._courses.items() if course.sensor == sensor]
            # Without its episode, a sensor that learns may only have learnt the new level.
            learns = sensor in self._why and self._why[sensor].block_epochs > 0
            self._is_unsure |= is_retired or is_followed or (learns and not own)
            for key in own:
                course = self._courses[key]
                self._courses[key] = replace(course, until=course.until or heard.moment.epoch)

    def _forget_the_oldest(self) -> None:
        del self._developments[
            _FIRST_KEPT : _FIRST_KEPT + max(0, len(self._developments) - _MOST_DEVELOPMENTS)
        ]
        if (surplus := len(self._courses) - _MOST_COURSES) > 0:
            over = [key for key, course in self._courses.items() if course.state == "recovered"]
            for key in over[_FIRST_KEPT:][:surplus]:
                del self._courses[key]

    def alarm(self) -> Alarm:
        first, last, ongoing = self._first, self._last, bool(self.awaited)
        return replace(
            self._alarm,
            end=last.label,
            end_time=last.time,
            last_epoch=last.epoch,
            duration_s=self._spacing.seconds(last.position - first.position + 1),
            epochs=self._epochs,
            peak=self._peak,
            sensors=list(self._sensors),
            ongoing=ongoing,
            why=dict(self._why),
            ending=None if ongoing else self._ending(),
            developments=list(self._developments),
            courses=list(self._courses.values()),
            awaited=dict(self.awaited),
            is_unsure=self._is_unsure and ongoing,
        )

    def close(self, epoch: int) -> Alarm:
        """The recovery that ended it is no development. An accepted level stays one, for its figures."""
        self._developments = [d for d in self._developments if d.epoch != epoch or d.kind != "recovered"]
        return self.alarm()

    def _ending(self) -> Ending | None:
        if any(course.state in ("accepted", "returning") for course in self._courses.values()):
            return "accepted"
        return None if self._is_unsure else "recovered"


class AlarmTracker:
    """Groups epochs into alarms as they come. With `keep`, it forgets all but the latest so many."""

    def __init__(self, spacing: Spacing, keep: int | None = None) -> None:
        self._spacing = spacing
        self._ended: deque[Alarm] = deque(maxlen=keep)
        self._open: _Open | None = None
        self._alarms = self._alarm_epochs = self._epochs = 0
        # The alarms that were over already, and of which the latest epoch brought news.
        self.amended: list[Alarm] = []

    def add(self, heard: Heard) -> None:
        """Take the next epoch."""
        moment, reports = heard.moment, heard.reports
        self._epochs, self._alarm_epochs = self._epochs + 1, self._alarm_epochs + bool(heard.detected)
        self.amended = []
        # The strongest reason is told first.
        detected = sorted(
            (name for name in heard.detected if not _is_aftermath(reports[name])),
            key=lambda name: (reports[name].why is not None and reports[name].p) or 0,
        )
        with_episodes = dict.fromkeys([*detected, *(name for name, each in reports.items() if each.episodes)])
        episodes = [
            (name, episode)
            for name in with_episodes
            for episode in reports[name].episodes
            if (self._open and self._open.has(name, episode))
            or (not self._amend(moment, name, episode) and episode.is_on)
        ]
        # An episode may be on without a detection, if it began before this record did.
        if self._open is None and (detected or episodes):
            self._alarms += 1
            self._open = _Open(_new_alarm(self._alarms, moment), moment, moment, self._spacing)
        if self._open:
            self._open.add(heard, detected, episodes)
            if not self._open.awaited:
                self._ended.append(self._open.close(moment.epoch))
                self._open = None

    def _amend(self, moment: Moment, sensor: str, episode: Episode) -> bool:
        """Add a report to the alarm that is over and has its episode. False if none has."""
        if episode.since == moment.epoch:
            return False
        for back, alarm in enumerate(reversed(self._ended), 1):
            for place, course in enumerate(alarm.courses):
                if not course.is_of(sensor, episode):
                    continue
                if episode.is_on:
                    # Either the sensor went on from a stale state, or it was wrongly taken to have lost this.
                    return not course.episode.is_on
                courses = list(alarm.courses)
                courses[place] = course.after(episode, moment.epoch)
                alarm = replace(alarm, courses=courses)
                if episode.changed != course.episode.changed and episode.state != "began":
                    news = _development(moment, sensor, episode.state, episode.why)
                    alarm = replace(alarm, developments=[*alarm.developments, news])
                    self.amended.append(alarm)
                self._ended[-back] = alarm
                return True
        return False

    def resume(self, alarms: Sequence[Alarm], totals: AlarmTotals, now: Moment) -> None:
        """Go on from what another tracker had at the epoch `now`."""
        self._alarms, self._alarm_epochs, self._epochs = totals.alarms, totals.alarm_epochs, totals.epochs
        self._ended = deque((alarm for alarm in alarms if not alarm.ongoing), self._ended.maxlen)
        self._open = None
        if alarms and (alarm := alarms[-1]).ongoing:
            quiet, length_s = now.epoch - alarm.last_epoch, self._spacing.length_s
            span = round(alarm.duration_s / length_s) if alarm.duration_s and length_s else 1
            first = Moment(alarm.first_epoch, alarm.start, alarm.start_time, now.position - quiet - span + 1)
            last = Moment(alarm.last_epoch, alarm.end, alarm.end_time, now.position - quiet)
            # An earlier release did not say which sensors it waited for.
            awaited = alarm.awaited or dict.fromkeys(alarm.sensors, Lull(quiet))
            self._open = _Open(replace(alarm, awaited=awaited), first, last, self._spacing)

    @property
    def last_ended(self) -> Alarm | None:
        return self._ended[-1] if self._ended else None

    @property
    def current(self) -> Alarm | None:
        """The alarm that is going on, if one is."""
        return self._open.alarm() if self._open else None

    @property
    def alarms(self) -> list[Alarm]:
        """Oldest first, with the current one at the end."""
        return [*self._ended, *filter(None, [self.current])]

    @property
    def totals(self) -> AlarmTotals:
        spacing, epochs = self._spacing, self._epochs
        return AlarmTotals(
            alarms=self._alarms,
            alarm_epochs=self._alarm_epochs,
            epochs=epochs,
            epoch_length_s=spacing.length_s,
            days=spacing.days(epochs),
            alarms_per_day=spacing.per_day(self._alarms, epochs),
            alarm_epochs_per_day=spacing.per_day(self._alarm_epochs, epochs),
        )


def _is_aftermath(report: record.Report) -> bool:
    """Whether the sensor puts its detection down to an episode that is over, as a return is."""
    own = [each for each in report.episodes if report.why and each.quantity == report.why.modality]
    return bool(own) and not any(each.is_on for each in own)


def _key(sensor: str, episode: Episode) -> tuple[str, str, int]:
    return sensor, episode.quantity, episode.since


def _development(moment: Moment, sensor: str, kind: Kind, why: Why | None) -> Development:
    time = moment.label if isinstance(moment.label, str) else moment.time or moment.label
    return Development(time=time, epoch=moment.epoch, sensor=sensor, kind=kind, why=why)


def _new_alarm(number: int, moment: Moment) -> Alarm:
    return Alarm(
        number=number,
        start=moment.label,
        end=moment.label,
        start_time=moment.time,
        end_time=moment.time,
        first_epoch=moment.epoch,
        last_epoch=moment.epoch,
        duration_s=None,
        epochs=0,
        peak=0,
        sensors=[],
        ongoing=True,
    )
