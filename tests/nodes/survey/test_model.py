import math
import subprocess
import sys
from decimal import Decimal

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from nodes.errors import InputError
from nodes.survey.model import Z_LIMIT, SurveyModel, level_of, pack, pack_alike, unpack, z_at, z_of
from tests.nodes.survey.worlds import grid, model_of


@pytest.mark.parametrize("p", ["1e-300", "1e-9", "0.025", "0.5", "0.7", "0.999999"])
def test_z_is_the_normal_quantile(p):
    assert z_of(Decimal(p)) == pytest.approx(norm.isf(float(p)), rel=1e-9)


def test_z_is_finite_at_the_ends_and_exact_next_to_1():
    assert [z_of(Decimal(p)) for p in ("0", "1e-9999", "1")] == [Z_LIMIT, Z_LIMIT, -Z_LIMIT]
    assert z_of(1 - Decimal("1e-25")) == pytest.approx(norm.ppf(1e-25))


@settings(derandomize=True)
@given(st.floats(-Z_LIMIT, Z_LIMIT))
def test_a_level_gives_z_back_to_the_nearest_eighth(z):
    assert abs(z_at(level_of(z)) - z) <= 1 / 16
    assert 0 <= level_of(z) <= 16 * abs(z) + 1


def test_every_word_is_a_bounded_z():
    assert [z_at(word) for word in (0, 1, 2, 2**32 - 2, 2**32 - 1)] == [0, -1 / 8, 1 / 8, Z_LIMIT, -Z_LIMIT]
    assert (z_at(level_of(math.inf)), z_at(level_of(-1e300))) == (Z_LIMIT, -Z_LIMIT)


def test_a_model_survives_the_wire_and_the_record():
    model = model_of(grid(3), offsets=pack([0.5]))
    model.check()
    for codec in (msgspec.msgpack, msgspec.json):
        assert {codec.decode(codec.encode(model), type=SurveyModel)} == {model}


def test_numbers_that_are_alike_are_stored_once():
    assert (unpack(pack_alike([2.0] * 9)), unpack(pack_alike([2.0, 3.0]))) == ([2.0], [2.0, 3.0])


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"positions": b""}, "positions"),
        ({"positions": bytes(24)}, "positions"),
        ({"positions": pack([0, math.nan])}, "positions"),
        ({"amplitudes": pack([1, 2])}, "one for each sensor"),
        ({"amplitudes": pack([0])}, "amplitudes"),
        ({"offsets": pack([math.inf])}, "offsets"),
        ({"d0": 0.0}, "d0"),
        ({"d_min": math.inf}, "d_min"),
        ({"alpha": 0.1}, "alpha"),
        ({"spacing": None}, "spacing"),
        ({"method": 2}, "newer hushnet"),
    ],
)
def test_a_model_without_meaning_is_refused(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        msgspec.structs.replace(model_of(grid(3)), **changes).check()


def test_the_model_loads_no_numpy():
    code = "import sys, nodes.survey.model; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
