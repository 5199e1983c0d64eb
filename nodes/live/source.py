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
from nodes.following import Follower
from nodes.live.condition import (
    BLIND,
    CALIBRATING,
    LEARNING,
    LEAST_BLIND_EPOCHS,
    SLOW,
    STUCK,
    WORKING,
    Repetition,
    Silence,
    blind_to,
    is_frozen,
    stuck_on,
)
from nodes.live.hold import Hold
from nodes.live.inbox import MOST_WAITING, Gathered, Inbox
from nodes.live.options import SensorOptions
from nodes.live.parser import ReadingParser
from nodes.live.presence import Presence
from nodes.live.reading import Entry, Parsed, Reading
from nodes.live.selection import refuse_to_cancel
from nodes.live.statistic import Learnt, Statistic
from nodes.live.tally import Tally
from nodes.scoring import learning
from nodes.scoring.limits import SWITCH_SILENCE_S
from nodes.scoring.memory import longest_interval
from nodes.scoring.quantity import Quantity
from nodes.scoring.why import Why
from nodes.settings import Settings
from nodes.source import as_decimal
from nodes.text import counted, iso_time, listed, printable

_log = logging.getLogger("hushnet")
_BAD_ROWS_SAID = 20
# A learning sensor waits at most this long for its first reading before it says that it is blind.
_FIRST_READING_S = 1800.0


class _Scored(NamedTuple):
    p: Decimal | None
    condition: str
    why: Why | None = None
    # This is the key of the reading's dither.
    key: int | None = None


class LiveSource:
    """`put` is for the feed's thread, and `p_value` for the sensor's.

    `parser(origin)` makes a parser for one stream or topic.
    """

    def __init__(
        self,
        statistic: Statistic,
        parser: Callable[[str], ReadingParser],
        options: SensorOptions,
        queue: bool = False,
        clock: Callable[[], float] = time.monotonic,
        unix_clock: Callable[[], float] = time.time,
    ) -> None:
        self.parser = parser
        self.tally = Tally(clock)
        self.condition = WORKING
        self.follower = Follower(statistic.method.learn is not None or bool(statistic.method.baseline))
        # Its decisions go to these. One that has a `condition` may give the sensor's.
        self.sinks: Sequence[object] = ()
        # The feed sets this when no more will come.
        self.has_ended = False
        # The feed sets this while it would hear of the device's death, so that a silent switch stays trusted.
        self.is_vouched_for = False
        # The feed may add this to the line that says that the sensor is blind.
        self.remedy = ""
        # This is given what each epoch scored, for --keep-readings.
        self.on_epoch: Callable[[Entry], None] = lambda _: None
        # This is called on the thread that completes the calibration.
        self.on_calibrated: Callable[[], None] = lambda: None
        learnt = statistic.learnt()
        self._entry = Entry(afresh=not (learnt.calibration or learnt.recent or learnt.extremes))
        self._statistic, self._limits = statistic, statistic.limits
        self._max_age_s, self._hold_s, self._queue = options.max_age_s, options.hold_s, queue
        self._clock, self._unix_clock = clock, unix_clock
        self._inbox: Inbox[tuple[Reading, _Scored | None]] = Inbox(queue)
        self._by_epoch = statistic.method.by_epoch
        # A score that goes by epochs does its own holding.
        self._hold = Hold(options.hold_s) if options.hold_s and not self._by_epoch else None
        self._gathered, self._presence = Gathered(), Presence()
        self._repetition, self._silence = Repetition(), Silence()
        # The last epoch's number and Unix time tell how many epochs a restart has missed.
        self._epoch: int | None = None
        self._at_s = learnt.at_s
        self._period_s: float | None = None
        self._why: Why | None = None
        self._quantities: dict[str, Quantity] = {}
        self._lock = threading.RLock()
        self._last: Reading | None = None
        self._scored = 0
        # Why nothing can come from the device, if that is known, and for how many epochs it has been so.
        self._outage, self._outage_epochs = "", 0
        self._has_heard = self._cancels = False
        self._has_quorum, self._longest_interval = False, math.inf
        self._warming_up = CALIBRATING if statistic.method.learn is None else LEARNING
        self._when_seeing = WORKING if statistic.is_ready else self._warming_up
        self._allow_for_repeats()

    def begin(self, settings: Settings, period_s: float | None) -> None:
        self._has_quorum, method = settings.quorum > 1, self._statistic.method
        self._cancels = settings.cancel
        # Only a rank has a least p-value.
        size = (method.calibrate or len(method.calibration or ())) * (method.score != "projection")
        self._longest_interval = (
            longest_interval(size, settings.tolerance) if settings.memory and size else math.inf
        )
        if self._by_epoch:
            learning.check_network(settings, self._by_epoch)
        with self._lock:
            self._statistic.begin(period_s, self._hold_s)
        self._period_s, self._epoch, extremes = period_s, None, self._statistic.extremes
        self._presence.hold = (
            extremes.hold if extremes else learning.hold_epochs(None, self._hold_s, period_s)
        )
        self._when_seeing = WORKING if self._statistic.is_ready else self._warming_up
        if extremes and extremes.blocks.calibration is None and self.progress:
            self._silence = Silence(min(extremes.hold, round(_FIRST_READING_S / (period_s or math.inf))))
            _log.warning("learning: it %s", learning.warm_up_note(extremes.blocks, period_s))

    @property
    def progress(self) -> learning.Progress | None:
        return self._statistic.progress

    def why(self) -> Why | None:
        return self._why

    def quantities(self) -> dict[str, Quantity]:
        return self._quantities

    def learnt(self) -> Learnt:
        """What it has learnt so far. Any thread may ask."""
        with self._lock:
            return replace(self._statistic.learnt(), at_s=self._at_s, episodes=self.follower.saved())

    def put(
        self,
        parsed: Parsed,
        unix_s: float | None = None,
        before_waiting: Callable[[], None] | None = None,
        part: str = "",
        is_old: bool = False,
    ) -> None:
        """Take what a parser made. With the time of arrival, stale readings are dropped.

        When the inbox is full, a feed that gives `before_waiting` waits for room. Another drops the reading.
        `part` names the topic, if the device has one for each quantity. An epoch's are then scored together.
        Of a stale or old message only the safety switches count, since they stand until they change.
        """
        for reading in parsed:
            if isinstance(reading, InputError):
                self.tally.add("bad rows", f"skipped {reading}", _BAD_ROWS_SAID)
                continue
            if reading.earlier is not None:
                self._start_again(reading.earlier)
            if unix_s is not None and (is_old or not self._is_fresh(reading, unix_s)):
                self._take_switches(reading, unix_s - (reading.taken_at or unix_s), is_old)
            elif not self._queue and reading.epoch is None:
                self._take(reading, part)
            elif self._inbox.is_full and before_waiting is None:
                line = f"dropped a reading, as {MOST_WAITING:,} already wait for their epochs"
                self.tally.add("readings with no room to wait", line)
            else:
                if self._inbox.is_full and before_waiting:
                    before_waiting()
                scored = None if self._by_epoch or part else self._score_new(reading)
                self._inbox.put(reading.epoch, (reading, scored))

    def switches_in(self, parsed: Parsed) -> dict[str, float]:
        values = (_present(each) for each in parsed if isinstance(each, Reading))
        return {name: each[name] for each in values for name in each if name in self._limits.switches}

    def skip_history(self) -> None:
        """All that has come so far is a file's past, of which only the newest values still count."""
        with self._lock:
            self._limits.end_epoch(None, step=0)
            newest, self._gathered = self._gathered.values, Gathered()
            self._gathered.add(newest)

    def set_outage(self, cause: str) -> None:
        """Say why nothing can come from the device, or with "" that it can again.

        What has come still counts once. After that, no measured value stands, and a switch waits for the end.
        """
        with self._lock:
            if cause and not self._outage:
                self._presence.ended.update(self._statistic.modalities, self._presence.standing)
                self._limits.forget(self._presence.ended - self._limits.switches)
                self._hold = self._hold and Hold(self._hold_s or 0)
            self._outage, self._outage_epochs = cause, self._outage_epochs if cause else 0

    def p_value(self, epoch: int) -> Decimal | None:
        # A switch shows itself only with its first reading.
        if self._cancels:
            refuse_to_cancel(self._statistic.method.limits, self._limits.switches)
        ended = self.has_ended and self._inbox.is_empty and not self._gathered.values
        reading, scored = self._inbox.take(epoch) or (None, None)
        with self._lock:
            if reading and (self._queue or reading.epoch is not None):
                self._note(reading, "", is_gathered=scored is None)
            gathered, self._gathered = self._gathered, Gathered()
            self._follow_quantities()
            # In a queue the rows are the epochs, however long they take to come.
            step = int(reading is not None) if self._queue else self._step_to(epoch)
            if self._by_epoch:
                scored = self._score_epoch(gathered, step) if step and not ended else None
            elif scored is None:
                scored = self._score_gathered_or_held(gathered)
            scored = self._with_limits(scored, gathered, step)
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

    def _take_switches(self, reading: Reading, age_s: float, is_retained: bool) -> None:
        with self._lock:
            states, known = self.switches_in([reading]), self._limits.saved()
            if age_s >= SWITCH_SILENCE_S:
                # It is no sign of life. But the device's clock may be wrong, so an alarm and its end count.
                ending = [name for name, its in known.items() if its and its.value and not is_retained]
                states = {name: value for name, value in states.items() if value or name in ending}
            self._limits.see(states)
            self._gathered.add(states)
            # A detector's last word counts though it has since gone offline, as it may have burnt.
            self._has_heard |= any(states.values())

    def _start_again(self, earlier: list[dict[str, float]]) -> None:
        with self._lock:
            if self._statistic.start_again(earlier):
                self._entry = Entry(self._entry.epoch, afresh=True)
                self._entry.readings += [(0, each) for each in earlier if not self._by_epoch]
            self._gathered, self._presence = Gathered(), Presence(self._presence.hold)
            self._hold = self._hold and Hold(self._hold_s or 0)

    def _take(self, reading: Reading, part: str) -> None:
        """A reading that waits for no epoch of its own counts in the next."""
        is_gathered = bool(self._by_epoch or part or self._statistic.method.repeats) and reading.p is None
        with self._lock:
            self._note(reading, part, is_gathered)
            if not is_gathered and (scored := self._score_new(reading)):
                self._inbox.put(None, (reading, scored))

    def _note(self, reading: Reading, part: str, is_gathered: bool) -> None:
        """Every reading passes here once, so that a pulse between two epochs breaks a limit too."""
        present, switches = _present(reading), self._limits.switches
        failed = reading.failed or (tuple(reading.values or ()) if reading.is_empty else ())
        self._has_heard = True
        self._limits.see(present)
        self._limits.forget(failed)
        # A probe that was learnt before a restart is expected, though it has had no value since.
        learnt = set(reading.failed).intersection(reading.values or (), self._statistic.modalities)
        self._presence.expect([*present, *learnt], part, switches)
        self._presence.add(part, present, failed)
        if self._hold and failed:
            self._hold.forget(failed)
        if is_gathered:
            self._gathered.add(present, self._statistic.method.repeats)

    def _follow_quantities(self) -> None:
        presence, method = self._presence, self._statistic.method
        renamed = presence.end_epoch()
        for old, new in renamed.items():
            _log.warning("%s", printable(f"{old} no longer comes, and {new} has taken its place"))
        self._limits.forget(presence.gone | renamed.keys())
        if self._hold and presence.gone:
            self._hold.forget(presence.gone)
        if renamed and method.calibrate and presence.ended.issuperset(self._statistic.modalities):
            self._start_again([])

    def _step_to(self, epoch: int) -> int:
        """The epochs since the last. While the bus or this process was down, only the clock counted them."""
        step, now = max(1, epoch - (self._epoch or epoch)), self._unix_clock()
        by_clock = round((now - self._at_s) / self._period_s) if self._at_s and self._period_s else 0
        if self._epoch is None or by_clock > step + 2:
            step = max(step, by_clock)
        self._epoch, self._at_s = epoch, now
        return step

    def _score_epoch(self, gathered: Gathered, step: int) -> _Scored | None:
        least, most = gathered.extremes() if self._statistic.method.learn is not None else ({}, {})
        self._entry.least, self._entry.most = least, most
        # The score learns on from a value whose hold has ended, or a device that sleeps would never learn.
        scored = self._score(Reading(values=gathered.values), step, least, most)
        learnt = set(self._statistic.modalities).intersection
        if learnt(self._presence.ended) and not learnt([*gathered.values, *self._presence.standing]):
            self._entry.offline = True
            return None
        return scored

    def _score_gathered_or_held(self, gathered: Gathered) -> _Scored | None:
        if gathered.values:
            return self._score_new(Reading(values=gathered.values))
        return self._score(self._hold.held(self._clock())) if self._hold else None

    def _score_new(self, reading: Reading) -> _Scored | None:
        with self._lock:
            scored = {n: v for n, v in (reading.values or {}).items() if n not in self._limits.unlearnt}
            if not (measured := reading._replace(values=scored)).is_empty:
                self._repetition.add(measured)
            if self._hold and reading.epoch is None:
                self._hold.update(reading, now := self._clock())
                reading = self._hold.held(now)
            return self._score(reading)

    def _score(self, reading: Reading, step: int = 1, *extremes: dict[str, float]) -> _Scored | None:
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
            p = self._statistic.p_value(reading, dither_key, step, *extremes)
        except ValueError as error:
            self.tally.add("bad rows", f"skipped a reading: {error}", _BAD_ROWS_SAID)
            return None
        self._entry.step = step
        if not reading.is_empty:
            self._entry.readings.append((dither_key, reading.values or {}))
            self._entry.switches = sorted(self._limits.switches)
            self._entry.for_limits = sorted(self._limits.unlearnt - self._limits.switches)
        if (learner := self._statistic.extremes) and not learner.has_value:
            return None
        if was_ready and p is None and not learner and self._statistic.is_ready:
            return _Scored(None, stuck) if stuck else None
        if not was_ready and self._statistic.is_ready:
            self._allow_for_repeats()
            self.on_calibrated()
        why = None if p is None else self._statistic.why()
        return _Scored(p, self._condition_with(why), why, dither_key)

    def _with_limits(self, scored: _Scored | None, gathered: Gathered, step: int) -> _Scored | None:
        """The epoch's last word, which the switches and the limits have. It also keeps the quantities."""
        limits, has_heard, self._has_heard = self._limits, self._has_heard, False
        if not self._outage and (has_heard or self.is_vouched_for):
            # A device that is alive would have said so if its switch had turned on.
            limits.see({name: 0.0 for name, its in limits.saved().items() if its and not its.value})
        watched = limits.end_epoch(None, step)
        quantities = self._statistic.quantities()
        if self._outage and not has_heard:
            self._quantities = {}
            return None
        over = self._presence.ended - gathered.values.keys() - limits.switches if self._by_epoch else set()
        self._quantities = {name: each for name, each in quantities.items() if name not in over}
        if scored and self._by_epoch:
            scored = self._without(scored, over)
        if watched is None or (watched and scored and scored.p is not None):
            return scored
        return (scored or _Scored(None, self._condition_with(None)))._replace(p=watched, why=limits.why())

    def _without(self, scored: _Scored, over: set[str]) -> _Scored:
        """The score still holds the last values of these quantities, and they must count for nothing."""
        standing = set(self._presence.standing) - self._limits.unlearnt
        left = [each for name, each in self._quantities.items() if name in standing]
        if scored.why and scored.why.modality in over:
            best = min(left, key=lambda each: each.p, default=Quantity())
            return _Scored(as_decimal(best.p), self._condition_with(best.why), best.why, scored.key)
        # After a renaming, only quantities that no longer come may have been learnt.
        is_new = 0 < len(left) < len(self._statistic.modalities) and not any(each.usual for each in left)
        return scored._replace(condition=self._warming_up) if is_new and not scored.condition else scored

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
        known = {*self._statistic.modalities, *self._limits.unlearnt}
        self._outage_epochs += bool(self._outage)
        if ended or self._silence.is_blind or self._outage_epochs > LEAST_BLIND_EPOCHS:
            self.condition = BLIND
        elif dead := [name for name in self._presence.dead if name in known]:
            self.condition = blind_to(dead)
        elif gap > self._longest_interval:
            self.condition = SLOW
        else:
            # Warming up can take hours, so it must not hide a fault.
            is_well = self._when_seeing in (WORKING, self._warming_up)
            self.condition = min(of_sinks) if of_sinks and is_well else self._when_seeing
            if self.condition == self._warming_up and any(self._limits.saved().values()):
                # Its safety switch can detect, whatever else it has yet to learn.
                self.condition = WORKING
        # A sink says its own faults.
        if self.condition != was and self.condition not in of_sinks and (news := self._news(was, ended)):
            _log.warning("%s", printable(news))

    def _news(self, was: str, ended: bool) -> str:
        state, _, what = self.condition.partition(": ")
        if state == BLIND and what:
            return f"blind: no more of {listed(self._presence.dead)}; check the device, or give --ignore"
        if state == BLIND:
            silence = f"no usable reading for {self._silence.length:,} epochs"
            return f"blind: {'the input has ended' if ended else self._outage or silence + self.remedy}"
        if state == STUCK:
            return f"stuck: the same {what or 'reading'} again and again; check the device"
        if state == SLOW:
            return (
                f"cannot detect: with a reading every {counted(self._silence.usual_gap or 0, 'epoch')}, "
                "--memory forgets more than this calibration lets one add; lengthen --period or the "
                "calibration, or use --learn"
            )
        if state == CALIBRATING:
            method = self._statistic.method
            return f"calibrating: no p-value until {method.calibrate or method.baseline} readings are in"
        if was == LEARNING:
            return "can detect from now on, and keeps learning"
        return f"no longer {was}" if was else ""


def _present(reading: Reading) -> dict[str, float]:
    return {name: value for name, value in (reading.values or {}).items() if not math.isnan(value)}
