"""Bugs planted in the sensors' own rules. The audit shares none of that code, so each must be a violation."""

import math
import random
from decimal import Decimal

import pytest

from nodes import view
from nodes.rungs import Ladder
from nodes.scoring import memory
from nodes.speaking import RULES, paper, rule
from nodes.speaking.rule import MonotoneRule
from tests.coordinator.test_audit import plant
from tests.plans import played

_draw = random.Random(1)
# 40 epochs of 40 sensors, many of them near BH's line.
ROWS = [[f"{_draw.random() * _draw.choice([0.02, 0.1, 0.2, 1]):.4f}" for _ in range(40)] for _ in range(40)]


@pytest.fixture(autouse=True)
def nothing_remembered():
    yield
    view._cut.cache_clear()


def verdict(rows=ROWS, **settings):
    view._cut.cache_clear()
    return played(rows, gamma="0.1", **settings).verdict


@pytest.mark.parametrize("name", RULES)
def test_without_a_bug_there_is_no_violation(name):
    assert verdict(rule=name) in ("match", "degraded")


# Three of the rivals reach every rung, so that one more changes nothing.
@pytest.mark.parametrize(
    ("name", "error"),
    [(name, -1) for name, kind in RULES.items() if kind.monotone]
    + [(name, 1) for name in ("horizon", "exact", "first-crossing", "bonferroni")],
)
def test_a_reach_that_is_off_by_one(monkeypatch, name, error):
    plant(monkeypatch, RULES[name], "reach", lambda real, *rest: real(*rest) + error)
    # Rungs 15 and 16 stand either side of the horizon's first reach.
    edge = [[p] + ["0.9"] * 39 for p in ("0.0375", "0.04")]
    assert verdict(ROWS + edge, rule=name) == "violation"


def test_exact_without_its_rotation(monkeypatch):
    plant(
        monkeypatch, RULES["exact"], "reach", lambda real, self, heard, place, _: real(self, heard, place, 1)
    )
    assert verdict(rule="exact") == "violation"


@pytest.mark.parametrize("stops", [lambda real, s, i, new, count: i >= 2, lambda real, s, i, *_: i >= 30])
def test_paper_that_stops_too_soon_or_too_late(monkeypatch, stops):
    plant(monkeypatch, paper, "paper_stops", stops)
    assert verdict(rule="paper") == "violation"


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("error", [-1, 1])
def test_a_rung_that_is_off_by_one(monkeypatch, name, error):
    plant(
        monkeypatch,
        Ladder,
        "rung",
        lambda real, *rest: (rung := real(*rest)) and min(40, max(1, rung + error)),
    )
    assert verdict(rule=name) == "violation"


def test_rungs_compared_in_floating_point(monkeypatch):
    rows = [["0.035"] * 7 + ["1"] * 3]
    assert played(rows).epochs[0].detected == list("1234567")
    monkeypatch.setattr(
        Ladder, "rung", lambda _, p: next((i for i in range(1, 11) if float(p) <= i / 10 * 0.05), None)
    )
    assert played(rows).verdict == "violation"


@pytest.mark.parametrize(
    "bug",
    [
        lambda real, rungs: rule.step_down(rungs),
        lambda real, rungs: real(rungs) + 2,
        lambda real, rungs: max(0, real(rungs) - 1),
        lambda real, rungs: max((i for i, rung in enumerate(sorted(rungs), 1) if rung < i), default=0),
    ],
    ids=["steps down", "too many", "one too few", "strict"],
)
def test_a_wrong_step_up(monkeypatch, bug):
    plant(monkeypatch, rule, "step_up", lambda real, rungs, distrust: bug(real, rungs))
    assert verdict(rule="exact") == "violation"


def test_a_quorum_that_is_ignored(monkeypatch):
    assert verdict(rule="exact", quorum=20) == "match"
    monkeypatch.setattr(MonotoneRule, "cut", lambda _, rungs, __: rule.step_up(rungs))
    assert verdict(rule="exact", quorum=20) == "violation"


@pytest.mark.parametrize(
    ("name", "bug"),
    [
        ("gain", lambda real, p, tolerance: real(p, 0)),
        ("gain", lambda real, p, tolerance: max(0, real(p, tolerance))),
        ("cap", lambda real, settings: math.inf),
    ],
    ids=["no tolerance", "never loses", "no cap"],
)
def test_wrong_evidence(monkeypatch, name, bug):
    rows = [[Decimal(p) ** 3 for p in row] for row in ROWS]
    assert verdict(rows, memory=True) == "match"
    plant(monkeypatch, memory, name, bug)
    assert verdict(rows, memory=True) == "violation"
