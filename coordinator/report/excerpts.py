"""The layout of an alarm's readings as small charts, which the page draws without a script."""

import itertools
import math
import statistics
from typing import NamedTuple

from coordinator.alarms.alarm import Alarm, Course
from coordinator.report.wording import duration
from nodes.scoring.why import figure
from nodes.text import counted

MOST_CHARTS = 6
# In percent of a chart's height: the room above and below the line, and what a label needs.
_MARGIN, _LABEL = 8, 13
# Thinned readings are up to 5% of the chart apart. A longer gap may be a silence.
_LEAST_SILENCE, _USUAL_GAPS = 6, 4


class Chart(NamedTuple):
    """Places are in percent, from the left and from the top."""

    course: Course
    # An SVG path, which breaks at each silence.
    line: str
    # The top and the bottom of the usual range, and the left and the right of the time in alarm.
    usual: tuple[float, float]
    during: tuple[float, float]
    labels: list[tuple[float, str]]
    # How long before the episode's start the chart begins, and how long after it the chart ends.
    before: str
    after: str
    range_text: str


def charts(alarm: Alarm, epoch_s: float | None) -> list[Chart]:
    """Of its first episodes, and of those that are on."""
    drawable = [course for course in alarm.courses if course.episode.readings]
    chosen = sorted(drawable[1:], key=lambda course: not course.is_on)[: MOST_CHARTS - 1]
    return [_chart(course, epoch_s) for course in drawable[:1] + chosen]


def _chart(course: Course, epoch_s: float | None) -> Chart:
    episode = course.episode
    epochs, values = zip(*episode.readings, strict=True)
    low, high = episode.usual
    bounds = [bound for bound in episode.usual if bound is not None]
    least, most = min(*values, *bounds, values[0]), max(*values, *bounds, values[0])
    # An episode from before this record has an epoch of another run.
    first, last = epochs[0], max(epochs[-1], course.until or 0, epochs[0] + 1)
    start = episode.since if episode.since <= last else first
    first = min(first, start) if first - start < last - first else first

    def x(epoch: int) -> float:
        return round(min(100, max(0, 100 * (epoch - first) / (last - first))), 1)

    def y(value: float) -> float:
        share = (most / 2 - value / 2) / (most / 2 - least / 2) if most / 2 > least / 2 else 0.5
        return round(_MARGIN + (100 - 2 * _MARGIN) * share, 1)

    def length(count: int) -> str:
        return duration(count * epoch_s) if epoch_s else counted(count, "epoch")

    # A pressure in Pa needs more than three digits to show how it moved.
    span, size = most - least, max(abs(least), abs(most))
    digits = next((digits for digits in range(3, 9) if size <= span * 10 ** (digits - 2)), 3)
    points = [(x(epoch), y(value)) for epoch, value in episode.readings]
    return Chart(
        course,
        _steps(points) if episode.why.view in ("on", "off") else _path(points),
        (0 if high is None else y(high), 100 if low is None else y(low)) if bounds else (0, 0),
        (x(start), x(course.until or last)),
        _apart([(y(value), figure(value, digits)) for value in (most, least, *bounds)]),
        length(max(0, start - first)),
        length(last - start),
        _range_text(*(None if bound is None else figure(bound, digits) for bound in (low, high))),
    )


def _steps(points: list[tuple[float, float]]) -> str:
    """A switch speaks only when it changes, and stands in between."""
    (first_x, first_y), *later = points
    return f"M{first_x:g} {first_y:g}" + "".join(f"H{x:g}V{y:g}" for x, y in later) + "H100"


def _path(points: list[tuple[float, float]]) -> str:
    gaps = [later[0] - earlier[0] for earlier, later in itertools.pairwise(points)]
    silence = max(_LEAST_SILENCE, _USUAL_GAPS * statistics.median(gaps or [0]))
    return "".join(
        f"M{x:g} {y:g}h0" if gap > silence else f"L{x:g} {y:g}"
        for (x, y), gap in zip(points, [math.inf, *gaps], strict=True)
    )


def _apart(labels: list[tuple[float, str]]) -> list[tuple[float, str]]:
    """The labels that cover no earlier one."""
    kept: list[tuple[float, str]] = []
    for label in labels:
        if all(abs(label[0] - place) >= _LABEL for place, _ in kept):
            kept.append(label)
    return kept


def _range_text(low: str | None, high: str | None) -> str:
    if low is None or high is None:
        return f"limit {low or high}" if low or high else ""
    return f"usually {low}" + f" to {high}" * (low != high)
