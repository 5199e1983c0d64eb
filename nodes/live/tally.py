"""Counting what is dropped, and saying so without flooding the log in turn."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable

from nodes.text import printable

_log = logging.getLogger("hushnet")
_TOTALS_EVERY_S = 60.0


class Tally:
    """The first of each kind is said at once. Totals follow once a minute while they grow, and at the end."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.counts: Counter[str] = Counter()
        self._clock = clock
        self._totals_at = math.inf

    def add(self, kind: str, line: str, said_in_full: int = 1) -> None:
        """`kind` is a plural, as in "stale messages". `line` tells of this one."""
        self.counts[kind] += 1
        if self.counts[kind] <= said_in_full:
            _log.warning("%s", printable(line))
        elif self._totals_at == math.inf:
            self._totals_at = self._clock() + _TOTALS_EVERY_S
        self.poll()

    def poll(self, final: bool = False) -> None:
        """Say the totals, if some are unsaid and it is time."""
        if self._totals_at < math.inf and (final or self._clock() >= self._totals_at):
            self._totals_at = math.inf
            totals = ", ".join(f"{kind}: {count:,}" for kind, count in dict(self.counts).items())
            _log.warning("dropped so far: %s", totals)
