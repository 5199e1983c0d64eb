"""The sensor as a state machine: frames in; frames, decisions and reports out."""

import math
from collections.abc import Callable
from functools import lru_cache

from nodes import wire
from nodes.listeners import LISTENERS
from nodes.listeners.listener import Attention, Listener, SensorOutput
from nodes.machine import Machine
from nodes.own_code import OwnCode
from nodes.scoring.memory import Memory
from nodes.session import RefusedError, Session
from nodes.source import Source
from nodes.survey.model import SurveyModel
from nodes.transport.impairment import Clock, Conduct

_TRUE_CLOCK = Clock()


class Sensor(Machine[SensorOutput]):
    """Feed it the bus's frames with `handle`. `memory` is the evidence to go on from.

    `clock_id` names the clock that `now` is read from, so that it can tell whether the bus shares that.
    """

    __slots__ = (
        "_listener",
        "clock",
        "clock_id",
        "conduct",
        "done",
        "emit",
        "memory",
        "own_rule",
        "pid",
        "session",
        "source",
    )

    def __init__(
        self,
        name: str,
        source: Source,
        token: bytes,
        pid: int,
        memory: Memory | None = None,
        clock: Clock | None = None,
        clock_id: int = 0,
        own_rule: OwnCode | None = None,
        conduct: Conduct | None = None,
    ) -> None:
        super().__init__()
        self.emit: Callable[[SensorOutput], None] = self._outputs.append
        abilities = (*wire.ABILITIES, own_rule.identity) if own_rule else wire.ABILITIES
        self.session, self.own_rule = Session(name, token, "sensor", self.emit, abilities), own_rule
        self.source, self.memory, self.clock = source, memory or Memory(), clock or _TRUE_CLOCK
        self.pid, self.clock_id, self.done = pid, clock_id, False
        self.conduct = conduct
        self._listener: Listener | None = None

    def handle(self, frame: wire.Downlink, now: float) -> None:
        if self.done:
            return
        if type(frame) is wire.Tick or type(frame) is wire.Schedule or type(frame) is wire.Relay:
            if self.session.current(frame, now) and self._listener:
                self._listener.handle(frame, now)
        elif type(frame) is wire.Call:
            if (welcome := self.session.current(frame, now)) and frame.call:
                self._answer(welcome, frame)
        elif type(frame) is wire.Welcome:
            if self.session.is_news(frame):
                self._begin(frame, now)
        elif type(frame) is wire.Refusal:
            self.done = True
            raise RefusedError(f"the bus refused this sensor: {frame.reason}")

    @property
    def attention(self) -> Attention:
        return self._listener.attention if self._listener else "all"

    def can_doze_through(self, announcements: int) -> bool:
        """Whether it would neither speak nor decide on hearing up to so many more."""
        if self._listener is None or self._listener.attention == "all":
            return False
        return all(view.is_unmoved_by(announcements) for view in self._listener.views.values())

    @property
    def rush_ends_at(self) -> float:
        return self._listener.rush_ends_at if self._listener else 0.0

    def leave(self) -> None:
        if not self.done:
            if self._listener:
                self._listener.abandon()
            self.session.leave()
            self.done = True

    def _advance(self, now: float) -> float:
        session = self.session
        if now >= session.wake_at:
            session.say_hello(now)
        wake_at = math.inf if self._listener is None or self.done else self._listener.advance(now)
        return wake_at if wake_at < session.wake_at else session.wake_at

    def _begin(self, welcome: wire.Welcome, now: float) -> None:
        next_epoch, known = welcome.next_epoch, self.session.welcome
        if self._listener and known:
            self._listener.abandon()
            if known.run == welcome.run:
                # On its own clock it may have gone on while the bus was away, and no epoch is played twice.
                next_epoch = max(next_epoch, self._listener.next_epoch)
        self.session.begin(welcome)
        if begin := getattr(self.source, "begin", None):
            begin(welcome.settings, welcome.period_us / 1e6 or None)
        if welcome.survey:
            _warm_up_fit(welcome.survey)
        self._listener = LISTENERS[welcome.settings.downlink](self, welcome, next_epoch, now)

    def _answer(self, welcome: wire.Welcome, call: wire.Call) -> None:
        if call.work and welcome.survey:
            _fit_sample(welcome.survey, welcome.run, welcome.life)
        self.session.send(wire.Answer(welcome.run, welcome.place, call.call))


@lru_cache(maxsize=1)
def _warm_up_fit(model: SurveyModel) -> None:
    """A first fit loads modules and fills caches. Timed, it would slow every stage of the run."""
    _fit_sample(model, 0, 0)


@lru_cache(maxsize=1)
def _fit_sample(model: SurveyModel, run: int, life: int) -> None:
    """Once a process and life of the bus, so that a repeated call or a simulation does not pay again."""
    from nodes.survey.fit import sample_stage

    sample_stage(model)
