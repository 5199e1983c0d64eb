"""The vectorised rules against the one-run-at-a-time code that the audit trusts."""

from decimal import Decimal

import numpy as np
import pytest

from coordinator.audit.rules import predict
from coordinator.centralized import Centralized
from deploy.experiments.studies.procedures import Draws, centralized, speak
from nodes.rungs import Ladder
from nodes.settings import Settings
from nodes.source import as_decimal

VARIANTS = [
    {"rule": "horizon"},
    {"rule": "horizon", "delta": 0.5},
    {"rule": "horizon", "epsilon": Decimal("0.5")},
    {"rule": "exact"},
    {"rule": "exact", "dependence": "any"},
    {"rule": "first-crossing"},
    {"rule": "first-crossing", "preset": 5},
    {"rule": "first-crossing", "adaptive": True},
    {"rule": "paper"},
    {"rule": "paper", "preset": 4},
    {"rule": "paper", "stop": "crossing"},
    {"rule": "paper", "stop": "crossing", "preset": 6, "cap": 3},
    {"rule": "paper", "cap": 0},
]


@pytest.mark.parametrize("sensors", [1, 2, 9, 60])
@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_each_run_is_what_the_audit_predicts(variant, sensors):
    settings = Settings(sensors=sensors, gamma=Decimal("0.2"), **variant)
    rng = np.random.default_rng(sensors)
    p_values = rng.random((80, sensors)) ** rng.uniform(0.5, 5, (80, 1)) * rng.choice([0.2, 0.4, 1], (80, 1))
    p_values[:2] = [[0], [1]]
    draws, ladder = Draws(p_values), Ladder(settings)
    decision, reference = speak(settings, draws), centralized(settings, draws)
    for run, row in enumerate(p_values):
        statistics = [as_decimal(p) for p in row]
        rungs = {place: rung for place, p in enumerate(statistics) if (rung := ladder.rung(p))}
        expected = predict(settings, rungs, epoch=run + 1)
        assert set(np.flatnonzero(decision.detected[run])) == expected.detected
        assert (decision.messages[run], decision.steps[run]) == (len(expected.speakers), expected.steps)
        assert set(np.flatnonzero(reference[run])) == Centralized(settings).detect(statistics)
