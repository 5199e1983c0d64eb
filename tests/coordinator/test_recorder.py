"""The observer's side of the audit channel."""

import pytest

from coordinator import record
from coordinator.observer.recorder import Recorder
from coordinator.observer.transcript import Recorded
from nodes import wire
from nodes.settings import Settings
from nodes.transport.rate_limit import BURST_FRAMES

RUN, TOKEN = 9, b"12345678"


def lines_after(*frames, earlier=None):
    """All the frames arrive at one instant."""
    recorder = Recorder(record.Context(), TOKEN, 10.0, earlier)
    recorder.handle(wire.Welcome(1, RUN, 1, 2, "", Settings(sensors=2), 1, 1), 0.0)
    recorder.handle(wire.Roster(RUN, 0, ["a", "b"], None, True), 0.0)
    for frame in frames:
        recorder.receive_report(wire.encode(frame), getattr(frame, "name", "a"), 0.0)
    recorder.stop()
    return [line for output in recorder.poll(0.0) if isinstance(output, list) for line in output]


def report(name, epoch, numbers=None):
    outcome = wire.Outcome(epoch, None, False, False, 0, 1, False, False, numbers)
    return wire.Reports(RUN, name, TOKEN, 1, [outcome])


def reporters(lines):
    return [event.sensor for event in lines if isinstance(event, record.Report)]


def dropped(lines):
    return next(event for event in lines if isinstance(event, record.Traffic)).dropped


def test_one_report_on_each_epoch_is_never_too_frequent():
    lines = lines_after(*(report("a", epoch) for epoch in range(1, 3 * BURST_FRAMES + 1)))
    assert (len(reporters(lines)), dropped(lines)) == (3 * BURST_FRAMES, {})


def test_a_flood_of_repeats_is_dropped_and_counted_and_costs_the_others_nothing():
    lines = lines_after(*[report("a", 1)] * (1 + BURST_FRAMES + 100), report("b", 1))
    assert reporters(lines) == ["a"] * (1 + BURST_FRAMES) + ["b"]
    assert dropped(lines) == {"too frequent": 100}


def test_a_flood_of_farewells_is_dropped():
    farewells = [wire.Farewell(RUN, "a", (0, 0), {}, 0, 0)] * (BURST_FRAMES + 7)
    assert dropped(lines_after(*farewells)) == {"too frequent": 7}


def test_padded_reports_on_new_epochs_are_charged_by_size():
    lines = lines_after(*(report("a", epoch, [1] * 750_000) for epoch in range(1, 6)))
    assert (len(reporters(lines)), dropped(lines)) == (3, {"too frequent": 2})


def again(*frames):
    return [wire.Resent(wire.encode(frame)) for frame in frames]


def test_of_the_frames_that_are_sent_again_only_the_new_ones_are_recorded():
    frames = [report("a", 1), report("a", 2), report("a", 3), wire.Farewell(RUN, "a", (0, 0), {}, 0, 0)]
    lines = lines_after(*frames[:2], *again(*frames), *again(*frames))
    assert [line.epoch for line in lines if isinstance(line, record.Report)] == [1, 2, 3]
    assert sum(isinstance(line, record.Farewell) for line in lines) == 1
    assert not dropped(lines)


def test_a_restarted_observer_leaves_out_what_its_predecessor_may_have_recorded():
    earlier = Recorded()
    earlier.note(lines_after()[0])
    assert reporters(lines_after(*again(report("a", 1)))) == ["a"]
    assert reporters(lines_after(*again(report("a", 1)), earlier=earlier)) == []


def test_a_restarted_observer_records_the_reports_that_its_predecessor_died_with():
    earlier, frames = Recorded(), [report("a", epoch) for epoch in (1, 2, 3, 4)]
    for line in lines_after(*frames[:2]):
        earlier.note(line)
    lines = lines_after(*again(*frames), earlier=earlier)
    assert [line.epoch for line in lines if isinstance(line, record.Report)] == [3, 4]


def test_a_frame_that_is_sent_again_is_checked_like_any_other():
    lines = lines_after(wire.Resent(b"?"), *again(*again(report("a", 1)), report("b", 1)))
    assert not reporters(lines)
    assert dropped(lines).keys() == {"malformed", "false sender"}


def farewell(name):
    return wire.Farewell(RUN, name, (0, 0), {}, 0, 0)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize(
    ("frames", "ends_at_once"),
    [
        ([farewell("a"), farewell("b")], True),
        ([farewell("a"), farewell("a")], False),
        ([farewell("a"), farewell("b"), report("b", 1)], False),
    ],
    ids=["both gone", "one gone twice", "one came back"],
)
def test_farewells_that_overtake_the_end_of_the_run_count(periodic, frames, ends_at_once):
    recorder = Recorder(record.Context(), TOKEN, 10.0)
    recorder.handle(wire.Welcome(1, RUN, 1, 2, "", Settings(sensors=2), 1, 1), 0.0)
    recorder.handle(wire.Roster(RUN, 0, ["a", "b"], 1, periodic), 0.0)
    for frame in frames:
        recorder.receive_report(wire.encode(frame), frame.name, 0.0)
    recorder.handle(wire.Tick(RUN, 1, 1, [], 1, 1, 0, 0, True, 0), 0.0)
    recorder.handle(wire.Ledger(RUN, 1, {}, {}, {}, 2, True, 0, 0), 0.0)
    recorder.poll(0.0)
    assert recorder.done == ends_at_once
    recorder.poll(10.0)
    assert recorder.done
