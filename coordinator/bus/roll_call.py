"""A roll call: proof that each sensor hears and is heard, and a measure of how long that takes."""

import math

_FIRST_RETRY_S = 0.25


class RollCall:
    """One call that is repeated until every sensor has answered or been given up on."""

    def __init__(
        self, places: set[int], now: float, patience_s: float, silent_calls: int, work: bool = False
    ) -> None:
        self.missing = set(places)
        self.slowest_s = 0.0
        self._fastest_s = math.inf
        self._sent_at: dict[int, float] = {}
        self._patience_s, self._silent_calls = patience_s, silent_calls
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

    def is_over(self, now: float) -> bool:
        gave_up = self._unanswered_calls > self._silent_calls and now - self._progress_at >= self._patience_s
        return gave_up or not self.missing
