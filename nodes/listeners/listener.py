"""A sensor's open epochs in one life of the bus: opening them, deciding, and reporting."""

import math
from collections.abc import Callable
from typing import Literal, Protocol

from nodes import wire
from nodes.own_code import OwnCode
from nodes.pipeline import Decision, Measurement, measure, with_episodes
from nodes.scoring.memory import Memory
from nodes.session import Session
from nodes.source import Source
from nodes.speaking import rule_of
from nodes.transport.impairment import Clock, Conduct
from nodes.view import EpochView, ladder_of

# The bus never has more than this open.
MAX_OPEN_EPOCHS = 1024
_OUTCOMES_PER_FRAME = 256

SensorOutput = wire.Uplink | wire.Reports | Decision
# What a sensor must be woken for: openings and closes, relays too, or every frame. Other frames can wait.
Attention = Literal["marks", "relays", "all"]


class Host(Protocol):
    """All that a listener is handed of its sensor."""

    session: Session
    source: Source
    memory: Memory
    clock: Clock
    clock_id: int
    conduct: Conduct | None
    own_rule: OwnCode | None
    pid: int
    emit: Callable[[SensorOutput], None]

    def leave(self) -> None: ...


class Listener:
    """Subclasses say when epochs open and close, and how announcements are heard."""

    __slots__ = (
        "_bus_ahead_us",
        "_ladder",
        "_new_view",
        "_rule",
        "_sensor",
        "_undecided",
        "_welcome",
        "attention",
        "next_epoch",
        "rush_ends_at",
        "views",
    )

    def __init__(self, sensor: Host, welcome: wire.Welcome, next_epoch: int, now: float) -> None:
        self._sensor, self._welcome, self.next_epoch = sensor, welcome, next_epoch
        shared = welcome.shared_clock
        self._bus_ahead_us = shared[1] if shared and shared[0] == sensor.clock_id else None
        self.views: dict[int, EpochView] = {}
        # Hundreds of epochs may be open, and most are decided as they open.
        self._undecided: list[EpochView] = []
        self._rule = rule_of(welcome.settings, sensor.own_rule)
        # The ladder is made now, and not in the first epoch, where every sensor would be doing it at once.
        self._ladder = ladder_of(self._rule)
        self.attention: Attention = "all"
        # Until then, the speakers of a new epoch need the processor, and no other opening or close is due.
        self.rush_ends_at = 0.0
        self._new_view = EpochView
        if welcome.settings.cancel:
            # It brings NumPy. That must happen before the roll call, and not in an epoch.
            from nodes.survey.stages import SurveyView

            self._new_view = SurveyView

    def handle(self, frame: wire.Tick | wire.Schedule | wire.Relay, now: float) -> None:
        raise NotImplementedError

    def advance(self, now: float) -> float:
        """Do what its own clock says is due. Returns when more will be."""
        return math.inf

    def abandon(self) -> None:
        """Close the open epochs without having seen their end."""
        self._report([self._close(view, late=True, now=None) for view in list(self.views.values())])

    def _measure(self, epoch: int) -> Measurement:
        sensor, self.next_epoch = self._sensor, epoch + 1
        return measure(sensor.source, sensor.memory, self._welcome, epoch)

    def _open(self, epoch: int, measurement: Measurement) -> EpochView:
        view = self.views[epoch] = self._new_view(self._welcome, self._rule, epoch, measurement)
        self._undecided.append(view)
        if conduct := self._sensor.conduct:
            view.rung = 1 if conduct == "lie" else None
        return view

    def _still_undecided(self, now: float) -> list[EpochView]:
        """Decide the epochs that nothing can change any more, and return the others."""
        views, self._undecided = self._undecided, []
        for view in views:
            if view.decided:
                continue
            if view.is_certain():
                self._decide(view, now)
            else:
                self._undecided.append(view)
        return self._undecided

    def _bus_us(self, now: float) -> int | None:
        """The time on the bus's clock, if this sensor shares that."""
        return None if self._bus_ahead_us is None else max(0, round(now * 1e6) + self._bus_ahead_us)

    def _decide(self, view: EpochView, now: float | None) -> None:
        view.decided_us = None if now is None else self._bus_us(now)
        self._sensor.emit(view.decide(self._welcome.name))

    def _close(self, view: EpochView, late: bool, now: float | None) -> wire.Outcome:
        del self.views[view.epoch]
        if not view.decided:
            self._decide(view, now)
        return with_episodes(view.outcome(late), view.measurement.why, self._sensor.source, self._welcome)

    def _report(self, outcomes: list[wire.Outcome]) -> None:
        sensor, welcome = self._sensor, self._welcome
        while outcomes and welcome.settings.reports:
            some, outcomes = outcomes[:_OUTCOMES_PER_FRAME], outcomes[_OUTCOMES_PER_FRAME:]
            sensor.emit(
                wire.Reports(welcome.run, welcome.name, sensor.session.token, sensor.pid, some, welcome.life)
            )
