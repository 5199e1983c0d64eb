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
from deploy.experiments.tune.tuning import Row, Tuning

_QUORUM_STYLE: dict[str, Any] = {"ha": "right", "va": "center", "fontsize": 7, "color": INK}


def plot(tuning: Tuning, path: Path) -> None:
    """A line for each tolerance, along which the quorum rises from right to left."""
    figure, (by_count, by_time) = canvas(
        "False alarms against detection; a number is the lowest quorum that fits", (10, 5.6), columns=2
    )
    days = tuning.days or 1
    by_count.set_xlabel("false alarms a day" if tuning.days else f"false alarms in {tuning.epochs:,} epochs")
    by_time.set_xlabel("time in alarm when nothing is there, %")
    by_count.set_ylabel(_detection(tuning.table[0])[0])
    _draw(by_count, tuning, lambda row: row.alarms / days, 1 / days, tuning.allowed_alarms / days)
    least = min(100 / tuning.epochs, 1)
    _draw(by_time, tuning, lambda row: 100 * row.time_in_alarm, least, 100 * tuning.allowed_time_in_alarm)
    legend_below(figure, by_count, columns=5)
    figure.savefig(path)


def _detection(row: Row) -> tuple[str, float]:
    if row.events is None:
        return "sensitivity: share of reference events caught", row.sensitivity
    if row.events.power is None:
        return "share of the events' epochs in alarm", row.events.coverage
    return "power: share of labelled sensors that detect", row.events.power


def _draw(axes: Axes, tuning: Tuning, cost: Callable[[Row], float], least: float, allowed: float) -> None:
    groups = [(tolerance, list(rows)) for tolerance, rows in groupby(tuning.table, lambda row: row.tolerance)]
    least = 10 ** math.floor(math.log10(least))
    axes.set_xscale("symlog", linthresh=least, linscale=0.7)
    axes.axvspan(-least / 2, allowed, color=FAINT, label="within the budget")
    for index, (tolerance, rows) in enumerate(groups):
        # Beyond the first quorum with no alarm, a higher one only loses detections.
        rows = rows[: next((count for count, row in enumerate(rows, 1) if not row.alarms), None)]
        axes.plot(
            [cost(row) for row in rows],
            [_detection(row)[1] for row in rows],
            marker="o",
            markersize=3,
            linewidth=1,
            color=colormaps["viridis"](0.9 * index / max(1, len(groups) - 1)),
            label="no memory" if tolerance is None else f"tolerance {tolerance:g}",
        )
        if fitting := next((row for row in rows if row.fits), None):
            point = cost(fitting), _detection(fitting)[1]
            axes.annotate(str(fitting.quorum), point, (-9, 0), textcoords="offset points", **_QUORUM_STYLE)
    if chosen := tuning.chosen:
        point = cost(chosen), _detection(chosen)[1]
        axes.plot(*point, "*", color=RED, markersize=13, label="chosen", clip_on=False)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.set(xlim=(-least / 2, None), ylim=(0, 1.03))
