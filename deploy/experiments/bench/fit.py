"""The CPU time that one sensor spends on a survey's fit."""

import time
from collections.abc import Iterator

import numpy as np

from deploy.experiments.bench.figures import Reading
from deploy.experiments.studies.cancelling import Case, play
from deploy.experiments.studies.surveys import survey_epoch

_EPOCHS = 40
_OBJECTS = 15
_GRID = 625
_GRID_BUDGET_MS, _LARGE_BUDGET_MS = 20, 1000


def fit_time(sensors: int, seed: int) -> Iterator[Reading]:
    """All four stages and every corrected p-value, with 15 objects for each 625 sensors."""
    objects = max(round(_OBJECTS * sensors / _GRID), 1)
    for placement, where in (("cells", "in cells"), ("anywhere", "anywhere")):
        case = Case({"sensors": sensors, "objects": objects, "placement": placement})
        played = play(case, np.random.default_rng(seed), _EPOCHS)
        began = time.thread_time()
        for z in played.z:
            survey_epoch(played.model, z)
        spent_ms = (time.thread_time() - began) * 1000 / _EPOCHS
        budget = _GRID_BUDGET_MS if sensors <= _GRID else _LARGE_BUDGET_MS
        yield Reading(
            "CPU of one sensor's fit, an epoch",
            f"{sensors:,} sensors, {objects:,} objects {where}",
            "ms",
            spent_ms,
            most=budget if placement == "cells" and sensors <= 3025 else None,
        )
