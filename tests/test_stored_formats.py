"""What users stored with an earlier version still opens. Add a folder for each new format; never edit one."""

import json

import pytest

from coordinator.audit import audit_folder
from coordinator.bus.config import BusConfig
from coordinator.bus.serve import load_checkpoint
from deploy.launch.planning import make_plan
from nodes.settings import Settings
from nodes.transport.keys import load_keys
from tests.support import ROOT

FORMAT_1 = ROOT / "tests" / "stored" / "1"
RUNS = sorted(
    path.parent
    for path in (ROOT / "tests" / "stored").rglob("events.jsonl")
    if path.with_name("scenario.toml").exists()
)


def holds(new, old):
    """Whether `new` has all that `old` had. Causes are prose, and may be reworded."""
    if isinstance(old, dict):
        return all(key in new and (key == "causes" or holds(new[key], value)) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == pytest.approx(old)


@pytest.mark.parametrize("folder", RUNS, ids=lambda folder: folder.name)
def test_a_record_is_judged_as_it_was(folder):
    then = json.loads((folder / "summary.json").read_text())
    assert holds(json.loads(audit_folder(folder).to_json()), then)
    assert not holds(then | {"processes": 0}, then)


@pytest.mark.parametrize("folder", RUNS, ids=lambda folder: folder.name)
def test_a_scenario_gives_the_settings_of_its_record(folder):
    assert make_plan(str(folder / "scenario.toml")).settings == audit_folder(folder).settings


def test_a_scenario_means_what_it_did():
    plan = make_plan(str(FORMAT_1 / "scenario.toml"))
    assert (plan.seed, plan.settings, len(plan.faults)) == (3, audit_folder(FORMAT_1).settings, 4)
    assert (plan.timing.window_s, plan.timing.in_flight) == (0.5, 2)


def test_a_bus_resumes_from_its_state():
    saved = load_checkpoint(FORMAT_1 / "bus.json", BusConfig(settings=Settings(sensors=2)))
    assert (saved.run, saved.next_epoch, saved.names) == (7, 5, ["a", "b"])


def test_a_key_file_opens(tmp_path):
    keys = {name: str(digit) * 40 for digit, name in enumerate(("public", "secret", "bus", "observer"))}
    (tmp_path / "a.json").write_text(
        json.dumps({"version": 1, "role": "sensor", "name": "a", "sensors": {}} | keys)
    )
    loaded = load_keys(tmp_path / "a.json", "sensor")
    assert (loaded.name, loaded.secret, loaded.observer) == ("a", keys["secret"], keys["observer"])
