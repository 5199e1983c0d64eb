"""A benchmark's results, and their spread over repeats."""

import os
import statistics
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import msgspec


class Reading(NamedTuple):
    """One repeat of one figure."""

    what: str
    where: str
    unit: str
    value: float
    baseline: float | None = None


class Figure(msgspec.Struct, frozen=True, kw_only=True):
    what: str
    where: str
    unit: str
    # Medians over the repeats.
    value: float
    baseline: float | None
    ratio: float | None
    # The least and the greatest ratio, or value if there is no baseline.
    spread: tuple[float, float]
    repeats: int


def data_folder() -> Path:
    """Where the real data sets are."""
    return Path(os.environ.get("HUSHNET_DATA", Path(__file__).parents[3] / "shared" / "data"))


def figures(readings: Iterable[Reading]) -> list[Figure]:
    groups: dict[tuple[str, str], list[Reading]] = {}
    for reading in readings:
        groups.setdefault((reading.what, reading.where), []).append(reading)
    return [_figure(group) for group in groups.values()]


def _figure(group: list[Reading]) -> Figure:
    first = group[0]
    relative = [reading.value / (reading.baseline or 1) for reading in group]
    return Figure(
        what=first.what,
        where=first.where,
        unit=first.unit,
        value=statistics.median(reading.value for reading in group),
        baseline=statistics.median(reading.baseline or 0 for reading in group) if first.baseline else None,
        ratio=statistics.median(relative) if first.baseline else None,
        spread=(min(relative), max(relative)),
        repeats=len(group),
    )
