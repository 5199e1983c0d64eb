"""Benchmarks of arithmetic: one sensor's fit in a survey, and Figure 7 two ways on the same draws."""

import math
import time
from collections.abc import Iterator

import numpy as np
from scipy.stats import chi2, false_discovery_control, norm

from deploy.experiments.studies.known_laws import (
    DENSITIES,
    SECTION_7_1_SENSORS,
    SECTION_7_1_THETA,
    figure_7,
    spread,
)
from deploy.experiments.studies.montecarlo import batch_rng, batch_sizes, estimate
from deploy.experiments.studies.surveys import Case, play, survey_epoch
from tests.benchmarks.figures import Reading

_EPOCHS = 40
_OBJECTS = 15
_GRID = 625


def fit_time(sensors: int, seed: int) -> Iterator[Reading]:
    """All four stages and every corrected p-value, with 15 objects for each 625 sensors."""
    objects = max(round(_OBJECTS * sensors / _GRID), 1)
    for placement, sites in (("cells", "in cells"), ("anywhere", "anywhere")):
        case = Case({"sensors": sensors, "objects": objects, "placement": placement})
        played = play(case, np.random.default_rng(seed), _EPOCHS)
        began = time.thread_time()
        for z in played.z:
            survey_epoch(played.model, z)
        spent_ms = (time.thread_time() - began) * 1000 / _EPOCHS
        where = f"{sensors:,} sensors, {objects:,} objects {sites}"
        yield Reading("CPU of one sensor's fit, an epoch", where, "ms", spent_ms)


# For each curve, its error rate at each density.
Curves = dict[str, list[float]]

_CURVES = ("chi", "radial", "per_dimension", "bonferroni", "uncorrected", "oracle")
_GAMMA = 0.1


def figure_7_vectorised(runs: int = 5000, seed: int = 0) -> Curves:
    """As `hushnet paper 7a 7b` computes it, with the speaking rules and its further curves."""
    results = estimate(figure_7, runs=runs, seed=seed)
    rows = [left | right for left, right in zip(results["7a"], results["7b"], strict=True)]
    return {curve: [float(row[curve] or 0) for row in rows] for curve in _CURVES}


def figure_7_plain_loop(runs: int = 5000, seed: int = 0) -> Curves:
    """One run and one density at a time, with scipy.stats and centralized BH."""
    m, theta = SECTION_7_1_SENSORS, np.array(SECTION_7_1_THETA)
    length = float(np.linalg.norm(theta))
    truths = [spread(round(density * m), m) for density in DENSITIES]
    mistakes = np.zeros((len(DENSITIES), len(_CURVES)))
    for batch, size in enumerate(batch_sizes(runs)):
        rng = batch_rng(figure_7, seed, batch)
        for _ in range(size):
            noise = rng.standard_normal((m, len(theta)))
            for row, density, truth in zip(mistakes, DENSITIES, truths, strict=True):
                readings = noise + np.outer(truth, theta)
                deviate = readings @ theta / length
                chi = norm.sf(deviate)
                radial = chi2.sf((readings**2).sum(axis=1), len(theta))
                per_dimension = 1 - (1 - norm.sf(readings.max(axis=1))) ** len(theta)
                detections = [false_discovery_control(p) <= _GAMMA for p in (chi, radial, per_dimension)]
                detections += [chi <= _GAMMA / m, chi <= _GAMMA]
                detections += [deviate > length / 2 + math.log((1 - density) / density) / length]
                row += [np.count_nonzero(detected != truth) for detected in detections]
    return dict(zip(_CURVES, (mistakes.T / (runs * m)).tolist(), strict=True))


def figure_7_speed(runs: int, seed: int) -> Iterator[Reading]:
    seconds = []
    for compute in (figure_7_plain_loop, figure_7_vectorised):
        began = time.monotonic()
        compute(runs, seed)
        seconds.append(time.monotonic() - began)
    yield Reading("Figure 7 by a plain loop, against ours", f"{runs:,} runs", "s", seconds[0], seconds[1])
