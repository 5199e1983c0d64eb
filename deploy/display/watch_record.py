"""Following a record while it is being written. It only reads."""

from pathlib import Path
from typing import NamedTuple

from coordinator import record
from coordinator.audit import Auditor, EpochAudit, EpochSummary
from coordinator.audit.summary import summarize_epoch
from coordinator.report.states import cells_of

# The audit waits for a missing sensor's reports until the run ends. A display cannot.
PATIENCE_S = 1.5


class Frame(NamedTuple):
    number: int
    summary: EpochSummary
    cells: bytes


class Follower:
    def __init__(self, folder: Path) -> None:
        self._path = folder / record.RECORD_NAME
        self._offset = 0
        self._auditor: Auditor | None = None
        # For each epoch not yet judged, when a report on it was last read.
        self._reported_at: dict[int, float] = {}
        self._closed = self._judged = 0
        self.caught_up = True

    def poll(self, now: float, most_bytes: int) -> list[Frame]:
        """The epochs that about `most_bytes` more of the record settle."""
        frames: list[Frame] = []
        for line in self._new_lines(most_bytes):
            try:
                event = record.decode_line(line)
            except ValueError:
                continue  # the audit after the run says so
            frames += self._feed(event, now)
        overdue, newest = self._judged, max(self._reported_at, default=0)
        while overdue < min(self._closed, newest - 1):
            if now - self._reported_at.setdefault(overdue + 1, now) < PATIENCE_S:
                break
            overdue += 1
        return frames + (self._feed(record.Cutoff(overdue), now) if overdue > self._judged else [])

    def finish(self) -> list[Frame]:
        return self._frames(self._auditor.finish()) if self._auditor else []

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

    def _feed(self, event: record.Event, now: float) -> list[Frame]:
        if self._auditor is None:
            self._auditor = Auditor(event) if isinstance(event, record.Run) else None
            return []
        if isinstance(event, record.Report) and event.epoch > self._judged:
            self._reported_at[event.epoch] = now
        elif isinstance(event, record.Close):
            self._closed = event.epoch
        audits = self._auditor.feed(event)
        return self._frames(audits) if audits else []

    def _frames(self, audits: list[EpochAudit]) -> list[Frame]:
        assert self._auditor is not None
        settings, places = self._auditor.header.settings, self._auditor.judge.places
        frames = []
        for audit in audits:
            self._judged = audit.evidence.epoch
            self._reported_at.pop(self._judged, None)
            cells = cells_of(audit, places, settings.sensors)
            frames.append(Frame(self._judged, summarize_epoch(audit, settings), cells))
        return frames
