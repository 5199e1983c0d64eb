"""The one path through a sensor: source, baseline, score, p-value, memory, rung, rule, sinks.

A `Source` gives an epoch's p-value; for readings, replayed or live, it has a `Calibrator` apply the baseline
and the score. This module takes it on to the statistic. `EpochView` applies the rung and the rule, and
each `Sink` gets the `Decision`.
"""

from collections.abc import Sequence
from decimal import Decimal
from typing import Protocol

import msgspec

from nodes import wire
from nodes.live.condition import is_frozen, stuck_on
from nodes.scoring.learning import Progress
from nodes.scoring.limits import LIMIT_VIEWS
from nodes.scoring.memory import Memory, gain
from nodes.scoring.why import Why
from nodes.source import Source
from nodes.survey.model import FoundObject


class Measurement(msgspec.Struct, frozen=True, gc=False):
    """What a sensor brings to an epoch."""

    p: Decimal | None
    # What BH is given in place of p, if anything is.
    statistic: Decimal | None = None
    condition: str = ""
    why: Why | None = None
    progress: Progress | None = None

    @property
    def tested(self) -> Decimal | None:
        return self.p if self.statistic is None else self.statistic


def measure(source: Source, memory: Memory, welcome: wire.Welcome, epoch: int) -> Measurement:
    """Take an epoch's p-value from the source, and pass it through the memory if the run has one."""
    p, settings = source.p_value(epoch), welcome.settings
    if (follower := getattr(source, "follower", None)) and hasattr(source, "quantities"):
        follower.remember(epoch, source.quantities)
    condition, progress = getattr(source, "condition", ""), getattr(source, "progress", None)
    if p == 0 and (limit := _limit_passed(source)):
        # A switch or a limit needs no evidence, and leaves none behind.
        return Measurement(p, p if settings.memory else None, condition, limit, progress)
    statistic = memory.statistic(settings, welcome.run, epoch, p) if settings.memory else None
    tested, why = p if statistic is None else statistic, None
    if tested is not None and (tested <= settings.gamma or settings.adaptive) and hasattr(source, "why"):
        why = source.why()
        if settings.memory:
            # Evidence outlasts the readings that brought it, and those are the reason.
            if memory.why is None or (p is not None and gain(float(p), settings.tolerance) > 0):
                memory.why = why
            why = memory.why
    else:
        memory.why = None
    if why and is_frozen(why):
        condition = stuck_on([why.modality])
        if settings.quorum > 1:
            return Measurement(None, None, condition, None, progress)
    return Measurement(p, statistic, condition, why, progress)


def _limit_passed(source: Source) -> Why | None:
    why = source.why() if hasattr(source, "why") else None
    return why if why and why.view in LIMIT_VIEWS else None


def with_episodes(
    outcome: wire.Outcome, why: Why | None, source: Source, welcome: wire.Welcome
) -> wire.Outcome:
    """A closed epoch's outcome, with the news of the episodes that the source follows."""
    follower = getattr(source, "follower", None)
    episodes = follower.follow(outcome, why, welcome) if follower else None
    return msgspec.structs.replace(outcome, episodes=tuple(episodes)) if episodes else outcome


class Decision(msgspec.Struct, frozen=True, gc=False, omit_defaults=True, eq=False):
    """A sensor's final word on an epoch. `p` is None if it had no reading."""

    epoch: int
    sensor: str
    p: Decimal | None
    announced: bool
    detected: bool
    # With --memory or --cancel, what was tested in place of p.
    statistic: Decimal | None = None
    # With --cancel, the objects that it found.
    objects: tuple[FoundObject, ...] | None = None
    # When a live sensor decided, in ISO 8601 and UTC. It takes no part in comparisons.
    time: str | None = None
    # Where it detected on readings, what was unusual about them.
    why: Why | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Decision) and self._timeless() == other._timeless()

    def __hash__(self) -> int:
        return hash(self._timeless())

    def _timeless(self) -> tuple[object, ...]:
        return msgspec.structs.astuple(msgspec.structs.replace(self, time=None))


class Sink(Protocol):
    """Where a live sensor's decisions go."""

    def __call__(self, decisions: Sequence[Decision], /) -> None:
        """Take decisions as they are made. The sensor waits meanwhile, so this must not."""
