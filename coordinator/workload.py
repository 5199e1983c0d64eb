"""What a run plays: who the sensors are, what each is handed, and the truth if it is known."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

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
    # How many times a sensor has no reading in an epoch.
    missing_readings: int = 0
    # One line each for the user: what was taken for what, and what to doubt.
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
