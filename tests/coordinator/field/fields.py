"""Fields written as a scenario writes them, and played as the sensors play them."""

import msgspec
import numpy as np

from coordinator.field import FieldSpec, field_workload
from nodes.statistics.laws import BLOCK


def spec(**table):
    return msgspec.convert(table, FieldSpec)


def workload(seed=1, positions=None, **table):
    return field_workload(spec(**table), seed=seed, gamma=0.1, positions=positions)


def play(work):
    """The statistics and the truth, by epoch and place."""
    blocks = range(-(-len(work.epochs) // BLOCK))
    shares = map(work.share, range(len(work.roster)))
    p_values = np.column_stack(
        [np.concatenate([share.p_values(block) for block in blocks]) for share in shares]
    )
    truth = np.zeros(p_values.shape, bool)
    for row, near in zip(truth, work.truth, strict=True):
        row[near] = True
    return p_values, truth
