"""What a survey found in each epoch, beside what was there, for the page's map."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coordinator import record
from coordinator.audit import EpochAudit
from coordinator.objects.tracking import Tracker
from coordinator.report.coordinates import Point
from nodes.survey.model import FoundObject, SurveyModel

# Interference is kept in whole steps, with so many to a standard deviation of the noise.
STEPS_A_DEVIATION = 20


class Sighting(NamedTuple):
    """One object in one epoch, in the user's coordinates."""

    x: float
    y: float
    uncertainty: float
    track: int


class Scene(NamedTuple):
    """The objects of one epoch. Either list is None where the record does not say."""

    found: list[Sighting] | None
    true: list[Sighting] | None


class Scenes:
    """Takes epochs in order. The found objects' tracks have the numbers that `objects.csv` gives them."""

    def __init__(self) -> None:
        self._trackers: tuple[Tracker, Tracker] | None = None

    def add(self, audit: EpochAudit, context: record.Context) -> Scene | None:
        """None for an epoch without --cancel."""
        model, epoch = audit.model, audit.evidence.epoch
        if model is None:
            return None
        of_found, of_true = self._trackers = self._trackers or (Tracker(model), Tracker(model))
        digits = 3 - math.floor(math.log10(model.d0))

        def sightings(tracker: Tracker, objects: Sequence[FoundObject]) -> list[Sighting]:
            return [
                Sighting(round(each.x, digits), round(each.y, digits), round(each.uncertainty, digits), track)
                for each, track in zip(objects, tracker.add(epoch, objects), strict=True)
            ]

        found = sightings(of_found, audit.fit.objects) if audit.fit else None
        if context.objects is None or epoch > len(context.objects):
            return Scene(found, None)
        true = [FoundObject(x, y, 0.0) for x, y in context.objects[epoch - 1]]
        return Scene(found, sightings(of_true, true))


def interference(audit: EpochAudit) -> list[int] | None:
    """By place, in steps: what the objects beyond a sensor's range are estimated to add to its z."""
    if audit.fit is None or audit.model is None:
        return None
    added = audit.fit.far_interference(np.frombuffer(audit.model.positions, "<f8"))
    return [round(each * STEPS_A_DEVIATION) for each in added.tolist()]


def positions_in(model: SurveyModel | None, names: Sequence[str]) -> dict[str, Point]:
    """Where the model has the sensors. An observer that was started on its own may know no other."""
    points = np.frombuffer(model.positions if model else b"", "<f8").reshape(-1, 2).tolist()
    return {name: (x, y) for name, (x, y) in zip(names, points, strict=False)}
