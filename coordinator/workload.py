"""What a run plays: who the sensors are, what each is handed, and the truth if it is known."""

import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import pairwise

from nodes.source import Share

EpochLabel = int | str


@dataclass(frozen=True, kw_only=True)
class Workload:
    roster: list[str]
    # What the user calls each epoch. On the bus they are 1, 2, 3... in this order.
    epochs: Sequence[EpochLabel]
    # A place in the roster, from 0, to that sensor's share.
    share: Callable[[int], Share]
    # True where the sensors compute the statistic, so that its shape is known.
    computed: bool
    # For each epoch, the places that are near an object.
    truth: Sequence[Sequence[int]] | None = None
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)
    # Where the objects are in each epoch, and their range, if the run looks for them and that is known.
    objects: list[list[tuple[float, float]]] | None = None
    d0: float | None = None
    # The epochs, from 1, that are labelled as a whole: the room is occupied, the plant is under attack.
    event_epochs: Sequence[int] | None = None
    # Those in which a label says that the truth is unknown.
    unlabelled_epochs: Sequence[int] = ()
    # How long one of the user's epochs is, if the files or the flags say.
    epoch_length_s: float | None = None
    # The readings come as they are taken. `epochs` is then empty for a run without end.
    live: bool = False
    # How many times a sensor has no reading in an epoch.
    missing_readings: int = 0
    # The share of the time that a sensor has one, in the whole input, however few epochs are played.
    coverage: float = 1.0
    # One line each for the user: what was taken for what, and what may be wrong.
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def epoch_gaps(labels: Sequence[EpochLabel]) -> dict[int, int]:
    """For each epoch that follows a gap in these numbers or times, how many of the usual step are missing."""
    try:
        values = [label if isinstance(label, int) else _seconds(label) for label in labels]
    except ValueError:
        return {}
    steps = [later - earlier for earlier, later in pairwise(values)]
    usual = statistics.median_low(steps or [0])
    if usual <= 0:
        return {}
    return {epoch: missing for epoch, step in enumerate(steps, 2) if (missing := round(step / usual) - 1) > 0}


def _seconds(time: str) -> float:
    moment = datetime.fromisoformat(time)
    return (moment - datetime(1970, 1, 1, tzinfo=moment.tzinfo and UTC)).total_seconds()
