import pickle
from decimal import Decimal

import msgspec
import numpy as np
import pytest

from nodes.replay import PValueShare, ReadingsShare, pack_floats, pack_integers
from nodes.scoring.calibration import Calibrator

SERIES = np.random.default_rng(1).normal(size=(60, 2)).cumsum(axis=0)
P_VALUES = PValueShare(pack_integers([1, 3]), "0.03500000000000000000001 1e-400")
READINGS = ReadingsShare(
    name="a",
    seed=5,
    modalities=2,
    readings=pack_floats(SERIES),
    epochs=pack_integers(range(1, 11)),
    stamps=pack_integers(range(50, 60)),
    baseline=3,
)


@pytest.mark.parametrize("share", [P_VALUES, READINGS])
def test_a_share_survives_msgpack_and_pickle(share):
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(share), type=PValueShare | ReadingsShare) == share
    assert pickle.loads(pickle.dumps(share)) == share


def test_p_values_are_played_as_written():
    source = P_VALUES.open()
    expected = [Decimal("0.03500000000000000000001"), None, Decimal("1e-400"), None]
    assert [source.p_value(epoch) for epoch in range(1, 5)] == expected


def test_a_sensor_that_skips_epochs_computes_the_same_statistics():
    live = Calibrator("a", calibrate=50, baseline=3, seed=5)
    expected = [live.p_value(reading, stamp) for stamp, reading in enumerate(SERIES)][50:]
    source = READINGS.open()
    assert None not in expected
    assert [source.p_value(epoch) for epoch in (2, 9, 11)] == [expected[1], expected[8], None]
