import math

import pytest

from coordinator.objects.scoring import Scorer
from nodes.survey.model import FoundObject
from tests.nodes.survey.worlds import grid, model_of

MODEL = model_of(grid())


def score(*epochs, d0=None):
    scorer = Scorer(MODEL, d0)
    for found, true in epochs:
        scorer.add([FoundObject(x, y, 1.0) for x, y in found], true)
    return scorer.result()


def test_right_misplaced_missed_and_false_objects():
    result = score(([(2, 2), (22, 18), (42, 2)], [(2, 2), (22, 22), (2, 42)]), ([], []))
    assert (result.epochs, result.true, result.found) == (2, 3, 3)
    assert (result.matched, result.missed, result.false) == (2, 1, 1)
    assert (result.right_cell, result.position_error) == pytest.approx((1 / 3, 8**0.5))
    # Of twelve sensors claimed, four and two are right. The empty epoch halves the mean.
    assert (result.fdr_by_object, result.power_by_object) == (0.25, 0.5)


def test_one_found_object_matches_one_true_one():
    result = score(([(2, 2), (2, 2)], [(2, 2)]))
    assert (result.matched, result.false, result.right_cell) == (1, 1, 1)


def test_an_absent_object_is_not_missed():
    result = score(([], [(math.nan, math.nan)]))
    assert (result.true, result.right_cell, result.position_error, result.power_by_object) == (
        0,
        None,
        None,
        None,
    )


def test_the_truth_uses_the_worlds_range():
    assert score(([(22, 22)], [(22, 22)]), d0=6.5).power_by_object == pytest.approx(4 / 12)


def test_an_error_is_held_against_twice_the_stated_uncertainty():
    assert score(([(2, 2), (22, 22)], [(2, 3.9), (22, 24.1)])).within_uncertainty == 0.5


def test_labels_give_the_figures_by_object_and_no_count_of_true_objects():
    scorer = Scorer(MODEL)
    scorer.add_labelled([FoundObject(2, 2, 1.0)], [0, 1, 5])
    result = scorer.result()
    assert (result.fdr_by_object, result.power_by_object) == pytest.approx((2 / 4, 2 / 3))
    assert (result.found, result.true, result.missed, result.false) == (1, None, None, None)
