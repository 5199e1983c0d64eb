"""The kernel against the state machines, and against the audit's own statement of the rules."""

import math
from decimal import Decimal

import numpy as np
import pytest

import hushnet
from coordinator.audit import rules as audit_rules
from coordinator.centralized import Centralized
from deploy.experiments.kernel import Draws, centralized, speak
from deploy.launch.planning import make_plan
from deploy.launch.playing import play
from hushnet.arguments import flags_and_tables
from nodes.rungs import Ladder
from nodes.settings import Settings
from nodes.source import as_decimal
from nodes.speaking import RULES
from tests.plans import played

VARIANTS = [
    {"rule": "horizon"},
    {"rule": "horizon", "delta": 0.5},
    {"rule": "horizon", "epsilon": Decimal("0.5")},
    {"rule": "horizon", "delta": 0.9, "quorum": 4},
    {"rule": "exact"},
    {"rule": "exact", "dependence": "any"},
    {"rule": "exact", "quorum": 3},
    {"rule": "exact", "distrust": 2},
    {"rule": "horizon", "distrust": 1, "quorum": 2},
    {"rule": "first-crossing"},
    {"rule": "first-crossing", "preset": 5},
    {"rule": "first-crossing", "preset": 100, "quorum": 2},
    {"rule": "first-crossing", "adaptive": True},
    {"rule": "first-crossing", "adaptive": True, "quorum": 3, "epsilon": Decimal("0.25")},
    {"rule": "paper"},
    {"rule": "paper", "preset": 4},
    {"rule": "paper", "stop": "crossing"},
    {"rule": "paper", "stop": "crossing", "preset": 6, "cap": 3},
    {"rule": "paper", "cap": 0},
    {"rule": "everyone"},
    {"rule": "everyone", "quorum": 3},
    {"rule": "censored"},
    {"rule": "censored", "dependence": "any"},
    {"rule": "bonferroni"},
    {"rule": "uncorrected"},
    {"rule": "uncorrected", "epsilon": Decimal("0.5")},
]


def awkward_p_values(settings, epochs):
    """From empty fields to full ones, with missing readings, and values on and just beside thresholds."""
    rng, shape = np.random.default_rng(settings.sensors), (epochs, settings.sensors)
    p_values = rng.random(shape) ** rng.uniform(0.5, 5, (epochs, 1)) * rng.choice([0.2, 0.4, 1], (epochs, 1))
    lines = rng.choice([float(Ladder(settings).threshold(1 + i)) for i in range(settings.sensors)], shape)
    p_values = np.where(rng.random(shape) < 0.3, np.nextafter(lines, lines * rng.choice(3, shape)), p_values)
    p_values[rng.random(shape) < 0.05] = np.nan
    p_values[:3] = [[0], [1], [np.nan]]
    return p_values


def decimals(row):
    return [None if np.isnan(p) else as_decimal(p) for p in row]


def assert_as_played(p_values, variant):
    decision = speak(Settings(sensors=p_values.shape[1], gamma=Decimal("0.2"), **variant), Draws(p_values))
    epochs = played(list(map(decimals, p_values)), gamma="0.2", **variant).epochs
    assert [[str(place + 1) for place in np.flatnonzero(row)] for row in decision.detected] == [
        epoch.detected for epoch in epochs
    ]
    assert decision.messages.tolist() == [epoch.messages for epoch in epochs]
    assert 0 < decision.detected.sum() < decision.detected.size


def test_every_rule_is_tried():
    assert {variant["rule"] for variant in VARIANTS} == RULES.keys()


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_each_epoch_is_what_the_state_machines_decide(variant):
    assert_as_played(awkward_p_values(Settings(sensors=12, gamma=Decimal("0.2"), **variant), 40), variant)


def in_place(heard, place, epoch):
    heard += place % 2
    return heard + 1


def late_by_place(heard, place, epoch):
    return heard + 2 if heard < 3 else heard + 2 + place


REACHES = {
    "bold": lambda heard, place, epoch: 2 * heard + 3,
    "timid": lambda heard, place, epoch: max(2, heard // 2 + 1),
    "by place and epoch": lambda heard, place, epoch: 1 + heard * (place % 3) + epoch % 4,
    "fractions": lambda heard, place, epoch: 0.9 + 1.3 * heard + place / 5,
    "infinite": lambda heard, place, epoch: math.inf if heard > 2 else 2.5,
    "never at some places": lambda heard, place, epoch: -math.inf if place == 3 else math.sqrt(heard) + 4,
    "overflowing": lambda heard, place, epoch: 2 ** (heard * 8 + place),
    "one number from arrays": lambda heard, place, epoch: np.max([heard + 1, place, epoch % 5]),
    "by its text": lambda heard, place, epoch: heard + len(str(epoch)),
    "by membership": lambda heard, place, epoch: heard + (9 if place in (1, 4) else 1),
    "changing its argument": in_place,
    "by place only later": late_by_place,
}


@pytest.mark.parametrize("name", REACHES)
def test_a_users_rule_is_what_the_state_machines_make_of_it(name):
    p_values = awkward_p_values(Settings(sensors=12, gamma=Decimal("0.2")), 40)
    own = type("Own", (hushnet.Rule,), {"reach": staticmethod(REACHES[name])})
    flags, tables = flags_and_tables({"pvalues": p_values, "gamma": 0.2, "rule": own})
    plan = make_plan(None, tables, **flags)
    decision, epochs = speak(plan.settings, Draws(p_values), plan.own_rule), play(plan, simulated=True).epochs
    roster = np.array(plan.workload.roster)
    assert [roster[row].tolist() for row in decision.detected] == [epoch.detected for epoch in epochs]
    assert decision.messages.tolist() == [epoch.messages for epoch in epochs]
    assert decision.detected.any()


@pytest.mark.parametrize("sensors", [1, 2, 9, 60])
@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_each_epoch_is_what_the_audit_predicts(variant, sensors):
    settings = Settings(sensors=sensors, gamma=Decimal("0.2"), **variant)
    draws, ladder = Draws(awkward_p_values(settings, 80), first_epoch=7), audit_rules.Rungs(settings)
    decision, reference = speak(settings, draws), centralized(settings, draws)
    for row, statistics in enumerate(map(decimals, draws.p_values)):
        rungs = {place: rung for place, p in enumerate(statistics) if (rung := ladder.of(p))}
        if settings.rule == "everyone":
            rungs = dict.fromkeys(range(sensors), sensors + 1) | rungs
        expected = audit_rules.RULES[settings.rule](settings).predict(rungs, 7 + row, frozenset(), 0)
        assert set(np.flatnonzero(decision.detected[row])) == expected.detected
        assert (decision.messages[row], decision.steps[row]) == (len(expected.speakers), expected.steps)
        with_ones = [Decimal(1) if p is None else p for p in statistics]
        assert set(np.flatnonzero(reference[row])) == Centralized(settings).detect(with_ones)


def test_a_downlink_that_ties_epochs_together_is_refused():
    with pytest.raises(ValueError, match="standing count"):
        speak(Settings(sensors=2, downlink="speakers"), Draws(np.zeros((1, 2))))
