"""The bus's state file, on a disk that fails."""

import errno
from pathlib import Path

import pytest
from msgspec.structs import replace

from coordinator.bus import checkpoint
from coordinator.bus.checkpoint import StateFile, read_checkpoint
from coordinator.bus.config import Checkpoint, SavedSchedule
from nodes.errors import InputError

FIRST = Checkpoint(run=7, sensors=2, life=1, names=["a", "b"], origin=1.7e9 + 0.1)
LATER = replace(FIRST, life=2, next_epoch=90, schedule=SavedSchedule(1e-5, 0.5, 300))


def fail(patch, owner, name, number=errno.ENOSPC):
    def failing(*_):
        raise OSError(number, "no good")

    patch.setattr(owner, name, failing)


@pytest.mark.parametrize("has_inodes", [True, False])
def test_a_later_life_reads_what_could_not_be_written(tmp_path, monkeypatch, caplog, has_inodes):
    path = tmp_path / "bus [1].json"
    (file := StateFile(path)).save(FIRST)
    with monkeypatch.context() as patch:
        fail(patch, checkpoint, "write_atomically")
        if not has_inodes:
            fail(patch, Path, "touch")
        for state in (replace(FIRST, next_epoch=2), LATER):
            file.save(state)
            assert read_checkpoint(path) == state
        assert caplog.text.count("no good; detection goes on\n") == 1
        (file := StateFile(path)).save(replace(LATER, life=3))
        assert read_checkpoint(path).life == 3
    file.save(last := replace(LATER, life=3, next_epoch=91))
    assert (read_checkpoint(path), list(tmp_path.iterdir())) == (last, [path])


def test_a_run_that_begins_on_a_full_disk_is_resumed_too(tmp_path, monkeypatch):
    fail(monkeypatch, checkpoint, "write_atomically")
    StateFile(tmp_path / "bus.json").save(LATER)
    assert read_checkpoint(tmp_path / "bus.json") == replace(LATER, sensors=0, names=[])


def test_a_disk_that_turns_read_only_stops_nothing_and_the_risk_is_said(tmp_path, monkeypatch, caplog):
    (file := StateFile(tmp_path / "bus.json")).save(FIRST)
    for owner, name in ((checkpoint, "write_atomically"), (Path, "touch"), (Path, "rename")):
        fail(monkeypatch, owner, name, errno.EROFS)
    file.save(LATER)
    assert "after a restart epochs would be numbered again" in caplog.text
    with pytest.raises(OSError, match="no good"):
        StateFile(tmp_path / "bus.json").save(FIRST)


def test_a_marker_that_means_nothing_is_named(tmp_path):
    (tmp_path / "bus.json.unsaved-1_2_x_4").touch()
    with pytest.raises(InputError, match="unsaved-1_2_x_4: not the marker"):
        read_checkpoint(tmp_path / "bus.json")
