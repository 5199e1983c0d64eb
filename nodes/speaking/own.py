"""A user's own speaking rule: the class that they derive from, and how the sensors play it."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from itertools import product
from numbers import Real

from nodes.errors import InputError
from nodes.own_code import OwnCode, mistake, their_mistakes
from nodes.speaking.rule import MonotoneRule, RuleSettings

# Before a run, a rule is tried on many counts at a few places and epochs, and the other way round.
_MANY, _PLACES, _EPOCHS = 1024, 6, 4


class Rule(ABC):
    """When a sensor speaks. Derive from this, and write `reach`."""

    # The run's m and γ. They are set before `reach` is first called.
    sensors: int
    gamma: float

    @abstractmethod
    def reach(self, heard: int, place: int, epoch: int) -> float:
        """The highest rung that speaks, once `heard` announcements are in. It must not fall as they grow.

        `place` is the sensor's, from 0, and `epoch` counts from 1. The answer may depend on nothing else.
        """


class Own(MonotoneRule):
    """Without its `code`, as at the bus, it is still a monotone rule, but cannot be asked for a reach."""

    def __init__(self, settings: RuleSettings, code: OwnCode | None) -> None:
        super().__init__(settings)
        if code:
            with their_mistakes(f"{settings.rule} cannot be made"):
                self._theirs = code.load()()
            self._theirs.sensors, self._theirs.gamma = settings.sensors, float(settings.gamma)

    def reach(self, heard: int, place: int, epoch: int) -> int:
        theirs = self._theirs
        try:
            return theirs.reach(heard, place, epoch)  # type: ignore[no-any-return]
        except Exception as error:
            raise mistake(
                f"{self.settings.rule} failed in reach({heard}, {place}, {epoch})", error
            ) from error

    def turn(self, rung: int, place: int, epoch: int) -> int:
        counts = range(self.settings.sensors + 1)
        return bisect_left(counts, rung, key=lambda heard: self.reach(heard, place, epoch))

    def try_out(self, epochs: int) -> None:
        """Raise InputError if the reach fails, is no number, falls or wavers, on a sample of arguments."""
        sensors = self.settings.sensors
        some_epochs = sorted({min(2, epochs), *_spread(1, epochs, _EPOCHS)})
        for place, epoch in product(_spread(0, sensors - 1, _PLACES), some_epochs):
            self._try_counts(_many(0, sensors), place, epoch)
        for place, epoch in [*product(_many(0, sensors - 1), [1]), *product([0], _many(1, epochs))]:
            self._try_counts([0, 0, sensors], place, epoch)

    def _try_counts(self, counts: list[int], place: int, epoch: int) -> None:
        name, before, highest = self.settings.rule, -1, -math.inf
        for heard in counts:
            reach = self.reach(heard, place, epoch)
            if not isinstance(reach, Real) or reach != reach:
                raise InputError(
                    f"{name}: reach({heard}, {place}, {epoch}) must give a number, not {reach!r}"
                )
            if heard == before and reach != highest:
                raise InputError(
                    f"{name}: a reach must depend on its arguments alone, but "
                    f"reach({heard}, {place}, {epoch}) gave {highest} and then {reach}"
                )
            if reach < highest:
                raise InputError(
                    f"{name}: a reach must not fall as more is heard, but "
                    f"reach({before}, {place}, {epoch}) is {highest} "
                    f"and reach({heard}, {place}, {epoch}) is {reach}"
                )
            before, highest = heard, reach


def _many(first: int, last: int) -> list[int]:
    """The first numbers one by one, and the others at even steps."""
    return sorted({*range(first, min(last + 1, first + _MANY // 2)), *_spread(first, last, _MANY // 2)})


def _spread(first: int, last: int, count: int) -> list[int]:
    return sorted({first + (last - first) * step // (count - 1) for step in range(count)})
