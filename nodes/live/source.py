"""The `Source` of a live sensor: a feed puts readings in as they come, and each epoch takes a p-value."""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import NamedTuple

from msgspec.structs import replace

from nodes.errors import InputError
from nodes.live.condition import (
    BLIND,
    CALIBRATING,
    LEARNING,
    SLOW,
    STUCK,
    WORKING,
    Repetition,
    Silence,
    is_frozen,
    stuck_on,
)
from nodes.live.hold import Hold
from nodes.live.inbox import MOST_WAITING, Inbox
from nodes.live.options import SensorOptions
from nodes.live.reading import Entry, Parsed, Parser, Reading
from nodes.live.statistic import Learnt, Statistic
from nodes.live.tally import Tally
from nodes.scoring import learning
from nodes.scoring.memory import longest_interval
from nodes.scoring.why import Why
from nodes.settings import Settings
from nodes.text import counted, iso_time, printable

_log = logging.getLogger("hushnet")
_BAD_ROWS_SAID = 20
# The longest that a learning sensor waits for its first reading before it says that it is blind.
_FIRST_READING_S = 1800.0


class _Scored(NamedTuple):
    p: Decimal | None
    condition: str
    why: Why | None = None
    # That of the reading's dither.
    key: int | None = None


class LiveSource:
    """`put` is for the feed's thread, and `p_value` for the sensor's.

    `parser(origin)` makes a parser for one stream or topic.
    """

    def __init__(
        self,
        statistic: Statistic,
        parser: Callable[[str], Parser],
        options: SensorOptions,
        queue: bool = False,
        clock: Callable[[], float] = time.monotonic,
        unix_clock: Callable[[], float] = time.time,
    ) -> None:
        self.parser = parser
        self.tally = Tally(clock)
        self.condition = WORKING
        # Where its decisions go. One that has a `condition` may give the sensor's.
        self.sinks: Sequence[object] = ()
        # Set by the feed when no more will come.
        self.has_ended = False
        # Set by the feed if each modality comes by itself. An epoch's are then scored together.
        self.comes_in_parts = False
        self._is_gone = False
        # Given what each epoch scored, for --keep-readings.
        self.on_epoch: Callable[[Entry], None] = lambda _: None
        learnt = statistic.learnt()
        self._entry = Entry(afresh=not (learnt.calibration or learnt.recent or learnt.extremes))
        # Called on the thread that completes the calibration.
        self.on_calibrated: Callable[[], None] = lambda: None
        self._statistic, self._max_age_s, self._clock = statistic, options.max_age_s, clock
        self._inbox: Inbox[_Scored | Reading] = Inbox(queue)
        self._queue, self._hold_s, self._unix_clock = queue, options.hold_s, unix_clock
        # A score that goes by epochs does its own holding.
        self._by_epoch = statistic.method.by_epoch
        self._hold = Hold(options.hold_s) if options.hold_s and not self._by_epoch else None
        # For such a score: the newest values since the last epoch, and that epoch's number and Unix time.
        self._gathered: dict[str, float] = {}
        self._epoch: int | None = None
        self._at_s = learnt.at_s
        self._period_s: float | None = None
        self._why: Why | None = None
        self._scoring = threading.Lock()
        self._repetition, self._silence = Repetition(), Silence()
        self._last: Reading | None = None
        self._scored = 0
        self._has_quorum, self._longest_interval = False, math.inf
        self._warming_up = CALIBRATING if statistic.method.learn is None else LEARNING
        self._when_seeing = WORKING if statistic.is_ready else self._warming_up
        self._allow_for_repeats()

    def begin(self, settings: Settings, period_s: float | None) -> None:
        self._has_quorum, method = settings.quorum > 1, self._statistic.method
        # Only a rank has a least p-value.
        size = (method.calibrate or len(method.calibration or ())) * (method.score != "projection")
        self._longest_interval = (
            longest_interval(size, settings.tolerance) if settings.memory and size else math.inf
        )
        if not self._by_epoch:
            return
        learning.check_network(settings, self._by_epoch)
        with self._scoring:
            self._statistic.begin(period_s, self._hold_s)
        self._period_s, self._epoch, extremes = period_s, None, self._statistic.extremes
        self._when_seeing = WORKING if self._statistic.is_ready else self._warming_up
        if extremes and extremes.blocks.calibration is None:
            self._silence = Silence(min(extremes.hold, round(_FIRST_READING_S / (period_s or math.inf))))
            _log.warning("learning: it %s", learning.warm_up_note(extremes.blocks, period_s))

    @property
    def progress(self) -> learning.Progress | None:
        return self._statistic.progress

    def why(self) -> Why | None:
        return self._why

    def put(
        self, parsed: Parsed, unix_s: float | None = None, before_waiting: Callable[[], None] | None = None
    ) -> None:
        """Take what a parser made. With the time of arrival, stale readings are dropped.

        When the inbox is full, a feed that gives `before_waiting` waits for room. Another drops the reading.
        """
        for reading in parsed:
            if isinstance(reading, Reading) and reading.earlier is not None:
                with self._scoring:
                    if self._statistic.start_again(reading.earlier):
                        self._entry = Entry(self._entry.epoch, afresh=True)
                        self._entry.readings += [(0, each) for each in reading.earlier if not self._by_epoch]
                    self._gathered, self._hold = {}, self._hold and Hold(self._hold_s or 0)
            if isinstance(reading, InputError):
                self.tally.add("bad rows", f"skipped {reading}", _BAD_ROWS_SAID)
            elif unix_s is None or self._is_fresh(reading, unix_s):
                if self._inbox.would_wait(reading.epoch):
                    if before_waiting is None:
                        line = f"dropped a reading, as {MOST_WAITING:,} already wait for their epochs"
                        self.tally.add("readings with no room to wait", line)
                        continue
                    before_waiting()
                self._is_gone &= reading.is_empty
                take = self._gather if self._by_epoch or self.comes_in_parts else self._score_new
                self._inbox.put(reading.epoch, take(reading))

    def end_hold(self) -> None:
        """The device is known to be away. What has come still counts once, and no value stands after that."""
        with self._scoring:
            self._is_gone, self._hold = True, self._hold and Hold(self._hold_s or 0)

    def p_value(self, epoch: int) -> Decimal | None:
        ended = self.has_ended and self._inbox.is_empty and not self._gathered
        taken = self._inbox.take(epoch)
        scored = taken if isinstance(taken, _Scored) else None
        if self._by_epoch and not ended:
            scored = self._score_epoch(taken if isinstance(taken, Reading) else None, epoch)
        elif self._gathered or isinstance(taken, Reading):
            scored = self._score_new(self._joined(taken if isinstance(taken, Reading) else None))
        elif scored is None and self._hold and not self._is_gone:
            with self._scoring:
                scored = self._score(self._hold.held(self._clock()))
        with self._scoring:
            entry, self._entry = self._entry, Entry(epoch)
        self.on_epoch(replace(entry, epoch=epoch, used=scored.key if scored else None))
        self._why = scored.why if scored else None
        self._silence.add(scored is not None)
        if scored:
            self._when_seeing = scored.condition
        self._set_condition(ended and scored is None)
        self.tally.poll()
        return scored.p if scored else None

    def finish(self) -> None:
        """Once the feed has stopped. The state holds what came after the last epoch, so a replay needs it."""
        if self._entry.readings and self._entry.epoch:
            self.on_epoch(replace(self._entry, is_after=True))

    def learnt(self) -> Learnt:
        """What it has learnt so far. Any thread may ask."""
        with self._scoring:
            return replace(self._statistic.learnt(), at_s=self._at_s)

    def _is_fresh(self, reading: Reading, unix_s: float) -> bool:
        if reading.taken_at is None or not self._max_age_s:
            return True
        if unix_s - reading.taken_at > self._max_age_s:
            self.tally.add(
                "stale messages",
                f"dropped a stale message, stamped {iso_time(reading.taken_at)}; if the device's clock is "
                "wrong, give --max-age 0",
            )
            return False
        if (reading := reading._replace(line=0)) == self._last:
            self.tally.add("repeated messages", "dropped a message that repeats the last, time and all")
            return False
        self._last = reading
        return True

    def _gather(self, reading: Reading) -> Reading | None:
        """A reading that does not wait for an epoch of its own joins the others of the next."""
        if self._queue or reading.epoch is not None:
            return reading
        with self._scoring:
            self._gathered |= {name: v for name, v in (reading.values or {}).items() if not math.isnan(v)}
        return None

    def _score_epoch(self, taken: Reading | None, epoch: int) -> _Scored | None:
        # In a queue the rows are the epochs, however long they take to come.
        if self._queue and taken is None:
            return None
        reading = self._joined(taken)
        with self._scoring:
            scored = self._score(reading, 1 if self._queue else self._step_to(epoch))
            # It learns on from the held value, or a device that sleeps between readings never would.
            self._entry.offline = is_offline = self._is_gone and reading.is_empty
        return None if is_offline else scored

    def _joined(self, taken: Reading | None) -> Reading:
        with self._scoring:
            gathered, self._gathered = self._gathered, {}
        return Reading(values=gathered | ((taken and taken.values) or {}))

    def _step_to(self, epoch: int) -> int:
        """The epochs since the last. While the bus or this process was down, only the clock counted them."""
        step, now = max(1, epoch - (self._epoch or epoch)), self._unix_clock()
        by_clock = round((now - self._at_s) / self._period_s) if self._at_s and self._period_s else 0
        if self._epoch is None or by_clock > step + 2:
            step = max(step, by_clock)
        self._epoch, self._at_s = epoch, now
        return step

    def _score_new(self, reading: Reading) -> _Scored | None:
        with self._scoring:
            if not reading.is_empty:
                self._repetition.add(reading)
            if self._hold and reading.epoch is None:
                self._hold.update(reading, now := self._clock())
                reading = self._hold.held(now)
            return self._score(reading)

    def _score(self, reading: Reading, step: int = 1) -> _Scored | None:
        """None if the reading tells nothing."""
        self._scored += 1
        if reading.is_empty and not self._by_epoch:
            return None
        stuck = self._repetition.condition
        if stuck and self._has_quorum and self._statistic.is_ready:
            # A quorum is there so that no faulty device helps to raise an alarm.
            reading = self._repetition.without_stuck(reading)
        was_ready = self._statistic.is_ready
        try:
            dither_key = self._scored if reading.epoch is None else reading.epoch
            p = self._statistic.p_value(reading, dither_key, step)
        except ValueError as error:
            self.tally.add("bad rows", f"skipped a reading: {error}", _BAD_ROWS_SAID)
            return None
        self._entry.step = step
        if not reading.is_empty:
            self._entry.readings.append((dither_key, reading.values or {}))
        if (extremes := self._statistic.extremes) and not extremes.has_value:
            return None
        if was_ready and p is None and not extremes:
            return _Scored(None, stuck) if stuck else None
        if not was_ready and self._statistic.is_ready:
            self._allow_for_repeats()
            self.on_calibrated()
        why = None if p is None else self._statistic.why()
        return _Scored(p, self._condition_with(why), why, dither_key)

    def _condition_with(self, why: Why | None) -> str:
        if why and is_frozen(why):
            return stuck_on([why.modality])
        return self._repetition.condition or (WORKING if self._statistic.is_ready else self._warming_up)

    def _allow_for_repeats(self) -> None:
        rows = self._statistic.method.calibration or self._statistic.learnt().calibration
        self._repetition.allow_for(rows, self._statistic.modalities)

    def _set_condition(self, ended: bool) -> None:
        was, gap = self.condition, self._silence.usual_gap or 0
        of_sinks = {getattr(sink, "condition", WORKING) for sink in self.sinks} - {WORKING}
        if ended or self._silence.is_blind:
            self.condition = BLIND
        elif gap > self._longest_interval:
            self.condition = SLOW
        else:
            # Warming up can take hours, so it must not hide a fault.
            is_well = self._when_seeing in (WORKING, self._warming_up)
            self.condition = min(of_sinks) if of_sinks and is_well else self._when_seeing
        # A sink says its own faults.
        if self.condition == was or self.condition in of_sinks:
            return
        if self.condition == BLIND:
            why = "the input has ended" if ended else f"no usable reading for {self._silence.length:,} epochs"
            _log.warning("blind: %s", why)
        elif self.condition.startswith(STUCK):
            what = printable(self.condition.partition(": ")[2]) or "reading"
            _log.warning("stuck: the same %s again and again; check the device", what)
        elif self.condition == SLOW:
            _log.warning(
                "cannot detect: with a reading every %s, --memory forgets more than this calibration lets "
                "one add; lengthen --period or the calibration, or use --learn",
                counted(gap, "epoch"),
            )
        elif self.condition == CALIBRATING:
            method = self._statistic.method
            _log.warning(
                "calibrating: no p-value until %d readings are in", method.calibrate or method.baseline
            )
        elif was == LEARNING:
            _log.warning("can detect from now on, and keeps learning")
        elif was:
            _log.warning("no longer %s", printable(was))
