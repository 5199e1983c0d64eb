import math
from itertools import combinations

import pytest

from coordinator.report.coordinates import lay_out


def test_a_grid_keeps_its_shape_with_north_up():
    positions = {"a": (500, 10), "b": (520, 10), "c": (500, 30)}
    assert lay_out(["a", "b", "c"], positions).points == [(0, 1), (1, 1), (0, 0)]


def test_sensors_at_one_position_and_without_one_do_not_overlap():
    names = list("abcdefgh")
    layout = lay_out(names, dict.fromkeys("abcde", (0, 0)) | {"f": (3, 0)})
    for (one, size), (other, other_size) in combinations(zip(layout.points, layout.sizes, strict=True), 2):
        assert math.dist(one, other) >= (size + other_size) / 2 - 0.01
    assert layout.unplaced == 2
    assert min(y for _, y in layout.points[6:]) > max(y for _, y in layout.points[:6]) + 1


@pytest.mark.parametrize("positions", [{}, {"a": (1, 1), "b": (1, 1)}, {"x": (0, 0), "y": (1, 1)}])
def test_positions_that_tell_nobody_apart_make_no_map(positions):
    assert lay_out(["a", "b"], positions) is None


@pytest.mark.parametrize("scale", [1e-300, 1.7e308])
def test_the_unit_does_not_matter(scale):
    assert lay_out(["a", "b"], {"a": (-scale, 0), "b": (scale, 0)}).points == [(0, 0), (1, 0)]
