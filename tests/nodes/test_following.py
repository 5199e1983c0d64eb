"""One sensor's episodes, from its quantities alone."""

import math
from decimal import Decimal

import msgspec
import pytest

from nodes import wire
from nodes.episode import MOST_READINGS, Episode, thinned
from nodes.following import Followed, Follower
from nodes.scoring.learning import Progress
from nodes.scoring.quantity import Quantity, Usual
from nodes.scoring.why import Why
from nodes.settings import Settings

# Ten-minute epochs, so a lull is over 6 of them, and a block is a day.
WELCOME = wire.Welcome(1, 1, 1, 0, "a", Settings(sensors=2), 0, 1, period_us=600_000_000)
DAY, USUAL = 144, Usual(45, 50, 55)


def seen(value, view=None, usual=55, of=None):
    why = view and Why("damp", view, DAY if "stays" in view else 1, of or value, usual, DAY)
    return Quantity(value, value, value, USUAL, why, 1e-9 if why else 1.0)


HELD, SILENT = Quantity(usual=USUAL), None


def states(*epochs, restarts=False):
    """Each change of state. With `restarts`, the sensor goes on from its saved state after every epoch."""
    follower, news = Follower(adapts=True), []
    for epoch, quantity in enumerate(epochs, 1):
        why = quantity and quantity.why
        p = None if quantity is SILENT else Decimal(quantity.p)
        outcome = wire.Outcome(epoch, p, bool(why), bool(why), 0, 1, False, False, None, why=why)
        outcome = msgspec.structs.replace(outcome, progress=Progress(100, 100, DAY, True))
        follower.remember(epoch, lambda quantity=quantity: {"damp": quantity} if quantity else {})
        news += [each.state for each in follower.follow(outcome, why, WELCOME) if each.changed == epoch]
        if restarts:
            saved, follower = msgspec.json.encode(follower.saved()), Follower(adapts=True)
            follower.resume(msgspec.json.decode(saved, type=list[Followed]))
    return news


FLOOD, LEARNT, DRY = seen(80, "high"), [seen(80)] * (DAY + 1), [seen(50)] * 8
SWITCH_OFF = Quantity(0, 0, 0, Usual(0, 0, 0))
SWITCH_ON = Quantity(1, 1, 1, Usual(0, 0, 0), Why("damp", "on", 1, 1, 0), 0.0)
STORIES = {
    "it dries": ([FLOOD, *DRY], ["recovered"]),
    "it falls silent": ([FLOOD, *[SILENT] * 9 * DAY, FLOOD], []),
    "only a held value follows": ([seen(54, "rise", 1), *[HELD] * DAY], []),
    "one dry reading in a flood": ([FLOOD, *LEARNT[:20], seen(50), *LEARNT[:20]], []),
    "one stray reading as it dries": (
        [FLOOD, *LEARNT[:-6], *DRY[:3], seen(56), seen(50), seen(56), *DRY],
        ["recovered"],
    ),
    "it starts again": ([FLOOD, *LEARNT[:20], FLOOD], ["again"]),
    "it swings to the other side": ([FLOOD, seen(10, "low", 45)], ["further"]),
    "it dries slowly": (
        [FLOOD, *LEARNT, seen(70, "fall"), seen(65, "low"), seen(50, "low")],
        ["accepted", "returning", "returned"],
    ),
    "it dries unnoticed": ([FLOOD, *LEARNT, *DRY], ["accepted", "returned"]),
    "it rises from the accepted level": ([FLOOD, *LEARNT, seen(99, "high")], ["accepted", "began"]),
    "it falls past the old level": ([FLOOD, *LEARNT, seen(5, "low")], ["accepted", "began"]),
    "a stuck value is learnt": ([seen(50, "unchanged", 2, of=99), *[seen(50)] * (DAY + 1)], ["accepted"]),
    "a night's flow is learnt": ([seen(53, "stays high", 46), *[seen(53)] * (DAY + 1)], ["accepted"]),
    "a long view still holds the flood": ([FLOOD, *DRY, seen(52, "stays high", 46)], ["recovered"]),
    "it drops below its limit": ([seen(81, "above", 80), *[seen(79)] * 8], ["recovered"]),
    "a switch goes off": ([SWITCH_ON, *[SILENT] * DAY, SWITCH_ON, SWITCH_OFF], ["recovered"]),
    "a switch is on for weeks": ([SWITCH_ON] * 20 * DAY, []),
    "it breaks a limit later": ([FLOOD, seen(86, "above", 85), seen(87, "above", 85)], ["further"]),
}


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("story", STORIES)
def test_an_episode_follows_its_cause(story, restarts):
    epochs, expected = STORIES[story]
    assert states(seen(50), *epochs, restarts=restarts) == ["began", *expected]


def test_thinning_is_bounded_and_keeps_a_spike():
    points = [(epoch, 99.0 if epoch == 777 else epoch % 3) for epoch in range(5000)]
    kept = thinned(points, MOST_READINGS)
    assert len(kept) <= MOST_READINGS and (777, 99.0) in kept and kept == sorted(kept)


@pytest.mark.parametrize(
    "bad", [{"usual": (math.nan, 1.0)}, {"readings": [(1, math.inf)]}, {"readings": [(1, 0.0)] * 999}]
)
def test_a_report_with_an_endless_number_or_excerpt_is_malformed(bad):
    def sent(**changes):
        episode = Episode("damp", 1, 1, "began", FLOOD.why, **{"usual": (0.0, None)} | changes)
        outcome = wire.Outcome(1, None, False, False, 0, 1, False, False, None, episodes=(episode,))
        return wire.decode_audit(wire.encode(wire.Reports(1, "a", bytes(8), 1, [outcome])))

    assert sent().outcomes[0].episodes[0].usual == (0, None)
    with pytest.raises(wire.WireError):
        sent(**bad)
