"""The observer as a state machine: frames and reports in, lines of the record out."""

import math
from dataclasses import dataclass

import msgspec

from coordinator import record
from coordinator.bus.members import OBSERVER
from coordinator.bus.traffic import Traffic
from coordinator.observer import transcript
from coordinator.observer.cutoffs import REPORT_GRACE_S as REPORT_GRACE_S
from coordinator.observer.cutoffs import Cutoffs
from coordinator.observer.transcript import Recorded
from nodes import wire
from nodes.listeners.listener import MAX_OPEN_EPOCHS
from nodes.machine import Machine
from nodes.session import RefusedError, Session
from nodes.transport.rate_limit import BYTES_PER_FRAME, RateLimit

# When the observer arrives, each sensor has yet to try again and to hand over the reports that it kept.
_ARRIVAL_GRACE_S = 6.0
_NUDGE_S = 1.0
# Longer than idle ticks are ever apart.
_PATIENCE_S, _PATIENCE_WINDOWS = 120.0, 20
_LAST_REPORTS_S = 0.3
# The observer may lag behind the sensors, but not by this much.
_MAX_EPOCHS_AHEAD = 64 * MAX_OPEN_EPOCHS
# Beyond its one report on each epoch. Without a limit, one sensor could fill the disk.
_SPARE_FRAMES_PER_SECOND = 1
# What the report on a new epoch may hold for each of its episodes, beyond the size of a frame.
_EPISODE_BYTES = 512


class ObserverStatus(msgspec.Struct, frozen=True, tag=True):
    """For fault barriers: how far the record has got, and who has just reported a watched epoch."""

    closed: int
    reported: list[tuple[int, str]]
    # In a status of its own, for --watch: the epochs just judged.
    frames: bytes = b""


@dataclass(slots=True)
class _Reporter:
    rate_limit: RateLimit
    token: bytes = b""
    life: int = 0
    newest_epoch: int = 0
    farewell: wire.Farewell | None = None

    def may_send(self, outcomes: list[wire.Outcome], size: int, now: float) -> bool:
        """Reports on new epochs are free at any rate, since the bus sets that."""
        newest, new = self.newest_epoch, 0
        for outcome in outcomes:
            if outcome.epoch > newest:
                newest, new, size = outcome.epoch, new + 1, size - _EPISODE_BYTES * len(outcome.episodes)
        if not self.rate_limit.spend(max(1, len(outcomes), size / BYTES_PER_FRAME) - new, now):
            return False
        self.newest_epoch = newest
        return True


RecorderOutput = wire.Uplink | list[record.Event] | ObserverStatus


class Recorder(Machine[RecorderOutput]):
    """Feed it with `handle` and `receive_report`. It goes on from `earlier` if the bus has that same run."""

    def __init__(
        self, context: record.Context, token: bytes, deadline_s: float, earlier: Recorded | None = None
    ) -> None:
        super().__init__()
        self.session = Session(OBSERVER, token, "observer", self._outputs.append)
        self._events: list[record.Event] = []
        self._origin_us = 0
        self.header: record.Run | None = None
        self.done = False
        # The bus has begun another run, which ends this record.
        self.superseded = False
        self._context, self._deadline_s = context, deadline_s
        self._names: list[str] = []
        self._traffic = Traffic()
        self._reporters: dict[str, _Reporter] = {}
        # Who has said farewell and not reported since. That can overtake the bus's word that the run is over.
        self._departed: set[str] = set()
        self._opened = self._closed = self._cutoff = 0
        self._cutoffs = Cutoffs(deadline_s)
        # The newest epoch that some sensor's reports have passed over.
        self._skipped = 0
        self._over = False
        self._final: wire.Ledger | None = None
        self._nudge_at = self._reported_at = self._window_s = 0.0
        self._watched = {fault.epoch - 1 for fault in context.faults if fault.epoch}
        self._reported: list[tuple[int, str]] = []
        self._told_closed = 0
        self._earlier = earlier
        # The latest life's, which may differ from the header's.
        self._endless = self._periodic = False
        # It has just begun to listen; or else, the newest epoch that had opened when it did.
        self._arriving, self._arrived_after = True, 0
        self._has_entries = False

    @property
    def patience_s(self) -> float:
        """After this much silence, take the bus for dead. One that runs by the clock may come back."""
        if self.header is None or self._periodic or not self._opened:
            return math.inf
        return _PATIENCE_S + _PATIENCE_WINDOWS * self._window_s

    def rejoin(self, now: float) -> None:
        """The bus is back. The observer may be the one that was cut off, and so from the sensors too."""
        self._arriving = True
        self.session.say_hello(now)

    def handle(self, frame: wire.Downlink, now: float) -> None:
        """Take one frame from the bus."""
        session = self.session
        if isinstance(frame, wire.Refusal):
            raise RefusedError(f"the bus refused this observer: {frame.reason}")
        if isinstance(frame, wire.Welcome):
            self._on_welcome(frame)
        elif isinstance(frame, wire.Call | wire.Tick):
            welcome = session.current(frame, now)
            if welcome and self.header and isinstance(frame, wire.Tick):
                self._on_tick(welcome, frame, now)
        elif session.welcome and frame.run == session.welcome.run:
            if isinstance(frame, wire.Roster):
                self._on_roster(session.welcome, frame)
            elif isinstance(frame, wire.Ledger):
                self._on_ledger(frame, now)
            elif isinstance(frame, wire.Fates) and self.header:
                self._events += transcript.lines_of_fates(frame, self._names)
            elif isinstance(frame, wire.Late) and frame.place < len(self._names):
                self._events.append(record.Late(frame.epoch, frame.at_us / 1e6, self._names[frame.place]))

    def receive_report(self, data: bytes, identity: str | None, now: float) -> None:
        """Take one frame of the audit channel. Call only once there is a header."""
        assert self.header is not None
        if len(data) > wire.MAX_REPORT_BYTES:
            return self._traffic.drop("too large", len(data))
        try:
            outer = wire.decode_audit(data)
            frame = wire.decode_audit(outer.frame) if isinstance(outer, wire.Resent) else outer
        except wire.WireError:
            return self._traffic.drop("malformed", len(data))
        if isinstance(frame, wire.Resent):
            return self._traffic.drop("malformed", len(data))
        if frame.run != self.header.run:
            return self._traffic.drop("another run", len(data))
        if identity not in (None, frame.name) or not frame.name:
            return self._traffic.drop("false sender", len(data))
        if frame is not outer and self._may_have(frame):
            return self._traffic.count("report", len(data))
        return self.take_report(frame, len(data), now)

    def _may_have(self, frame: wire.Reports | wire.Farewell) -> bool:
        """Whether a frame that was sent again may be in the record already."""
        reporter = self._reporters.get(frame.name)
        if reporter is None:
            return self._earlier is not None and not self._earlier.lacks(frame)
        if isinstance(frame, wire.Farewell):
            return frame == reporter.farewell
        return any(outcome.epoch <= reporter.newest_epoch for outcome in frame.outcomes)

    def take_report(self, frame: wire.Reports | wire.Farewell, size: int, now: float) -> None:
        outcomes = [] if isinstance(frame, wire.Farewell) else frame.outcomes
        epochs = sorted([outcome.epoch for outcome in outcomes])
        if epochs and (epochs[0] < 1 or epochs[-1] > self._opened + _MAX_EPOCHS_AHEAD):
            return self._traffic.drop("not open yet", size)
        if (reporter := self._reporters.get(frame.name)) is None:
            reporter = self._reporters[frame.name] = _Reporter(RateLimit(_SPARE_FRAMES_PER_SECOND, now))
        newest = reporter.newest_epoch
        if not reporter.may_send(outcomes, size, now):
            return self._traffic.drop("too frequent", size)
        if epochs and epochs[0] > newest + 1:
            self._skipped = max(self._skipped, epochs[0] - 1)
        if newest < reporter.newest_epoch <= self._arrived_after:
            # It is still handing over its old reports, and the new ones wait behind them.
            self._cutoffs.hold(now + REPORT_GRACE_S)
        if isinstance(frame, wire.Farewell):
            reporter.farewell = frame
            self._departed.add(frame.name)
            self._events.append(transcript.line_of_farewell(frame))
        else:
            self._departed.discard(frame.name)
            self._on_reports(reporter, frame)
        self._reported_at = now
        return self._traffic.count("report", size)

    def stop(self) -> None:
        """End the record early. That makes it whole only for a run that has no end of its own."""
        if not self.done:
            self._finish(self._cutoff if self._endless else None)

    def _advance(self, now: float) -> float:
        wake_at = min(self._cut_off(now), self._finish_if_due(now))
        self.session.poll(now)
        if self._events:
            self._outputs.append(self._events)
            self._events = []
        if self._reported or (self._closed != self._told_closed and self._closed in self._watched):
            self._outputs.append(ObserverStatus(self._closed, self._reported))
            self._reported, self._told_closed = [], self._closed
        return min(wake_at, self.session.wake_at)

    def _on_welcome(self, welcome: wire.Welcome) -> None:
        if self.header and welcome.run != self.header.run:
            self.superseded = True
            self._finish(None)
        elif self.session.is_news(welcome):
            self.session.begin(welcome)
            self._final, self._opened = None, max(self._opened, welcome.next_epoch - 1)
            if self.header:
                self._begin_life(welcome)

    def _begin_life(self, welcome: wire.Welcome) -> None:
        self._names, self._departed = [], set()
        self._events.append(msgspec.structs.replace(transcript.life_of(welcome), epoch=welcome.next_epoch))

    def _begin_record(self, welcome: wire.Welcome, roster: wire.Roster) -> None:
        earlier = self._earlier
        if earlier and earlier.header and earlier.header.run == welcome.run:
            self.header, self._closed, self._cutoff = earlier.header, earlier.closed, earlier.cutoff
            self._events.append(record.Listening(earlier.opened))
            self._begin_life(welcome)
        else:
            self._earlier = None
            self.header = transcript.header_of(welcome, roster, self._context)
            self._events += [self.header, record.Life(welcome.life)]

    def _arrive(self, opened: int, now: float) -> None:
        self._arriving = False
        # Where faults are injected, a launcher has the observer in place, and an absence is the fault's.
        if opened > self._cutoff and not self._context.faults:
            self._arrived_after = opened
            self._cutoffs.hold(now + _ARRIVAL_GRACE_S)
            self._events.append(record.Listening(opened))

    def _on_roster(self, welcome: wire.Welcome, roster: wire.Roster) -> None:
        self._origin_us = roster.origin_us
        self._endless, self._periodic = roster.epochs is None, roster.periodic
        if self.header is None:
            self._begin_record(welcome, roster)
        known = self._names[roster.first : roster.first + len(roster.names)]
        if roster.first <= len(self._names) and known != roster.names:
            self._names[roster.first : roster.first + len(roster.names)] = roster.names
            self._events.append(record.Roster(roster.first, roster.names))

    def _on_ledger(self, ledger: wire.Ledger, now: float) -> None:
        if self.header is None:
            return
        self._events.append(transcript.line_of_ledger(ledger))
        self._window_s = ledger.window_us / 1e6
        self._write_own_traffic()
        if ledger.final and self._final is None:
            self._final, self._reported_at = ledger, now

    def _on_tick(self, welcome: wire.Welcome, tick: wire.Tick, now: float) -> None:
        session = self.session
        self._opened = max(self._opened, tick.opened)
        if self._arriving:
            self._arrive(tick.opened, now)
        wanted = session.next
        # What the bus forgets before the first entry is written only makes the record begin later.
        if session.skip_forgotten(tick) and self._has_entries:
            self._events.append(record.Gap(wanted, session.next - 1))
        first, entries = session.in_order(tick)
        for number, entry in enumerate(entries, first):
            if not self._write_entry(welcome, number, entry, now):
                # A roster frame went missing. A hello brings it again, and a repair this entry.
                session.next = number
                session.wake_at = now if session.wake_at == math.inf else session.wake_at
                return
        if session.behind:
            session.ask_for_gap(welcome, tick, now)
            self._nudge_at = now + _NUDGE_S
        elif tick.over and not self._over:
            self._over, self._nudge_at = True, now + 2 * (self._deadline_s + self._window_s)

    def _write_entry(self, welcome: wire.Welcome, number: int, entry: wire.Entry, now: float) -> bool:
        lines = transcript.lines_of_entry(welcome, self._names, self._origin_us, number, entry)
        if lines is None:
            return False
        if self._earlier:
            lines = [line for line in lines if not self._earlier.has(line)]
        self._events += lines
        self._has_entries |= bool(lines)
        if isinstance(entry, wire.Open):
            self._cutoffs.opened(entry.epoch)
        elif isinstance(entry, wire.Close) and entry.epoch > self._cutoff:
            self._closed = entry.epoch
            if self._periodic:
                self._cutoffs.closed(entry.epoch, welcome.settings.pace == "lockstep", self._window_s, now)
        return True

    def _on_reports(self, reporter: _Reporter, frame: wire.Reports) -> None:
        name = frame.name
        if reporter.token != frame.token or reporter.life != frame.life:
            reporter.token, reporter.life = frame.token, frame.life
            self._events.append(record.Process(name, frame.token.hex(), frame.pid, frame.life))
        self._events += transcript.lines_of_reports(frame)
        if self._watched:
            self._reported += [(o.epoch, name) for o in frame.outcomes if o.epoch in self._watched]

    def _cut_off(self, now: float) -> float:
        epoch = max(self._cutoffs.due(now) or 0, self._passed_by_all())
        if epoch > self._cutoff:
            self._cutoff = epoch
            self._events.append(record.Cutoff(epoch))
        return self._cutoffs.wake_at

    def _passed_by_all(self) -> int:
        """A sensor reports in order, so a report that it has skipped need not be waited for."""
        epoch, reporters = self._skipped, self._reporters
        if not (self._periodic and self._cutoff < epoch <= self._closed and self.session.welcome):
            return 0
        passed = all(name in reporters and reporters[name].newest_epoch >= epoch for name in self._names)
        return epoch if passed and len(self._names) == self.session.welcome.settings.sensors else 0

    def _finish_if_due(self, now: float) -> float:
        if self.done or self.header is None:
            return math.inf
        if self._final is None or not self._over:
            if not (self._over or self.session.behind):
                return math.inf
            # The last frames can be lost to a full queue, and no tick may follow to show it.
            if now >= self._nudge_at:
                self._nudge_at = now + _NUDGE_S
                self.session.say_hello(now)
            return self._nudge_at
        settings = (self.session.welcome or self.header).settings
        if not settings.reports or len(self._departed) >= settings.sensors:
            wait_s = 0.0
        else:
            wait_s = _LAST_REPORTS_S if len(self._departed) >= self._final.left else self._deadline_s
        if now < self._reported_at + wait_s:
            return self._reported_at + wait_s
        self._finish(self._opened)
        return math.inf

    def _finish(self, through: int | None) -> None:
        if self.header:
            self._write_own_traffic()
            if through is not None:
                self._events.append(record.End(through))
        self.session.leave()
        self.done = True

    def _write_own_traffic(self) -> None:
        self._events.append(
            record.Traffic("observer", 0, self._traffic.snapshot(), dict(self._traffic.dropped))
        )
