"""Following a record while it is being written. It only reads."""

from pathlib import Path
from typing import NamedTuple

from coordinator import record
from coordinator.audit import EpochAudit, EpochSummary
from coordinator.audit.summary import summarize_epoch
from coordinator.monitor.judging import ImpatientAuditor
from coordinator.report.states import cells_of


class Frame(NamedTuple):
    number: int
    summary: EpochSummary
    cells: bytes


class Follower:
    def __init__(self, folder: Path) -> None:
        self._path = folder / record.RECORD_NAME
        self._offset = 0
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
                self._auditor = ImpatientAuditor(event)
        return list(map(_frame, audits + (self._auditor.overdue(now) if self._auditor else [])))

    def finish(self) -> list[Frame]:
        return list(map(_frame, self._auditor.auditor.finish())) if self._auditor else []

    def _new_lines(self, most_bytes: int) -> list[bytes]:
        try:
            with self._path.open("rb") as file:
                file.seek(self._offset)
                lines = [line for line in file.readlines(most_bytes) if line.endswith(b"\n")]
        except OSError:
            lines = []
        size = sum(map(len, lines))
        self._offset += size
        self.caught_up = size < most_bytes
        return lines


def _frame(audit: EpochAudit) -> Frame:
    places = {name: place for place, name in enumerate(audit.roster)}
    cells = cells_of(audit, places, audit.settings.sensors)
    return Frame(audit.evidence.epoch, summarize_epoch(audit, audit.settings), cells)
