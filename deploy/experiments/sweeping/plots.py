"""A sweep's figure: a panel for each measure, with a curve for each rule along the first axis."""

import math
import textwrap
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from deploy.experiments import style
from deploy.experiments.sweeping.axes import Axis
from deploy.experiments.sweeping.grid import Grid
from deploy.experiments.sweeping.measures import MEASURES
from deploy.experiments.sweeping.results import Point, Results
from nodes.storage import replacing

# A rule looks the same in every figure. Markers and dashes tell the rules apart in grey print too.
_LOOKS = {
    "horizon": (style.BLUE, "o", "-"),
    "exact": (style.ORANGE, "s", "--"),
    "first-crossing": (style.GREEN, "^", "-."),
    "paper": (style.SKY, "D", ":"),
    "everyone": (style.GREY, "v", "--"),
    "censored": (style.PURPLE, "p", "-."),
    "bonferroni": ("#117733", "x", ":"),
    "uncorrected": ("#882255", "+", "--"),
}
_OWN_LOOKS = (style.RED, "*", "-"), (style.INK, "<", "--"), ("#999933", ">", "-."), ("#332288", "h", ":")
# Journals refuse Type 3 fonts. A user's text is never read as mathematics.
_FOR_PRINT: Any = {"font.size": 8, "pdf.fonttype": 42, "svg.fonttype": "none", "text.parse_math": False}
_PANEL_INCHES = 2.4, 1.9
_MOST_COLUMNS = 4
_MOST_LABELLED = 8
# Values that differ by more than this factor get a logarithmic scale.
_WIDE = 15
_UNITS = {"_s": " (s)", "_ppm": " (ppm)"}


def plot(results: Results, folder: Path, formats: Sequence[str]) -> None:
    """Each combination of the other axes has a column. More than fit go to sweep-2, sweep-3 and so on."""
    facets: dict[tuple[int, ...], list[Point]] = {}
    for point in results.points():
        facets.setdefault(point.case.point[1:], []).append(point)
    columns = list(facets.values())
    pages = math.ceil(len(columns) / _MOST_COLUMNS) if results.shown() else 0
    with mpl.rc_context(_FOR_PRINT):
        for page in range(pages):
            figure = _figure(
                results, columns[page * len(columns) // pages : (page + 1) * len(columns) // pages]
            )
            for suffix in formats:
                with replacing(folder / f"sweep{f'-{page + 1}' if page else ''}.{suffix}") as file:
                    figure.savefig(file, format=suffix, dpi=300)


def _figure(results: Results, facets: list[list[Point]]) -> Figure:
    grid, measures = results.grid, results.shown()
    has_facets = len(grid.axes) > 1
    columns = len(facets) if has_facets else math.ceil(len(measures) / math.ceil(len(measures) / 3))
    panels = [(name, points) for name in measures for points in facets]
    rows, width = math.ceil(len(panels) / columns), max(_PANEL_INCHES[0] * columns, 3.4)
    figure = Figure(figsize=(width, _PANEL_INCHES[1] * rows + 0.7), layout="constrained")
    cells = list(figure.subplots(rows, columns, squeeze=False, sharey="row" if has_facets else False).flat)
    curves: dict[str, Artist] = {}
    for number, (axes, (name, points)) in enumerate(zip(cells, panels, strict=False)):
        curves |= _panel(axes, grid, name, points)
        if has_facets and number < columns:
            values = zip(grid.axes[1:], grid.values(points[0].case)[1:], strict=True)
            axes.set_title("\n".join(f"{axis.name} = {value}" for axis, value in values), fontsize="medium")
    for axes, (name, _) in zip(cells, panels, strict=False):
        _scale(axes, name, [point.estimate(name)[0] for points in facets for point in points])
        if has_facets:
            axes.label_outer()
    for spare in cells[len(panels) :]:
        spare.set_axis_off()
    across = min(len(curves), int(width / (0.5 + 0.06 * max(map(len, curves)))) or 1)
    figure.legend(curves.values(), curves, loc="outside upper center", ncols=across, frameon=False)
    caption = "\n".join(textwrap.fill(line, int(18 * width)) for line in results.caption().splitlines())
    figure.supxlabel(caption, fontsize="small", color=style.GREY)
    return figure


def _panel(axes: Axes, grid: Grid, measure: str, points: list[Point]) -> dict[str, Artist]:
    """Returns its curves, for the legend."""
    rules, curves = list(dict.fromkeys(case.settings.rule for case in grid.cases)), {}
    looks = _LOOKS | dict(zip((rule for rule in rules if rule not in _LOOKS), cycle(_OWN_LOOKS)))
    positions = _lay_out(axes, grid.axes[0]) if grid.axes else _lay_out_names(axes, rules)
    for order, rule in enumerate(rules):
        own = [point for point in points if point.case.settings.rule == rule]
        along = [positions[point.case.point[0] if grid.axes else order] for point in own]
        curves[rule] = _draw(axes, along, [point.estimate(measure) for point in own], looks[rule])
    if measure == "fdr" and len(levels := {point.case.settings.gamma for point in points}) == 1:
        curves["bound γ"] = axes.axhline(float(levels.pop()), color=style.INK, linewidth=0.6, dashes=(6, 3))
    axes.set_ylabel(MEASURES[measure].title)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color=style.FAINT, linewidth=0.6)
    axes.set_axisbelow(True)
    return curves


def _scale(axes: Axes, measure: str, means: list[float | None]) -> None:
    known = [mean for mean in means if mean is not None]
    if MEASURES[measure].is_share:
        axes.set_ylim(-0.04, 1.04)
    elif measure != "fdr" and max(known) > _WIDE * min(known) > 0:
        axes.set_yscale("log")
        axes.set_ylim(min(known) / 1.5, max(known) * 1.5)
        axes.yaxis.set_major_formatter("{x:,g}")
        axes.yaxis.set_minor_formatter("")
    else:
        axes.set_ylim(bottom=0)


def _draw(
    axes: Axes,
    along: list[float],
    estimates: list[tuple[float | None, float | None]],
    look: tuple[str, str, str],
) -> Artist:
    """The markers are hollow, so that rules which agree can all be seen."""
    known = sorted(
        (x, mean, error or 0.0) for x, (mean, error) in zip(along, estimates, strict=True) if mean is not None
    )
    x, means, errors = ([row[column] for row in known] for column in range(3))
    colour, marker, line = look
    axes.errorbar(x, means, errors, fmt="none", color=colour, elinewidth=0.7, capsize=1.5, capthick=0.7)
    shape = {"marker": marker, "markersize": 4.5, "markerfacecolor": "none", "markeredgewidth": 0.9}
    (curve,) = axes.plot(x, means, color=colour, linestyle=line, linewidth=1.1)
    curve.set(**shape)
    return curve


def _lay_out(axes: Axes, axis: Axis) -> list[float]:
    """Label the horizontal axis, and return where each value stands on it."""
    for name, column in axis.columns.items():
        numbers = [cell for cell in column if isinstance(cell, int | float) and math.isfinite(cell)]
        if len(set(numbers)) < len(column) or axis.values[0].isalpha():
            continue
        unit = next((unit for unit in _UNITS if name.endswith(unit)), "")
        axes.set_xlabel(name.removesuffix(unit).replace("_", " ") + _UNITS.get(unit, ""))
        low, *others = sorted(numbers)
        # Values that grow by factors, such as 10, 100 and 1,000, would crowd at the left.
        if (
            len(others) > 1
            and low > 0
            and others[-1] >= _WIDE * low
            and others[-1] - others[-2] > 3 * (others[0] - low)
        ):
            axes.set_xscale("log")
            labelled = [low, *others][:: math.ceil(len(numbers) / _MOST_LABELLED)]
            axes.set_xticks(labelled, [f"{number:g}" for number in labelled])
            axes.minorticks_off()
        else:
            whole = all(isinstance(number, int) for number in numbers)
            axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole))
        return numbers
    axes.set_xlabel(axis.name)
    return _lay_out_names(axes, axis.values)


def _lay_out_names(axes: Axes, names: list[str]) -> list[float]:
    is_crowded = sum(map(len, names)) > 24
    axes.set_xticks(
        range(len(names)), names, rotation=30 * is_crowded, ha="right" if is_crowded else "center"
    )
    axes.set_xlim(-0.4, len(names) - 0.6)
    return list(range(len(names)))
