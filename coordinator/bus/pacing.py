"""How far apart ticks are, and how many silent ones close an epoch."""

import math

from coordinator.bus.config import Timing

# The stated chance that a sensor with something to say stays unheard for a whole window.
EARLY_CLOSE_CHANCE = 1e-6
MIN_SILENT_TICKS = 3
# A window is sized for two frames to get through. A repair needs three, and so this many windows.
WINDOWS_TO_REPAIR = 3
_WINDOW_IN_ROLL_CALLS = 6
# This many epochs in one frame cost a sensor about as much again as a roll call.
_EPOCHS_PER_ROLL_CALL = 32
_LEAST_SPACING_S = 0.025
_WORK_MARGIN = 1.5
_MAX_WIDENING = 8
_CLOSES_TO_NARROW = 100


def silent_ticks(loss: float, burst: float = 1.0) -> int:
    """Enough ticks for one to prompt a sensor, and for its frame to reach the bus.

    Each of the two directions may have to sit out a run of losses, whose mean length is `burst`.
    """
    frames = burst - 1 + 1 / (1 - loss)
    return max(MIN_SILENT_TICKS, _tries_to_be_sure(burst - 1 + frames / (1 - loss)))


def copies_needed(loss: float, burst: float = 1.0) -> int:
    """How often to send a frame that nobody will ask for, so that a sensor is as sure to get it."""
    return _tries_to_be_sure(burst - 1 + 1 / (1 - loss))


def _tries_to_be_sure(mean_tries: float) -> int:
    return math.ceil(math.log(EARLY_CLOSE_CHANCE) / math.log(1 - 1 / mean_tries)) if mean_tries > 1 else 1


class Pacing:
    """The bus's timeouts, from the measured roll call and the expected loss."""

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self.silent_ticks = silent_ticks(timing.expect_loss, timing.expected_burst)
        self.roll_call_s = 0.0
        self.batch = 1
        # How long the sensors take to fit one stage of one epoch's survey, with a margin.
        self.stage_s = 0.0
        # Of a shared channel: its round trip when idle, its longest queue, and whether it has one now.
        self.trip_s = self.longest_queue_s = 0.0
        self.is_queued = False
        self._spread_s = 0.0
        self._widening = 1
        self._widened_at_epoch = 0
        self._closes_since_late = 0

    def measured(self, slowest_s: float, spread_s: float) -> None:
        """Take a roll call: its slowest answer, and how long after the fastest that came."""
        self.roll_call_s, self._spread_s = slowest_s, spread_s

    def measured_work(self, slowest_s: float) -> None:
        """Take a roll call in which each sensor fitted a sample stage."""
        self.stage_s = _WORK_MARGIN * max(0.0, slowest_s - self.roll_call_s)

    def looks_stalled(self, slowest_s: float) -> bool:
        """True if a roll call took over twice as long as the last, and long enough to widen the window."""
        return slowest_s > max(2 * self.roll_call_s, self._timing.window_s / _WINDOW_IN_ROLL_CALLS)

    @property
    def spacing_s(self) -> float:
        """The time between ticks while an epoch is open."""
        backlog_s = self.roll_call_s + self._spread_s * self.batch / _EPOCHS_PER_ROLL_CALL
        window_s = max(self._timing.window_s, _WINDOW_IN_ROLL_CALLS * backlog_s)
        # Ticks any closer would build a backlog, and a backlog looks like silence.
        least_s = max(
            1.5 * (self.roll_call_s + self.trip_s),
            3 * self._spread_s,
            min(_LEAST_SPACING_S, window_s / MIN_SILENT_TICKS),
        )
        return self._widening * max(window_s / self.silent_ticks, least_s)

    @property
    def window_s(self) -> float:
        """Up to the last tick that can still prompt a sensor. The close takes the place of the next."""
        return self.silent_ticks * self.spacing_s

    @property
    def work_s(self) -> float:
        """How long sensors may be fitting after a stage, which must not pass for silence."""
        return self._widening * self.stage_s * self.batch

    @property
    def deadline_s(self) -> float:
        """How long an epoch may go without progress before it is closed anyway."""
        return max(self._timing.deadline_s, 4 * self.window_s)

    def relay_gap_s(self, after_opening: bool) -> float:
        """Every broadcast reaches every sensor, so announcements wait until the last one has drained.

        An opening puts every sensor to work. A relay concerns only the few that have a rung.
        """
        load = 1 + 2 * (self.batch - 1) / _EPOCHS_PER_ROLL_CALL
        return max(0.001, load * self._spread_s * (0.75 if after_opening else 0.35))

    def idle_spacing_s(self, idle_ticks: int) -> float:
        """With nothing open, ticks thin out, once enough have gone by to expose a lost close."""
        doublings = min(16, max(0, idle_ticks + 1 + MIN_SILENT_TICKS - self.silent_ticks))
        ceiling_s = max(self.spacing_s, 5.0, 100 * self._spread_s)
        return min(ceiling_s, self.spacing_s * (1 << doublings))

    def late_announcement(self, epoch: int, newest_epoch: int) -> None:
        """Widen once for all the epochs that shared the window that was too short."""
        self._closes_since_late = 0
        if epoch > self._widened_at_epoch:
            self._widened_at_epoch = newest_epoch
            self._widening = min(_MAX_WIDENING, 2 * self._widening)

    def closed_a_batch(self) -> None:
        """A widened window narrows again after enough closes with nothing late."""
        self._closes_since_late += 1
        if self._closes_since_late % _CLOSES_TO_NARROW == 0:
            self._widening = max(1, self._widening // 2)
