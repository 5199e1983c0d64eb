"""How often a message is tried, and in which order, on a clock that the test holds."""

import pytest

from coordinator.monitor.outbox import LAST_RETRY_S, Failure, Message, Outbox

DAY_S = 86_400


def alarm(line):
    return Message.of("alarm", [line], "failure")


ENDED = Message.of("the alarm has ended", ["over"], "success")


def attempts(outbox, times, reach_of):
    """The bodies that are tried. `reach_of` gives None for a body that the service takes."""
    tried = []
    for now in times:
        while letter := outbox.take(now):
            tried.append(letter.text.body)
            reach = reach_of(letter.text.body)
            outbox.settle(letter, reach and Failure("it fails", reach), now)
    return tried


@pytest.mark.parametrize(("reach", "copies", "is_failing"), [("some", 2, False), ("unknown", 4, True)])
def test_a_message_that_may_have_arrived_is_repeated_only_a_few_times(reach, copies, is_failing):
    outbox = Outbox("1")
    outbox.add("alarm", alarm("flood"))
    first, *repeats = attempts(outbox, range(0, DAY_S, 10), lambda _: reach)
    assert first == "flood" and ["a repeat" in body for body in repeats] == [True] * (copies - 1)
    assert (outbox.unsent, outbox.delivery.failing_since is not None) == ([], is_failing)
    outbox.add("alarm", alarm("fire"))
    assert ("1 earlier message may not have arrived" in outbox.take(DAY_S).text.body) == is_failing


@pytest.mark.parametrize("reach", ["nobody", "some", "unknown"])
def test_a_message_that_fails_holds_up_no_other(reach):
    outbox = Outbox("1")
    outbox.add("alarm", alarm("flood"))
    outbox.add("network", alarm("fire"))
    assert "fire" in attempts(outbox, [0], lambda body: reach if "flood" in body else None)


def test_a_long_outage_loses_nothing_and_ends_with_the_latest_news():
    outbox = Outbox("1")
    for hour in range(10):
        outbox.add("alarm", ENDED)
        outbox.add("alarm", alarm(f"leak {hour}"))
        attempts(outbox, range(3600 * hour, 3600 * (hour + 1), 30), lambda _: "nobody")
    assert outbox.delivery.failing_since == 0
    got = attempts(outbox, [36_000 + LAST_RETRY_S], lambda _: None)
    assert got == ["over", "\n".join(f"leak {hour}" for hour in reversed(range(10)))]
    assert outbox.delivery.failing_since is None


def test_an_end_is_not_repeated_after_the_next_alarm():
    outbox = Outbox("1")
    outbox.add("alarm", ENDED)
    attempts(outbox, [0], lambda _: "unknown")
    outbox.add("alarm", alarm("fire"))
    assert attempts(outbox, range(1, DAY_S, 60), lambda _: None) == ["fire"]


def test_an_end_that_was_refused_does_not_come_after_the_next_alarm():
    outbox = Outbox("1")
    outbox.add("alarm", ENDED)
    outbox.add("alarm", alarm("fire"))
    assert attempts(outbox, range(9), lambda body: "nobody" if body == "over" else None) == ["over", "fire"]
