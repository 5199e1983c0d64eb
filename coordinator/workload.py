"""What a run plays: who the sensors are, what each is handed, and the truth if it is known."""

import statistics
from collections.abc import Callable, Sequence
from contextlib import suppress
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
    # The readings are drawn from a model, and are nobody's own data.
    synthetic: bool = False
    # The p-values are known to be independent and concave, as `horizon` needs.
    concave: bool = False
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
        steps = [later - earlier for earlier, later in pairwise(map(_position, labels))]
    except ValueError:
        # Labels that are mere names say nothing about time.
        return {}
    # Local times fall back by an hour when the clocks do.
    steps = [step % 3600 if step < 0 else step for step in steps]
    usual = statistics.median_low([step for step in steps if step] or [1])
    return {epoch: missing for epoch, step in enumerate(steps, 2) if (missing := round(step / usual) - 1) > 0}


def _position(label: EpochLabel) -> float:
    """A label's number, or its time in seconds. A time of day may be followed by its days, as in +1d."""
    with suppress(ValueError):
        return label if isinstance(label, int) else float(label)
    text, _, days = str(label).removesuffix(" again").partition(" +")
    moment = datetime.fromisoformat(f"1970-01-01T{text}" if text[2:3] == ":" else text)
    since_1970 = moment - datetime(1970, 1, 1, tzinfo=moment.tzinfo and UTC)
    return since_1970.total_seconds() + 86_400 * int(days.removesuffix("d") or 0)
