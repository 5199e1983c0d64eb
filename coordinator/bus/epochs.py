"""The open epochs and their log: taking announcements, marking rounds, and closing."""

import math
from collections import Counter, deque
from dataclasses import dataclass, field

from coordinator.bus.pacing import Pacing
from nodes import wire
from nodes.settings import Settings
from nodes.speaking import rule_of

FRAME_BYTES = 1 << 18
# At least the encoded size of an entry, less its two columns.
_ENTRY_BYTES = 40
# How many closed epochs the bus keeps for repairs, with a period. Without one they pass far more quickly.
KEPT_EPOCHS, KEPT_UNPACED_EPOCHS = 1024, 8192
_ANNOUNCEMENTS_PER_ENTRY = 8192
# Keeps a tick that is due exactly at the end of the window from missing it by rounding.
_CLOCK_SLACK_S = 1e-6


class Log:
    """The numbered entries that the bus has broadcast, kept so that gaps can be repaired."""

    def __init__(self) -> None:
        self._entries: list[wire.Entry] = []
        self.oldest = 1

    @property
    def head(self) -> int:
        """The number that the next entry will get."""
        return self.oldest + len(self._entries)

    def append(self, entry: wire.Entry) -> int:
        self._entries.append(entry)
        return self.head - 1

    def entry(self, number: int) -> wire.Entry:
        return self._entries[number - self.oldest]

    def frameful(self, first: int) -> list[wire.Entry]:
        """The entries from `first` on, as many as fit in one frame."""
        start = end = first - self.oldest
        size = 0
        while end < len(self._entries) and size < FRAME_BYTES:
            entry = self._entries[end]
            size += _ENTRY_BYTES + (2 * len(entry.places) if type(entry) is wire.Heard else 0)
            end += 1
        return self._entries[start:end]

    def forget_before(self, epoch: int) -> None:
        count = next((at for at, entry in enumerate(self._entries) if entry.epoch >= epoch), 0)
        del self._entries[:count]
        self.oldest += count


def microseconds(seconds: float) -> int:
    return max(0, round(seconds * 1e6))


@dataclass(slots=True)
class Batch:
    """Epochs that opened together. One window of silence serves them all."""

    epochs: range
    last_number: int = 0
    progress_at: float = 0.0
    ticks_since_progress: int = 0
    activity_at: float = 0.0
    ticks_since_activity: int = 0
    # At the lockstep pace, who has yet to acknowledge `last_number` with nothing unechoed.
    awaited: set[int] = field(default_factory=set)

    def hold(self, now: float) -> None:
        """Start the window of silence again."""
        self.activity_at, self.ticks_since_activity = max(self.activity_at, now), 0


@dataclass(slots=True)
class EpochState:
    """What the envelopes say of one epoch."""

    batch: Batch
    round: int = 1
    heard_at: float = 0.0
    # Each sender's entry number, or 0 while its announcement waits for the next broadcast.
    numbers: dict[int, int] = field(default_factory=dict)
    # Announcements by round.
    counts: Counter[int] = field(default_factory=Counter)


class Epochs:
    """The epochs that the bus still keeps. It appends their entries to the log."""

    def __init__(self, settings: Settings, pacing: Pacing, log: Log, next_epoch: int) -> None:
        self._rule, self._pacing, self._log = rule_of(settings), pacing, log
        self.opened = self.closed = next_epoch - 1
        self.messages = 0
        # Until when sensors may be fitting a survey's last stage.
        self.busy_until = 0.0
        self._stages = settings.stages
        self.batches: deque[Batch] = deque()
        self.states: dict[int, EpochState] = {}
        self._lockstep = settings.pace == "lockstep"
        # Sensors that the lockstep pace waits for.
        self._responsive: set[int] = set()
        # The first entry that each of them has yet to acknowledge, and when the last batch closed.
        self._unacknowledged: dict[int, int] = {}
        self._closed_at = -math.inf
        self._waiting: dict[tuple[int, int], list[tuple[int, bytes, float]]] = {}

    @property
    def has_waiting(self) -> bool:
        """Whether any announcement has yet to be given a sequence number."""
        return bool(self._waiting)

    def expect(self, place: int) -> None:
        """At the lockstep pace, wait for this sensor's acknowledgements."""
        if self._lockstep:
            self._responsive.add(place)

    def excuse(self, place: int) -> None:
        """Stop waiting for this sensor's acknowledgements."""
        self._responsive.discard(place)
        for batch in self.batches:
            batch.awaited.discard(place)

    def open(self, count: int, now: float) -> None:
        batch = Batch(range(self.opened + 1, self.opened + 1 + count))
        self.batches.append(batch)
        self.opened += count
        self._pacing.batch = count
        for epoch in batch.epochs:
            self.states[epoch] = EpochState(batch)
            self._log.append(wire.Open(epoch, microseconds(now)))
        self._progress(batch, now)

    def skip(self, count: int) -> None:
        """Pass over epochs, while none is open."""
        self.opened = self.closed = self.opened + max(0, count)

    def accept(self, state: EpochState, frame: wire.Announce, now: float) -> None:
        state.numbers[frame.place], state.heard_at = 0, now
        state.counts[frame.round] += 1
        self.messages += 1
        self._waiting.setdefault((frame.epoch, frame.round), []).append((frame.place, frame.body, now))

    def number_waiting(self, now: float) -> None:
        """Make entries of the announcements that have come since the last broadcast."""
        touched: dict[int, Batch] = {}
        for (epoch, round_), waiting in self._waiting.items():
            state = self.states[epoch]
            touched[state.batch.epochs.start] = state.batch
            for at in range(0, len(waiting), _ANNOUNCEMENTS_PER_ENTRY):
                places, bodies, times = zip(*waiting[at : at + _ANNOUNCEMENTS_PER_ENTRY], strict=True)
                columns = wire.pack_words(list(places)), b"".join(bodies)
                number = self._log.append(wire.Heard(epoch, microseconds(times[-1]), round_, *columns))
                state.numbers.update(dict.fromkeys(places, number))
        self._waiting.clear()
        for batch in touched.values():
            self._progress(batch, now)

    def repairing(self, first: int, now: float) -> None:
        """Keep open the epochs that a repair from entry `first` concerns."""
        for batch in self.batches:
            if first <= batch.last_number:
                batch.hold(now)

    def acknowledged(self, ack: wire.Ack) -> None:
        self.expect(ack.place)
        self._unacknowledged[ack.place] = max(ack.next, self._unacknowledged.get(ack.place, 0))
        if not ack.unechoed:
            for batch in self.batches:
                if ack.next > batch.last_number:
                    batch.awaited.discard(ack.place)

    def ticked(self, now: float) -> None:
        """Count a tick toward each window of silence."""
        for batch in self.batches:
            batch.ticks_since_progress += now > batch.progress_at
            batch.ticks_since_activity += now > batch.activity_at

    def advance(self, now: float) -> None:
        """Mark the next round, or close, wherever the sensors have had their say. Epochs close in order."""
        busy = {self.states[epoch].batch.epochs.start for epoch, _ in self._waiting}
        for batch in list(self.batches):
            reason = None if batch.epochs.start in busy else self._reason_to_move_on(batch, now)
            if reason is None:
                continue
            for place in list(batch.awaited):
                self.excuse(place)
            if not self._mark_rounds(batch, now) and batch is self.batches[0]:
                self.close(reason, now)

    def close_known_at(self) -> float:
        """By when the sensors will have acted on the last close, unless one has stalled."""
        if not self._lockstep:
            return self._closed_at + self._pacing.spacing_s
        is_known = all(self._unacknowledged.get(place, 0) >= self._log.head for place in self._responsive)
        return self._closed_at + (0.0 if is_known else self._pacing.deadline_s)

    def forget_old(self, kept: int = KEPT_EPOCHS) -> None:
        """Whole batches go, so that the log never holds a close without its opening."""
        before = self.closed - kept
        if state := self.states.get(before):
            before = state.batch.epochs.start
        while self.states and (oldest := next(iter(self.states))) < before:
            del self.states[oldest]
        self._log.forget_before(before)

    def _reason_to_move_on(self, batch: Batch, now: float) -> wire.CloseReason | None:
        pacing = self._pacing
        # Ticks are counted as well as time, so that a stall of the bus itself never passes for silence.
        if self._lockstep:
            if not batch.awaited:
                return "settled"
        elif (
            batch.ticks_since_activity >= pacing.silent_ticks
            and now - batch.activity_at >= pacing.window_s + pacing.spacing_s - _CLOCK_SLACK_S
        ):
            return "settled"
        if batch.ticks_since_progress >= pacing.silent_ticks and now - batch.progress_at >= pacing.deadline_s:
            return "deadline"
        return None

    def _mark_rounds(self, batch: Batch, now: float) -> bool:
        """Each sensor applies the stopping rule itself. The bus marks the rounds that one may need."""
        marked = False
        for epoch in batch.epochs:
            state = self.states[epoch]
            if state.round <= self._stages or self._rule.needs_another_round(state.counts, state.round):
                state.round += 1
                surveyed = len(state.numbers) if self._stages else 0
                self._log.append(wire.Round(epoch, microseconds(now), state.round, surveyed))
                marked = True
        if marked:
            self.busy_until = max(self.busy_until, now) + self._pacing.work_s
            self._progress(batch, now)
            batch.hold(self.busy_until)
        return marked

    def close(self, reason: wire.CloseReason, now: float) -> None:
        """Close the oldest batch."""
        batch = self.batches.popleft()
        for epoch in batch.epochs:
            messages = sum(count for at, count in self.states[epoch].counts.items() if at > self._stages)
            self._log.append(wire.Close(epoch, microseconds(now), messages, reason))
        self.closed, self._closed_at = batch.epochs[-1], now
        self._pacing.closed_a_batch()

    def _progress(self, batch: Batch, now: float) -> None:
        batch.last_number = self._log.head - 1
        batch.progress_at, batch.ticks_since_progress = max(now, self.busy_until), 0
        batch.hold(now)
        batch.awaited = set(self._responsive)
