"""A sensor's open epochs in one life of the bus: opening them, deciding, and reporting."""

import math
from collections.abc import Callable
from typing import Protocol

from nodes import wire
from nodes.own_code import OwnCode
from nodes.pipeline import Decision, measure, with_episodes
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

    __slots__ = ("_new_view", "_rule", "_sensor", "_welcome", "next_epoch", "views")

    def __init__(self, sensor: Host, welcome: wire.Welcome, next_epoch: int, now: float) -> None:
        self._sensor, self._welcome, self.next_epoch = sensor, welcome, next_epoch
        self.views: dict[int, EpochView] = {}
        self._rule = rule_of(welcome.settings, sensor.own_rule)
        # The ladder is made now, and not in the first epoch, where every sensor would be doing it at once.
        ladder_of(self._rule)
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

    @property
    def can_doze(self) -> bool:
        """Whether it would do the same if it heard nothing until the next opening or close, and then all."""
        return False

    def abandon(self) -> None:
        """Close the open epochs without having seen their end."""
        self._report([self._close(view, late=True, now=None) for view in list(self.views.values())])

    def _open(self, epoch: int) -> EpochView:
        sensor, self.next_epoch = self._sensor, epoch + 1
        measurement = measure(sensor.source, sensor.memory, self._welcome, epoch)
        view = self.views[epoch] = self._new_view(self._welcome, self._rule, epoch, measurement)
        if sensor.conduct:
            view.rung = 1 if sensor.conduct == "lie" else None
        return view

    def _decide(self, view: EpochView, now: float | None) -> None:
        shared = self._welcome.shared_clock
        if now is not None and shared and shared[0] == self._sensor.clock_id:
            view.decided_us = max(0, round(now * 1e6) + shared[1])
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
