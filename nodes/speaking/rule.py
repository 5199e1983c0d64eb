"""What a speaking rule must answer, for the sensor, the bus and the observer."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

from nodes.rungs import step_down, step_up

if TYPE_CHECKING:
    from nodes.settings import Settings
    from nodes.view import EpochView


class SpeakingRule(ABC):
    """It keeps nothing about an epoch, so the sensors of one process share one."""

    # The settings that it reads, of those that not every rule does.
    options: ClassVar[tuple[str, ...]] = ()
    # Hearing more never silences a sensor, so a detection is final when it is made.
    monotone: ClassVar[bool] = False

    def __init__(self, settings: "Settings") -> None:
        self.settings = settings

    def problem(self) -> str | None:
        """Why the other settings cannot go with this rule, if they cannot."""
        return None

    @abstractmethod
    def is_due(self, rung: int, view: "EpochView") -> bool:
        """Whether a sensor at this rung, which has not spoken, does so now."""

    @abstractmethod
    def cut(self, rungs: Sequence[int], last_round: int) -> int:
        """R, from the rungs announced: speakers at or below it detect."""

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

    def is_due(self, rung: int, view: "EpochView") -> bool:
        return rung <= self.reach(view.count, view.place, view.epoch)

    def cut(self, rungs: Sequence[int], last_round: int) -> int:
        found = (step_down if self.settings.adaptive else step_up)(rungs)
        return found if found >= self.settings.quorum else 0
