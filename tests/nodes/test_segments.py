"""Logs and kept readings as they rotate."""

import bz2
import json
import shutil
from contextlib import closing

import pytest

from nodes.errors import NewerFormatError
from nodes.live import journal
from nodes.live.endpoints import Endpoint
from nodes.live.lines import LineSink
from nodes.live.reading import Entry
from nodes.pipeline import Decision
from nodes.segments import full_segments, size_of
from tests.support import ROOT

HALL_1, HALL_2 = (ROOT / f"tests/stored/readings-{version}/readings/hall" for version in (1, 2))


def test_a_log_is_compressed_and_bounded_and_outlasts_its_removal(tmp_path):
    with closing(LineSink(Endpoint(str(log := tmp_path / "log.jsonl")), max_bytes=20_000)) as sink:
        log.unlink()
        for epoch in range(1, 10_001):
            sink([Decision(epoch, "a", None, False, False)])
    packed = b"".join(path.read_bytes() for path in full_segments(log))
    lines = (bz2.decompress(packed) + log.read_bytes()).splitlines()
    assert [json.loads(line)["epoch"] for line in lines] == list(range(10_001 - len(lines), 10_001))
    assert 2000 < len(lines) < 8000 and size_of(tmp_path.iterdir()) <= 20_000


def test_both_stored_formats_of_kept_readings_open():
    entries = journal.read_journal(HALL_1)[1]
    assert len(entries) == 5 and journal.read_journal(HALL_2)[1] == entries


def test_the_archives_of_format_1_are_read_and_are_the_first_to_go(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "MOST_BYTES", 4000)
    shutil.copy(HALL_1 / "sensor.json", tmp_path)
    lines = (HALL_1 / "readings.jsonl").read_bytes().splitlines(keepends=True)
    (tmp_path / "readings.jsonl.old.bz2").write_bytes(b"".join(map(bz2.compress, lines[:2])))
    (tmp_path / "readings.jsonl.bz2").write_bytes(b"".join(map(bz2.compress, lines[2:])))
    header, entries = journal.read_journal(tmp_path)
    assert entries == journal.read_journal(HALL_1)[1]
    with closing(journal.Journal(str(tmp_path), header)) as kept:
        for epoch in range(11, 3000):
            kept.write(Entry(epoch))
    epochs = [entry.epoch for entry in journal.read_journal(tmp_path)[1]]
    assert epochs[0] > 11 and epochs == list(range(epochs[0], 3000))


def test_kept_readings_of_a_newer_format_are_refused(tmp_path):
    (tmp_path / "sensor.json").write_text('{"version": 99}')
    with pytest.raises(NewerFormatError):
        journal.read_journal(tmp_path)
