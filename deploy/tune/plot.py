"""False alarms against detection, for every setting tried."""

import math
from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from deploy.experiments.style import FAINT, INK, RED, canvas, legend_below
from deploy.tune.choice import Row, Tuning
from nodes.storage import replacing

Measure = Callable[[Row], float]

_QUORUM_STYLE: dict[str, Any] = {"ha": "right", "va": "center", "fontsize": 7, "color": INK}


def plot(tuning: Tuning, path: Path) -> None:
    """A line for each tolerance, along which the quorum rises from right to left."""
    measures = _measures(tuning.table[0])
    title = "False alarms against detection; a number is the lowest quorum that fits"
    figure, panels = canvas(title, (10, 1.8 + 3.8 * len(measures)), rows=len(measures), columns=2)
    days, least = tuning.days or 1, min(100 / tuning.epochs, 1)
    alarms, time = tuning.allowed_alarms / days, 100 * tuning.allowed_time_in_alarm
    for (name, measure), by_count, by_time in zip(measures.items(), panels[::2], panels[1::2], strict=True):
        by_count.set_ylabel(name)
        _draw(by_count, tuning, lambda row: row.alarms / days, measure, 1 / days, alarms)
        _draw(by_time, tuning, lambda row: 100 * row.time_in_alarm, measure, least, time)
    panels[-2].set_xlabel(
        "false alarms a day" if tuning.days else f"false alarms in {tuning.epochs:,} epochs"
    )
    panels[-1].set_xlabel("time in alarm when nothing is there, %")
    legend_below(figure, panels[0], columns=5)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:])


def _measures(example: Row) -> dict[str, Measure]:
    """What the choice goes by and, if there were any, what was made of the user's events."""
    measures: dict[str, Measure] = {"share of reference events caught": lambda row: row.sensitivity}
    if example.events and example.events.power is not None:
        measures["your events: share of labelled sensors found"] = lambda row: (
            (row.events and row.events.power) or 0
        )
    elif example.events:
        measures["your events: share of epochs in alarm"] = lambda row: (
            row.events.coverage if row.events else 0
        )
    return measures


def _draw(
    axes: Axes, tuning: Tuning, cost: Measure, detection: Measure, least: float, allowed: float
) -> None:
    groups = [(tolerance, list(rows)) for tolerance, rows in groupby(tuning.table, lambda row: row.tolerance)]
    least = 10 ** math.floor(math.log10(min(least, allowed or least)))
    axes.set_xscale("symlog", linthresh=least, linscale=0.7)
    axes.axvspan(-least / 2, allowed, color=FAINT, label="within the budget")
    for index, (tolerance, rows) in enumerate(groups):
        # Beyond the first quorum with no alarm, a higher one only loses detections.
        rows = rows[: next((count for count, row in enumerate(rows, 1) if not row.alarms), None)]
        axes.plot(
            [cost(row) for row in rows],
            [detection(row) for row in rows],
            marker="o",
            markersize=3,
            linewidth=1,
            color=colormaps["viridis"](0.9 * index / max(1, len(groups) - 1)),
            label="no memory" if tolerance is None else f"tolerance {tolerance:g}",
        )
        if fitting := next((row for row in rows if row.fits), None):
            point = cost(fitting), detection(fitting)
            axes.annotate(str(fitting.quorum), point, (-9, 0), textcoords="offset points", **_QUORUM_STYLE)
    if chosen := tuning.chosen:
        point = cost(chosen), detection(chosen)
        axes.plot(*point, "*", color=RED, markersize=13, label="chosen", clip_on=False)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.set(xlim=(-least / 2, None), ylim=(0, 1.03))
