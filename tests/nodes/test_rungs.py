import math
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gammainccinv

from nodes.rungs import Ladder
from nodes.settings import Settings
from nodes.speaking.monotone import horizon
from nodes.speaking.rule import step_down, step_up


@given(
    sensors=st.integers(1, 200),
    gamma=st.sampled_from(["0.05", "0.1", "0.3", "0.999"]),
    adaptive=st.booleans(),
    near=st.integers(1, 201),
    digits=st.integers(1, 25),
)
def test_a_rung_is_the_first_threshold_that_p_does_not_pass(sensors, gamma, adaptive, near, digits):
    level = Fraction(gamma)
    lines = [
        i * level / (sensors + 1 - i * (1 - level) if adaptive else sensors) for i in range(1, sensors + 1)
    ]
    line = lines[min(near, sensors) - 1]
    p = round(Decimal(line.numerator) / line.denominator, digits)
    ladder = Ladder(Settings(sensors=sensors, gamma=Decimal(gamma), adaptive=adaptive))
    assert ladder.rung(p) == next((i for i, line in enumerate(lines, 1) if Fraction(p) <= line), None)


@pytest.mark.parametrize(
    ("p", "rung"),
    [("0", 1), ("1e-999999", 1), ("0.035", 7), ("0.035000000000000000000001", 8), ("0.05", 10), ("1", None)],
)
def test_rungs_compare_the_decimals_as_written(p, rung):
    assert Ladder(Settings(sensors=10, gamma=Decimal("0.05"))).rung(Decimal(p)) == rung


def test_step_up_takes_the_last_crossing_and_step_down_the_first():
    assert (step_up([1, 3, 3, 9]), step_down([1, 3, 3, 9])) == (3, 1)
    assert (step_up([]), step_down([]), step_up([2]), step_down([1, 2])) == (0, 0, 0, 2)


def test_the_horizon_has_its_documented_values():
    assert [horizon(n, 1e-6) for n in (0, 1, 2, 5, 10, 50, 100, 1000)] == [15, 19, 22, 30, 41, 108, 179, 1240]


@pytest.mark.parametrize("delta", [1e-6, 0.01, 0.9])
def test_the_horizon_never_shrinks_so_hearing_more_silences_nobody(delta):
    reaches = [horizon(n, delta) for n in range(3000)]
    assert reaches == sorted(reaches)
    assert all(reach > n for n, reach in enumerate(reaches))


@pytest.mark.parametrize("delta", [0.9, 1e-2, 1e-6, 1e-100])
def test_the_horizon_is_the_inverse_of_the_incomplete_gamma_function(delta):
    for heard in [*range(1500), 10_000, 123_456, 1_000_000]:
        assert horizon(heard, delta) == math.ceil(gammainccinv(heard + 1, delta / (heard + 1) / (heard + 2)))
