"""What a sensor reports of an alarm in one of its quantities. docs/auditing.md has the rules."""

import sys
from collections.abc import Sequence
from itertools import groupby
from typing import Annotated, Literal, NamedTuple

import msgspec

from nodes.scoring.why import MAX_MODALITY_CHARS, Why

# An episode is on in the first three states. The last two follow `accepted`, when the old level comes back.
State = Literal["began", "further", "again", "recovered", "accepted", "returning", "returned"]
# A sensor reports each episode that is on at least once in so many epochs.
REPORT_EVERY = 8
# The readings in one report, and those that the observer keeps of a whole episode.
MOST_READINGS, MOST_KEPT = 64, 160
_PAUSE_S, _PAUSE_EPOCHS, _PAUSES_A_BLOCK = 300.0, 50, 24

_Epoch = Annotated[int, msgspec.Meta(ge=0, lt=1 << 32)]
_Finite = Annotated[float, msgspec.Meta(ge=-sys.float_info.max, le=sys.float_info.max)]
# An epoch, and a reading.
Point = tuple[int, float]
# The least and the most that is usual. A limit bounds one side only.
Range = tuple[_Finite | None, _Finite | None]


class Episode(msgspec.Struct, frozen=True, omit_defaults=True):
    """Each report gives the whole state, so a lost one costs only its readings."""

    quantity: Annotated[str, msgspec.Meta(max_length=MAX_MODALITY_CHARS)]
    # The epoch in which it began, and the one that brought its `state` and its `why`.
    since: _Epoch
    changed: _Epoch
    state: State
    why: Why
    # As it stood when the episode began.
    usual: Range
    # Those since its last report. The first report has some from before it began.
    readings: Annotated[list[tuple[_Epoch, _Finite]], msgspec.Meta(max_length=MOST_KEPT)] = []

    @property
    def is_on(self) -> bool:
        return self.state in ("began", "further", "again")


class Lull(NamedTuple):
    """For how many epochs a sensor has been seen to detect nothing. Silence adds almost nothing to that."""

    epochs: int = 0
    # The epochs since it last had a reading.
    unseen: int = 0

    def after(self, is_seen: bool, pause: int) -> "Lull":
        """One epoch later. A reading vouches for a short gap before it, as a slow device leaves."""
        if is_seen:
            return Lull(self.epochs + 1 + min(self.unseen, pause // 4))
        return Lull(self.epochs, self.unseen + 1)


def longest_pause(epoch_s: float | None, block_epochs: int, learns: bool) -> int:
    """The most epochs without a detection that are not yet a lull."""
    usual = _PAUSE_EPOCHS if epoch_s is None else int(_PAUSE_S / epoch_s + 1e-9)
    # A sensor that learns in very short blocks would otherwise learn a whole span within one pause.
    usual = min(usual, block_epochs) if learns else usual
    return max(usual, block_epochs // _PAUSES_A_BLOCK)


def thinned(points: Sequence[Point], most: int) -> list[Point]:
    """At most so many of the points. Each stretch of epochs keeps its extremes, so no spike is lost."""
    if len(points) <= most:
        return list(points)
    first = points[0][0]
    length = (points[-1][0] - first) // (most // 2) + 1
    kept: list[Point] = []
    for _, stretch in groupby(points, lambda point: (point[0] - first) // length):
        by_value = sorted(stretch, key=lambda point: point[1])
        kept += sorted({by_value[0], by_value[-1]})
    return kept
