"""The readings that a live run keeps."""

import random

import pytest

from deploy.inputs import DataSpec, load_workload
from deploy.launch.folders import StateFolder, held_by_a_live_run
from nodes.errors import InputError
from nodes.live import journal
from nodes.live.reading import Entry
from tests.support import ROOT


def keep(folder, name, epochs):
    draw, kept = random.Random(1), journal.Journal(str(folder), journal.Header(1, name, 60.0, None))
    for epoch in range(1, epochs + 1):
        kept.write(Entry(epoch, [(epoch, {"temp": draw.random()})], epoch, afresh=epoch == 1))
    kept.close()


def test_a_stored_journal_plays_the_reading_that_each_epoch_used():
    spec = DataSpec(readings=str(ROOT / "tests/stored/readings-1"), calibrate=3)
    workload = load_workload(spec, seed=1, gamma=0.1)
    assert (workload.roster, workload.epochs, workload.epoch_length_s) == (["hall"], [7, 8, 9, 10], 60)
    ((epoch, p),) = workload.share(0).p_values()
    assert epoch == 4 and p <= 0.25


def test_it_is_bounded_and_a_replay_warns_of_what_has_gone(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "MOST_BYTES", 40_000)
    keep(folder := StateFolder(tmp_path).readings("a"), "a", 12_000)
    assert sum(path.stat().st_size for path in folder.iterdir()) < 40_100
    # As if the sensor were in the middle of writing.
    for name, half in (("readings.jsonl", b'{"epoch":12001,"re'), ("readings.jsonl.bz2", b"BZh11AY&SY")):
        with (folder / name).open("ab") as file:
            file.write(half)
    workload = load_workload(DataSpec(readings=str(tmp_path)), seed=1, gamma=0.1)
    assert 1 < workload.epochs[0] < 11_000
    assert workload.epochs == list(range(workload.epochs[0], 12_001))
    assert "first readings of sensor a are not kept" in workload.warnings[0]


def test_a_renamed_sensor_takes_its_readings_along(tmp_path):
    (tmp_path / "sensors").mkdir()
    keep((state := StateFolder(tmp_path)).readings("a"), "a", 3)
    state.rename({"a": "up/b"})
    assert len(journal.read_journal(state.readings("up/b"))[1]) == 3


def test_a_run_that_kept_none_is_told_the_flag(tmp_path):
    with held_by_a_live_run(tmp_path), pytest.raises(InputError, match="--keep-readings"):
        load_workload(DataSpec(readings=str(tmp_path)), seed=1, gamma=0.1)
