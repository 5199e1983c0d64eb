"""Following a record while it is being written. It only reads."""

import os
from pathlib import Path
from typing import NamedTuple

from coordinator import record
from coordinator.alarms.part import Alarms
from coordinator.alarms.tracker import Alarm
from coordinator.audit import EpochAudit, EpochSummary
from coordinator.audit.summary import Summarizer
from coordinator.monitor.judging import ImpatientAuditor
from coordinator.record.files import segments_of
from coordinator.report.states import cells_of


class Frame(NamedTuple):
    number: int
    summary: EpochSummary
    cells: bytes
    # How many alarms have begun, and the one that is going on.
    alarms: int
    alarm: Alarm | None
    epoch_s: float | None = None


class Follower:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        # The segment being read. Rotation renames it, so it is known by its inode.
        self._inode: int | None = None
        self._offset = 0
        self._summarizer: Summarizer | None = None
        self._auditor: ImpatientAuditor | None = None
        self.caught_up = True

    def poll(self, now: float, most_bytes: int) -> list[Frame]:
        """The epochs that about `most_bytes` more of the record settle."""
        audits: list[EpochAudit] = []
        for line in self._new_lines(most_bytes):
            try:
                event = record.decode_line(line)
            except ValueError:
                continue  # the audit after the run says so
            if self._auditor:
                audits += self._auditor.feed(event, now)
            elif isinstance(event, record.Run):
                self._auditor, self._summarizer = ImpatientAuditor(event), Summarizer(event, keep=1)
        return list(map(self._frame, audits + (self._auditor.overdue(now) if self._auditor else [])))

    def finish(self) -> list[Frame]:
        return list(map(self._frame, self._auditor.auditor.finish())) if self._auditor else []

    def _new_lines(self, most_bytes: int) -> list[bytes]:
        self.caught_up = True
        try:
            segments = {path.stat().st_ino: path for path in segments_of(self._folder)}
            if not segments:
                return []
            inodes = list(segments)
            if self._inode not in segments:
                self._inode, self._offset = inodes[0], 0
            with segments[self._inode].open("rb") as file:
                if os.fstat(file.fileno()).st_ino != self._inode:
                    return []
                file.seek(self._offset)
                lines = [line for line in file.readlines(most_bytes) if line.endswith(b"\n")]
        except OSError:
            return []
        size, later = sum(map(len, lines)), inodes[inodes.index(self._inode) + 1 :]
        self._offset += size
        self.caught_up = size < most_bytes and not later
        if size < most_bytes and later:
            self._inode, self._offset = later[0], 0
        return lines

    def _frame(self, audit: EpochAudit) -> Frame:
        assert self._summarizer, "the header comes before any epoch"
        places = {name: place for place, name in enumerate(audit.roster)}
        cells = cells_of(audit, places, audit.settings.sensors)
        epoch, tracker = self._summarizer.add(audit), self._summarizer.part(Alarms).tracker
        return Frame(
            audit.evidence.epoch, epoch, cells, tracker.totals.alarms, tracker.current, audit.length_s
        )
