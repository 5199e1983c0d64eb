"""`--downlink all`: the bus's ticks open and close each epoch, and carry every announcement."""

from nodes import wire
from nodes.listeners.listener import MAX_OPEN_EPOCHS, Host, Listener
from nodes.pipeline import Decision, with_episodes
from nodes.session import RETRY_SHARE
from nodes.view import EpochView, Silence


class TickListener(Listener):
    __slots__ = ("_needs_views", "_silences")

    def __init__(self, sensor: Host, welcome: wire.Welcome, next_epoch: int, now: float) -> None:
        super().__init__(sensor, welcome, next_epoch, now)
        # The open epochs in which it has no rung. They have no view, unless there is more to do than count.
        self._silences: dict[int, Silence] = {}
        settings = welcome.settings
        self._needs_views = settings.cancel or sensor.conduct or not (settings.repair and self._rule.monotone)

    def handle(self, frame: wire.Tick | wire.Schedule | wire.Relay, now: float) -> None:
        if type(frame) is not wire.Tick:
            return
        session, welcome, next_epoch = self._sensor.session, self._welcome, self.next_epoch
        if welcome.settings.repair:
            if session.skip_forgotten(frame):
                self.abandon()
            first, entries = session.in_order(frame)
            outcomes = self._apply(first, entries, now)
        else:
            outcomes = self._apply_unordered(frame, now)
        if outcomes:
            self._report(outcomes)
        unechoed = bool(self._undecided) and self._speak_and_decide(frame, now)
        if is_behind := session.behind:
            session.ask_for_gap(welcome, frame, now)
        elif frame.over:
            self._sensor.leave()
            return
        if welcome.settings.pace == "lockstep":
            session.send(wire.Ack(welcome.run, welcome.place, welcome.life, session.next, unechoed))
        elif welcome.settings.repair:
            self.attention = "all" if unechoed or is_behind else "relays" if self._undecided else "marks"
            # A window lasts three ticks or more, and the next opening waits for its end or for the period.
            if self.next_epoch > next_epoch and not 0 < welcome.period_us < 4 * frame.spacing_us:
                self.rush_ends_at = now + frame.spacing_us / 1e6
            if frame.closed == frame.opened:
                self.rush_ends_at = 0.0

    def abandon(self) -> None:
        self._report(
            [
                self._close(view, late=True, now=None)
                if (view := self.views.get(epoch))
                else self._close_silence(epoch, late=True)
                for epoch in sorted([*self.views, *self._silences])
            ]
        )

    def _apply(self, first: int, entries: list[wire.Entry], now: float) -> list[wire.Outcome]:
        """Returns the outcomes of the epochs that these entries close."""
        outcomes, silences = [], self._silences
        for number, entry in enumerate(entries, first):
            if type(entry) is wire.Open:
                self._open_if_new(entry.epoch, self._bus_us(now))
            elif entry.epoch in silences:
                if type(entry) is wire.Packed or type(entry) is wire.Heard:
                    silences[entry.epoch].heard += entry.count
                elif type(entry) is wire.Close:
                    outcomes.append(self._close_silence(entry.epoch, late=False))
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
            self._open_if_new(epoch, self._bus_us(now))
        outcomes = self._apply(tick.first, tick.entries, now)
        for view in [view for view in self.views.values() if view.epoch <= tick.closed]:
            outcomes.append(self._close(view, late=view.is_due(), now=now))
        session = self._sensor.session
        session.next = session.head = max(session.head, tick.head)
        return outcomes

    def _open_if_new(self, epoch: int, now_us: int | None) -> None:
        if epoch < self.next_epoch:
            return
        own = self._measure(epoch)
        if self._needs_views or self._rule.spoken_rung(self._ladder.rung(own.tested)) is not None:
            self._open(epoch, own).numbers = None if self._welcome.settings.repair else []
        else:
            self._silences[epoch] = Silence(own, now_us)
            self._sensor.emit(Decision(epoch, self._welcome.name, own.p, False, False, own.statistic))

    def _close_silence(self, epoch: int, late: bool) -> wire.Outcome:
        silence = self._silences.pop(epoch)
        outcome = silence.outcome(epoch, late)
        return with_episodes(outcome, silence.measurement.why, self._sensor.source, self._welcome)

    def _speak_and_decide(self, tick: wire.Tick, now: float) -> bool:
        """Returns whether an announcement still waits for its echo."""
        unechoed = False
        for view in self._still_undecided(now):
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
