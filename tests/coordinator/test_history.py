"""An observer's folder over months: what a restart goes on from, what is kept, and what is deleted."""

import bz2
import copy
import csv
import gc
import os
import random
import resource
import shutil
import signal
import sys
import tracemalloc
from contextlib import closing, contextmanager

import pytest
from msgspec.structs import replace

from coordinator import record
from coordinator.audit import audit_events, audit_folder
from coordinator.audit.tables import read_summary
from coordinator.observer.history import ALARMS_NAME, TOTALS_NAME, YEAR_S
from coordinator.observer.recording import Recording, conclude_recording, holds_a_recording
from coordinator.record.segments import segments_of
from nodes.errors import InputError
from nodes.segments import size_of
from tests.coordinator.report.runs import by_the_clock
from tests.processes import hushnet
from tests.support import ROOT

SMALL, ROOMY = record.Rotation(3000, 1), record.Rotation(3000, 1000)
CARRIED = "verdict", "causes", "totals", "alarms", "alarm_totals", "changes"


def batches_of(period_s=100.0, epochs=200):
    """With alarms of all lengths, and one sensor whose report of epoch 3 is missing."""
    draw = random.Random(1)
    rows = [["0.001" if draw.random() < 0.1 else "0.9" for _ in range(3)] for _ in range(epochs)]
    batches = by_the_clock(rows, period_s=period_s)
    batches[3] = [line for line in batches[3] if not (type(line) is record.Report and line.sensor == "2")]
    batches[4].append(record.Cutoff(3))
    return [*batches, [record.End(epochs)]]


BATCHES = batches_of()
WHOLE = audit_events(line for batch in BATCHES for line in batch)


def observe(folder, batches, rotation=SMALL):
    """One life of an observer, which is then killed. Returns the number of epochs that it read again."""
    with closing(Recording(folder, rotation)) as recording:
        recording.recall()
        recalled = len(recording.stream.summary().epochs)
        for batch in batches:
            recording.write(batch)
    return recalled


@pytest.mark.parametrize("rotation", [SMALL, ROOMY], ids=["deleting", "keeping"])
@pytest.mark.parametrize("every", [7, 45])
def test_restarts_read_little_and_lose_no_total_cause_or_alarm(tmp_path, rotation, every):
    for at in range(0, len(BATCHES), every):
        assert observe(tmp_path, BATCHES[at : at + every], rotation) < 15
    summary = conclude_recording(tmp_path)
    assert (WHOLE.verdict, len(WHOLE.alarms) > 10) == ("degraded", True)
    assert [getattr(summary, key) for key in CARRIED] == [getattr(WHOLE, key) for key in CARRIED]
    assert (summary.traffic["announcement"], summary.timing.epochs_s) == (
        WHOLE.traffic["announcement"],
        WHOLE.timing.epochs_s,
    )
    assert summary.epochs == WHOLE.epochs[-len(summary.epochs) :]
    assert (audit_folder(tmp_path) == WHOLE) == (rotation is ROOMY)


def test_an_observer_that_was_never_stopped_concludes_as_the_audit_of_its_record(tmp_path):
    with closing(Recording(tmp_path, ROOMY)) as recording:
        recording.recall()
        for batch in BATCHES:
            recording.write(batch)
        assert recording.conclude() == read_summary(tmp_path / "summary.json") == audit_folder(tmp_path)
    hushnet("audit", tmp_path, "--decisions", tmp_path / "all.csv")
    assert (tmp_path / "all.csv").read_bytes() == (tmp_path / "decisions.csv").read_bytes()
    assert "never overwrites" in hushnet("audit", tmp_path, "--decisions", tmp_path / "all.csv").stderr


def test_memory_is_flat_across_rotations_and_after_a_wait_for_reports(tmp_path, monkeypatch):
    monkeypatch.setattr("coordinator.observer.recording.KEPT_IN_MEMORY", 10)
    batches, used = batches_of(epochs=1500), {}
    batches[700] = [line for line in batches[700] if type(line) is not record.Report]
    batches[700:1000] = [[line for line in b if type(line) is not record.Cutoff] for b in batches[700:1000]]
    with closing(Recording(tmp_path, record.Rotation(100_000, 2))) as recording:
        recording.recall()
        tracemalloc.start()
        for epoch, batch in enumerate(batches):
            recording.write(copy.deepcopy(batch))
            if epoch in (600, 999, 1500):
                gc.collect()
                sys._clear_type_cache()
                used[epoch] = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
    # The wait shows what it takes to hold 300 epochs.
    assert used[1500] - used[600] < (used[999] - used[600]) / 20


def test_alarms_are_kept_for_a_year_whatever_the_memory_and_the_record_hold(tmp_path, monkeypatch):
    monkeypatch.setattr("coordinator.observer.recording.KEPT_IN_MEMORY", 3)
    batches = batches_of(period_s=YEAR_S / 100)
    observe(tmp_path, batches)
    conclude_recording(tmp_path)
    with (tmp_path / "alarms.csv").open() as file:
        kept = [int(row["end"]) for row in csv.DictReader(file)]
    every = [alarm.end for alarm in audit_events(line for batch in batches for line in batch).alarms]
    assert kept == every[-len(kept) :]
    assert 80 < kept[0] <= min(end for end in every if end > 100)


@pytest.mark.parametrize("name", [TOTALS_NAME, ALARMS_NAME])
def test_a_torn_file_beside_the_record_costs_only_time(tmp_path, name):
    observe(tmp_path, BATCHES[:100], ROOMY)
    with (tmp_path / name).open("ab") as file:
        file.write(b'{"num\xff\0')
    observe(tmp_path, BATCHES[100:], ROOMY)
    assert conclude_recording(tmp_path).alarms == WHOLE.alarms
    assert (tmp_path / ALARMS_NAME).read_bytes().count(b'\n{"number"') >= len(WHOLE.alarms) - 2


@contextmanager
def files_limited_to(size):
    handler, limits = signal.signal(signal.SIGXFSZ, signal.SIG_IGN), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize("size", [0, 2000])
def test_a_full_disk_stops_neither_the_audit_nor_its_alarms_and_leaves_whole_lines(
    tmp_path, monkeypatch, size
):
    monkeypatch.setattr("coordinator.observer.recording._log.warning", lambda *words: said.append(words))
    said = []
    with closing(Recording(tmp_path, ROOMY)) as recording:
        recording.recall()
        for batch in BATCHES[:50]:
            recording.write(batch)
        with files_limited_to(size):
            for batch in BATCHES[50:100]:
                recording.write(batch)
        assert (len(said), "File too large" in recording.stream.storage_fault) == (1, True)
        for batch in BATCHES[100:]:
            recording.write(batch)
        assert recording.stream.storage_fault is None
        with files_limited_to(size):
            summary = recording.conclude()
    assert (summary.totals, summary.alarms) == (WHOLE.totals, WHOLE.alarms)
    assert "the results are not saved" in summary.warnings[-1]
    assert conclude_recording(tmp_path).alarms == WHOLE.alarms
    again = audit_folder(tmp_path)
    assert (again.verdict, again.epochs[-100:]) == ("inconclusive", WHOLE.epochs[-100:])
    assert "nothing on" in again.causes[0] and not any("cannot be read" in cause for cause in again.causes)


def test_totals_of_a_later_release_are_refused(tmp_path):
    (tmp_path / TOTALS_NAME).write_text('{"version": 2}')
    with pytest.raises(InputError, match="needs a newer hushnet"):
        conclude_recording(tmp_path)


@pytest.mark.parametrize("which", [0, 5])
def test_a_damaged_segment_is_named(tmp_path, which):
    observe(tmp_path, BATCHES, ROOMY)
    path = segments_of(tmp_path)[which]
    path.write_bytes(path.read_bytes()[:-20])
    summary = audit_folder(tmp_path)
    assert summary.verdict == "inconclusive" and f"{path.name} cannot be read" in " ".join(summary.causes)


def test_a_segment_whose_compression_was_cut_short_counts_once(tmp_path):
    observe(tmp_path, BATCHES, ROOMY)
    path = segments_of(tmp_path)[-2]
    path.with_suffix("").write_bytes(bz2.decompress(path.read_bytes()))
    assert audit_folder(tmp_path) == WHOLE


def test_a_folder_with_plain_segments_and_no_totals_is_read_whole_once(tmp_path):
    observe(tmp_path, BATCHES[:100], ROOMY)
    for path in segments_of(tmp_path)[:-1]:
        path.with_suffix("").write_bytes(bz2.decompress(path.read_bytes()))
    for path in (*tmp_path.glob("*.bz2"), tmp_path / TOTALS_NAME, tmp_path / ALARMS_NAME):
        path.unlink()
    assert observe(tmp_path, BATCHES[100:150], ROOMY) > 90
    assert observe(tmp_path, BATCHES[150:], ROOMY) < 15
    assert audit_folder(tmp_path) == WHOLE
    assert conclude_recording(tmp_path).alarms == WHOLE.alarms


def test_earlier_runs_share_the_records_room_and_keep_their_alarms_for_a_year(tmp_path):
    def another_run(number):
        header, *rest = BATCHES[0]
        observe(tmp_path, [[replace(header, run=number), *rest], *BATCHES[1:40]], rotation)

    rotation = record.Rotation(3000, 30)
    for number in range(6):
        another_run(number)
    assert [path.name for path in (tmp_path / "earlier-1").iterdir()] == ["alarms.csv"]
    assert audit_folder(tmp_path / "earlier-5").totals.epochs == 39
    files = [path for path in tmp_path.glob("earlier-*/*") if path.name != "alarms.csv"]
    assert size_of(files + segments_of(tmp_path)[:-1]) <= rotation.room_bytes
    os.utime(tmp_path / "earlier-1" / "alarms.csv", (0, 0))
    another_run(6)
    assert sorted(path.name[-1] for path in tmp_path.glob("earlier-*")) == list("23456")
    assert holds_a_recording(tmp_path)


def test_the_stored_folder_goes_on_from_its_totals(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "stored" / "rotated-1", tmp_path / "run")
    then, now = read_summary(folder / "summary.json"), conclude_recording(folder)
    assert [getattr(now, key) for key in CARRIED] == [getattr(then, key) for key in CARRIED]
    assert now.alarms[0].why and now.totals.epochs > audit_folder(folder).totals.epochs > 0


def test_a_simulation_is_summarized_as_the_audit_of_its_record_to_the_byte(tmp_path):
    played = hushnet("simulate", "--sensors", 9, "--epochs", 3, "--out", tmp_path, "--json").stdout
    assert played == hushnet("audit", tmp_path, "--json").stdout != ""
