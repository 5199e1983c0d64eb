from coordinator.objects.tracking import PATIENCE, Tracker
from nodes.survey.model import FoundObject
from tests.nodes.survey.worlds import grid, model_of


def tracks(*epochs):
    tracker = Tracker(model_of(grid()))
    return [
        tracker.add(epoch, [FoundObject(x, y, 1.0) for x, y in positions])
        for epoch, positions in enumerate(epochs, 1)
    ]


def test_objects_keep_their_tracks_in_any_order():
    assert tracks([(2, 2), (30, 30)], [(30, 34), (6, 2), (2, 40)]) == [[1, 2], [2, 1, 3]]


def test_a_track_outlives_a_short_gap_and_not_a_long_one():
    assert tracks([(2, 2)], *[[]] * PATIENCE, [(2, 2)])[-1] == [1]
    assert tracks([(2, 2)], *[[]] * (PATIENCE + 1), [(2, 2)])[-1] == [2]


def test_objects_that_pass_each_other_keep_their_tracks():
    assert tracks(*([(4 * step, 0), (50 - 4 * step, 1)] for step in range(13))) == [[1, 2]] * 13


def test_a_false_object_does_not_take_over_a_track_later():
    assert tracks([(2, 2), (6, 2)], [(2, 2)], [(6, 2)]) == [[1, 2], [1], [1]]
