"""The `Source` of a live sensor: a feed puts readings in as they come, and each epoch takes a p-value."""

import logging
import threading
import time
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from nodes.errors import InputError
from nodes.live.condition import BLIND, CALIBRATING, STUCK, WORKING, Repetition, Silence
from nodes.live.hold import Hold
from nodes.live.inbox import MOST_WAITING, Inbox
from nodes.live.options import SensorOptions
from nodes.live.reading import Parsed, Parser, Reading
from nodes.live.statistic import Learnt, Statistic
from nodes.live.tally import Tally
from nodes.text import iso_time

_log = logging.getLogger("hushnet")
_BAD_ROWS_SAID = 20


class _Scored(NamedTuple):
    p: Decimal | None
    condition: str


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
    ) -> None:
        self.parser = parser
        self.tally = Tally(clock)
        self.condition = WORKING
        # Set by the feed when no more will come.
        self.has_ended = False
        # Called on the thread that completes the calibration.
        self.on_calibrated: Callable[[], None] = lambda: None
        self._statistic, self._max_age_s, self._clock = statistic, options.max_age_s, clock
        self._inbox: Inbox[_Scored] = Inbox(queue)
        self._hold = Hold(options.hold_s) if options.hold_s else None
        self._scoring = threading.Lock()
        self._repetition, self._silence = Repetition(), Silence()
        self._last: Reading | None = None
        self._scored = 0
        self._when_seeing = WORKING if statistic.is_ready else CALIBRATING
        self._allow_for_repeats()

    def put(
        self, parsed: Parsed, unix_s: float | None = None, before_waiting: Callable[[], None] | None = None
    ) -> None:
        """Take what a parser made. With the time of arrival, stale readings are dropped.

        When the inbox is full, a feed that gives `before_waiting` waits for room. Another drops the reading.
        """
        for reading in parsed:
            if isinstance(reading, InputError):
                self.tally.add("bad rows", f"skipped {reading}", _BAD_ROWS_SAID)
            elif unix_s is None or self._is_fresh(reading, unix_s):
                if self._inbox.would_wait(reading.epoch):
                    if before_waiting is None:
                        line = f"dropped a reading, as {MOST_WAITING:,} already wait for their epochs"
                        self.tally.add("readings with no room to wait", line)
                        continue
                    before_waiting()
                self._inbox.put(reading.epoch, self._score_new(reading))

    def p_value(self, epoch: int) -> Decimal | None:
        ended = self.has_ended and self._inbox.is_empty
        scored = self._inbox.take(epoch)
        if scored is None and self._hold:
            with self._scoring:
                scored = self._score(self._hold.held(self._clock()))
        self._silence.add(scored is not None)
        if scored:
            self._when_seeing = scored.condition
        self._set_condition(ended and scored is None)
        self.tally.poll()
        return scored.p if scored else None

    def learnt(self) -> Learnt:
        """The calibration and the baseline as they are now. Any thread may ask."""
        with self._scoring:
            return self._statistic.learnt()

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
        if reading == self._last:
            self.tally.add("repeated messages", "dropped a message that repeats the last, time and all")
            return False
        self._last = reading
        return True

    def _score_new(self, reading: Reading) -> _Scored | None:
        with self._scoring:
            if not reading.is_empty:
                self._repetition.add(reading)
            if self._hold and reading.epoch is None:
                self._hold.update(reading, now := self._clock())
                reading = self._hold.held(now)
            return self._score(reading)

    def _score(self, reading: Reading) -> _Scored | None:
        """None if the reading tells nothing."""
        self._scored += 1
        if reading.is_empty:
            return None
        was_ready = self._statistic.is_ready
        try:
            p = self._statistic.p_value(reading, self._scored if reading.epoch is None else reading.epoch)
        except ValueError as error:
            self.tally.add("bad rows", f"skipped a reading: {error}", _BAD_ROWS_SAID)
            return None
        if was_ready and p is None:
            return _Scored(None, STUCK) if self._repetition.is_stuck else None
        if not was_ready and self._statistic.is_ready:
            self._allow_for_repeats()
            self.on_calibrated()
        if self._repetition.is_stuck:
            return _Scored(p, STUCK)
        return _Scored(p, WORKING if self._statistic.is_ready else CALIBRATING)

    def _allow_for_repeats(self) -> None:
        rows = self._statistic.method.calibration or self._statistic.learnt().calibration
        self._repetition.allow_for([value for value in row if value is not None] for row in rows)

    def _set_condition(self, ended: bool) -> None:
        was, self.condition = self.condition, BLIND if ended or self._silence.is_blind else self._when_seeing
        if self.condition == was:
            return
        if self.condition == BLIND:
            why = "the input has ended" if ended else f"no usable reading for {self._silence.length:,} epochs"
            _log.warning("blind: %s", why)
        elif self.condition == STUCK:
            _log.warning("stuck: the same reading again and again")
        elif self.condition == CALIBRATING:
            method = self._statistic.method
            _log.warning(
                "calibrating: no p-value until %d readings are in", method.calibrate or method.baseline
            )
        else:
            _log.warning("no longer %s", was)
