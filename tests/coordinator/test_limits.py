"""No quorum and no memory holds a switch or a limit back, and the audit agrees."""

from dataclasses import replace

import pytest

from coordinator.audit import audit_events
from coordinator.simulation import simulated_events
from nodes.scoring.why import Why
from nodes.view import EpochView
from tests.plans import Column, plan_of

# The first sensor alone is at 0, in the second and the third epoch.
EPOCHS = [["0.9"] * 4, *[["0", "0.02", "0.9", "0.9"]] * 2, ["0.9"] * 4]


def played(view, **settings):
    class Explained(Column):
        def why(self):
            return Why("smoke", view, 1, 1.0, 0.0)

    plan = plan_of(EPOCHS, quorum=3, **settings)
    workload = replace(plan.workload, share=lambda place: Explained([row[place] for row in EPOCHS]))
    return audit_events(simulated_events(replace(plan, workload=workload)))


@pytest.mark.parametrize(
    "settings", [{}, {"memory": True}, {"adaptive": True, "rule": "first-crossing"}, {"pace": "lockstep"}]
)
@pytest.mark.parametrize("view", ["on", "above", "below"])
def test_it_detects_alone_for_just_as_long_as_it_holds(view, settings):
    summary = played(view, **settings)
    assert (summary.verdict, [epoch.detected for epoch in summary.epochs]) == (
        "match",
        [[], ["1"], ["1"], []],
    )


def test_any_other_p_value_of_0_still_needs_its_quorum():
    summary = played("high")
    assert (summary.verdict, summary.alarms) == ("match", [])


@pytest.mark.parametrize(("view", "detects"), [("on", False), ("high", True)])
def test_the_audit_catches_a_sensor_that_decides_otherwise(monkeypatch, view, detects):
    monkeypatch.setattr(EpochView, "detects", lambda self: detects and self.rung == 1)
    assert played(view).verdict == "violation"
