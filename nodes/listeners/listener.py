"""A sensor's open epochs in one life of the bus: opening them, deciding, and reporting."""

import math
from typing import TYPE_CHECKING

from nodes import wire
from nodes.pipeline import measure
from nodes.view import EpochView

if TYPE_CHECKING:
    from nodes.sensor import Sensor

# The bus never has more than this open.
MAX_OPEN_EPOCHS = 1024
_OUTCOMES_PER_FRAME = 256


class Listener:
    """Subclasses say when epochs open and close, and how announcements are heard."""

    __slots__ = ("_new_view", "_sensor", "_welcome", "next_epoch", "views")

    def __init__(self, sensor: "Sensor", welcome: wire.Welcome, next_epoch: int, now: float) -> None:
        self._sensor, self._welcome, self.next_epoch = sensor, welcome, next_epoch
        self.views: dict[int, EpochView] = {}
        self._new_view = EpochView
        if welcome.settings.cancel:
            # It brings NumPy. That must happen before the roll call, and not in an epoch.
            from nodes.survey.view import SurveyView

            self._new_view = SurveyView

    def handle(self, frame: wire.Tick | wire.Schedule | wire.Relay, now: float) -> None:
        raise NotImplementedError

    def advance(self, now: float) -> float:
        """Do what its own clock says is due. Returns when more will be."""
        return math.inf

    def abandon(self) -> None:
        """Close the open epochs without having seen their end."""
        self._report([self._close(view, late=True) for view in list(self.views.values())])

    def _open(self, epoch: int) -> EpochView:
        sensor, self.next_epoch = self._sensor, epoch + 1
        measurement = measure(sensor.source, sensor.memory, self._welcome, epoch)
        view = self.views[epoch] = self._new_view(self._welcome, epoch, measurement)
        return view

    def _decide(self, view: EpochView) -> None:
        self._sensor.emit(view.decide(self._welcome.name))

    def _close(self, view: EpochView, late: bool) -> wire.Outcome:
        del self.views[view.epoch]
        if not view.decided:
            self._decide(view)
        return view.outcome(late)

    def _report(self, outcomes: list[wire.Outcome]) -> None:
        sensor, welcome = self._sensor, self._welcome
        for at in range(0, len(outcomes) if welcome.settings.reports else 0, _OUTCOMES_PER_FRAME):
            some = outcomes[at : at + _OUTCOMES_PER_FRAME]
            sender = welcome.name, sensor.session.token, sensor.pid
            sensor.emit(wire.Reports(welcome.run, *sender, some, welcome.life))
