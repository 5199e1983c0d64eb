"""A sweep's finished runs, as runs.csv and sweep.csv."""

import math
import statistics
from collections.abc import Iterable
from typing import NamedTuple

import scipy

from coordinator.audit.tables import Cell, Table
from deploy.experiments.sweeping.grid import Case, Grid
from deploy.experiments.sweeping.measures import MEASURES, NEEDS, SHOWN, Sample
from deploy.experiments.sweeping.runs import Run
from nodes.text import counted


class Point(NamedTuple):
    case: Case
    samples: list[Sample]

    def estimate(self, measure: str) -> tuple[float | None, float | None]:
        """The mean over runs, and half the width of its 95% interval."""
        values = [value for sample in self.samples if (value := sample.get(measure)) is not None]
        if len(values) < 2:
            return next(iter(values), None), None
        error = statistics.stdev(values) / math.sqrt(len(values))
        return statistics.fmean(values), float(scipy.special.stdtrit(len(values) - 1, 0.975)) * error


class Results:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        # By the index of the case, and the seed.
        self.runs: dict[tuple[int, int], Run] = {}

    def points(self) -> list[Point]:
        """Those with a finished run."""
        points = [Point(case, []) for case in self.grid.cases]
        for (index, _), run in sorted(self.runs.items()):
            points[index].samples.append(run.sample)
        return [point for point in points if point.samples]

    def shown(self) -> list[str]:
        """The measures that the user picked, less those that no run has."""
        samples = [run.sample for run in self.runs.values()]
        picked = dict.fromkeys(self.grid.spec.measure or SHOWN)
        return [name for name in picked if any(sample.get(name) is not None for sample in samples)]

    def gaps(self) -> list[str]:
        """A warning for each measure that the user picked in vain."""
        shown = self.shown()
        missing = (name for name in self.grid.spec.measure if name in NEEDS and name not in shown)
        return [f"no run has {name}, which needs {NEEDS[name]}" for name in missing]

    def caption(self) -> str:
        spec = self.grid.spec
        played = "simulated" if self.grid.timed else "on a perfect channel"
        where = "on real processes" if spec.on_processes else played
        runs = counted(spec.runs, "run")
        if len(self.runs) < spec.runs * len(self.grid.cases):
            runs = f"Up to {runs}"
        held = f"Held still: {self.grid.held()}.\n" if self.grid.held() else ""
        return f"{held}{runs} a point, {where}" + (", with 95% intervals." if spec.runs > 1 else ".")

    def runs_table(self, keys: Iterable[tuple[int, int]] | None = None) -> Table:
        """`runs.csv`, or some of its rows."""
        rows = []
        for index, seed in sorted(self.runs) if keys is None else keys:
            case, run = self.grid.cases[index], self.runs[index, seed]
            about = *self._numbers(case).values(), case.settings.rule, seed, run.verdict
            rows.append([*about, *map(run.sample.get, MEASURES)])
        return [*self._numbers(self.grid.cases[0]), "rule", "seed", "verdict", *MEASURES], rows

    def sweep_table(self) -> Table:
        """`sweep.csv`. It has each value as it was written and, last, in any other unit of runs.csv."""
        names = [axis.name for axis in self.grid.axes]
        more = [name for name in self._numbers(self.grid.cases[0]) if name not in names]
        header = ["rule", *names, "runs", *(name + suffix for name in MEASURES for suffix in ("", "_ci95"))]
        return [*header, *more], [
            [
                point.case.settings.rule,
                *self.grid.values(point.case),
                len(point.samples),
                *(cell for name in MEASURES for cell in point.estimate(name)),
                *map(self._numbers(point.case).get, more),
            ]
            for point in self.points()
        ]

    def _numbers(self, case: Case) -> dict[str, Cell]:
        axes = zip(self.grid.axes, case.point, strict=True)
        return {name: column[at] for axis, at in axes for name, column in axis.columns.items()}
