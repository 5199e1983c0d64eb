"""The speaking rules, run by the production sensors and bus, against a plain BH."""

from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.plans import BH_1995, RULES, plain_bh, played

PACES = ("quiet", "lockstep")
P_VALUES = st.none() | st.integers(0, 120).map(lambda thousandths: f"{thousandths / 1000:.3f}")
EPOCHS = st.integers(1, 25).flatmap(
    lambda m: st.lists(st.lists(P_VALUES, min_size=m, max_size=m), min_size=1, max_size=3)
)


def by_the_letter(p_values, gamma, rule, epoch, preset=1, stop="silent", cap=None):
    """Who speaks and who detects, from the text of each rule."""
    m = len(p_values)
    rungs = {
        str(place + 1): next(
            (i for i in range(1, m + 1) if p and Decimal(p) * m <= i * Decimal(gamma)), m + 1
        )
        for place, p in enumerate(p_values)
    }
    if rule == "paper":
        count = t_max = 0
        for i in range(1, m + 1):
            new = sum(rung == i for rung in rungs.values())
            count += new
            t_max = i if count >= i else t_max
            if (cap is not None and count > cap) or (
                i >= preset and (count < i if stop == "crossing" else not new)
            ):
                break
        return count, [name for name, rung in rungs.items() if rung <= t_max]
    reaches = {
        "exact": lambda name, n: (int(name) + epoch - 2) % m + 1 + n,
        "first-crossing": lambda name, n: max(preset, n + 1),
        "horizon": lambda name, n: (15, 19, 22, 25)[min(n, 3)],
    }
    spoken = []
    for _ in range(m):
        spoken += [
            n
            for n, rung in rungs.items()
            if n not in spoken and rung <= min(m, reaches[rule](n, len(spoken)))
        ][:1]
    return len(spoken), plain_bh(
        [p if name in spoken else None for name, p in zip(rungs, p_values, strict=True)], gamma
    )


@pytest.mark.parametrize("rule", RULES)
@settings(max_examples=60)
@given(rows=EPOCHS, pace=st.sampled_from(PACES), seed=st.integers(0, 1000), data=st.data())
def test_every_rule_gives_its_own_answer_inside_bh_under_any_order_of_delivery(rule, rows, pace, seed, data):
    options = {}
    if rule in ("paper", "first-crossing"):
        options["preset"] = data.draw(st.integers(1, 6))
    if rule == "paper":
        options["stop"] = data.draw(st.sampled_from(["silent", "crossing"]))
        options["cap"] = data.draw(st.none() | st.integers(0, 9))
    shuffling = ["jitter=60ms", "duplicate=0.5"]
    summary = played(rows, gamma="0.1", rule=rule, pace=pace, seed=seed, faults=shuffling, **options)
    for row, epoch in zip(rows, summary.epochs, strict=True):
        bh = plain_bh(row, "0.1")
        assert (epoch.messages, epoch.detected) == by_the_letter(row, "0.1", rule, epoch.epoch, **options)
        assert set(epoch.detected) <= set(bh)
        assert (epoch.centralized, epoch.expected_messages) == (bh, epoch.messages)
        assert epoch.verdict == ("match" if epoch.detected == bh else "degraded")
        assert rule != "exact" or epoch.detected == bh


EDGES = {
    "10-7": (["0.035"] * 7 + ["1"] * 3, 7),
    "19-19": (["0.05"] * 19, 19),
    "25-17": (["0.034"] * 17 + ["1"] * 8, 17),
    "43-43": (["0.05"] * 43, 43),
    "just above the line": (["0.03500000000000000001"] * 7 + ["1"] * 3, 0),
    "one sensor that detects": (["0.05"], 1),
    "one sensor that does not": (["0.051"], 0),
    "all ties": (["0.02"] * 8, 8),
    "p = 0": (["0", "0.9", "1"], 1),
    "nobody": (["0.9"] * 5, 0),
    "everybody": (["0.0001"] * 5, 5),
    "no readings at all": ([None] * 3, 0),
    "a missing reading still counts in m": (["0.03", None], 0),
}


@pytest.mark.parametrize("pace", PACES)
@pytest.mark.parametrize("case", EDGES)
def test_boundaries_and_edges_come_out_right(case, pace):
    p_values, found = EDGES[case]
    summary = played([p_values], pace=pace)
    assert summary.verdict == "match"
    assert summary.epochs[0].detected == [str(name) for name in range(1, found + 1)]


def test_the_cap_ends_with_the_round_that_passes_it_and_the_audit_shows_the_overshoot():
    summary = played([BH_1995], rule="paper", stop="crossing", cap=1)
    assert (summary.verdict, summary.epochs[0].messages) == ("degraded", 3)
    assert "overshot by 2" in summary.causes[0]


def test_a_preset_carries_the_paper_past_a_silent_round():
    assert played([BH_1995], rule="paper", preset=3).verdict == "match"


def test_exact_rotates_its_eager_places():
    sent = played([["0.05", "0.05", "0.9", "0.9"]] * 4).sent_by_sensor
    assert sent == {"1": {"announcement": 2}, "2": {"announcement": 1}}


@pytest.mark.parametrize(
    ("procedure", "found"),
    [
        ({"adaptive": True, "rule": "first-crossing"}, 9),
        ({"dependence": "any"}, 3),
        ({"epsilon": Decimal("0.5")}, 3),
    ],
)
def test_each_procedure_equals_its_own_centralized_form(procedure, found):
    summary = played([BH_1995], **procedure)
    assert (summary.verdict, len(summary.epochs[0].detected)) == ("match", found)
