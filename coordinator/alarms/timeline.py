"""How far apart epochs are, which decides where one alarm ends and the next begins."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from coordinator import record
from coordinator.workload import EpochLabel
from nodes.episode import longest_pause

DAY_S = 86_400.0


@dataclass
class Spacing:
    """The length of an epoch, or None where nothing says; and of a block, once a sensor has said."""

    length_s: float | None
    block_epochs: int = 0
    learns: bool = False

    @property
    def longest_pause(self) -> int:
        """The most epochs without a detection that are not yet a lull."""
        return longest_pause(self.length_s, self.block_epochs, self.learns)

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
        self.last = Moment(0, 0, None, 0)

    def place(self, epoch: int, label: EpochLabel, time: str | None) -> Moment:
        last = self.last
        step = epoch - last.epoch + self._gaps.get(epoch, 0)
        if self._period_s and (elapsed_s := seconds_between(last.time, time)):
            step = max(step, int(elapsed_s / self._period_s))
        self.last = Moment(epoch, label, time, last.position + step)
        return self.last


def seconds_between(earlier: str | None, later: str | None) -> float | None:
    try:
        return (datetime.fromisoformat(later or "") - datetime.fromisoformat(earlier or "")).total_seconds()
    except (ValueError, TypeError):
        return None
