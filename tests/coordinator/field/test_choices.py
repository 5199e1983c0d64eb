import numpy as np
import pytest

from coordinator.field.choices import Choices


@pytest.mark.parametrize(("among", "count"), [(1, 1), (5, 5), (576, 15), (20_000, 32), (40, 33)])
def test_the_samples_are_numpys_own_so_that_a_seed_keeps_its_field(among, count):
    ours, theirs = np.random.default_rng(3), np.random.default_rng(3)
    choices = Choices(ours, among, count)
    for taken in (1, 512, 600):
        expected = [theirs.choice(among, count, replace=False).tolist() for _ in range(taken)]
        assert [choices.take() for _ in range(taken)] == expected
        choices.rewind()
        assert ours.random() == theirs.random()
