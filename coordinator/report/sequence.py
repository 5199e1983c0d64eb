"""One epoch of a trace as the lanes and the steps of a sequence chart. assets/sequence.js draws them."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import msgspec

from coordinator.report.troubles import Trouble
from nodes import wire
from nodes.text import printable

MOST_SPEAKERS = 32
MOST_STEPS = 400
# With more steps than this, the frames of one kind and one moment share a step.
_ROOMY_STEPS = 110
# Up to so many silent sensors with the same trouble have a lane each.
_MOST_NAMED = 3
# The frames of one moment are this close, or within this share of the time since the opening.
_MOMENT_US, _MOMENT_SHARE = 500, 0.05
_FEWEST_FOLDED = 3
_SPEECH = ("announcement", "survey", "retransmission")


class Part(NamedTuple):
    """What the audit knows of one sensor's part in an epoch. Times are microseconds from the opening."""

    detected: bool = False
    decided: int | None = None
    rung: int | None = None
    trouble: Trouble | None = None
    # When the trouble ends, if it does.
    until: int | None = None
    lies: bool = False


class Lane(msgspec.Struct, omit_defaults=True):
    # The first few of its sensors.
    names: list[str]
    sensors: int
    spoke: bool
    detected: int
    # The first and the last decision of those that detected, and of the others.
    detections: tuple[int, int] | None = None
    others: tuple[int, int] | None = None
    rung: int | None = None
    trouble: Trouble | None = None
    until: int | None = None
    lies: bool = False


class Leg(msgspec.Struct, array_like=True):
    """The frames of a step between the bus and one lane. A broadcast has legs only where it was missed."""

    frames: int = 0
    lost: int = 0
    arrived: int | None = None


class Step(msgspec.Struct, array_like=True):
    """One column of the chart: frames of one kind that were sent from `at` to `last`."""

    kind: str
    # A "mark" is no frame, and a "fold" stands for steps that are not drawn.
    way: Literal["up", "down", "all", "mark", "fold"]
    at: int
    last: int
    frames: int = 0
    legs: dict[int, Leg] = {}

    def add(self, lane: int, row: wire.Fate) -> None:
        leg = self.legs.setdefault(lane, Leg())
        leg.frames += 1
        leg.lost += row.lost
        if row.arrived_us is not None:
            leg.arrived = max(row.arrived_us, leg.arrived or row.arrived_us)


class Chart(NamedTuple):
    lanes: list[Lane]
    steps: list[Step]


def chart_of(
    rows: Sequence[wire.Fate], names: Sequence[str], parts: Sequence[Part], closed: int | None
) -> Chart:
    """`rows` are in the order of their times, which count from the opening."""
    speakers = dict.fromkeys(row.sender for row in rows if row.kind in _SPEECH and row.sender >= 0)
    groups = _groups(list(speakers), parts)
    lane_of = {place: lane for lane, group in enumerate(groups) for place in group}
    shared = {lane for lane, group in enumerate(groups) if len(group) > 1}
    steps = list(_folded(_marked(_steps(rows, lane_of, shared, crowded=False), closed)))
    if len(steps) > _ROOMY_STEPS:
        steps = list(_folded(_marked(_steps(rows, lane_of, shared, crowded=True), closed)))
    if len(steps) > MOST_STEPS:
        middle = slice(MOST_STEPS * 3 // 4, 1 - MOST_STEPS // 4)
        steps[middle] = [_fold("left out", steps[middle])]
    lanes = [
        _lane([names[p] for p in group], [parts[p] for p in group], group[0] in speakers) for group in groups
    ]
    for row in rows:
        # An outage's start is only roughly known, so a frame that gets through may show an earlier end.
        if row.sender >= 0 and not row.lost and (lane := lanes[lane_of[row.sender]]).until is not None:
            lane.until = min(lane.until, max(row.at_us, 0))
    return Chart(lanes, steps)


def _groups(speakers: list[int], parts: Sequence[Part]) -> list[list[int]]:
    """The places of each lane: the speakers as they spoke, the silent ones in trouble, and the rest."""
    # Among too many speakers, those in trouble and then those that detected keep their own lanes.
    by_interest = sorted(speakers, key=lambda place: (not parts[place].trouble, not parts[place].detected))
    own, spoke = set(by_interest[:MOST_SPEAKERS]), set(speakers)
    alike: dict[tuple[bool, Trouble | None, int | None], list[int]] = defaultdict(list)
    for place, part in enumerate(parts):
        if place not in own:
            alike[place not in spoke, part.trouble, part.until].append(place)
    groups = [[place] for place in speakers if place in own]
    for (_, trouble, _), places in sorted(alike.items(), key=lambda item: (item[0][0], not item[0][1])):
        groups += [[place] for place in places] if trouble and len(places) <= _MOST_NAMED else [places]
    return groups


def _lane(names: list[str], parts: list[Part], spoke: bool) -> Lane:
    def span(detected: bool) -> tuple[int, int] | None:
        times = [part.decided for part in parts if part.detected == detected and part.decided is not None]
        return (min(times), max(times)) if times else None

    return Lane(
        names=list(map(printable, names[:8])),
        sensors=len(names),
        spoke=spoke,
        detected=sum(part.detected for part in parts),
        detections=span(True),
        others=span(False),
        rung=parts[0].rung if len(parts) == 1 else None,
        trouble=parts[0].trouble,
        until=parts[0].until,
        lies=len(parts) == 1 and parts[0].lies,
    )


def _steps(
    rows: Iterable[wire.Fate], lane_of: Mapping[int, int], shared: set[int], crowded: bool
) -> list[Step]:
    steps: list[Step] = []
    broadcasts: dict[tuple[int, str, int], Step] = {}
    # The steps that more frames may join. None reaches across a broadcast, which may be their cause.
    joinable: dict[tuple[str, str, int | None], Step] = {}
    for row in rows:
        at, is_up = row.at_us, row.sender != wire.THE_BUS
        if row.receiver == wire.EVERYONE:
            steps.append(Step(row.kind, "all", at, at, 1))
            broadcasts[at, row.kind, row.size] = steps[-1]
            joinable.clear()
            continue
        lane = lane_of[row.sender if is_up else row.receiver]
        if row.lost and not is_up and (missed := broadcasts.get((at, row.kind, row.size))):
            missed.add(lane, row)
            continue
        together = crowded or row.kind in ("relay", "ack")
        key = row.kind, "up" if is_up else "down", None if together else lane
        step = joinable.get(key) if together or lane in shared else None
        if step is None or at - step.at > max(_MOMENT_US, _MOMENT_SHARE * at):
            step = joinable[key] = Step(row.kind, "up" if is_up else "down", at, at)
            steps.append(step)
        step.last, step.frames = at, step.frames + 1
        step.add(lane, row)
    return steps


def _marked(steps: list[Step], closed: int | None) -> list[Step]:
    """The ticks that open and close the epoch are named so. Where no tick does, a mark stands."""
    for kind, at in (("opens", 0), ("closes", closed)):
        if tick := next((s for s in steps if s.at == at and s.way == "all" and s.kind == "tick"), None):
            tick.kind = kind
        elif at is not None:
            steps.insert(0 if kind == "opens" else len(steps), Step(kind, "mark", at, at))
    return sorted(steps, key=lambda step: step.at)


def _folded(steps: list[Step]) -> Iterator[Step]:
    """Ticks that nothing answers become one step. The last of them stays, as it may prompt what follows."""
    for (kind, way), run in itertools.groupby(steps, lambda step: (step.kind, step.way)):
        *idle, last = run
        is_long = kind in ("tick", "schedule") and way == "all" and len(idle) >= _FEWEST_FOLDED
        yield from [_fold(kind, idle)] if is_long else idle
        yield last


def _fold(kind: str, steps: list[Step]) -> Step:
    fold = Step(
        kind, "fold", steps[0].at, max(step.last for step in steps), sum(step.frames for step in steps)
    )
    for step in steps:
        for lane, leg in step.legs.items():
            total = fold.legs.setdefault(lane, Leg())
            total.frames += leg.frames
            total.lost += leg.lost
    return fold
