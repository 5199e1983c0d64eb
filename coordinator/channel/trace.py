"""The fate of each frame, from the channel to the observer."""

from collections.abc import Iterator

from coordinator.channel.spec import MOST_TRACED
from nodes import wire

_ROWS_PER_FRAME = 2048


class Trace:
    """It holds rows until an observer can take them, and makes no more than `MOST_TRACED` in all."""

    def __init__(self, is_on: bool, made: int) -> None:
        self._is_on, self.made = is_on, made
        self._rows: list[wire.Fate] = []

    def add(self, row: wire.Fate) -> None:
        if self._is_on and self.made < MOST_TRACED:
            self.made += 1
            self._rows.append(row)

    @property
    def has_a_frameful(self) -> bool:
        return len(self._rows) >= _ROWS_PER_FRAME

    def take(self, run: int) -> Iterator[wire.Fates]:
        rows, self._rows = self._rows, []
        for at in range(0, len(rows), _ROWS_PER_FRAME):
            yield wire.Fates(run, rows[at : at + _ROWS_PER_FRAME])
