import msgspec
import numpy as np
import pytest

from coordinator.field import FieldSpec, arrays, field_workload

ENERGY = {"family": "exponential", "mean": [1.0, 2.0]}
FIELDS = {
    "default": {},
    "empty": {"objects": 0},
    "own noise": {"null": {"family": "gaussian", "mean": [1, -2], "covariance": [2, 0.5]}, "theta": [3, 1]},
    "decaying": {"alpha": 3, "theta_sd": 0.0, "placement": "anywhere"},
    "counting": {"max_count": 2, "overlap": True, "objects": 9},
    "walking": {"motion": "walk", "d_min": [3, 7, 9], "placed": [{"at": [2, 2], "first_epoch": 250}]},
    "radial": {"statistic": "radial", "placement": "anywhere", "objects": 3},
    "correlated": {
        "correlation": 0.7,
        "correlation_length": 9,
        "groups": [{"sensors": [4], "statistic": "radial"}],
    },
    "crowded": {"objects": 6},
    "groups": {
        "groups": [{"sensors": [2, 9, 30], "null": ENERGY, "alternative": ENERGY | {"mean": [9, 18]}}]
    },
}


def drawn_by_the_sensors(keys):
    work = field_workload(
        msgspec.convert({"sensors": 30, "epochs": 600} | keys, FieldSpec), seed=7, gamma=0.1
    )
    shares = map(work.share, range(len(work.roster)))
    return work, np.array(
        [np.concatenate([share.p_values(block) for block in range(3)]) for share in shares]
    ).T


@pytest.mark.parametrize("name", FIELDS)
def test_the_tables_hold_what_the_sensors_draw(name, monkeypatch):
    monkeypatch.setattr(arrays, "_TABLE", 30 * 512)
    monkeypatch.setattr(arrays, "_PART", 13 * 256)
    work, expected = drawn_by_the_sensors(FIELDS[name])
    statistics, truth = map(np.concatenate, zip(*arrays.tables(work.field), strict=True))
    assert np.array_equal(statistics, expected)
    assert [np.flatnonzero(row).tolist() for row in truth] == work.truth
    small = np.concatenate([table for table, _ in arrays.tables(work.field, 0.1)])
    assert ((small == expected) | ((small == 1) & (expected > 0.1))).all()
