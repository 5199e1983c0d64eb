"""What a sweep measures in each run, and its table and plot."""

import math
import statistics
from collections.abc import Callable, Sequence
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

from scipy.special import stdtrit

from coordinator.audit import Summary
from coordinator.audit.tables import Table
from deploy.experiments import style
from deploy.experiments.sweep.axis import Axis
from nodes.speaking import RULES

Sample = dict[str, float | None]
_COLOURS = style.BLUE, style.ORANGE, style.GREEN, style.PURPLE, style.SKY
_LOOKS = dict(zip(RULES, zip(cycle(_COLOURS), cycle("os^Dv"), cycle(["-", "--", "-.", ":"])), strict=False))


class Measure(NamedTuple):
    title: str
    of: Callable[[Summary], float | None]


def _frames_on_the_bus(summary: Summary) -> float:
    once_or_aside = ("join", "report", "observer")
    return sum(volume.frames for kind, volume in summary.traffic.items() if kind not in once_or_aside)


MEASURES = {
    "equal_to_bh": Measure(
        "share of epochs equal to BH",
        lambda s: statistics.fmean(e.detected == e.centralized for e in s.epochs),
    ),
    "fdr": Measure("FDR", lambda s: s.score.fdr if s.score else None),
    "power": Measure("power", lambda s: s.score.power if s.score else None),
    "messages": Measure("messages an epoch", lambda s: s.messages / len(s.epochs)),
    "frames": Measure("all frames on the bus, an epoch", lambda s: _frames_on_the_bus(s) / len(s.epochs)),
    "settle_s": Measure("seconds to the last announcement", lambda s: s.timing.settle_s),
}


class Point(NamedTuple):
    rule: str
    value: str
    samples: list[Sample]

    def estimate(self, measure: str) -> tuple[float | None, float | None]:
        """The mean over runs, and half the width of its 95% interval."""
        values = [value for sample in self.samples if (value := sample[measure]) is not None]
        if len(values) < 2:
            return next(iter(values), None), None
        error = statistics.stdev(values) / math.sqrt(len(values))
        return statistics.fmean(values), float(stdtrit(len(values) - 1, 0.975)) * error


def sample(summary: Summary) -> Sample:
    return {name: measure.of(summary) for name, measure in MEASURES.items()}


def as_table(axis: Axis, points: Sequence[Point]) -> Table:
    header = ["rule", axis.name, "runs", *(name + suffix for name in MEASURES for suffix in ("", "_ci95"))]
    return header, [
        [
            point.rule,
            point.value,
            len(point.samples),
            *(cell for name in MEASURES for cell in point.estimate(name)),
        ]
        for point in points
    ]


def plot(axis: Axis, points: Sequence[Point], title: str, path: Path) -> None:
    measures = [name for name in MEASURES if points[0].estimate(name)[0] is not None]
    figure, panels = style.canvas(title, (3.4 * len(measures) / 2, 6), 2, len(measures) // 2)
    positions = axis.positions
    for axes, name in zip(panels, measures, strict=True):
        for rule, (colour, marker, line) in _LOOKS.items():
            if estimates := [point.estimate(name) for point in points if point.rule == rule]:
                means, errors = (
                    [number or 0.0 for number in column] for column in zip(*estimates, strict=True)
                )
                axes.errorbar(
                    positions or axis.values,
                    means,
                    errors,
                    color=colour,
                    marker=marker,
                    linestyle=line,
                    markersize=4,
                    capsize=2,
                    label=rule,
                )
        axes.set_title(MEASURES[name].title, fontsize="medium")
        axes.set_xlabel(f"{axis.name} ({axis.unit})" if positions and axis.unit else axis.name)
        axes.set_ylim(0, 1.05 if name in ("equal_to_bh", "power") else None)
        axes.grid(color=style.FAINT)
    style.legend_below(figure, panels[0], len(_LOOKS))
    figure.savefig(path)
