"""Subclasses written against release 026f720 still work. That release's own serve as the examples."""

import subprocess
import sys
from types import ModuleType

import pytest

from coordinator.bus.config import Timing
from coordinator.bus.medium import DOWNLINKS
from nodes.listeners import LISTENERS
from nodes.speaking import RULES, rule_of
from tests.plans import BH_1995, played
from tests.support import ROOT

RELEASE = "026f720"
BY_SCHEDULE = {"downlink": "speakers", "timing": Timing(period_s=1.0)}


def released(path, name, monkeypatch):
    shown = subprocess.run(["git", "show", f"{RELEASE}:{path}"], cwd=ROOT, capture_output=True, text=True)
    if shown.returncode:
        pytest.skip(f"release {RELEASE} is not in this copy's history")
    monkeypatch.setitem(sys.modules, "released", module := ModuleType("released"))
    exec(shown.stdout, vars(module))
    return getattr(module, name)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("table", "key", "path", "name", "options"),
    [
        (DOWNLINKS, "all", "coordinator/bus/broadcast.py", "Broadcast", {}),
        (DOWNLINKS, "speakers", "coordinator/bus/speakers.py", "Speakers", BY_SCHEDULE),
        (LISTENERS, "all", "nodes/listeners/ticks.py", "TickListener", {}),
        (LISTENERS, "speakers", "nodes/listeners/schedule.py", "ScheduleListener", BY_SCHEDULE),
        (RULES, "paper", "nodes/speaking/paper.py", "Paper", {"rule": "paper"}),
        (RULES, "horizon", "nodes/speaking/horizon.py", "Horizon", {"rule": "horizon"}),
    ],
)
def test_a_released_subclass_decides_as_todays_does(monkeypatch, request, table, key, path, name, options):
    def outcomes():
        rule_of.cache_clear()
        summary = played([BH_1995] * 3, faults=["loss=0.2", "restart=1@2"], **options)
        return [(epoch.verdict, epoch.detected, epoch.messages) for epoch in summary.epochs]

    request.addfinalizer(rule_of.cache_clear)
    todays = outcomes()
    monkeypatch.setitem(table, key, released(path, name, monkeypatch))
    assert outcomes() == todays
    assert all(detected for _, detected, _ in todays)
