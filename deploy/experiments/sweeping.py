"""One fault or setting, varied over a range: each value's plan, what is measured, and the table and plot."""

import math
import re
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from scipy.special import stdtrit

from coordinator.audit import Summary
from coordinator.audit.tables import Table
from coordinator.bus.config import Timing
from coordinator.faults import parse_fault
from coordinator.plan import Plan
from deploy.commands.flags import declared
from deploy.experiments import style
from deploy.inputs import DataSpec
from deploy.launch.planning import make_plan
from nodes.errors import OptionError
from nodes.settings import Settings
from nodes.speaking import RULES
from nodes.storage import replacing

FAULTS = ("loss", "burst", "duplicate", "delay", "jitter", "latency", "crash")
_OPTIONS = declared(Settings, Timing, DataSpec)
NUMBERS = ("sensors", "objects", *(each.flag[2:] for each in _OPTIONS if each.kind in (int, float, Decimal)))
DURATIONS = tuple(each.flag[2:] for each in _OPTIONS if each.is_duration)
_MAX_VALUES = 200
_AMOUNT = re.compile(r"(\d+\.?\d*(?:e-?\d+)?|\.\d+)(.*)")


@dataclass(frozen=True)
class Axis:
    name: str
    values: list[str]

    @property
    def positions(self) -> list[float] | None:
        """The values as numbers, if they share a unit."""
        amounts = [_split(value) for value in self.values]
        return (
            [number for number, _ in amounts]
            if len({unit for number, unit in amounts if number}) <= 1
            else None
        )

    @property
    def unit(self) -> str:
        return max(_split(value)[1] for value in self.values)

    def plan(self, value: str, scenario: str | None, flags: dict[str, Any]) -> Plan:
        if self.name in FAULTS:
            plan = make_plan(scenario, simulated=True, **flags)
            roster, epochs = plan.workload.roster, plan.workload.epochs
            spec = f"{self.name}={value}"
            if self.name == "crash":
                share, unit = _split(value)
                spec = f"crash={value if unit else f'{100 * share:g}%'}@{epochs[0]}"
            return replace(plan, faults=[*plan.faults, parse_fault(spec, roster, epochs, plan.seed)])
        try:
            setting = value if self.name in DURATIONS else msgspec.convert(value, int | float, strict=False)
        except msgspec.ValidationError:
            raise OptionError("{vary} {}: {!r} is not a plain number", self.name, value) from None
        changed: dict[str, Any] = {self.name.replace("-", "_"): setting}
        return make_plan(scenario, simulated=True, **flags | changed)


def parse_axis(text: str) -> Axis:
    """NAME=A,B,C or NAME=FIRST:LAST:STEP."""
    name, _, listing = (part.strip() for part in text.partition("="))
    if name not in FAULTS + NUMBERS + DURATIONS or not listing:
        names = ", ".join(FAULTS + NUMBERS + DURATIONS)
        raise OptionError(
            "{vary} {!r}: write NAME=A,B,C or NAME=FIRST:LAST:STEP, with one of {}", text, names
        )
    values = _range(listing) if ":" in listing else [value.strip() for value in listing.split(",")]
    return Axis(name, [_join(*_split(value)) for value in dict.fromkeys(values)])


def _range(listing: str) -> list[str]:
    parts = [_split(part.strip()) for part in listing.split(":")]
    units = {unit for number, unit in parts if number}
    if len(parts) == 3 and len(units) == 1:
        (first, _), (last, _), (step, unit) = parts
        if step and 0 <= (steps := (last - first) / step + 1e-9) < _MAX_VALUES:
            return [_join(first + index * step, unit) for index in range(math.floor(steps) + 1)]
    raise OptionError(
        "{vary}: {!r} must be FIRST:LAST:STEP, rising, in one unit, with at most {} values",
        listing,
        _MAX_VALUES,
    )


def _split(value: str) -> tuple[float, str]:
    if not (match := _AMOUNT.fullmatch(value)):
        raise OptionError("{vary}: {!r} does not start with a number", value)
    return float(match[1]), match[2]


def _join(number: float, unit: str) -> str:
    return f"{number:.12g}{unit}"


Sample = dict[str, float | None]
_COLOURS = style.BLUE, style.ORANGE, style.GREEN, style.PURPLE, style.SKY
_LOOKS = dict(zip(RULES, zip(cycle(_COLOURS), cycle("os^Dv"), cycle(["-", "--", "-.", ":"])), strict=False))


class Measure(NamedTuple):
    title: str
    of: Callable[[Summary], float | None]


def _frames_an_epoch(summary: Summary) -> float | None:
    once_or_aside = ("join", "report", "observer")
    frames = sum(volume.frames for kind, volume in summary.traffic.items() if kind not in once_or_aside)
    return None if summary.batched else frames / len(summary.epochs)


MEASURES = {
    "equal_to_bh": Measure(
        "share of epochs equal to BH",
        lambda s: statistics.fmean(e.detected == e.centralized for e in s.epochs),
    ),
    "fdr": Measure("FDR", lambda s: s.score.fdr if s.score else None),
    "power": Measure("power", lambda s: s.score.power if s.score else None),
    "messages": Measure("messages an epoch", lambda s: s.messages / len(s.epochs)),
    "frames": Measure("all frames on the bus, an epoch", _frames_an_epoch),
    "settle_s": Measure("median seconds to the last announcement", lambda s: s.timing.settle_s),
    "detect_mean_s": Measure("mean seconds to a detection", lambda s: s.timing.detect_mean_s),
    "detect_p95_s": Measure("95th percentile of the seconds to a detection", lambda s: s.timing.detect_p95_s),
    "heard": Measure("messages heard an epoch", lambda s: (s.messages - s.totals.unheard) / len(s.epochs)),
}
# Those that the terminal and the plot have room for.
SHOWN = ("equal_to_bh", "fdr", "power", "messages", "frames", "detect_mean_s")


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
    measures = [name for name in SHOWN if any(point.estimate(name)[0] is not None for point in points)]
    columns = math.ceil(len(measures) / 2)
    figure, panels = style.canvas(title, (3.4 * columns, 6), 2, columns)
    for spare in panels[len(measures) :]:
        spare.set_axis_off()
    positions = axis.positions
    for axes, name in zip(panels, measures, strict=False):
        for rule, (colour, marker, line) in _LOOKS.items():
            if estimates := [point.estimate(name) for point in points if point.rule == rule]:
                means, errors = (
                    [math.nan if number is None else number for number in column]
                    for column in zip(*estimates, strict=True)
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
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:])
