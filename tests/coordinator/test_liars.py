"""Sensors that lie or stay mute, and --distrust."""

import random
from decimal import Decimal
from fractions import Fraction

import pytest

import hushnet
from coordinator.centralized import Centralized
from deploy.display.summary import show
from nodes import view
from nodes.errors import InputError
from nodes.settings import Settings
from nodes.speaking import rule as speaking
from tests.coordinator.test_random_faults import random_p
from tests.plans import plain_bh, played

# Sensor 3 has rung 3, and so detects only if two others are at or below it.
NEAR_THE_LINE = [["0.9", "0.9", "0.03", *["0.9"] * 7]]


def by_the_definition(row, gamma, distrust, quorum=1):
    exact, m = [Fraction(1 if p is None else p) for p in row], len(row)

    def within(i):
        return [str(place) for place, p in enumerate(exact, 1) if p <= i * Fraction(gamma) / m]

    found = max((i for i in range(1, m + 1) if len(within(i)) - distrust >= i), default=1)
    return within(found) if found >= quorum else []


@pytest.mark.parametrize("seed", range(40))
def test_distrust_is_its_definition_for_the_sensors_and_for_the_audit(seed):
    draw = random.Random(seed)
    sensors = draw.randint(2, 12)
    distrust, quorum = draw.randint(1, sensors - 1) // 2 + 1 if sensors > 2 else 1, draw.choice([1, 1, 2])
    rows = [[random_p(draw, sensors, "0.1") for _ in range(sensors)] for _ in range(6)]
    summary = played(
        rows, gamma="0.1", distrust=distrust, quorum=quorum, rule=draw.choice(["exact", "censored"])
    )
    assert summary.verdict == "match", summary.causes
    reference = Centralized(Settings(sensors=sensors, distrust=distrust, quorum=quorum))
    for row, epoch in zip(rows, summary.epochs, strict=True):
        assert epoch.detected == by_the_definition(row, "0.1", distrust, quorum)
        adjusted = reference.adjust([Decimal(p or 1) for p in row])
        assert [str(place) for place, p in enumerate(adjusted, 1) if p <= 0.1] == epoch.detected


def test_more_liars_than_are_withstood_are_named_for_what_they_add():
    for distrust, faults, detected in [(0, "lie=1,2", ["3"]), (1, "lie=1,2,4", ["3"]), (2, "lie=1-2", [])]:
        summary = played(NEAR_THE_LINE, gamma="0.1", faults=[faults], distrust=distrust)
        (epoch,) = summary.epochs
        assert (epoch.detected, epoch.centralized, summary.liars[:2]) == (detected, [], ["1", "2"])
        assert epoch.verdict == ("degraded" if detected else "match")
        assert all(f"(injected: {faults})" in cause and "sensors 1, 2" in cause for cause in epoch.causes)


def test_a_sensor_that_trusts_too_much_is_a_violation(monkeypatch, request):
    real = speaking.step_up
    monkeypatch.setattr(speaking, "step_up", lambda rungs, _: real(rungs))
    request.addfinalizer(view._cut.cache_clear)
    view._cut.cache_clear()
    assert played(NEAR_THE_LINE, gamma="0.1", faults=["lie=1,2"], distrust=2).verdict == "violation"


@pytest.mark.parametrize("rule", ["exact", "everyone", "paper"])
def test_a_mute_sensor_costs_detections_and_is_named(rule):
    (epoch,) = played([["0.001", "0.05", "0.9"]], gamma="0.1", faults=["mute=1"], rule=rule).epochs
    assert (epoch.verdict, epoch.detected, epoch.centralized) == ("degraded", [], ["1", "2"])
    assert epoch.causes == ["not detected: 1, 2; kept silent: sensor 1 (injected: mute=1)"]


def test_a_liar_is_left_out_of_the_detections_and_the_score():
    result = hushnet.simulate(sensors=4, objects=1, epochs=5, fault="lie=1")
    assert result.detected.tolist() == [[False, True, True, True]] * 5
    assert (result.summary["score"]["power"], result.summary["score"]["error_rate"]) == (1, 0)


@pytest.mark.parametrize("seed", range(30))
def test_up_to_f_liars_add_nothing_to_bh_on_the_honest_sensors(seed):
    draw = random.Random(seed)
    sensors = draw.randint(4, 12)
    liars = draw.randint(1, 3)
    rows = [[random_p(draw, sensors, "0.1") for _ in range(sensors)] for _ in range(6)]
    summary = played(rows, gamma="0.1", faults=[f"lie=1-{liars}"], distrust=liars)
    assert summary.verdict == "match", summary.causes
    for row, epoch in zip(rows, summary.epochs, strict=True):
        assert set(epoch.detected) <= set(plain_bh([None] * liars + row[liars:], "0.1"))


@pytest.mark.parametrize(
    "options",
    [{"rule": "paper"}, {"adaptive": True}, {"scenario": "cancel"}, {"rule": "bonferroni"}, {"distrust": 25}],
    ids=str,
)
def test_distrust_is_refused_where_it_has_no_proof(options):
    with pytest.raises(InputError, match="distrust"):
        hushnet.simulate(sensors=25, **{"distrust": 1} | options)


def test_a_sweep_compares_only_the_honest_sensors_with_bh():
    runs = hushnet.sweep(
        pvalues=[[0.001, 0.002, 0.9]], fault="lie=1", vary={"gamma": [0.1]}, rule="exact", runs=1
    )
    assert runs.equal_to_bh.tolist() == [1]


@pytest.mark.parametrize(
    ("options", "headline"),
    [
        ({"faults": ["lie=1,2"]}, "degraded: more sensors lied than the run withstands"),
        ({"faults": ["lie=1", "crash=9@1"]}, "degraded: safe, but short of centralized BH or of sensors"),
        ({"distrust": 2}, "match: all reported, the decisions equal centralized BH with distrust,"),
    ],
)
def test_the_verdicts_line_says_only_what_is_so(options, headline, tmp_path, capsys):
    show(played(NEAR_THE_LINE, gamma="0.1", rule="exact", **options), tmp_path, as_json=False)
    assert headline in capsys.readouterr().out
