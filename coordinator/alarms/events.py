"""Against labels: the events that the detections caught, and the alarms that were false."""

import math
import statistics
from collections import deque

import msgspec

from coordinator.alarms.timeline import Moment, Spacing
from coordinator.workload import EpochLabel
from nodes.text import counted, spoken_duration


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
    """Takes epochs in order. Each detection after a lull counts as an alarm, since a person is told of it.

    An alarm is false unless it meets an event no later than one longest pause after its own start.
    So a label may come a little late, but an alarm that was on all night is not excused by the morning.
    """

    def __init__(self, spacing: Spacing, keep: int | None = None) -> None:
        self._spacing = spacing
        self._events: deque[Event] = deque(maxlen=keep)
        self._event_began: int | None = None
        self._detected_at = -math.inf
        # The position at which the current alarm began, for as long as it counts as false.
        self._unexcused: int | None = None
        self._count = self._caught = self._false_alarms = self._quiet = self._false_epochs = 0
        self._alarm_began = self._already_on = self._unlabelled = 0

    def add(self, moment: Moment, in_event: bool | None, alarmed: bool) -> None:
        """`in_event` is None where that is unknown. An alarm that begins there is not counted false."""
        starts_alarm = alarmed and moment.position - self._detected_at - 1 > self._spacing.longest_pause
        if alarmed:
            self._detected_at = moment.position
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
