"""Roll calls: proof that each sensor hears and is heard, and a measure of how long that takes."""

import math

from coordinator.bus.members import Members
from coordinator.bus.pacing import WINDOWS_TO_REPAIR, Pacing

# A call that only asks whether a name's holder is alive. Roll calls count up from here.
PROBE = 1
_FIRST_RETRY_S = 0.25
_PATIENCE_IN_TRIPS = 2


class RollCalls:
    """Those of one life: a few at its start, which set the pacing, and one for newcomers at a barrier."""

    def __init__(self, members: Members, pacing: Pacing, patience_s: float, surveys: bool) -> None:
        self._members, self._pacing, self._patience_s, self._surveys = members, pacing, patience_s, surveys
        self._current: _RollCall | None = None
        self._call = PROBE
        # The first roll call finds the sensors cold. The second is the measure.
        self._to_go = 2
        self._measured = 0
        # Whether the sensors are to fit a sample of a survey before they answer.
        self.timing_work = False

    def begin(self, places: set[int], now: float) -> None:
        # A sensor whose welcome was lost needs a call, a hello and a welcome before it can answer.
        silent_calls = WINDOWS_TO_REPAIR * self._pacing.silent_ticks
        self._current = _RollCall(places, now, silent_calls, self.timing_work)

    def expect_trip(self, trip_s: float) -> None:
        """A sensor may take this long to answer, which can be longer than the deadline."""
        self._patience_s = max(self._patience_s, _PATIENCE_IN_TRIPS * trip_s)

    def answered(self, place: int, call: int, now: float) -> None:
        if self._current:
            self._current.answered(place, call, now)

    def advance(self, now: float) -> None:
        while self._current and self._current.is_over(now, self._patience_s):
            finished, self._current = self._current, None
            if self._to_go:
                self._measure(finished)
            if self._to_go:
                self.begin(self._members.present_places() - finished.missing, now)

    @property
    def call_at(self) -> float | None:
        """When the next call is due, or None once the last roll call is over."""
        return self._current.call_at if self._current else None

    def call(self, now: float) -> tuple[int, list[int] | None]:
        """The number of the call to send now, and the places to send it to. None is everyone."""
        assert self._current
        self._call += 1
        self._current.called(self._call, now)
        missing = self._current.missing
        to_everyone = self._to_go and len(missing) > len(self._members.sensors) / 2
        return self._call, None if to_everyone else sorted(missing)

    def _measure(self, roll_call: "_RollCall") -> None:
        pacing = self._pacing
        if self.timing_work:
            pacing.measured_work(roll_call.slowest_s)
            self.timing_work, self._to_go = False, 0
            return
        self._measured += 1
        # The measure holds for the whole run, so one that may have met a stall is taken again, once.
        if not (self._measured == 2 and pacing.looks_stalled(roll_call.slowest_s)):
            self._to_go -= 1
        pacing.measured(roll_call.slowest_s, roll_call.spread_s)
        if self._surveys and not self._to_go:
            self.timing_work, self._to_go = True, 1


class _RollCall:
    """One call that is repeated until every sensor has answered or been given up on."""

    def __init__(self, places: set[int], now: float, silent_calls: int, work: bool) -> None:
        self.missing = set(places)
        self.slowest_s = 0.0
        self._fastest_s = math.inf
        self._sent_at: dict[int, float] = {}
        self._silent_calls = silent_calls
        self._unanswered_calls = 0
        self._progress_at = self.call_at = now
        # A crowd takes a while to stir, and calling again would only add to its load.
        self._retry_s = _FIRST_RETRY_S + len(places) / (100 if work else 2000)

    @property
    def spread_s(self) -> float:
        """From the fastest answer to the slowest."""
        return max(0.0, self.slowest_s - self._fastest_s)

    def called(self, call: int, now: float) -> None:
        self._sent_at[call] = now
        self._unanswered_calls += 1
        self.call_at = now + max(self._retry_s, self.slowest_s)

    def answered(self, place: int, call: int, now: float) -> None:
        if place in self.missing and call in self._sent_at:
            self.missing.remove(place)
            took_s = now - self._sent_at[call]
            self.slowest_s = max(self.slowest_s, took_s)
            self._fastest_s = min(self._fastest_s, took_s)
            self._progress_at, self._unanswered_calls = now, 0
            self.call_at = now + max(self._retry_s, self.slowest_s)

    def is_over(self, now: float, patience_s: float) -> bool:
        gave_up = self._unanswered_calls > self._silent_calls and now - self._progress_at >= patience_s
        return gave_up or not self.missing
