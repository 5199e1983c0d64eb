"""How far apart epochs are, which decides where one alarm ends and the next begins."""

from __future__ import annotations

from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

from coordinator.workload import EpochLabel

if TYPE_CHECKING:
    from coordinator import record
    from coordinator.audit.findings import EpochAudit

DAY_S = 86_400.0
_LONGEST_PAUSE_S, _LONGEST_PAUSE_EPOCHS = 300.0, 50


class Spacing(NamedTuple):
    """The length of an epoch, or None where nothing says."""

    length_s: float | None

    @property
    def longest_pause(self) -> int:
        """The most epochs without a detection that one alarm can span."""
        if self.length_s is None:
            return _LONGEST_PAUSE_EPOCHS
        return int(_LONGEST_PAUSE_S / self.length_s + 1e-9)

    def seconds(self, epochs: float) -> float | None:
        return None if self.length_s is None else round(epochs * self.length_s, 6)

    def days(self, epochs: int) -> float | None:
        return None if self.length_s is None else epochs * self.length_s / DAY_S

    def per_day(self, count: float, epochs: int) -> float | None:
        """`count` in so many epochs, as a daily rate."""
        return count / days if (days := self.days(epochs)) else None


class Moment(NamedTuple):
    """When an epoch was."""

    # The bus's number for it, and the user's name.
    epoch: int
    label: EpochLabel
    time: str | None
    # Like `epoch`, but it also counts the epochs that a file lacks or that a stopped bus never opened.
    position: int


class Timeline:
    """Places the epochs of one record, in order."""

    def __init__(self, header: record.Run) -> None:
        self._gaps = header.context.gaps
        period_s = header.period_s if header.periodic else None
        self.spacing = Spacing(header.epoch_length_s)
        # A replay that is held up loses none of its file's time, but a live network does.
        self._period_s = period_s if header.epochs is None else None
        self._last = Moment(0, 0, None, 0)

    def place(self, audit: EpochAudit) -> Moment:
        epoch, last = audit.evidence.epoch, self._last
        step = epoch - last.epoch + self._gaps.get(epoch, 0)
        if self._period_s and (elapsed_s := _seconds_between(last.time, audit.time)):
            step = max(step, int(elapsed_s / self._period_s))
        self._last = Moment(epoch, audit.label, audit.time, last.position + step)
        return self._last


def _seconds_between(earlier: str | None, later: str | None) -> float | None:
    try:
        return (datetime.fromisoformat(later or "") - datetime.fromisoformat(earlier or "")).total_seconds()
    except (ValueError, TypeError):
        return None
