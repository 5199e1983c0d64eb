import pickle
import subprocess
import sys

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace
from scipy import stats

from nodes.statistics.laws import BLOCK, Exponential, Gaussian, Mixture, Scipy, SensorModel
from nodes.synthetic import FieldShare, pack_exposure

PLAIN = SensorModel(null=Gaussian((0.0,) * 3), theta=(2.0,) * 3)
COUNTER = SensorModel(
    null=Scipy("poisson", {"mu": (2, 1)}),
    alternative=Scipy("poisson", {"mu": (40, 40)}),
    statistic="per-dimension",
)
MODELS = [
    PLAIN,
    COUNTER,
    replace(PLAIN, theta_sd=(1.0,) * 3),
    SensorModel(null=Exponential((1.0, 1.0)), theta=(3.0, 3.0)),
    SensorModel(null=Mixture((Gaussian((0.0,)), Gaussian((0.0,), 9))), theta=(4.0,)),
]


def statistics(share):
    source = share.open()
    return np.array([float(source.p_value(epoch)) for epoch in range(1, share.epochs + 1)])


def exposed(model, *epochs):
    return pack_exposure(np.array([(epoch, 1, *model.theta) for epoch in epochs]))


@pytest.mark.parametrize("model", MODELS)
def test_a_share_survives_the_journey_to_its_sensor(model):
    share = FieldShare(model, 2**64 - 1, 3, 5, exposed(model, 2))
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(share), type=FieldShare) == share
    assert pickle.loads(pickle.dumps(share)) == share


@pytest.mark.parametrize("model", MODELS)
def test_draws_do_not_depend_on_the_number_of_epochs(model):
    share = FieldShare(model, 1, 0, 2 * BLOCK + 5, exposed(model, 2, BLOCK + 1))
    whole = statistics(share)
    for epochs in (1, 3, BLOCK, BLOCK + 2):
        assert np.array_equal(statistics(replace(share, epochs=epochs)), whole[:epochs])


def test_epochs_may_be_skipped_and_there_is_no_reading_after_the_last():
    share = FieldShare(PLAIN, 1, 0, 1000)
    source = share.open()
    assert float(source.p_value(900)) == statistics(share)[899]
    assert source.p_value(1001) is None


def test_sensors_seeds_and_blocks_draw_independent_uniform_statistics():
    runs = [statistics(FieldShare(PLAIN, seed, sensor, 8 * BLOCK)) for seed in (0, 1) for sensor in (0, 1)]
    blocks = np.concatenate(runs).reshape(-1, BLOCK)
    assert stats.kstest(blocks.ravel(), "uniform").pvalue > 0.01
    assert np.abs(np.corrcoef(blocks) - np.eye(len(blocks))).max() < 0.3


@pytest.mark.parametrize("model", [replace(PLAIN, theta=(9.0,) * 3), COUNTER])
def test_an_object_shows_in_its_own_epochs_and_changes_no_other(model):
    quiet = FieldShare(model, 1, 0, 600)
    epochs = [1, BLOCK, BLOCK + 1, 600]
    near = statistics(replace(quiet, exposure=exposed(model, *epochs)))
    assert (np.flatnonzero(near != statistics(quiet)) + 1).tolist() == epochs
    assert near[np.array(epochs) - 1].max() < 1e-6


def test_closed_forms_do_without_scipy_stats():
    script = (
        "import sys; from nodes.synthetic import *; from nodes.statistics.laws import Gaussian;"
        "FieldShare(SensorModel(null=Gaussian((0.0,)), theta=(2.0,)), 0, 0, 1).open();"
        "sys.exit('scipy.stats' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
