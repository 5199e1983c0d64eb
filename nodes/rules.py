"""The speaking rules as plain functions. The rules themselves are in `nodes.speaking`."""

from nodes.settings import Settings
from nodes.speaking import rule_of
from nodes.speaking.monotone import horizon
from nodes.speaking.paper import Tally, paper_stops, paper_tally
from nodes.speaking.rule import MonotoneRule

__all__ = ["Tally", "horizon", "paper_stops", "paper_tally", "reach"]


def reach(settings: Settings, heard: int, place: int, epoch: int) -> int:
    """The highest rung at which a sensor speaks. Places count from 0 and epochs from 1.

    Under a rule that goes by rounds, it is the rung that this many announcements can carry past BH's line.
    """
    rule = rule_of(settings)
    limit = (
        rule.reach(heard, place, epoch) if isinstance(rule, MonotoneRule) else max(settings.preset, heard + 1)
    )
    return min(limit, settings.sensors)
