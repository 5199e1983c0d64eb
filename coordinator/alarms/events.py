"""Alarms against labels: which events were caught, how soon, and how many alarms were false."""

import statistics
from collections import deque

import msgspec

from coordinator.alarms.timeline import Moment, Spacing
from coordinator.workload import EpochLabel


class Event(msgspec.Struct, kw_only=True):
    """A run of labelled epochs. It is caught if somebody detects in one of them."""

    start: EpochLabel
    end: EpochLabel
    caught: bool = False
    # From its start to that detection.
    delay_epochs: int | None = None
    delay_s: float | None = None


class EventScore(msgspec.Struct, frozen=True, kw_only=True):
    """docs/alarms.md defines each field."""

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

    def add(self, moment: Moment, in_event: bool, alarmed: bool, starts_alarm: bool) -> None:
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
        )
