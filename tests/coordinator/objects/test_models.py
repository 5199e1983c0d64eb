import math

import msgspec
import numpy as np
import pytest

from coordinator.field.field import Field
from coordinator.field.spec import FieldSpec
from coordinator.objects.models import model_for_field, model_for_positions
from coordinator.objects.spec import SurveySpec
from nodes.errors import InputError
from nodes.source import as_decimal
from nodes.survey.model import unpack, z_of

SQUARE = [(0.0, 0.0), (0.0, 5.0), (5.0, 0.0), (5.0, 5.0)]
GIVEN = {"theta": 4.0, "alpha": 2.0, "d0": 3.0}


def field(**keys):
    return Field(msgspec.convert({"sensors": 9, "alpha": 2, "gain": 2} | keys, FieldSpec), 1)


def test_the_default_is_the_worlds_own_model():
    model = model_for_field(field(), SurveySpec())
    assert unpack(model.amplitudes) == pytest.approx([2 * 12**0.5])
    assert (model.sensors, model.alpha, model.sites, model.spacing, model.offsets) == (9, 2, "cells", 4, b"")
    assert model.d0 == model.d_min == pytest.approx(8**0.5)


def test_the_table_overrides_the_world():
    model = model_for_field(field(), SurveySpec(theta=1.0, gain=3.0, alpha=2.4, d0=5.0, sites="sensors"))
    assert unpack(model.amplitudes) == pytest.approx([3 * 3**0.5])
    assert (model.alpha, model.d0, model.sites) == (2.4, 5, "sensors")
    assert model_for_field(field(), SurveySpec(alpha=math.inf)).alpha is None


def test_objects_placed_by_hand_may_be_anywhere():
    assert model_for_field(field(placed=[{"at": [1, 1]}]), SurveySpec()).sites == "anywhere"


def test_the_model_predicts_the_z_that_each_sensor_computes():
    noise = {"family": "gaussian", "mean": [5, 0, 1], "covariance": [4, 1, 0.25]}
    world = field(
        epochs=256,
        placed=[{"at": [1, 1]}],
        nominal_null="distant",
        groups=[{"sensors": [1, 5], "null": noise}],
    )
    model = model_for_field(world, SurveySpec())
    shares = 1 / (((world.layout.points - 1) ** 2).sum(axis=1) / 8 + 1)
    means = [np.mean([z_of(as_decimal(p)) for p in world.share(place).p_values(0)]) for place in range(9)]
    assert means == pytest.approx(unpack(model.amplitudes) * shares - unpack(model.offsets), abs=0.2)


@pytest.mark.parametrize(
    ("keys", "spec", "complaint"),
    [
        ({"max_count": 2}, {}, "max_count"),
        ({"statistic": "radial"}, {}, "radial"),
        ({"groups": [{"sensors": [2], "statistic": "radial"}]}, {}, "radial"),
        ({"theta_sd": 0.5}, {}, "theta_sd"),
        ({"null": {"family": "exponential", "mean": [1]}}, {}, "Gaussian"),
        ({"alpha": None, "gain": 1, "alternative": {"family": "gaussian", "mean": [2]}}, {}, "alternative"),
        ({"d_min": [1, 2, 3]}, {}, "model.d_min"),
        ({"alpha": 50}, {}, "model.alpha"),
        ({}, {"theta": (1.0, 2.0)}, "3 modalities"),
        ({}, {"theta": -2.0}, "points away"),
        ({}, {"theta": ()}, "model.theta"),
        ({}, {"alpha": math.nan}, "model.alpha"),
        ({}, {"d0": 0.0}, "model.d0"),
    ],
)
def test_what_cancelling_cannot_serve_is_refused_with_the_reason(keys, spec, complaint):
    with pytest.raises(InputError, match=complaint):
        model_for_field(field(**keys), SurveySpec(**spec))


def test_users_data_takes_its_model_from_the_table():
    model = model_for_positions(SQUARE, SurveySpec(**GIVEN | {"theta": (3.0, 4.0), "gain": 2.0}))
    assert (unpack(model.amplitudes), model.d_min, model.sites) == ([10], 3, "anywhere")
    assert unpack(model.positions) == [number for point in SQUARE for number in point]


@pytest.mark.parametrize("missing", GIVEN)
def test_a_missing_key_is_named_and_no_other(missing):
    with pytest.raises(InputError) as caught:
        model_for_positions(SQUARE, SurveySpec(**GIVEN | {missing: None}))
    assert [key for key in GIVEN if f"model.{key}" in str(caught.value)] == [missing]


def test_cells_need_a_grid():
    assert model_for_positions(SQUARE, SurveySpec(**GIVEN, sites="cells")).spacing == 5
    for points in (SQUARE[:2], [*SQUARE, (11.0, 2.0)]):
        with pytest.raises(InputError, match="square grid"):
            model_for_positions(points, SurveySpec(**GIVEN, sites="cells"))
