"""The sensor as a state machine: frames in; frames, decisions and reports out."""

from nodes import wire
from nodes.machine import Machine
from nodes.memory import Memory
from nodes.pipeline import Decision, measure
from nodes.session import RETRY_SHARE, RefusedError, Session
from nodes.source import Source
from nodes.speaking import rule_of
from nodes.view import EpochView

# Without repair, a tick can imply epochs whose opening was lost. The bus never has more than this open.
MAX_OPEN_EPOCHS = 1024

SensorOutput = wire.Uplink | wire.Reports | Decision


class Sensor(Machine[SensorOutput]):
    """Feed it the bus's frames with `handle`. `memory` is the evidence to go on from."""

    __slots__ = ("_memory", "_next_epoch", "_pid", "_source", "_views", "done", "session")

    def __init__(
        self, name: str, source: Source, token: bytes, pid: int, memory: Memory | None = None
    ) -> None:
        super().__init__()
        self.session = Session(name, token, "sensor", self._outputs.append)
        self.done = False
        self._source, self._memory = source, memory or Memory()
        self._pid = pid
        self._views: dict[int, EpochView] = {}
        self._next_epoch = 1

    def handle(self, frame: wire.Downlink, now: float) -> None:
        if self.done:
            return
        session = self.session
        if type(frame) is wire.Tick:
            if welcome := session.current(frame, now):
                self._on_tick(welcome, frame, now)
        elif type(frame) is wire.Call:
            if (welcome := session.current(frame, now)) and frame.call:
                session.send(wire.Answer(welcome.run, welcome.place, frame.call))
        elif type(frame) is wire.Welcome:
            if session.is_news(frame):
                self._abandon_open_epochs()
                session.begin(frame)
                self._next_epoch = frame.next_epoch
        elif type(frame) is wire.Refusal:
            self.done = True
            raise RefusedError(f"the bus refused this sensor: {frame.reason}")

    @property
    def is_bystander(self) -> bool:
        """True while epochs are open and nothing that it could hear would make it send."""
        welcome = self.session.welcome
        return (
            bool(self._views)
            and all(view.rung is None for view in self._views.values())
            and welcome is not None
            and welcome.settings.pace == "quiet"
        )

    def leave(self) -> None:
        if not self.done:
            self._abandon_open_epochs()
            self.session.leave()
            self.done = True

    def _advance(self, now: float) -> float:
        self.session.poll(now)
        return self.session.wake_at

    def _on_tick(self, welcome: wire.Welcome, tick: wire.Tick, now: float) -> None:
        session, settings = self.session, welcome.settings
        if settings.repair:
            if session.skip_forgotten(tick):
                self._abandon_open_epochs()
            outcomes = self._apply(welcome, *session.in_order(tick), now)
        else:
            outcomes = self._apply_unordered(welcome, tick, now)
        self._report(welcome, outcomes)
        unechoed = self._speak_and_decide(welcome, tick, now)
        if session.behind:
            session.ask_for_gap(welcome, tick, now)
        elif tick.over:
            self.leave()
            return
        if settings.pace == "lockstep":
            session.send(wire.Ack(welcome.run, welcome.place, welcome.life, session.next, unechoed))

    def _apply(
        self, welcome: wire.Welcome, first: int, entries: list[wire.Entry], now: float
    ) -> list[wire.Outcome]:
        """Returns the outcomes of the epochs that these entries close."""
        views, outcomes = self._views, []
        for number, entry in enumerate(entries, first):
            if type(entry) is wire.Open:
                self._open(welcome, entry.epoch)
            elif (view := views.get(entry.epoch)) is None:
                continue
            elif type(entry) is wire.Heard:
                view.hear(number, entry, now)
            elif type(entry) is wire.Round:
                view.round = max(view.round, min(entry.round, welcome.settings.sensors))
            elif type(entry) is wire.Close:
                outcomes.append(self._close(view, late=view.is_due()))
        return outcomes

    def _apply_unordered(self, welcome: wire.Welcome, tick: wire.Tick, now: float) -> list[wire.Outcome]:
        """Take what arrives and accept the gaps. The tick's header stands in for lost openings and closes."""
        for epoch in range(max(self._next_epoch, tick.opened + 1 - MAX_OPEN_EPOCHS), tick.opened + 1):
            self._open(welcome, epoch)
        outcomes = self._apply(welcome, tick.first, tick.entries, now)
        for view in [view for view in self._views.values() if view.epoch <= tick.closed]:
            outcomes.append(self._close(view, late=view.is_due()))
        self.session.next = self.session.head = max(self.session.head, tick.head)
        return outcomes

    def _open(self, welcome: wire.Welcome, epoch: int) -> None:
        if epoch >= self._next_epoch:
            self._next_epoch = epoch + 1
            measurement = measure(self._source, self._memory, welcome, epoch)
            self._views[epoch] = EpochView(rule_of(welcome.settings), welcome.place, epoch, measurement)

    def _speak_and_decide(self, welcome: wire.Welcome, tick: wire.Tick, now: float) -> bool:
        """Returns whether an announcement still waits for its echo."""
        unechoed = False
        for view in self._views.values():
            if view.rung is None or view.detected:
                continue
            if view.echoed:
                if view.detects_already():
                    view.detected = True
                    self._decide(view)
            elif view.epoch > tick.closed and (
                view.is_due() or self._should_repeat(welcome, view, tick, now)
            ):
                view.announced, view.active_at = True, now
                self.session.send(view.announcement(welcome.run))
            unechoed |= view.announced and not view.echoed
        return unechoed and welcome.settings.repair

    def _should_repeat(self, welcome: wire.Welcome, view: EpochView, tick: wire.Tick, now: float) -> bool:
        # Behind a gap the echo may be among the missing entries, and asking for them comes first.
        # While the epoch is busy it may be in a backlog, which a repeat would only lengthen.
        return (
            view.announced
            and welcome.settings.repair
            and not self.session.behind
            and now - view.active_at >= RETRY_SHARE * tick.spacing_us / 1e6
        )

    def _close(self, view: EpochView, late: bool) -> wire.Outcome:
        del self._views[view.epoch]
        if not view.detected:
            view.detected = view.detects()
            self._decide(view)
        return view.outcome(late)

    def _decide(self, view: EpochView) -> None:
        p, statistic, _ = view.measurement
        self._outputs.append(
            Decision(view.epoch, self.session.name, p, view.announced, view.detected, statistic)
        )

    def _abandon_open_epochs(self) -> None:
        if welcome := self.session.welcome:
            self._report(welcome, [self._close(view, late=True) for view in list(self._views.values())])

    def _report(self, welcome: wire.Welcome, outcomes: list[wire.Outcome]) -> None:
        if outcomes and welcome.settings.reports:
            self._outputs += [
                wire.Reports(
                    welcome.run, welcome.name, self.session.token, self._pid, outcomes[at : at + 256]
                )
                for at in range(0, len(outcomes), 256)
            ]
