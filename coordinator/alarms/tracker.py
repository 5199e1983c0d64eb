"""Alarms: runs of epochs with a detection and no long pause. Against labels, what they caught."""

import statistics
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice

import msgspec

from coordinator.alarms.timeline import Moment, Spacing
from coordinator.workload import EpochLabel
from nodes.scoring.why import Why
from nodes.text import counted, spoken_duration


def sentences(why: Mapping[str, Why], epoch_s: float | None, most: int) -> list[str]:
    """The first so many sensors' reasons, for people."""
    said = [reason.sentence(sensor, epoch_s) for sensor, reason in islice(why.items(), most)]
    return said + [f"and {len(why) - most:,} more"] * (len(why) > most)


class Alarm(msgspec.Struct, frozen=True, kw_only=True):
    """One alarm. It starts and ends with an epoch in which somebody detected."""

    # From 1.
    number: int
    # The user's names for its first and last epochs, their wall-clock times, and the bus's numbers for them.
    start: EpochLabel
    end: EpochLabel
    start_time: str | None
    end_time: str | None
    first_epoch: int
    last_epoch: int
    duration_s: float | None
    # How many of its epochs had a detection, and the most sensors that detected in one.
    epochs: int
    peak: int
    # In the order in which they first detected.
    sensors: list[str]
    # The pause since its end is still so short that another detection would prolong it.
    ongoing: bool
    # Each sensor's strongest reason that does not undo an earlier one, the smallest p-value first.
    why: dict[str, Why] = {}


class AlarmTotals(msgspec.Struct, frozen=True, kw_only=True):
    """How much of a run was in alarm. What is in days is None unless the epochs' length is known."""

    alarms: int = 0
    alarm_epochs: int = 0
    epochs: int = 0
    epoch_length_s: float | None = None
    days: float | None = None
    alarms_per_day: float | None = None
    alarm_epochs_per_day: float | None = None


class AlarmTracker:
    """Groups epochs into alarms as they come. With `keep`, it forgets all but the latest so many."""

    def __init__(self, spacing: Spacing, keep: int | None = None) -> None:
        self._spacing = spacing
        self._ended: deque[Alarm] = deque(maxlen=keep)
        self._span: tuple[Moment, Moment] | None = None
        self._sensors: dict[str, None] = {}
        self._reasons: dict[str, tuple[float, Why]] = {}
        self._length = self._peak = 0
        self._alarms = self._alarm_epochs = self._epochs = 0

    def add(
        self, moment: Moment, detected: Sequence[str], reasons: Iterable[tuple[str, float, Why]] = ()
    ) -> bool:
        """Take the next epoch: who detected, and with what p-value and reason. True if it starts an alarm."""
        self._epochs += 1
        if self._span:
            pause = moment.position - self._span[1].position - bool(detected)
            if pause > self._spacing.longest_pause:
                self._ended.append(self._alarm(*self._span, ongoing=False))
                self._span = None
        if not detected:
            return False
        if self._span is None:
            self._alarms += 1
            self._sensors, self._reasons, self._length, self._peak = {}, {}, 0, 0
        self._span = self._span[0] if self._span else moment, moment
        self._sensors.update(dict.fromkeys(detected))
        for sensor, p, why in reasons:
            kept = self._reasons.get(sensor)
            if kept is None or (p < kept[0] and not why.undoes(kept[1])):
                self._reasons[sensor] = p, why
        self._length += 1
        self._alarm_epochs += 1
        self._peak = max(self._peak, len(detected))
        return self._length == 1

    def resume(self, alarms: Sequence[Alarm], totals: AlarmTotals, now: Moment) -> None:
        """Go on from what another tracker had at the epoch `now`."""
        self._alarms, self._alarm_epochs, self._epochs = totals.alarms, totals.alarm_epochs, totals.epochs
        self._ended = deque((alarm for alarm in alarms if not alarm.ongoing), self._ended.maxlen)
        self._span = None
        if alarms and (alarm := alarms[-1]).ongoing:
            end, length_s = now.position - (now.epoch - alarm.last_epoch), self._spacing.length_s
            span = round(alarm.duration_s / length_s) if alarm.duration_s and length_s else 1
            self._span = (
                Moment(alarm.first_epoch, alarm.start, alarm.start_time, end - span + 1),
                Moment(alarm.last_epoch, alarm.end, alarm.end_time, end),
            )
            self._sensors, self._length, self._peak = dict.fromkeys(alarm.sensors), alarm.epochs, alarm.peak
            # Their p-values are not known, so these reasons stand.
            self._reasons = {name: (0.0, why) for name, why in alarm.why.items()}

    @property
    def last_ended(self) -> Alarm | None:
        return self._ended[-1] if self._ended else None

    @property
    def current(self) -> Alarm | None:
        """The alarm that is going on, if one is."""
        return self._alarm(*self._span, ongoing=True) if self._span else None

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

    def _alarm(self, first: Moment, last: Moment, ongoing: bool) -> Alarm:
        return Alarm(
            number=self._alarms,
            start=first.label,
            end=last.label,
            start_time=first.time,
            end_time=last.time,
            first_epoch=first.epoch,
            last_epoch=last.epoch,
            duration_s=self._spacing.seconds(last.position - first.position + 1),
            epochs=self._length,
            peak=self._peak,
            sensors=list(self._sensors),
            ongoing=ongoing,
            why={name: why for name, (_, why) in sorted(self._reasons.items(), key=lambda item: item[1][0])},
        )


class Event(msgspec.Struct, kw_only=True):
    """A run of labelled epochs. It is caught if somebody detects in one of them."""

    start: EpochLabel
    end: EpochLabel
    caught: bool = False
    # From its start to that detection.
    delay_epochs: int | None = None
    delay_s: float | None = None
    # The alarm that caught it had begun before it did.
    already_on: bool = False


class EventScore(msgspec.Struct, frozen=True, kw_only=True):
    """docs/auditing.md says when an event is caught, and when an alarm is false."""

    events: int
    caught: int
    median_delay_epochs: float | None
    median_delay_s: float | None
    false_alarms: int
    false_alarms_per_day: float | None
    # The epochs outside every event, and those of them with a detection.
    quiet_epochs: int
    false_alarm_epochs: int
    each: list[Event]
    # Of the caught events, those whose alarm had begun before them.
    already_on: int = 0
    # The share of the quiet epochs that had a detection.
    time_in_alarm: float | None = None
    # Neither quiet nor an event's, as their label says that nobody knows.
    unlabelled_epochs: int = 0

    @property
    def is_telling(self) -> bool:
        """Where an object is always there, as in most synthetic fields, there is no event to catch."""
        return bool(self.quiet_epochs or self.unlabelled_epochs)

    def sentence(self) -> str:
        """For the terminal and the page alike."""
        parts = [f"caught {self.caught:,} of {counted(self.events, 'event')}" if self.events else "no event"]
        if (epochs := self.median_delay_epochs) is not None:
            delay = f"{epochs:g} {'epoch' if epochs == 1 else 'epochs'}"
            if self.median_delay_s is not None:
                delay = spoken_duration(self.median_delay_s) if self.median_delay_s else "0 s"
            parts[0] += f", after {delay}" + " at the median" * (self.caught > 1)
        if self.already_on:
            parts[0] += f", but {self.already_on:,} only by an alarm that was already on"
        if self.time_in_alarm is not None:
            daily = f" ({float(f'{rate:.3g}'):,g} a day)" if (rate := self.false_alarms_per_day) else ""
            parts.append(
                f"{counted(self.false_alarms, 'false alarm')}{daily}, and in alarm for "
                f"{100 * self.time_in_alarm:.3g}% of the time with no event "
                f"({self.false_alarm_epochs:,} of {counted(self.quiet_epochs, 'epoch')})"
            )
        if self.unlabelled_epochs:
            parts.append(f"{counted(self.unlabelled_epochs, 'epoch')} of unknown truth left out")
        return f"Against the labels: {'; '.join(parts)}"


class EventScorer:
    """Takes epochs in order.

    An alarm is false unless it meets an event no later than one longest pause after its own start.
    So a label may come a little late, but an alarm that was on all night is not excused by the morning.
    """

    def __init__(self, spacing: Spacing, keep: int | None = None) -> None:
        self._spacing = spacing
        self._events: deque[Event] = deque(maxlen=keep)
        self._event_began: int | None = None
        # The position at which the current alarm began, for as long as it counts as false.
        self._unexcused: int | None = None
        self._count = self._caught = self._false_alarms = self._quiet = self._false_epochs = 0
        self._alarm_began = self._already_on = self._unlabelled = 0

    def add(self, moment: Moment, in_event: bool | None, alarmed: bool, starts_alarm: bool) -> None:
        """`in_event` is None where that is unknown. An alarm that begins there is not counted false."""
        if starts_alarm:
            self._alarm_began, self._unexcused = moment.position, None
        if in_event is None:
            self._event_began, self._unlabelled = None, self._unlabelled + 1
            return
        if starts_alarm:
            self._false_alarms += 1
            self._unexcused = moment.position
        if not in_event:
            self._event_began = None
            self._quiet += 1
            self._false_epochs += alarmed
            return
        if self._event_began is None:
            self._event_began = moment.position
            self._count += 1
            self._events.append(Event(start=moment.label, end=moment.label))
        event = self._events[-1]
        event.end = moment.label
        if not alarmed:
            return
        if not event.caught:
            self._caught += 1
            event.caught, event.delay_epochs = True, moment.position - self._event_began
            event.delay_s = self._spacing.seconds(event.delay_epochs)
            event.already_on = self._alarm_began < self._event_began
            self._already_on += event.already_on
        if self._unexcused is not None and moment.position - self._unexcused <= self._spacing.longest_pause:
            self._false_alarms -= 1
        self._unexcused = None

    @property
    def score(self) -> EventScore:
        delays = [event.delay_epochs for event in self._events if event.delay_epochs is not None]
        delay = statistics.median(delays) if delays else None
        return EventScore(
            events=self._count,
            caught=self._caught,
            median_delay_epochs=delay,
            median_delay_s=None if delay is None else self._spacing.seconds(delay),
            false_alarms=self._false_alarms,
            false_alarms_per_day=self._spacing.per_day(self._false_alarms, self._quiet),
            quiet_epochs=self._quiet,
            false_alarm_epochs=self._false_epochs,
            each=[msgspec.structs.replace(event) for event in self._events],
            already_on=self._already_on,
            time_in_alarm=self._false_epochs / self._quiet if self._quiet else None,
            unlabelled_epochs=self._unlabelled,
        )
