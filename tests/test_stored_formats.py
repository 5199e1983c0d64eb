"""What users stored with an earlier release still opens, whole. Add samples for each format; never edit one.

A folder that is named for a commit holds what that commit wrote. Beside each of its scenarios is the outcome
that it gave, and beside a sensor's state are the decisions that followed. The keys protect nothing.
"""

import json
import shutil
from contextlib import closing

import msgspec
import pytest

import hushnet
from coordinator.audit import AuditStream, audit_folder
from coordinator.audit.tables import read_summary
from coordinator.bus.checkpoint import load_checkpoint, read_checkpoint
from coordinator.bus.config import BusConfig
from coordinator.monitor.watchdog import Watchdog
from coordinator.observer.recording import conclude_recording
from coordinator.report import write_report
from deploy.launch.folders import StateFolder
from deploy.launch.planning import make_plan, read_options
from deploy.scenario import open_scenario
from nodes import wire
from nodes.errors import NewerFormatError
from nodes.live.state import load_state
from nodes.settings import Settings
from nodes.transport.keys import load_keys
from tests import processes
from tests.processes import free_address
from tests.support import ROOT

STORED = ROOT / "tests" / "stored"
FORMAT_1, LAST = STORED / "1", STORED / "610b184"
RELEASES = [STORED / "051e719", STORED / "026f720", LAST]
PROSE = ("causes", "advice")
# A summary covers more than its record once there are totals.
RUNS = [path.parent for path in STORED.rglob("events.jsonl") if not path.with_name("totals.json").exists()]


def each(name, paths):
    paths = sorted(paths)
    assert paths
    return pytest.mark.parametrize(name, paths, ids=lambda path: str(path.relative_to(STORED)))


def stored(pattern):
    return [path for release in RELEASES for path in release.glob(pattern)]


def content(path):
    return json.loads(path.read_text())


def lines_of(text):
    return list(map(json.loads, text.splitlines()))


def fields(value):
    """As plain data, with each field by name."""
    if isinstance(value, msgspec.Struct):
        value = msgspec.structs.asdict(value)
    if isinstance(value, dict):
        return {key: fields(item) for key, item in value.items()}
    return list(map(fields, value)) if isinstance(value, list | tuple) else msgspec.to_builtins(value)


def holds(new, old):
    """Whether `new` has all that `old` had. Causes and advice are prose, and may be reworded."""
    if isinstance(old, dict):
        return all(key in new and (key in PROSE or holds(new[key], value)) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == pytest.approx(old)


@each("folder", RUNS)
def test_a_record_is_judged_as_it_was(folder):
    then, now = content(folder / "summary.json"), json.loads(audit_folder(folder).to_json())
    assert set(then.pop("warnings")) <= set(now["warnings"])
    assert holds(now, then)
    assert not holds(then | {"processes": 0}, then)


@each("path", STORED.rglob("summary.json"))
def test_a_summary_opens(path):
    assert holds(json.loads(read_summary(path).to_json()), content(path))


@each("folder", stored("faults"))
def test_a_run_is_reported_and_left_as_it_was(folder, tmp_path):
    page, summary = write_report(copy := shutil.copytree(folder, tmp_path / "run"))
    assert summary.verdict == content(folder / "summary.json")["verdict"] and page.stat().st_size
    assert all((copy / path.name).read_bytes() == path.read_bytes() for path in folder.iterdir())


def test_a_rotated_record_goes_on_from_its_totals(tmp_path):
    then = content(LAST / "live/summary.json")
    now = json.loads(conclude_recording(shutil.copytree(LAST / "live", tmp_path / "run")).to_json())
    assert then["alarms"] and holds(
        now, {key: then[key] for key in ("verdict", "totals", "alarms", "alarm_totals")}
    )


@each("folder", (folder for folder in RUNS if (folder / "scenario.toml").exists()))
def test_a_scenario_gives_the_settings_of_its_record(folder):
    assert make_plan(str(folder / "scenario.toml")).settings == audit_folder(folder).settings


@each("path", stored("scenarios/*.toml"))
def test_a_scenario_gives_the_same_decisions(path):
    then, now = content(path.with_suffix(".json")), hushnet.simulate(path).summary
    assert [epoch["detected"] for epoch in now["epochs"]] == [epoch["detected"] for epoch in then["epochs"]]
    written = open_scenario(str(path)).keys
    if "data" in written and "rule" not in written:
        # The default rule for real readings has changed, and with it the number of messages.
        now = hushnet.simulate(path, rule=then["settings"]["rule"]).summary
    assert holds(now, then)


@each("path", stored("live.toml"))
def test_a_live_scenario_keeps_its_state_and_its_hold(path):
    with read_options(str(path), {}) as (scenario, _):
        assert (scenario.state_dir, scenario.data.hold) == (str(path.with_name("state")), "5s")


def test_a_scenario_means_what_it_did():
    plan = make_plan(str(FORMAT_1 / "scenario.toml"))
    assert (plan.seed, plan.settings, len(plan.faults)) == (3, audit_folder(FORMAT_1).settings, 4)
    assert (plan.timing.window_s, plan.timing.in_flight) == (0.5, 2)


def test_a_bus_resumes_from_its_state():
    saved = load_checkpoint(FORMAT_1 / "bus.json", BusConfig(settings=Settings(sensors=2)))
    assert (saved.run, saved.next_epoch, saved.names) == (7, 5, ["a", "b"])


@each("path", stored("**/bus.json"))
def test_a_key_file_or_the_state_of_a_bus_opens(path):
    opened = load_keys(path, "bus") if path.parent.name == "keys" else read_checkpoint(path)
    assert holds(fields(opened), content(path))


@each("folder", stored("keys"))
def test_the_keys_of_the_observer_and_of_a_sensor_open(folder):
    assert holds(fields(load_keys(folder, "observer")), content(folder / "observer.json"))
    assert holds(fields(load_keys(folder, "sensor", "a")), content(folder / "sensors/a.json"))


@pytest.mark.parametrize("load", [read_checkpoint, lambda path: load_keys(path, "bus")])
def test_a_later_format_of_another_shape_is_not_taken_for_damage(tmp_path, load):
    (path := tmp_path / "bus.json").write_text('{"version": 2, "run": "other"}')
    with pytest.raises(NewerFormatError, match="format 2 needs a newer hushnet"):
        load(path)


@each("path", stored("wire.jsonl"))
def test_every_frame_decodes(path):
    for sample in lines_of(path.read_text()):
        kind, data = getattr(wire, sample["kind"]), bytes.fromhex(sample["hex"])
        if issubclass(kind, wire.Downlink):
            frame = wire.decode_downlink(wire.BROADCAST + data)
        else:
            frame = (wire.decode_uplink if issubclass(kind, wire.Uplink) else wire.decode_audit)(data)
        assert type(frame) is kind and holds(fields(frame), sample["fields"])


@each("path", stored("state/sensors/a.json") + stored("sensor/a.json"))
def test_the_state_of_a_sensor_opens(path):
    assert holds(fields(load_state(path, "a")), content(path))


@each("folder", stored("sensor"))
def test_a_sensor_goes_on_from_its_state_as_its_release_did(folder, tmp_path):
    then, address = lines_of((folder / "later.jsonl").read_text()), free_address()
    rules = "--names a --memory --no-reports --pace lockstep --deadline 60s --epochs 10"
    with closing(processes.Started([processes.HUSHNET, "bus", "--listen", address, *rules.split()])):
        own = "--name", "a", "--calibrate", 60, "--state", shutil.copy(folder / "a.json", tmp_path)
        done = processes.hushnet("node", "--bus", address, "--input", folder / "later.csv", *own)
    assert any(decision["detected"] for decision in then)
    assert holds(lines_of(done.stdout), [{key: old[key] for key in ("p", "detected")} for old in then])


def test_the_devices_of_a_live_run_open():
    assert holds(
        fields(StateFolder(LAST / "state").devices([""])), content(LAST / "state/devices.json")["sensors"]
    )
    # The release before kept only the bus's roster.
    assert list(StateFolder(STORED / "026f720/state").devices([""])) == ["a", "b"]


def test_kept_readings_play_again():
    played = hushnet.simulate(readings=LAST / "state", calibrate=40)
    live = [epoch["detected"] for epoch in content(LAST / "live/summary.json")["epochs"]]
    assert any(live) and [epoch["detected"] for epoch in played.summary["epochs"]] == live


def test_what_a_service_was_told_opens(tmp_path):
    shutil.copy(LAST / "live/notified.json", tmp_path)
    with closing(Watchdog(AuditStream(), tmp_path)) as watchdog:
        assert holds(fields(watchdog._saved), content(LAST / "live/notified.json"))
