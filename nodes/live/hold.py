"""`--hold`: a device's last value stands until it reports another, for a limited time."""

import math
from collections.abc import Iterable
from decimal import Decimal

from nodes.live.reading import Reading


class Hold:
    """Each modality is held on its own, as a device may report only the one that changed."""

    def __init__(self, limit_s: float) -> None:
        self._limit_s = limit_s
        self._values: dict[str, tuple[float, float]] = {}
        self._p: tuple[Decimal | None, float] = (None, -math.inf)

    def update(self, reading: Reading, now: float) -> None:
        """Take a new reading. One that says "no reading" of nothing in particular ends the hold."""
        until = now + self._limit_s
        self._p = reading.p, until
        has_names = reading.values or reading.failed
        self._values = {n: v for n, v in self._values.items() if has_names and now <= v[1]}
        for name, value in (reading.values or {}).items():
            if not math.isnan(value):
                self._values[name] = value, until

    def forget(self, names: Iterable[str]) -> None:
        for name in names:
            self._values.pop(name, None)

    def held(self, now: float) -> Reading:
        """What still stands, which may be nothing."""
        values = {name: value for name, (value, until) in self._values.items() if now <= until}
        return Reading(self._p[0] if now <= self._p[1] else None, values)
