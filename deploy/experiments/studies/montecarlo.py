"""Seeded batches of runs on all cores, boiled down to means and standard errors."""

import math
import zlib
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deploy.experiments.kernel import Decision, Draws, speak
from deploy.launch.limits import cores
from nodes.settings import Settings
from nodes.statistics.distributions import Array

Cell = float | int | str | None
Row = dict[str, Cell]

# Runs drawn at once. Changing it changes every seeded result.
BATCH = 100
# The column that says on how many runs the costly measures rest, in a row that has any.
SAMPLED = "sampled_runs"


class Point(NamedTuple):
    """One row of one result, before averaging."""

    result: str
    setting: Mapping[str, float | int | str]
    # One value a run, or for a costly measure only for the first few runs of the batch.
    measures: Mapping[str, NDArray[Any]]


Speak = Callable[[Settings, Draws], Decision]
# A study draws a batch of so many runs, and applies each speaking rule through the function that it is given.
Study = Callable[[np.random.Generator, int, Speak], Iterator[Point]]


def batch_rng(study: Study, seed: int, batch: int) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(study.__name__.encode()), batch])


def batch_sizes(runs: int) -> list[int]:
    return [min(BATCH, runs - start) for start in range(0, runs, BATCH)]


def estimate(
    study: Study,
    *,
    runs: int,
    seed: int,
    workers: int | None = None,
    advance: Callable[[int], None] = lambda runs: None,
) -> dict[str, list[Row]]:
    """The rows of each of the study's results. They do not depend on the number of workers."""
    sizes = batch_sizes(runs)

    def run_batch(batch: int) -> list[Point]:
        points = study(batch_rng(study, seed, batch), sizes[batch], speak)
        return [
            point._replace(measures={name: _sums(values) for name, values in point.measures.items()})
            for point in points
        ]

    totals: list[Point] = []
    # Threads will do, since NumPy and SciPy release the interpreter's lock, and they cannot be orphaned.
    pool = ThreadPoolExecutor(workers or cores())
    try:
        for size, points in zip(sizes, pool.map(run_batch, range(len(sizes))), strict=True):
            totals = list(map(_added, totals, points)) if totals else points
            advance(size)
    finally:
        pool.shutdown(cancel_futures=True)
    results: dict[str, list[Row]] = {}
    for point in totals:
        results.setdefault(point.result, []).append(_row(point, runs))
    return results


def _sums(values: NDArray[Any]) -> Array:
    values = values.astype(float)
    return np.array([values.sum(), (values * values).sum(), len(values)])


def _added(total: Point, more: Point) -> Point:
    return total._replace(
        measures={name: sums + more.measures[name] for name, sums in total.measures.items()}
    )


def _row(total: Point, runs: int) -> Row:
    means: Row = {}
    errors: Row = {}
    fewest = runs
    for name, sums in total.measures.items():
        first, second, count = sums.tolist()
        means[name] = mean = first / count
        errors[f"{name}_se"] = (
            math.sqrt(max(second / count - mean**2, 0) / (count - 1)) if count > 1 else None
        )
        fewest = min(fewest, int(count))
    return {**total.setting, **means, **errors, **({SAMPLED: fewest} if fewest < runs else {})}
