"""Files that survive a crash."""

import errno
import os
import stat

import pytest

from nodes.storage import remove_drafts, write_atomically


def test_the_file_is_synced_before_the_rename_and_its_folder_after(tmp_path, monkeypatch):
    path, synced = tmp_path / "state", []
    monkeypatch.setattr(
        os, "fsync", lambda fd: synced.append((stat.S_ISDIR(os.fstat(fd).st_mode), path.exists()))
    )
    write_atomically(path, b"new")
    assert synced == [(False, False), (True, True)]


def test_a_full_disk_names_the_file_and_keeps_the_old_one(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "state").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space left") as caught:
        write_atomically(path, b"new")
    assert (caught.value.filename, path.read_bytes(), list(tmp_path.iterdir())) == (str(path), b"old", [path])


def test_only_the_drafts_of_that_file_are_removed(tmp_path):
    for name in (".[ab].12.draft", ".a.12.draft", "[ab]"):
        (tmp_path / name).touch()
    remove_drafts(tmp_path / "[ab]")
    assert sorted(path.name for path in tmp_path.iterdir()) == [".a.12.draft", "[ab]"]
