"""`--downlink all`: the bus's ticks open and close each epoch, and carry every announcement."""

from nodes import wire
from nodes.listeners.listener import MAX_OPEN_EPOCHS, Host, Listener
from nodes.session import RETRY_SHARE
from nodes.view import EpochView


class TickListener(Listener):
    __slots__ = ("_undecided",)

    def __init__(self, sensor: Host, welcome: wire.Welcome, next_epoch: int, now: float) -> None:
        super().__init__(sensor, welcome, next_epoch, now)
        # A replay has hundreds of epochs open, and decides most as they open.
        self._undecided: list[EpochView] = []

    def handle(self, frame: wire.Tick | wire.Schedule | wire.Relay, now: float) -> None:
        if type(frame) is not wire.Tick:
            return
        session, welcome = self._sensor.session, self._welcome
        if welcome.settings.repair:
            if session.skip_forgotten(frame):
                self.abandon()
            outcomes = self._apply(*session.in_order(frame), now)
        else:
            outcomes = self._apply_unordered(frame, now)
        if outcomes:
            self._report(outcomes)
        unechoed = self._speak_and_decide(frame, now)
        if session.behind:
            session.ask_for_gap(welcome, frame, now)
        elif frame.over:
            self._sensor.leave()
            return
        if welcome.settings.pace == "lockstep":
            session.send(wire.Ack(welcome.run, welcome.place, welcome.life, session.next, unechoed))

    @property
    def can_doze(self) -> bool:
        settings = self._welcome.settings
        return not self._undecided and settings.repair and settings.pace == "quiet"

    def _apply(self, first: int, entries: list[wire.Entry], now: float) -> list[wire.Outcome]:
        """Returns the outcomes of the epochs that these entries close."""
        outcomes = []
        for number, entry in enumerate(entries, first):
            if type(entry) is wire.Open:
                self._open_if_new(entry.epoch)
            elif (view := self.views.get(entry.epoch)) is None:
                continue
            elif type(entry) is wire.Packed or type(entry) is wire.Heard:
                view.hear(number, entry, now)
            elif type(entry) is wire.Round:
                view.begin_round(entry)
            elif type(entry) is wire.Close:
                outcomes.append(self._close(view, late=view.is_due(), now=now))
        return outcomes

    def _apply_unordered(self, tick: wire.Tick, now: float) -> list[wire.Outcome]:
        """Take what arrives and accept the gaps. The tick's header stands in for lost openings and closes."""
        for epoch in range(max(self.next_epoch, tick.opened + 1 - MAX_OPEN_EPOCHS), tick.opened + 1):
            self._open_if_new(epoch)
        outcomes = self._apply(tick.first, tick.entries, now)
        for view in [view for view in self.views.values() if view.epoch <= tick.closed]:
            outcomes.append(self._close(view, late=view.is_due(), now=now))
        session = self._sensor.session
        session.next = session.head = max(session.head, tick.head)
        return outcomes

    def _open_if_new(self, epoch: int) -> None:
        if epoch >= self.next_epoch:
            self._undecided.append(view := self._open(epoch))
            view.numbers = None if self._welcome.settings.repair else []

    def _speak_and_decide(self, tick: wire.Tick, now: float) -> bool:
        """Returns whether an announcement still waits for its echo."""
        unechoed = False
        views, self._undecided = self._undecided, []
        for view in views:
            if view.decided:
                continue
            if view.is_certain():
                self._decide(view, now)
                continue
            self._undecided.append(view)
            if view.epoch > tick.closed and (view.is_due() or self._should_repeat(view, tick, now)):
                self._sensor.session.send(view.announce(self._welcome.run, now))
            unechoed |= view.awaits_echo
        return unechoed and self._welcome.settings.repair

    def _should_repeat(self, view: EpochView, tick: wire.Tick, now: float) -> bool:
        # Behind a gap the echo may be among the missing entries, and asking for them comes first.
        # While the epoch is busy it may be in a backlog, which a repeat would only lengthen.
        return (
            view.awaits_echo
            and self._welcome.settings.repair
            and not self._sensor.session.behind
            and now - view.active_at >= RETRY_SHARE * tick.spacing_us / 1e6
        )
