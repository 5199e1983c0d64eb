"""What a speaking rule must answer, for the sensor, the bus and the observer."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import ClassVar, Protocol


class RuleSettings(Hashable, Protocol):
    """What the rules and the rungs read of a run's `Settings`."""

    @property
    def sensors(self) -> int: ...
    @property
    def gamma(self) -> Decimal: ...
    @property
    def epsilon(self) -> Decimal: ...
    @property
    def rule(self) -> str: ...
    @property
    def rule_id(self) -> str: ...
    @property
    def preset(self) -> int: ...
    @property
    def stop(self) -> str: ...
    @property
    def cap(self) -> int | None: ...
    @property
    def delta(self) -> float: ...
    @property
    def adaptive(self) -> bool: ...
    @property
    def dependence(self) -> str: ...
    @property
    def memory(self) -> bool: ...
    @property
    def quorum(self) -> int: ...
    @property
    def distrust(self) -> int: ...
    @property
    def cancel(self) -> bool: ...


class Hearing(Protocol):
    """What the rules read of a sensor's view of an epoch."""

    epoch: int
    place: int
    round: int

    @property
    def count(self) -> int: ...
    def rungs(self) -> Sequence[int]: ...


class SpeakingRule(ABC):
    """It keeps nothing about an epoch, so the sensors of one process share one."""

    # The settings that it reads, of those that not every rule does.
    options: ClassVar[tuple[str, ...]] = ()
    # Hearing more never silences a sensor, so a detection is final when it is made.
    monotone: ClassVar[bool] = False
    # Whether a sensor speaks can depend on what it has heard.
    waits_to_hear: ClassVar[bool] = True

    def __init__(self, settings: RuleSettings) -> None:
        self.settings = settings

    def check(self) -> None:  # noqa: B027
        """Raise OptionError if the other settings cannot go with this rule."""

    @abstractmethod
    def is_due(self, rung: int, view: Hearing) -> bool:
        """Whether a sensor at this rung, which has not spoken, does so now."""

    @abstractmethod
    def cut(self, rungs: Sequence[int], last_round: int) -> int:
        """R, from the rungs announced: speakers at or below it detect."""

    def is_out_of_reach(self, rung: int, heard: int, view: Hearing) -> bool:
        """Whether this rung is sure to stay silent until more than `heard` announcements are in."""
        return False

    def highest_cut(self, speakers: int) -> int:
        """A bound on the cut, which spares most sensors from working it out."""
        return speakers

    def spoken_rung(self, rung: int | None) -> int | None:
        """What a sensor at this rung would announce. None is never to speak."""
        return rung

    def turn(self, rung: int, place: int, epoch: int) -> int | None:
        """Under a rule that the audit does not know: how many must be heard before this rung speaks."""
        return None

    def envelope(self, rung: int) -> tuple[int, int]:
        """The round and the body of the announcement of a rung."""
        return 1, rung

    def rungs_in(self, round_: int, bodies: bytes) -> bytes:
        """The rungs that a column of bodies stands for, as wire words."""
        return bodies

    def needs_another_round(self, counts: Mapping[int, int], last_round: int) -> bool:
        """For the bus, which knows only how many announcements each round had."""
        return False


class MonotoneRule(SpeakingRule):
    """A sensor speaks as soon as its rung is within its reach, which grows with the number heard."""

    monotone = True

    @abstractmethod
    def reach(self, heard: int, place: int, epoch: int) -> int:
        """The highest rung that speaks. Places count from 0 and epochs from 1."""

    def is_due(self, rung: int, view: Hearing) -> bool:
        # A user's reach may be a NumPy number, whose booleans cannot be sent.
        return bool(rung <= self.reach(view.count, view.place, view.epoch))

    def is_out_of_reach(self, rung: int, heard: int, view: Hearing) -> bool:
        return bool(rung > self.reach(min(heard, self.settings.sensors), view.place, view.epoch))

    def cut(self, rungs: Sequence[int], last_round: int) -> int:
        found = step_down(rungs) if self.settings.adaptive else step_up(rungs, self.settings.distrust)
        return found if found >= self.settings.quorum else 0


def step_up(rungs: Iterable[int], distrust: int = 0) -> int:
    """BH's R: the largest i such that i or more of the rungs are at most i, besides `distrust` of them.

    A sensor at rung 1 needs nobody's word.
    """
    passing = (i for i, rung in enumerate(sorted(rungs), 1 - distrust) if rung <= i)
    return max(passing, default=min(1, distrust))


def step_down(rungs: Iterable[int]) -> int:
    """The last i before the first at which fewer than i of the rungs are at most i."""
    ordered = sorted(rungs)
    return next((i for i, rung in enumerate(ordered) if rung > i + 1), len(ordered))
